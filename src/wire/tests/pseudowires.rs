//! The messages of pseudowires (RFC 8077, RFC 4762 6.2), as bytes and as values.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

use super::errors::{advisory, malformed};
use super::vectors::{both_ways, reads};
use super::*;

const FEC: &str = "0100 000c 80 8005 04 00000009 00000064";
const LABEL: &str = "0200 0004 00000011";
const PW: PwFec = PwFec {
    control_word: true,
    pw_type: 5,
    group: 9,
    id: 100,
};

fn mapping(mtu: Option<u16>, status: Option<PwStatus>) -> Body {
    Body::from(PwMessage::Mapping(PwMapping {
        fec: PW,
        mtu,
        label: generic(17),
        status,
        request_id: None,
    }))
}

fn unbinding(fec: PwElement, label: Option<Label>, reason: Option<StatusCode>) -> PwUnbinding {
    PwUnbinding { fec, label, reason }
}

#[test]
fn a_mapping_has_the_mtu_and_may_have_a_status() {
    let plain = format!("0100 0010 80 8005 08 00000009 00000064 010405dc {LABEL}");
    both_ways(0x0400, &plain, mapping(Some(1500), None));
    let with_status = format!("{plain} 896a 0004 00000006");
    both_ways(0x0400, &with_status, mapping(Some(1500), Some(PwStatus(6))));
}

#[test]
fn other_interface_parameters_are_skipped_and_a_broken_one_costs_only_the_mtu() {
    let with = |parameters| format!("0100 0014 80 8005 0c 00000009 00000064 {parameters} {LABEL}");
    reads(
        0x0400,
        &with("0c040102 010405dc"),
        mapping(Some(1500), None),
    );
    for broken in [
        "0c000102 010405dc",
        "0c090102 010405dc",
        "010805dc 00000000",
    ] {
        reads(0x0400, &with(broken), mapping(None, None));
    }
}

#[test]
fn a_withdraw_and_a_release_name_one_pseudowire_or_a_group_or_a_type() {
    let reason = Some(StatusCode::WRONG_C_BIT);
    both_ways(
        0x0402,
        &format!("{FEC} {LABEL} 8300 000a 00000025 00000000 0000"),
        PwMessage::Withdraw(unbinding(PwElement::One(PW), Some(generic(17)), reason)).into(),
    );
    let (pw_type, group) = (5, 9);
    for (tlv, fec) in [
        (
            "0100 0008 80 0005 00 00000009",
            PwElement::Group { pw_type, group },
        ),
        ("0100 0005 05 80 02 0005", PwElement::TypedWildcard(Some(5))),
        ("0100 0005 05 80 02 7fff", PwElement::TypedWildcard(None)),
    ] {
        assert!(fec.covers(PW));
        both_ways(
            0x0402,
            tlv,
            PwMessage::Withdraw(unbinding(fec, None, None)).into(),
        );
        both_ways(
            0x0403,
            tlv,
            PwMessage::Release(unbinding(fec, None, None)).into(),
        );
    }
    let all = PwMessage::Request(PwElement::TypedWildcard(None));
    reads(0x0401, "0100 0003 05 80 00", all.into());
}

#[test]
fn a_status_is_a_notification_and_a_broken_one_is_not_answered() {
    let status = "0300 000a 00000028 00000000 0000";
    let body = PwMessage::Status(PwElement::One(PW), PwStatus::NOT_FORWARDING);
    both_ways(
        0x0001,
        &format!("{status} 896a 0004 00000001 {FEC}"),
        body.into(),
    );
    let bare = Body::Notification(Status::new(StatusCode::PW_STATUS).into());
    reads(0x0001, &format!("{status} {FEC}"), bare);
    assert_eq!(PwStatus(0x42).to_string(), "attachment-receive-fault, 0x40");
}

#[test]
fn a_mac_withdrawal_is_an_address_withdraw() {
    let withdraw = |addresses| Body::from(PwMessage::MacWithdraw(PW, addresses));
    let one = withdraw(vec![[2, 0, 0, 0, 0, 1].into()]);
    both_ways(
        0x0301,
        &format!("0101 0002 0001 {FEC} 8404 0006 020000000001"),
        one,
    );
    reads(0x0301, &format!("{FEC} 8404 0000"), withdraw(Vec::new()));

    let many = Vec::from_iter((0..100).map(|last| MacAddress([2, 0, 0, 0, 0, last])));
    let parts = unpack(256, pack(256, &[withdraw(many.clone()).into()])).concat();
    let parts = Vec::from_iter(parts.into_iter().map(|part| part.body));
    assert_eq!(
        parts,
        Vec::from_iter(many.chunks(35).map(|it| withdraw(it.into())))
    );
}

#[test]
fn faults() {
    let group = "0100 0008 80 0005 00 00000009";
    advisory(StatusCode::UNKNOWN_FEC, 0x0400, &[group, LABEL]);
    advisory(StatusCode::UNKNOWN_FEC, 0x0401, &[group]);
    advisory(StatusCode::MISSING_MESSAGE_PARAMETERS, 0x0400, &[FEC]);
    advisory(
        StatusCode::MISSING_MESSAGE_PARAMETERS,
        0x0400,
        &[FEC, "0201 0004 00010021"],
    );
    malformed(0x0400, &["0100 000c 80 8005 08 00000009 00000064", LABEL]);
    malformed(0x0400, &["0100 000a 80 8005 02 00000009 0000", LABEL]);
    malformed(0x0301, &[FEC, "8404 0004 02000000"]);
}

/// Any message of a pseudowire, for the round trips and the damage in `properties`.
pub fn any_message(
    code: impl Strategy<Value = StatusCode> + 'static,
) -> impl Strategy<Value = Body> {
    let pw_type = || 0..0x7FFF_u16;
    let fec = move || {
        (any::<(bool, u32, u32)>(), pw_type()).prop_map(|((control_word, group, id), pw_type)| {
            PwFec {
                control_word,
                pw_type,
                group,
                id,
            }
        })
    };
    let requestable = move || {
        let typed = option::of(pw_type()).prop_map(PwElement::TypedWildcard);
        prop_oneof![fec().prop_map(PwElement::One), typed]
    };
    let element = move || {
        let group = (pw_type(), any::<u32>());
        let group = group.prop_map(|(pw_type, group)| PwElement::Group { pw_type, group });
        prop_oneof![requestable(), group]
    };
    let label = || (0..1_u32 << 20).prop_map(generic);
    let mapping = (
        fec(),
        label(),
        any::<(Option<u16>, Option<u32>, Option<u32>)>(),
    );
    let unbinding = (
        element(),
        option::of(label()),
        option::of(code),
        any::<bool>(),
    );
    let addresses = vec(any::<[u8; 6]>().prop_map(MacAddress), 0..9);
    prop_oneof![
        mapping.prop_map(|(fec, label, (mtu, status, request_id))| {
            let status = status.map(PwStatus);
            PwMessage::Mapping(PwMapping {
                fec,
                mtu,
                label,
                status,
                request_id,
            })
        }),
        requestable().prop_map(PwMessage::Request),
        unbinding.prop_map(|(fec, label, reason, is_release)| match is_release {
            true => PwMessage::Release(PwUnbinding { fec, label, reason }),
            false => PwMessage::Withdraw(PwUnbinding { fec, label, reason }),
        }),
        (element(), any::<u32>()).prop_map(|(fec, bits)| PwMessage::Status(fec, PwStatus(bits))),
        (fec(), addresses).prop_map(|(fec, addresses)| PwMessage::MacWithdraw(fec, addresses)),
    ]
    .prop_map(Body::from)
}
