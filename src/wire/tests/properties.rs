//! Round trips, arbitrary bytes, and label sets against a plain model. The seed is fixed.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use bytes::Bytes;
use ipnet::IpNet;
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::*;

fn octets() -> impl Strategy<Value = Bytes> {
    vec(any::<u8>(), 0..12).prop_map(Bytes::from)
}

fn element() -> impl Strategy<Value = FecElement> {
    let prefix = |address: IpAddr, length| Prefix::from(IpNet::new_assert(address, length)).into();
    prop_oneof![
        (any::<Ipv4Addr>(), 0..=32_u8).prop_map(move |(a, length)| prefix(a.into(), length)),
        (any::<Ipv6Addr>(), 0..=128_u8).prop_map(move |(a, length)| prefix(a.into(), length)),
        any::<IpAddr>().prop_map(FecElement::HostAddress),
    ]
}

fn element_or_wildcard() -> impl Strategy<Value = FecElement> {
    prop_oneof![requestable(), Just(FecElement::Wildcard)]
}

fn requestable() -> impl Strategy<Value = FecElement> {
    prop_oneof![3 => element(), 1 => family().prop_map(FecElement::TypedWildcard)].boxed()
}

fn family() -> impl Strategy<Value = Family> {
    prop_oneof![Just(Family::Ipv4), Just(Family::Ipv6)]
}

/// Each capability is advertised, withdrawn or left out.
fn announcement() -> impl Strategy<Value = Announcement> {
    any::<[Option<bool>; 3]>().prop_map(|states| {
        let those = |wanted| {
            let all = Capabilities::ALL.iter().zip(states);
            all.filter_map(|(capability, state)| (state == Some(wanted)).then_some(capability))
                .collect()
        };
        Announcement {
            advertised: those(true),
            withdrawn: those(false),
        }
    })
}

fn label() -> impl Strategy<Value = Label> {
    prop_oneof![
        (0..1_u32 << 20).prop_map(Label::generic),
        (0..1_u16 << 12, any::<u16>()).prop_map(|(vpi, vci)| Label::atm(vpi, vci)),
        (0..1_u32 << 10).prop_map(|dlci| Label::frame_relay(dlci, DlciLength::Ten)),
        (0..1_u32 << 23).prop_map(|dlci| Label::frame_relay(dlci, DlciLength::TwentyThree)),
    ]
    .prop_map(Option::unwrap)
}

fn unknown(forward: impl Strategy<Value = bool>) -> impl Strategy<Value = Vec<UnknownTlv>> {
    let tlv = (0x0A00..=0x3FFF_u16, forward, octets());
    vec(
        tlv.prop_map(|(code, forward, value)| UnknownTlv {
            code,
            forward,
            value,
        }),
        0..3,
    )
}

fn code() -> impl Strategy<Value = StatusCode> {
    prop_oneof![Just(StatusCode::LOOP_DETECTED), Just(StatusCode::SHUTDOWN)]
}

/// ATM blocks that are small enough to overlap, touch, and be listed in full.
fn blocks() -> impl Strategy<Value = Vec<(u32, u32)>> {
    let corner = || (0..4_u32, 0..12_u32).prop_map(|(vpi, vci)| vpi << 16 | vci);
    vec((corner(), corner()), 0..6)
}

fn attributes() -> impl Strategy<Value = Attributes> {
    (
        any::<Option<u8>>(),
        vec(any::<Ipv4Addr>(), 0..4),
        unknown(Just(true)),
    )
        .prop_map(|(hop_count, path, forwarded)| Attributes::new(hop_count, path, forwarded))
}

fn notification() -> impl Strategy<Value = Body> {
    let status = (code(), any::<(bool, bool, u32, u16)>()).prop_map(
        |(code, (fatal, forward, message_id, message_type))| Status {
            code,
            fatal,
            forward,
            message_id,
            message_type,
        },
    );
    let details = (any::<u32>(), [(); 3].map(|()| option::of(octets()))).prop_map(
        |(code, [returned_pdu, returned_message, returned_tlvs])| {
            Box::new(Details {
                extended_status: Some(code),
                returned_pdu,
                returned_message,
                returned_tlvs,
            })
        },
    );
    (
        status,
        any::<Option<u32>>(),
        option::of(family()),
        option::of(details),
    )
        .prop_map(|(status, request_id, wildcard, details)| {
            Body::Notification(Notification {
                status,
                request_id,
                wildcard,
                details,
            })
        })
}

fn hello() -> impl Strategy<Value = Body> {
    (
        any::<(u16, bool, bool, bool)>(),
        any::<(Option<Ipv4Addr>, Option<Ipv6Addr>, Option<u32>)>(),
        option::of(proptest::sample::select(&Family::ALL[..])),
        unknown(any::<bool>()),
    )
        .prop_map(
            |(
                (hold_time, targeted, request_targeted, gtsm),
                (v4, v6, sequence_number),
                preferred,
                unknown,
            )| {
                Body::Hello(Hello {
                    hold_time,
                    targeted,
                    request_targeted,
                    gtsm,
                    dual_stack: preferred.map(Preference::of),
                    transport_address: v4,
                    transport_address_v6: v6,
                    sequence_number,
                    unknown: unknown.into(),
                })
            },
        )
}

fn circuits() -> impl Strategy<Value = CircuitParameters> {
    let atm = blocks().prop_map(|blocks| LabelSet::from_components(LabelKind::Atm, blocks));
    let frame_relay = (0..2048_u32, 0..2048_u32).prop_map(|(least, greatest)| {
        LabelSet::frame_relay(least..=greatest, DlciLength::fitting(least.max(greatest))).unwrap()
    });
    (prop_oneof![atm, frame_relay], any::<[bool; 3]>()).prop_map(
        |(labels, [merge, vp_merge, unidirectional])| CircuitParameters {
            merge,
            vp_merge: vp_merge && labels.kind() == LabelKind::Atm,
            unidirectional,
            labels,
        },
    )
}

fn initialization() -> impl Strategy<Value = Body> {
    let advertisement = prop_oneof![
        Just(Advertisement::Unsolicited),
        Just(Advertisement::OnDemand)
    ];
    let common = (
        any::<(u16, u16, bool, u8, [u8; 6])>(),
        advertisement,
        256_u16..,
    );
    (
        common,
        option::of(circuits()),
        announcement(),
        any::<Option<[u32; 2]>>(),
        unknown(any::<bool>()),
    )
        .prop_map(|(common, circuits, announcement, times, unknown)| {
            let (
                (version, keepalive_time, loop_detection, limit, id),
                advertisement,
                max_pdu_length,
            ) = common;
            Body::Initialization(Box::new(Initialization {
                version,
                keepalive_time,
                advertisement,
                loop_detection,
                path_vector_limit: limit,
                max_pdu_length,
                receiver: LdpId::from_octets(id),
                circuits,
                capabilities: announcement.advertised,
                restart: times.map(|times| {
                    let [reconnect, recovery] =
                        times.map(|time| std::time::Duration::from_millis(time.into()));
                    RestartTimers {
                        reconnect,
                        recovery,
                    }
                }),
                unknown,
            }))
        })
}

fn label_message() -> impl Strategy<Value = Body> {
    let fec = vec(element(), 1..4).prop_map(|elements| Fec::new(elements).unwrap());
    prop_oneof![
        (fec, label(), any::<Option<u32>>(), attributes()).prop_map(
            |(fec, label, request_id, attributes)| {
                Body::Mapping(Mapping {
                    fec,
                    label,
                    request_id,
                    attributes,
                })
            }
        ),
        (requestable(), attributes(), any::<bool>()).prop_map(|(fec, attributes, queue)| {
            Body::Request(Request {
                fec,
                attributes,
                queue,
            })
        }),
        (element_or_wildcard(), option::of(label()))
            .prop_map(|(fec, label)| Body::Withdraw(Withdraw { fec, label })),
        (
            element_or_wildcard(),
            option::of(label()),
            option::of(code())
        )
            .prop_map(|(fec, label, status)| Body::Release(Release { fec, label, status })),
        (element(), any::<u32>())
            .prop_map(|(fec, request_id)| Body::Abort(Abort { fec, request_id })),
    ]
}

/// Each fits in the smallest PDU.
fn messages() -> impl Strategy<Value = Vec<Message>> {
    let list = || {
        prop_oneof![
            vec(any::<Ipv4Addr>(), 0..9).prop_map(AddressList::V4),
            vec(any::<Ipv6Addr>(), 0..9).prop_map(AddressList::V6),
        ]
    };
    let unknown = (0x0500..=0x7FFF_u16, octets());
    let body = prop_oneof![
        1 => notification().boxed(),
        1 => hello(),
        1 => initialization().boxed(),
        1 => Just(Body::KeepAlive),
        1 => announcement().prop_map(Body::Capability),
        1 => list().prop_map(Body::Address),
        1 => list().prop_map(Body::AddressWithdraw),
        5 => label_message().boxed(),
        4 => pseudowires::any_message(code()).boxed(),
        1 => unknown.prop_map(|(code, parameters)| {
            Body::Unknown(UnknownMessage { code, parameters })
        }),
    ];
    vec(
        (1_u32.., body).prop_map(|(id, body)| Message { id, body }),
        1..12,
    )
}

/// Reads as a session would. Whatever it accepts must mean the same when it is sent again.
fn accepted_messages_are_stable(mut stream: BytesMut) {
    while let Ok(Some(pdu)) = PduDecoder::default().next_pdu(&mut stream) {
        let decoded: Vec<_> = pdu.collect();
        let fatal = decoded
            .iter()
            .position(|m| m.as_ref().is_err_and(DecodeError::is_fatal));
        assert!(fatal.is_none_or(|position| position == decoded.len() - 1));
        let accepted: Vec<_> = decoded
            .into_iter()
            .flatten()
            .filter(|m| m.id != 0)
            .collect();
        assert_eq!(unpack(8192, pack(8192, &accepted)).concat(), accepted);
    }
}

fn model(blocks: &[(u32, u32)], parity: Option<Parity>) -> BTreeSet<Label> {
    let mut labels = BTreeSet::new();
    for &(least, greatest) in blocks {
        for vpi in (least >> 16) as u16..=(greatest >> 16) as u16 {
            let vcis = (least as u16..=greatest as u16)
                .filter(|vci| parity.is_none_or(|p| vci % 2 == p as u16));
            labels.extend(vcis.flat_map(|vci| Label::atm(vpi, vci)));
        }
    }
    labels
}

fn parity() -> impl Strategy<Value = Option<Parity>> {
    option::of(prop_oneof![Just(Parity::Even), Just(Parity::Odd)])
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: crate::testkit::seeds::seeds(96, 512).end as u32,
        rng_seed: RngSeed::Fixed(5036),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn messages_survive_any_limit_and_any_segmentation(
        sent in messages(),
        max_length in 256..600_u16,
        segment in 1..64_usize,
    ) {
        let stream = pack(max_length, &sent);
        let (mut arrived, mut received) = (BytesMut::new(), Vec::new());
        let mut decoder = PduDecoder::default();
        decoder.set_max_length(max_length - 4);
        for segment in stream.chunks(segment) {
            arrived.extend_from_slice(segment);
            while let Some(pdu) = decoder.next_pdu(&mut arrived)? {
                received.extend(pdu.map(Result::unwrap));
            }
        }
        prop_assert_eq!(received, sent);
    }

    #[test]
    fn damaged_messages_cause_no_panic(
        sent in messages(),
        damage in vec(any::<(Index, u8)>(), 1..8),
    ) {
        let mut stream = pack(4096, &sent);
        for (position, octet) in damage {
            *position.get_mut(&mut stream) = octet;
        }
        accepted_messages_are_stable(stream);
    }

    #[test]
    fn arbitrary_bytes_cause_no_panic(bytes in vec(any::<u8>(), 0..64)) {
        accepted_messages_are_stable(bytes[..].into());
        accepted_messages_are_stable(pdu(&bytes)[..].into());
    }

    /// Random bytes seldom get past the framing, so here they are the value of every TLV in every
    /// message. Small numbers are favoured, being the valid types and families.
    #[test]
    fn arbitrary_values_cause_no_panic(value in vec(prop_oneof![0..6_u8, any::<u8>()], 0..22)) {
        let types = || (0..=6).flat_map(|high| (0..=4).map(move |low| high << 8 | low));
        for head in types().filter(|&head| MessageType::from_code(head).name() != "unknown") {
            for code in types() {
                let message = framed(head, &[&[0, 0, 0, 7], &framed(code, &[&value])]);
                accepted_messages_are_stable(pdu(&message)[..].into());
            }
        }
    }

    #[test]
    fn label_sets_agree_with_a_model(a in (blocks(), parity()), b in (blocks(), parity())) {
        let set = |(blocks, parity): &(Vec<_>, Option<Parity>)| {
            let all = LabelSet::from_components(LabelKind::Atm, blocks.clone());
            parity.map_or(all.clone(), |parity| all.with_parity(parity))
        };
        let (model_a, model_b) = (model(&a.0, a.1), model(&b.0, b.1));
        let common = (set(&a).intersection(&set(&b)), &model_a & &model_b);
        for (set, model) in [common, (set(&a), model_a)] {
            prop_assert_eq!(set.len(), model.len() as u64);
            prop_assert!((0..).map_while(|index| set.nth(index)).eq(model.iter().copied()));
            for label in self::model(&[(0, 4 << 16 | 13)], None) {
                prop_assert_eq!(set.contains(label), model.contains(&label));
            }
        }
    }
}
