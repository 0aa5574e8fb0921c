//! Capabilities (RFC 5561), typed wildcards (RFC 5918) and End-of-LIB (RFC 5919).

use Capability::*;

use super::vectors::{COMMON_SESSION, both_ways, reads};
use super::*;

const IPV4_PREFIXES: &str = "0100 0005 05 02 02 0001";

fn offering(capabilities: Capabilities) -> Body {
    let common = Initialization::new("192.0.2.2:0".parse().unwrap(), 180);
    Body::Initialization(Box::new(Initialization {
        capabilities,
        ..common
    }))
}

fn announcement(advertised: &[Capability], withdrawn: &[Capability]) -> Announcement {
    Announcement {
        advertised: advertised.iter().copied().collect(),
        withdrawn: withdrawn.iter().copied().collect(),
    }
}

fn error(head: u16, parameters: &str) -> DecodeError {
    decode(&message(head, parameters)).remove(0).unwrap_err()
}

/// The bytes of the Notification that a message earns: a status word, and the TLV that is returned.
#[track_caller]
fn returns(head: u16, parameters: &str, word: &str, tlv: &str) {
    let status = format!("0300 000a {word} 00000007 {head:04x}");
    let expected = format!("{status} 8304 {:04x} {tlv}", hex(tlv).len());
    let notification = error(head, parameters).notification();
    both_ways(0x0001, &expected, Body::Notification(notification));
}

#[test]
fn an_initialization_carries_capabilities_whatever_their_bits() {
    let all = format!("{COMMON_SESSION} 8506 0001 80  850b 0001 80  8603 0001 80");
    both_ways(0x0200, &all, offering(Capabilities::ALL));
    let odd = format!("0603 0001 7f {COMMON_SESSION} 8506 0001 00  850b 0001 ff");
    reads(0x0200, &odd, offering(Capabilities::ALL));
}

#[test]
fn a_capability_message_advertises_and_withdraws() {
    let body = Body::Capability(announcement(&[UnrecognizedNotification], &[TypedWildcard]));
    both_ways(0x0202, "8603 0001 80  850b 0001 00", body.clone());
    // An unknown capability and an FT Session TLV are passed over.
    let others = "8508 0001 80  8503 000c 000100000000000000000000";
    reads(0x0202, &format!("850b 0001 7f {others} 8603 0001 80"), body);
}

#[test]
fn an_announcement_changes_all_but_dynamic_announcement() {
    let mut capabilities = Capabilities::ALL;
    capabilities.apply(announcement(&[], &[DynamicAnnouncement, TypedWildcard]));
    assert!(
        capabilities
            .iter()
            .eq([DynamicAnnouncement, UnrecognizedNotification])
    );
    let mut capabilities = Capabilities::default();
    capabilities.apply(announcement(&[DynamicAnnouncement, TypedWildcard], &[]));
    assert!(capabilities.iter().eq([TypedWildcard]));
}

#[test]
fn the_offending_tlv_is_returned_as_it_came() {
    for (head, first) in [(0x0200, COMMON_SESSION), (0x0202, "")] {
        let twice = format!("{first} 850b 0001 80  8603 0001 80  850b 0001 01");
        returns(head, &twice, "80000008", "850b 0001 01");
        let required = format!("{first} 8509 0001 80  0508 0002 80aa");
        returns(head, &required, "0000002e", "0508 0002 80aa");
        let long = error(head, &format!("{first} 850b 0002 8000"));
        assert_eq!(long.status().code, StatusCode::MALFORMED_TLV_VALUE);
    }
    let vendor = "3e01 0004 00001991";
    returns(
        0x0200,
        &format!("{COMMON_SESSION} {vendor}"),
        "00000006",
        vendor,
    );
    returns(0x0201, "4777 0001 80", "00000006", "4777 0001 80");
}

#[test]
fn a_typed_wildcard_goes_in_a_request_a_withdraw_and_a_release() {
    for (tlv, family) in [
        (IPV4_PREFIXES, Family::Ipv4),
        ("0100 0005 05 02 02 0002", Family::Ipv6),
    ] {
        let (fec, label) = (FecElement::TypedWildcard(family), Some(generic(17)));
        let (attributes, queue, status) = (Attributes::default(), false, None);
        both_ways(
            0x0401,
            tlv,
            Body::Request(Request {
                fec,
                attributes,
                queue,
            }),
        );
        both_ways(0x0402, tlv, Body::Withdraw(Withdraw { fec, label: None }));
        let labelled = format!("{tlv} 0200 0004 00000011");
        both_ways(
            0x0403,
            &labelled,
            Body::Release(Release { fec, label, status }),
        );
    }
}

#[test]
fn other_elements_beside_a_typed_wildcard_are_ignored() {
    let fec = FecElement::TypedWildcard(Family::Ipv4);
    for tlv in [
        "0100 000a 0502020001 020001080a",
        "0100 000a 020001080a 0502020001",
        "0100 0006 0502020001 80",
    ] {
        reads(0x0402, tlv, Body::Withdraw(Withdraw { fec, label: None }));
    }
}

#[test]
fn a_typed_wildcard_that_is_of_another_type_or_misused_is_refused() {
    let others = "0200 0004 00000011  0600 0004 00000001";
    for (head, tlv, code) in [
        (0x0400, IPV4_PREFIXES, StatusCode::UNKNOWN_FEC),
        (0x0404, IPV4_PREFIXES, StatusCode::UNKNOWN_FEC),
        (0x0401, "0100 0003 05 01 00", StatusCode::UNKNOWN_FEC),
        (0x0401, "0100 0003 05 02 00", StatusCode::UNKNOWN_FEC),
        (0x0402, "0100 0005 05 03 02 0001", StatusCode::UNKNOWN_FEC),
        (0x0403, "0100 0005 05 81 02 7fff", StatusCode::UNKNOWN_FEC),
        (
            0x0401,
            "0100 0005 05 02 02 0003",
            StatusCode::UNSUPPORTED_ADDRESS_FAMILY,
        ),
        (
            0x0401,
            "0100 0004 05 02 02 00",
            StatusCode::MALFORMED_TLV_VALUE,
        ),
    ] {
        let status = error(head, &format!("{tlv} {others}")).status();
        assert_eq!(status, Status::about(code, 7, head), "{tlv}");
    }
}

#[test]
fn end_of_lib_names_its_family() {
    let status = "0300 000a 0000002f 00000000 0000";
    let ours = Body::Notification(Notification::end_of_lib(Family::Ipv4));
    both_ways(0x0001, &format!("{status} {IPV4_PREFIXES}"), ours);
    let bare = Body::Notification(Status::new(StatusCode::END_OF_LIB).into());
    reads(0x0001, &format!("{status} 0100 0005 05 80 02 7fff"), bare);
}
