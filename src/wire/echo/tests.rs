//! Bytes written by hand from the RFC's figures, and properties of any input.

use std::net::Ipv4Addr;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::wire::Label;

fn bytes(hex: &str) -> Vec<u8> {
    let digits: String = hex.split_whitespace().collect();
    let octet = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(octet).collect()
}

#[track_caller]
fn both_ways(hex: &str, fill: impl FnOnce(&mut Tlvs)) {
    let (mut tlvs, mut encoded) = (Tlvs::default(), Vec::new());
    fill(&mut tlvs);
    tlvs.encode(&mut encoded);
    assert_eq!(encoded, bytes(hex));
    assert_eq!(Tlvs::decode(&encoded), Ok(tlvs));
}

fn mapping(form: Form, address: &str) -> Mapping {
    let labels = [(17, Protocol::LDP), (0, Protocol::UNKNOWN)];
    let labels = labels.map(|(label, protocol)| (Label::generic(label).unwrap(), protocol));
    let downstream = Endpoint::numbered(address.parse().unwrap());
    Mapping::new(form, 1500, downstream, labels.into())
}

#[test]
fn a_request_and_its_reply() {
    let request = Header {
        only_if_expired: true,
        ..Header::request(
            0xaabb_ccdd,
            7,
            Timestamp::from_unix(Duration::from_millis(1500)),
        )
    };
    let reply = request.reply(ReturnCode::EGRESS, 1, Timestamp(9));
    for (header, hex) in [
        (
            request,
            "0001 0003 01 02 00 00 aabbccdd 00000007 83aa7e81 80000000 00000000 00000000",
        ),
        (
            reply,
            "0001 0000 02 02 03 01 aabbccdd 00000007 83aa7e81 80000000 00000000 00000009",
        ),
    ] {
        assert_eq!(encode(&header, &Tlvs::default()), bytes(hex));
        assert_eq!(Header::split(&bytes(hex)), Some((header, &[][..])));
        assert_eq!(Header::split(&bytes(hex)[..31]), None);
    }
}

#[test]
fn a_target_fec_stack() {
    let hex = "0001 002c
        0001 0005 c0000201 20 000000
        0002 0011 20010db8 00000000 00000000 00000000 30 000000
        0010 0004 00002000";
    both_ways(hex, |tlvs| {
        tlvs.targets = vec![
            Target::Ldp("192.0.2.1/32".parse().unwrap()),
            Target::Ldp("2001:db8::/48".parse().unwrap()),
            Target::Nil(Label::IPV6_EXPLICIT_NULL),
        ];
    });
}

#[test]
fn both_forms_of_mapping() {
    let multipath = Some(Multipath {
        kind: 8,
        information: bytes("7f020100 87ff0ffc"),
    });
    let hex = "0014 002c 05dc 01 02 0a000001 0a000001 08 01 001c
        0002 0008 00011003 00000100
        0001 000c 08 0008 00 7f020100 87ff0ffc";
    both_ways(hex, |tlvs| {
        tlvs.mappings.push(Mapping {
            wants_received: true,
            code: (ReturnCode::SWITCHED, 1),
            multipath: multipath.clone(),
            ..mapping(Form::Detailed, "10.0.0.1")
        });
    });
    let hex = "0002 0020 05dc 01 00 0a000001 0a000001 08 00 0008 7f020100 87ff0ffc
        00011003 00000100";
    both_ways(hex, |tlvs| {
        tlvs.mappings.push(Mapping {
            multipath,
            ..mapping(Form::Old, "10.0.0.1")
        });
    });
    let hex = "0014 001c 0000 04 00 ff020000 00000000 00000000 00000002 00000000 0000 0000";
    both_ways(hex, |tlvs| {
        let anyone = Endpoint::unnumbered("ff02::2".parse().unwrap());
        tlvs.mappings
            .push(Mapping::new(Form::Detailed, 0, anyone, Vec::new()));
    });
}

#[test]
fn the_other_tlvs() {
    both_ways("0003 0005 02aabbcc dd000000", |tlvs| {
        tlvs.pad = Some(bytes("02aabbccdd"))
    });
    both_ways("000a 0004 b8000000", |tlvs| tlvs.reply_tos = Some(0xb8));
    both_ways("0009 0008 0063 0001 ee000000", |tlvs| {
        tlvs.errored.push((99, vec![0xee]))
    });
    both_ways("0063 0001 ee000000", |tlvs| {
        tlvs.unknown.push((99, vec![0xee]))
    });
    both_ways("0001 0004 0063 0000", |tlvs| {
        tlvs.unknown.push((1, bytes("0063 0000")))
    });
    both_ways("0007 0010 01000000 0a000001 0a000001 00011101", |tlvs| {
        tlvs.received = Some(Received {
            at: Endpoint::numbered("10.0.0.1".parse().unwrap()),
            stack: vec![StackEntry::new(Label::generic(17).unwrap(), true, 1)],
        });
    });
}

#[test]
fn what_is_optional_is_skipped_and_the_last_padding_may_lack() {
    let tlvs = Tlvs::decode(&bytes(
        "fc00 0002 1234 0000 0005 0004 00000009 0001 0009 0001 0005 c00002ff 18",
    ));
    let targets = vec![Target::Ldp("192.0.2.0/24".parse().unwrap())];
    assert_eq!(
        tlvs,
        Ok(Tlvs {
            targets,
            ..Tlvs::default()
        })
    );
}

#[test]
fn wrong_lengths_are_malformed() {
    for hex in [
        "0001",
        "0001 0010 0001 0005 c0000201 20000000",
        "0001 0008 0001 0004 c0000201",
        "0001 000c 0001 0005 c0000201 21000000",
        "0003 0000",
        "000a 0001 b8000000",
        "0014 0010 05dc 01 00 0a000001 0a000001 0000 0004",
        "0002 0012 05dc 01 00 0a000001 0a000001 0000 0000 0001",
    ] {
        assert_eq!(Tlvs::decode(&bytes(hex)), Err(Malformed), "{hex}");
    }
}

#[test]
fn a_request_has_router_alert_and_a_ttl_of_one() {
    for (source, hex) in [
        (
            "192.0.2.1:4000",
            "46 00 0022 0000 4000 01 11 a3c4 c0000201 7f000001 94040000
            0fa0 0daf 000a 28ff 7889",
        ),
        (
            "[2001:db8::1]:4000",
            "60000000 0012 00 01 20010db8 00000000 00000000 00000001
            00000000 00000000 0000ffff 7f000001 11 00 05 02 0045 01 00 0fa0 0daf 000a bd46 7889",
        ),
    ] {
        let datagram = Datagram {
            source: source.parse().unwrap(),
            destination: Ipv4Addr::LOCALHOST,
            message: &[0x78, 0x89],
        };
        assert_eq!(datagram.encode(), Some(bytes(hex)));
        assert_eq!(Datagram::decode(&bytes(hex)), Some(datagram));
    }
}

proptest! {
    /// Small octets, so that many are known types and fitting lengths.
    #[test]
    fn whatever_is_read_is_written_so_that_it_reads_the_same(
        tlvs in prop::collection::vec((0..22_u16, prop::collection::vec(0..5_u8, 0..48)), 0..3),
    ) {
        let (mut input, mut output) = (Vec::new(), Vec::new());
        Tlvs { unknown: tlvs, ..Tlvs::default() }.encode(&mut input);
        if let Ok(read) = Tlvs::decode(&input) {
            read.encode(&mut output);
            prop_assert_eq!(Tlvs::decode(&output), Ok(read));
        }
    }
}
