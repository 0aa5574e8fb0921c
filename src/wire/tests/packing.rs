//! Full PDUs, Message IDs, and messages that are too long.

use std::net::IpAddr;

use super::*;

fn plain_mapping() -> Message {
    Body::Mapping(mapping(fec("192.0.2.9/32"), generic(17))).into()
}

fn bodies(max_length: u16, body: Body) -> Vec<Body> {
    let pdus = unpack(max_length, pack(max_length, &[body.into()]));
    pdus.concat()
        .into_iter()
        .map(|message| message.body)
        .collect()
}

#[test]
fn pdus_are_filled_to_the_octet() {
    // A header of 10 octets, and ten messages of 28.
    for (max_length, expected) in [(290, [10, 10, 1]), (289, [9, 9, 3])] {
        let pdus = unpack(max_length, pack(max_length, &vec![plain_mapping(); 21]));
        assert_eq!(pdus.iter().map(Vec::len).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn only_messages_without_an_id_are_numbered_and_batches_continue_the_count() {
    let (mut packer, mut out) = (Packer::new(SENDER), BytesMut::new());
    for id in [0, 0x8000_0001, 0] {
        let message = Message {
            id,
            body: Body::KeepAlive,
        };
        assert_eq!(packer.batch(&mut out).push(&message), Ok(1));
    }
    let ids: Vec<_> = unpack(4096, out).concat().iter().map(|m| m.id).collect();
    assert_eq!(ids, [1, 0x8000_0001, 2]);
}

#[test]
fn a_long_address_list_is_spread_over_messages() {
    let v4 = (0..20_000).map(|n| IpAddr::V4(n.into()));
    let v6 = (0..100).map(|n| IpAddr::V6(n.into()));
    // 232 octets are left for addresses: 58 of IPv4, or 14 of IPv6.
    for (list, count) in AddressList::by_family(v4.chain(v6)).zip([345, 8]) {
        for body in [Body::Address, Body::AddressWithdraw] {
            let (mut packer, mut out) = (Packer::new(SENDER), BytesMut::new());
            packer.set_max_length(256);
            let whole = Message::from(body(list.clone()));
            assert_eq!(packer.batch(&mut out).push(&whole), Ok(count));

            let mut addresses = Vec::new();
            for (message, id) in unpack(256, out).concat().iter().zip(1..) {
                assert_eq!(message.id, id);
                assert_eq!(message.body.message_type(), whole.body.message_type());
                if let Body::Address(part) | Body::AddressWithdraw(part) = &message.body {
                    addresses.extend(part.iter());
                }
            }
            assert!(list.iter().eq(addresses));
        }
    }
}

#[test]
fn a_long_mapping_is_sent_for_each_element() {
    let elements: Vec<_> = (0..50).map(|n| fec(&format!("192.0.2.{n}/32"))).collect();
    let whole = mapping(Fec::new(elements.clone()).unwrap(), generic(17));
    let each = elements
        .iter()
        .map(|&element| Body::Mapping(mapping(element, generic(17))));
    assert_eq!(bodies(256, Body::Mapping(whole)), each.collect::<Vec<_>>());
}

#[test]
fn what_is_optional_is_shed() {
    let bulk = "00".repeat(300);
    let attributes = |forwarded| Attributes::new(Some(1), vec![SENDER.lsr], forwarded);
    let heavy = attributes(vec![unknown_tlv(0x0F0F, true, &bulk)]);
    let fec = fec("10.0.0.0/8");
    let request = |attributes| {
        Body::Request(Request {
            fec,
            attributes,
            queue: true,
        })
    };
    assert_eq!(
        bodies(256, request(heavy.clone())),
        [request(attributes(Vec::new()))]
    );
    let mapping = |attributes| {
        Body::Mapping(Mapping {
            attributes,
            request_id: Some(5),
            ..mapping(fec, generic(17))
        })
    };
    assert_eq!(
        bodies(256, mapping(heavy)),
        [mapping(attributes(Vec::new()))]
    );

    let plain = Notification::from(Status::new(StatusCode::SHUTDOWN));
    let details = Some(Box::new(Details {
        returned_pdu: Some(hex(&bulk).into()),
        ..Details::default()
    }));
    let detailed = Notification { details, ..plain };
    assert_eq!(
        bodies(256, Body::Notification(detailed)),
        [Body::Notification(plain)]
    );
}

#[test]
fn a_path_vector_that_does_not_fit_is_refused_and_leaves_no_trace() {
    // With 54 hops there is room for the first element, but not for the second.
    let fec = Fec::new(vec![fec("10.0.0.0/8"), fec("2001:db8::1/128")]).unwrap();
    let attributes = Attributes::new(None, vec![SENDER.lsr; 54], Vec::new());
    let long = Body::Mapping(Mapping {
        attributes,
        ..mapping(fec, generic(17))
    });

    let (mut packer, mut out) = (Packer::new(SENDER), BytesMut::new());
    packer.set_max_length(256);
    let mut batch = packer.batch(&mut out);
    let fitting = Message {
        id: 7,
        ..plain_mapping()
    };
    batch.push(&fitting).unwrap();
    let error = batch.push(&long.into()).unwrap_err();
    batch.push(&fitting).unwrap();
    assert_eq!(
        error.to_string(),
        "a label-mapping message does not fit in a PDU of 256 octets"
    );
    assert_eq!(unpack(256, out), [[fitting.clone(), fitting]]);
}
