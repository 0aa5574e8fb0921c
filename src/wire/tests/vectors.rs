//! Each message as bytes and as a value, and liberties that only the decoder takes.

use super::*;

#[track_caller]
pub fn reads(head: u16, parameters: &str, body: Body) {
    assert_eq!(
        decode(&message(head, parameters)),
        [Ok(Message { id: 7, body })]
    );
}

#[track_caller]
pub fn both_ways(head: u16, parameters: &str, body: Body) {
    reads(head, parameters, body.clone());
    assert_eq!(
        pack(4096, &[Message { id: 7, body }])[..],
        pdu(&message(head, parameters))
    );
}

fn initialization(circuits: Option<CircuitParameters>) -> Body {
    let common = Initialization::new("192.0.2.2:0".parse().unwrap(), 180);
    Body::Initialization(Box::new(Initialization { circuits, ..common }))
}

pub const COMMON_SESSION: &str = "0500 000e 0001 00b4 00 00 1000 c0000202 0000";

#[test]
fn pdu_and_message_headers() {
    let bytes = hex("0001 000e c0000201 0000  0201 0004 01020304");
    let keepalive = [Message {
        id: 0x0102_0304,
        body: Body::KeepAlive,
    }];
    assert_eq!(pack(4096, &keepalive)[..], bytes);
    assert_eq!(Pdu::from_datagram(&bytes).unwrap().sender, SENDER);
    assert_eq!(unpack(4096, bytes[..].into()), [keepalive]);
}

#[test]
fn notification() {
    let shutdown = Status::new(StatusCode::SHUTDOWN);
    both_ways(
        0x0001,
        "0300 000a 8000000a 00000000 0000",
        Body::Notification(shutdown.into()),
    );
    both_ways(
        0x0001,
        "4300 000a 40000015 00000009 0404  0600 0004 00000005  0301 0004 00000063
         0302 0002 aabb  0303 0001 cc  8304 0001 dd",
        Body::Notification(Notification {
            status: Status {
                forward: true,
                ..Status::about(StatusCode::LABEL_REQUEST_ABORTED, 9, 0x0404)
            },
            request_id: Some(5),
            wildcard: None,
            details: Some(Box::new(Details {
                extended_status: Some(99),
                returned_pdu: Some(hex("aabb").into()),
                returned_message: Some(hex("cc").into()),
                returned_tlvs: Some(hex("dd").into()),
            })),
        }),
    );
}

#[test]
fn notification_with_an_unknown_status_and_a_fec_that_is_not_read() {
    // An Unassigned TAI (RFC 8077), whose FEC is a pseudowire.
    let bytes = message(
        0x0001,
        "0300 000a 00000029 00000000 0000  0100 0008 8000050000000000",
    );
    let [
        Ok(Message {
            body: Body::Notification(notification),
            ..
        }),
    ] = &decode(&bytes)[..]
    else {
        panic!("not one Notification");
    };
    let Status { code, fatal, .. } = notification.status;
    assert_eq!((code.name(), fatal), ("unknown", false));
    assert_eq!(code.to_string(), "status 0x00000029");
}

#[test]
fn hello() {
    let link = Hello {
        hold_time: 15,
        ..Hello::default()
    };
    both_ways(0x0100, "0400 0004 000f 0000", Body::Hello(link.clone()));
    reads(0x0100, "0400 0004 000f 1fff", Body::Hello(link.clone()));
    let dual = Body::Hello(Hello {
        gtsm: true,
        dual_stack: Some(Preference::of(Family::Ipv4)),
        ..link.clone()
    });
    both_ways(
        0x0100,
        "0400 0004 000f 2000  8701 0004 40000000",
        dual.clone(),
    );
    reads(0x0100, "0400 0004 000f 2000  8701 0004 4fffffff", dual);
    both_ways(
        0x0100,
        "0400 0004 000f 8000",
        Body::Hello(Hello {
            targeted: true,
            ..link
        }),
    );
    both_ways(
        0x0100,
        "0400 0004 ffff c000  0401 0004 c0000201  0402 0004 00000002
         0403 0010 20010db8 00000000 00000000 00000001  8701 0004 60000000  8702 0001 07",
        Body::Hello(Hello {
            hold_time: 0xFFFF,
            targeted: true,
            request_targeted: true,
            transport_address: Some(SENDER.lsr),
            transport_address_v6: "2001:db8::1".parse().ok(),
            sequence_number: Some(2),
            gtsm: false,
            dual_stack: Some(Preference::of(Family::Ipv6)),
            unknown: [unknown_tlv(0x0702, false, "07")].into(),
        }),
    );
}

#[test]
fn the_fault_tolerant_session_counts_only_with_the_l_flag() {
    let Body::Initialization(mut graceful) = initialization(None) else {
        unreachable!()
    };
    let [reconnect, recovery] = [120_000, 1].map(std::time::Duration::from_millis);
    graceful.restart = Some(RestartTimers {
        reconnect,
        recovery,
    });
    let with = |flags| format!("{COMMON_SESSION}  8503 000c {flags} 0001d4c0 00000001");
    both_ways(
        0x0200,
        &with("0001 0000"),
        Body::Initialization(graceful.clone()),
    );
    reads(0x0200, &with("ffff ffff"), Body::Initialization(graceful));
    reads(0x0200, &with("800e 0000"), initialization(None));
}

#[test]
fn initialization_with_common_parameters() {
    both_ways(0x0200, COMMON_SESSION, initialization(None));
    reads(
        0x0200,
        "0500 000e 0001 00b4 3f 00 00ff c0000202 0000",
        initialization(None),
    );
    both_ways(
        0x0200,
        "0500 000e 0002 001e c0 20 0100 c0000202 0003  8508 0001 80  fe01 0005 00001991 01",
        Body::Initialization(Box::new(Initialization {
            version: 2,
            advertisement: Advertisement::OnDemand,
            loop_detection: true,
            path_vector_limit: 32,
            max_pdu_length: 256,
            unknown: vec![
                unknown_tlv(0x0508, false, "80"),
                unknown_tlv(0x3E01, true, "00001991 01"),
            ],
            ..Initialization::new("192.0.2.2:3".parse().unwrap(), 30)
        })),
    );
}

#[test]
fn initialization_for_atm() {
    let labels = LabelSet::atm(1..=3, 33..=1023).unwrap();
    let vc_merge = CircuitParameters {
        merge: true,
        vp_merge: false,
        unidirectional: true,
        labels,
    };
    let with = |tlv| format!("{COMMON_SESSION} {tlv}");
    let body = initialization(Some(vc_merge.clone()));
    both_ways(
        0x0200,
        &with("0501 000c 86000000 0001 0021 0003 03ff"),
        body.clone(),
    );
    // The same labels in two overlapping components, with the reserved bits set.
    reads(
        0x0200,
        &with("0501 0014 8bffffff f001 0021 f003 0100  0001 0080 0003 03ff"),
        body,
    );

    let blocks = [(0x0000_0021, 0x0001_0040), (0x0001_0100, 0x0002_01FF)];
    let labels = LabelSet::from_components(LabelKind::Atm, blocks);
    both_ways(
        0x0200,
        &with("0501 0014 48000000 0000 0021 0001 0040  0001 0100 0002 01ff"),
        initialization(Some(CircuitParameters {
            merge: false,
            vp_merge: true,
            unidirectional: false,
            labels,
        })),
    );
}

#[test]
fn initialization_for_frame_relay() {
    for (tlv, merge, length) in [
        (
            "0502 000c 44000000 00000010 000003ef",
            true,
            DlciLength::Ten,
        ),
        (
            "0502 000c 04000000 01000010 000003ef",
            false,
            DlciLength::TwentyThree,
        ),
    ] {
        let labels = LabelSet::frame_relay(16..=1007, length).unwrap();
        let circuits = CircuitParameters {
            merge,
            vp_merge: false,
            unidirectional: false,
            labels,
        };
        both_ways(
            0x0200,
            &format!("{COMMON_SESSION} {tlv}"),
            initialization(Some(circuits)),
        );
    }
}

#[test]
fn addresses() {
    let given = ["2001:db8::1", "192.0.2.1", "198.51.100.1"].map(|text| text.parse().unwrap());
    let [v4, v6] = AddressList::by_family(given)
        .collect::<Vec<_>>()
        .try_into()
        .unwrap();
    assert!(v6.iter().chain(v4.iter()).eq(given));
    assert!(AddressList::by_family(v6.iter()).eq([v6.clone()]));
    both_ways(
        0x0300,
        "0101 000a 0001 c0000201 c6336401",
        Body::Address(v4),
    );
    both_ways(
        0x0301,
        "0101 0012 0002 20010db8 00000000 00000000 00000001",
        Body::AddressWithdraw(v6),
    );
}

#[test]
fn fec_elements() {
    let host = |text: &str| FecElement::HostAddress(text.parse().unwrap());
    for (tlv, fec) in [
        ("0100 0001 01", FecElement::Wildcard),
        ("0100 0004 02 0001 00", fec("0.0.0.0/0")),
        ("0100 0007 02 0001 11 c63380", fec("198.51.128.0/17")),
        ("0100 0008 02 0001 20 c0000209", fec("192.0.2.9/32")),
        ("0100 0009 02 0002 21 20010db880", fec("2001:db8:8000::/33")),
        ("0100 0008 03 0001 04 c0000209", host("192.0.2.9")),
        (
            "0100 0014 03 0002 10 20010db8 00000000 00000000 00000009",
            host("2001:db8::9"),
        ),
    ] {
        both_ways(0x0402, tlv, Body::Withdraw(Withdraw { fec, label: None }));
    }
    let padded = Withdraw {
        fec: fec("198.51.128.0/17"),
        label: None,
    };
    reads(
        0x0402,
        "0100 0007 02 0001 11 c633ff",
        Body::Withdraw(padded),
    );
    assert_eq!(host("192.0.2.9").prefix(), Some(prefix("192.0.2.9/32")));
}

#[test]
fn labels() {
    let withdraw = |label| {
        Body::Withdraw(Withdraw {
            fec: FecElement::Wildcard,
            label,
        })
    };
    for (tlv, label) in [
        ("0200 0004 00000000", Some(Label::IPV4_EXPLICIT_NULL)),
        ("0200 0004 00000002", Some(Label::IPV6_EXPLICIT_NULL)),
        ("0200 0004 00000003", Some(Label::IMPLICIT_NULL)),
        ("0200 0004 000fffff", Label::generic(1_048_575)),
        ("0201 0004 0fff 0021", Label::atm(4095, 33)),
        (
            "0202 0004 000003ff",
            Label::frame_relay(1023, DlciLength::Ten),
        ),
        (
            "0202 0004 017fffff",
            Label::frame_relay(0x7F_FFFF, DlciLength::TwentyThree),
        ),
    ] {
        both_ways(0x0402, &format!("0100 0001 01 {tlv}"), withdraw(label));
    }
    // Reserved bits are ignored.
    reads(
        0x0402,
        "0100 0001 01 0201 0004 c001 0021",
        withdraw(Label::atm(1, 33)),
    );
    reads(
        0x0402,
        "0100 0001 01 0202 0004 fe000010",
        withdraw(Label::frame_relay(16, DlciLength::Ten)),
    );
}

#[test]
fn atm_v_bits_select_a_field_and_are_echoed() {
    for (received, vpi, vci, echoed) in [
        ("1005 0021", 5, 0, "1005 0000"),
        ("2005 0021", 0, 33, "2000 0021"),
    ] {
        let withdraw = |word| message(0x0402, &format!("0100 0001 01 0201 0004 {word}"));
        let decoded = decode(&withdraw(received)).remove(0).unwrap();
        let Body::Withdraw(Withdraw {
            label: Some(label), ..
        }) = decoded.body
        else {
            panic!("no label in {decoded:?}");
        };
        assert_eq!(label.value(), LabelValue::Atm { vpi, vci });
        assert_eq!(pack(4096, &[decoded])[..], pdu(&withdraw(echoed)));
    }
}

#[test]
fn label_mapping() {
    let plain = Body::Mapping(mapping(fec("10.0.0.0/8"), generic(17)));
    both_ways(0x0400, "0100 0005 02 0001 08 0a  0200 0004 00000011", plain);
    let forwarded = vec![unknown_tlv(0x3F00, true, "00000001 aa")];
    both_ways(
        0x0400,
        "0100 000a 02 0001 08 0a 02 0001 08 0b  0200 0004 00000011  0600 0004 00000005
         0103 0001 02  0104 0008 c0000201 c0000202  ff00 0005 00000001 aa",
        Body::Mapping(Mapping {
            fec: Fec::new(vec![fec("10.0.0.0/8"), fec("11.0.0.0/8")]).unwrap(),
            label: generic(17),
            request_id: Some(5),
            attributes: Attributes::new(
                Some(2),
                vec![SENDER.lsr, Ipv4Addr::new(192, 0, 2, 2)],
                forwarded,
            ),
        }),
    );
}

/// RFC 3988 2.4.
#[test]
fn label_mapping_with_an_mtu() {
    let tlvs = "0100 0005 02 0001 08 0a  0200 0004 00000011";
    let plain = mapping(fec("10.0.0.0/8"), generic(17));
    let narrow = Mapping {
        attributes: Attributes::default().with_mtu(1400),
        ..plain.clone()
    };
    both_ways(
        0x0400,
        &format!("{tlvs} c601 0002 0578"),
        Body::Mapping(narrow),
    );
    for no_limit in ["c601 0002 ffff", "c601 0001 05"] {
        reads(
            0x0400,
            &format!("{tlvs} {no_limit}"),
            Body::Mapping(plain.clone()),
        );
    }
}

#[test]
fn liberties_that_leave_the_meaning_plain() {
    let (fec_tlv, label_tlv) = ("0100 0005 02 0001 08 0a", "0200 0004 00000011");
    let plain = Body::Mapping(mapping(fec("10.0.0.0/8"), generic(17)));
    reads(0x0400, &format!("{label_tlv} {fec_tlv}"), plain.clone());
    // The U bit means nothing on a known type.
    reads(
        0x8400,
        &format!("{fec_tlv} 8200 0004 00000011"),
        plain.clone(),
    );
    // A second label, a TLV of another message, and unknown TLVs that are not to be forwarded.
    for extra in [
        "0200 0004 00000012",
        "c402 0004 00000001",
        "8f0f 0003 000000",
        "be00 0000",
    ] {
        reads(
            0x0400,
            &format!("{fec_tlv} {label_tlv} {extra}"),
            plain.clone(),
        );
    }
}

#[test]
fn label_request() {
    let plain = Request {
        fec: fec("10.0.0.0/8"),
        attributes: Attributes::default(),
        queue: false,
    };
    let pinned = Request {
        attributes: Attributes::default().with_pinned(true),
        ..plain.clone()
    };
    let with = |pinning| format!("0100 0005 02 0001 08 0a  {pinning}");
    for (pinning, request) in [
        ("8823 0004 00000000", &plain),
        ("8823 0004 80000000", &pinned),
    ] {
        both_ways(0x0401, &with(pinning), Body::Request(request.clone()));
    }
    for (pinning, request) in [
        ("", &plain),
        ("0823 0004 7fffffff", &plain),
        ("8823 0001 80", &plain),
        ("0823 0004 80000001", &pinned),
    ] {
        reads(0x0401, &with(pinning), Body::Request(request.clone()));
    }
    both_ways(
        0x0401,
        "0100 0005 02 0001 08 0a  0103 0001 00  0104 0004 c0000201  8971 0000",
        Body::Request(Request {
            attributes: Attributes::new(Some(0), vec![SENDER.lsr], Vec::new()),
            queue: true,
            ..plain
        }),
    );
}

#[test]
fn label_release() {
    let all = Release {
        fec: FecElement::Wildcard,
        label: None,
        status: None,
    };
    both_ways(0x0403, "0100 0001 01", Body::Release(all));
    both_ways(
        0x0403,
        "0100 0005 02 0001 08 0a  0200 0004 00000011  8300 000a 0000000b 00000000 0000",
        Body::Release(Release {
            fec: fec("10.0.0.0/8"),
            label: Some(generic(17)),
            status: Some(StatusCode::LOOP_DETECTED),
        }),
    );
}

#[test]
fn label_abort_request() {
    let abort = Abort {
        fec: fec("10.0.0.0/8"),
        request_id: 5,
    };
    both_ways(
        0x0404,
        "0100 0005 02 0001 08 0a  0600 0004 00000005",
        Body::Abort(abort),
    );
}

#[test]
fn unknown_vendor_private_and_experimental_messages() {
    for (code, shown) in [
        (0x0F0F, "0x0f0f [00, 00, 00, 09, aa]"),
        (0x3EFF, "0x3eff of vendor 0x9 [aa]"),
        (0x3F00, "0x3f00 of experiment 0x9 [aa]"),
    ] {
        let unknown = UnknownMessage {
            code,
            parameters: hex("00000009 aa").into(),
        };
        assert_eq!(format!("{unknown:?}"), shown);
        both_ways(0x8000 | code, "00000009 aa", Body::Unknown(unknown));
    }
}
