//! A stream or datagram is decoded, and each message in it must survive encoding and decoding
//! again.

use std::net::Ipv4Addr;

use bytes::BytesMut;

use crate::wire::*;

const SENDER: LdpId = LdpId {
    lsr: Ipv4Addr::new(192, 0, 2, 9),
    space: 0,
};

pub fn run(input: &[u8]) {
    let mut stream = BytesMut::from(input);
    let pdus = std::iter::from_fn(|| PduDecoder::default().next_pdu(&mut stream).ok()?);
    for decoded in pdus.chain(Pdu::from_datagram(input)).flatten() {
        match decoded {
            Ok(message) => round_trip(&message),
            Err(error) => assert!(!error.to_string().is_empty()),
        }
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let labels = [
        Label::generic(16),
        Label::atm(1, 40),
        Label::frame_relay(40, DlciLength::Ten),
    ];
    let fec = "198.51.100.0/24".parse().unwrap();
    let bodies = labels
        .into_iter()
        .flat_map(|label| bodies(fec, label.unwrap()));
    bodies.map(|body| pack(SENDER, &body.into())).collect()
}

fn round_trip(message: &Message) {
    let mut decoder = PduDecoder::default();
    decoder.set_max_length(u16::MAX);
    let mut stream = BytesMut::from(&pack(SENDER, message)[..]);
    let pdu = decoder.next_pdu(&mut stream).unwrap().unwrap();
    let again: Vec<_> = pdu.map(|message| message.unwrap().body).collect();
    assert_eq!(again, std::slice::from_ref(&message.body));
}

/// Packs a message with the largest PDU length, so that the packer shortens nothing.
pub(super) fn pack(sender: LdpId, message: &Message) -> Vec<u8> {
    let (mut packer, mut out) = (Packer::new(sender), BytesMut::new());
    packer.set_max_length(u16::MAX);
    packer.batch(&mut out).push(message).unwrap();
    out.into()
}

/// One message of each type. The messages that end a session come last.
pub(super) fn bodies(prefix: Prefix, label: Label) -> Vec<Body> {
    let fec = FecElement::from(prefix);
    let attributes = Attributes::new(Some(1), vec![SENDER.lsr], Vec::new());
    let addresses = AddressList::V4(vec![Ipv4Addr::new(10, 0, 0, 9)]);
    let request = Request {
        fec,
        attributes: attributes.clone(),
        queue: false,
    };
    let mapping = Mapping {
        fec: fec.into(),
        label,
        request_id: Some(4),
        attributes,
    };
    let others = [
        Body::KeepAlive,
        Body::Address(addresses.clone()),
        Body::Request(request),
        Body::Mapping(mapping.clone()),
        Body::Mapping(Mapping {
            request_id: None,
            ..mapping
        }),
        Body::Abort(Abort { fec, request_id: 1 }),
        Body::Notification(Status::about(StatusCode::NO_ROUTE, 4, 0x0401).into()),
        Body::Withdraw(Withdraw {
            fec,
            label: Some(label),
        }),
        Body::Release(Release {
            fec: FecElement::Wildcard,
            label: None,
            status: None,
        }),
        Body::Request(Request {
            fec: FecElement::TypedWildcard(prefix.family()),
            attributes: Attributes::default(),
            queue: false,
        }),
        Body::Withdraw(Withdraw {
            fec: FecElement::TypedWildcard(prefix.family()),
            label: None,
        }),
        Body::Notification(Notification::end_of_lib(prefix.family())),
        Body::Capability(Announcement {
            advertised: Capabilities::ALL,
            withdrawn: Capabilities::default(),
        }),
        Body::AddressWithdraw(addresses),
        Body::Hello(Hello::default()),
        Body::Initialization(Box::new(Initialization::new(SENDER, 180))),
    ];
    pseudowire_bodies(label).chain(others).collect()
}

/// One message of each type for the pseudowire with ID 100, and each of the wildcards.
fn pseudowire_bodies(label: Label) -> impl Iterator<Item = Body> {
    let (control_word, pw_type, group, id) = (false, 5, 9, 100);
    let fec = PwFec {
        control_word,
        pw_type,
        group,
        id,
    };
    let (one, all) = (PwElement::One(fec), PwElement::TypedWildcard(None));
    let in_group = PwElement::Group { pw_type, group };
    let unbinding = |fec, label| PwUnbinding {
        fec,
        label,
        reason: Some(StatusCode::WRONG_C_BIT),
    };
    let messages = [
        PwMessage::Mapping(PwMapping {
            fec,
            mtu: Some(1500),
            label,
            status: Some(PwStatus::FORWARDING),
            request_id: None,
        }),
        PwMessage::Status(in_group, PwStatus::NOT_FORWARDING),
        PwMessage::MacWithdraw(fec, vec![MacAddress([2; 6])]),
        PwMessage::Release(unbinding(one, None)),
        PwMessage::Request(all),
        PwMessage::Withdraw(unbinding(one, Some(label))),
        PwMessage::Withdraw(unbinding(in_group, None)),
    ];
    let is_generic = label.kind() == LabelKind::Generic;
    messages
        .into_iter()
        .filter(move |_| is_generic)
        .map(Body::from)
}
