//! The responder's decisions, case by case.

use std::time::Duration;

use proptest::collection::vec;
use proptest::sample::select;
use tokio::time::Instant;

use super::admission::{Limiter, Sources, reply_address, wants_reply};
use super::verdict::{Branch, Facts, LabelAction, StackAction, Verdict, decide, unknown_mapping};
use crate::net::Interface;
use crate::wire::echo::*;
use crate::wire::{Families, Family, Label};

/// Switched with label 20, ours with label 30, ours with implicit null, and not known.
const TRANSIT: &str = "192.0.2.9/32";
const LABELLED: &str = "192.0.2.2/32";
const POPPED: &str = "198.51.100.0/24";
const STRANGE: &str = "203.0.113.0/24";
/// Of the interface that requests come by.
const HERE: &str = "10.0.0.2";

fn label(number: u32) -> Label {
    Label::generic(number).unwrap()
}

fn interface(index: Option<u32>, address: &str) -> Interface {
    Interface {
        name: "in".into(),
        index,
        up: true,
        addresses: vec![address.parse().unwrap()],
        mtu: None,
        altnames: Vec::new(),
        carries_mpls: true,
        medium: Default::default(),
    }
}

fn branch(next_hop: &str, number: u32) -> Branch {
    Branch {
        next_hop: next_hop.parse().ok(),
        labels: vec![(label(number), Protocol::LDP)],
        mtu: 1500,
        runs_ldp: true,
    }
}

fn facts(numbers: &[u32]) -> Facts {
    let labels = Vec::from_iter(numbers.iter().map(|&number| label(number)));
    let table = |label: Label| match &*label.to_string() {
        "20" => Some(LabelAction::Switch(vec![branch("10.0.1.2", 50)])),
        "21" => Some(LabelAction::Switch(vec![
            branch("10.0.1.2", 51),
            branch("10.0.2.2", 3),
        ])),
        "22" => Some(LabelAction::Switch(vec![Branch {
            runs_ldp: false,
            ..branch("10.0.3.2", 3)
        }])),
        "30" => Some(LabelAction::Pop),
        _ => None,
    };
    let bindings = [
        (TRANSIT, 20),
        (LABELLED, 30),
        (POPPED, 3),
        ("2001:db8::/32", 3),
    ];
    Facts {
        own: vec!["192.0.2.2".parse().unwrap()],
        interface: interface(Some(2), "10.0.0.2/24"),
        families: Families::IPV4,
        stack: labels
            .iter()
            .map(|&label| StackEntry::new(label, true, 1))
            .collect(),
        action: StackAction::of(&labels, table),
        labels,
        bindings: bindings
            .map(|(fec, number)| (fec.parse().unwrap(), vec![label(number)]))
            .into(),
    }
}

/// A FEC that is no prefix is the Nil FEC.
fn request(fecs: &[&str], expected: Option<(&str, &[u32])>) -> Tlvs {
    let target = |fec: &&str| fec.parse().map_or(Target::Nil(label(0)), Target::Ldp);
    let mapping = |(address, numbers): (&str, &[u32])| {
        let labels = numbers.iter().map(|&number| (label(number), Protocol::LDP));
        let downstream = Endpoint::numbered(address.parse().unwrap());
        Mapping::new(Form::Detailed, 1500, downstream, labels.collect())
    };
    Tlvs {
        targets: fecs.iter().map(target).collect(),
        mappings: Vec::from_iter(expected.map(mapping)),
        ..Tlvs::default()
    }
}

fn answer(request: Tlvs, numbers: &[u32]) -> Verdict {
    decide(&Ok(request), Family::Ipv4, &facts(numbers))
}

#[test]
#[rustfmt::skip]
fn each_request_gets_its_return_code() {
    type Case<'a> = (&'a [&'a str], &'a [u32], Option<(&'a str, &'a [u32])>, (u8, u8));
    let cases: &[Case] = &[
        // At the egress.
        (&[POPPED], &[], None, (3, 1)),
        (&[POPPED], &[0], None, (3, 1)),
        (&[LABELLED], &[30], None, (3, 1)),
        (&[LABELLED], &[1, 30], None, (3, 1)),
        (&[POPPED, "nil"], &[0], None, (3, 2)),
        (&[LABELLED, "nil"], &[30, 0], None, (3, 2)),
        (&["nil", STRANGE], &[], None, (3, 1)),
        (&[POPPED], &[], Some((HERE, &[3])), (3, 1)),
        (&[POPPED], &[], Some(("224.0.0.2", &[77])), (3, 1)),
        (&[POPPED], &[], Some(("127.0.0.1", &[3])), (3, 1)),
        (&[STRANGE], &[], None, (4, 1)),
        (&[POPPED], &[], Some(("10.0.0.3", &[3])), (5, 1)),
        (&[POPPED], &[0], Some((HERE, &[3])), (5, 1)),
        (&[LABELLED], &[], None, (10, 1)),
        (&[TRANSIT], &[30], None, (10, 1)),
        (&[POPPED, "nil"], &[], None, (10, 1)),
        (&["2001:db8::/32"], &[], None, (12, 1)),
        // In transit.
        (&[TRANSIT], &[20], Some((HERE, &[20])), (8, 1)),
        (&[TRANSIT], &[20], Some((HERE, &[])), (8, 1)),
        (&[TRANSIT, STRANGE], &[20, 99], Some((HERE, &[20, 99])), (8, 2)),
        (&[TRANSIT, STRANGE], &[20], Some((HERE, &[20, 3])), (8, 1)),
        (&[STRANGE], &[20], None, (8, 1)),
        (&[STRANGE], &[20], Some(("224.0.0.2", &[])), (8, 1)),
        (&[STRANGE], &[20], Some((HERE, &[20])), (4, 1)),
        (&[TRANSIT], &[20], Some((HERE, &[21])), (5, 1)),
        (&[TRANSIT], &[20], Some(("10.0.0.3", &[20])), (5, 1)),
        (&[TRANSIT], &[20], Some(("127.0.0.1", &[20])), (6, 1)),
        (&[TRANSIT], &[22], None, (9, 1)),
        (&[TRANSIT], &[21], Some((HERE, &[21])), (10, 1)),
        (&[POPPED], &[20], Some((HERE, &[20])), (10, 1)),
        (&[TRANSIT], &[99], None, (11, 1)),
        (&[TRANSIT], &[99, 20], None, (11, 2)),
        (&[], &[], None, (1, 0)),
    ];
    for case @ (fecs, labels, expected, outcome) in cases {
        let verdict = answer(request(fecs, *expected), labels);
        assert_eq!((verdict.code.0, verdict.subcode), *outcome, "{case:?}");
        assert_eq!(verdict.tlvs.received.is_some(), matches!(outcome.0, 5 | 6), "{case:?}");
        assert!(verdict.tlvs.mappings.is_empty() || outcome.0 != 3, "{case:?}");
    }
}

#[test]
fn each_way_is_reported_in_the_form_of_the_request() {
    for form in [Form::Old, Form::Detailed] {
        let offered = Multipath {
            kind: 8,
            information: vec![127, 0, 0, 0, 255, 0, 0, 0],
        };
        let mut asked = request(&[TRANSIT], None);
        asked.mappings.push(Mapping {
            wants_received: true,
            multipath: Some(offered.clone()),
            ..unknown_mapping(form, Family::Ipv4)
        });
        let reported = |address: &str, number, multipath| {
            let labels = vec![
                (label(number), Protocol::LDP),
                (label(99), Protocol::UNKNOWN),
            ];
            let mapping = Mapping::new(
                form,
                1500,
                Endpoint::numbered(address.parse().unwrap()),
                labels,
            );
            Mapping {
                multipath: Some(multipath),
                ..mapping
            }
        };
        let one = answer(asked.clone(), &[20, 99]).tlvs;
        assert_eq!(one.mappings, [reported("10.0.1.2", 50, offered)]);
        assert_eq!(
            one.received.unwrap().at,
            Endpoint::numbered(HERE.parse().unwrap())
        );
        let mut none = asked.clone();
        none.mappings[0].multipath = Some(Multipath {
            kind: 8,
            information: vec![127, 0, 0, 0, 0, 0, 0, 0],
        });
        assert_eq!(
            answer(none, &[20, 99]).tlvs.mappings,
            [reported("10.0.1.2", 50, Multipath::default())]
        );
        let branches = [("10.0.1.2", 51), ("10.0.2.2", 3)];
        let two = branches.map(|(address, number)| reported(address, number, Multipath::default()));
        assert_eq!(answer(asked, &[21, 99]).tlvs.mappings, two);
    }
}

#[test]
fn padding_and_what_is_not_understood_come_back() {
    for (pad, comes_back) in [(vec![1, 7], false), (vec![2, 7], true)] {
        let padded = Tlvs {
            pad: Some(pad.clone()),
            ..request(&[POPPED], None)
        };
        assert_eq!(answer(padded, &[]).tlvs.pad, comes_back.then_some(pad));
    }
    let unknown = vec![(99, vec![1])];
    let verdict = answer(
        Tlvs {
            unknown: unknown.clone(),
            ..request(&[POPPED], None)
        },
        &[],
    );
    assert_eq!((verdict.code.0, verdict.tlvs.errored), (2, unknown));
    assert_eq!(decide(&Err(Malformed), Family::Ipv4, &facts(&[])).code.0, 1);
}

#[test]
fn the_reply_mode_and_the_t_flag_may_ask_for_silence() {
    let wants = |mode, only_if_expired, ttl| {
        let usual = Header::request(1, 1, Timestamp(0));
        let header = Header {
            reply_mode: ReplyMode(mode),
            only_if_expired,
            ..usual
        };
        wants_reply(&header, &[StackEntry::new(label(20), true, ttl)])
    };
    assert_eq!(
        [1, 2, 3, 4].map(|mode| wants(mode, false, 9)),
        [false, true, true, false]
    );
    assert_eq!([1, 2].map(|ttl| wants(2, true, ttl)), [true, false]);
}

#[test]
fn martians_get_no_reply() {
    let links = [
        interface(Some(2), "10.0.0.2/24"),
        interface(None, "127.1.0.1/32"),
    ];
    let to = |source: &str| {
        let reply = |by| reply_address(source.parse().unwrap(), by, &links);
        links
            .each_ref()
            .map(|by| reply(by).map(|to| to.to_string()))
    };
    for source in ["192.0.2.1:9", "10.0.0.1:3503", "[2001:db8::1]:9"] {
        assert_eq!(to(source), [Some(source.into()), Some(source.into())]);
    }
    for source in ["127.1.0.2:9", "[::ffff:127.1.0.2]:9"] {
        assert_eq!(to(source), [None, Some("127.1.0.2:9".into())]);
    }
    let martians = "0.0.0.0:9 224.0.0.5:9 240.0.0.1:9 255.255.255.255:9 10.0.0.255:9 10.0.0.2:9 \
        169.254.0.1:9 192.0.2.1:0 [::]:9 [ff02::1]:9 [fe80::1]:9 [::ffff:224.0.0.5]:9";
    for source in martians.split(' ') {
        assert_eq!(to(source), [None, None], "{source}");
    }
}

#[test]
fn a_flood_is_let_through_at_the_rate() {
    let (mut limiter, start) = (Limiter::default(), Instant::now());
    let mut admitted = |milliseconds| {
        let now = start + Duration::from_millis(milliseconds);
        (0..1000)
            .filter(|_| limiter.admits(100, false, now))
            .count()
    };
    assert_eq!([0, 5, 250, 60_000].map(&mut admitted), [100, 0, 25, 100]);
}

#[test]
fn a_flood_leaves_room_for_a_quiet_source_and_the_rate_holds() {
    let (mut limiter, mut sources, start) =
        (Limiter::default(), Sources::default(), Instant::now());
    let mut admitted = [0, 0];
    for step in 0..1000 {
        let now = start + Duration::from_millis(10 * step);
        for port in 0..1 + u16::from(step % 100 == 99) {
            let is_quiet = sources.note(([192, 0, 2, 1], port).into(), now);
            admitted[usize::from(port)] += u32::from(limiter.admits(1, is_quiet, now));
        }
    }
    assert_eq!(admitted, [1, 10]);
}

#[test]
fn a_label_is_the_fecs_only_as_the_switch_means_it() {
    use crate::switch::Forwarding;
    let (top, switched) = (
        label(20),
        StackAction::Switched {
            depth: 1,
            branches: vec![],
        },
    );
    let next_hop = crate::net::NextHop {
        interface: "east".into(),
        index: None,
        gateway: Some([10, 0, 1, 2].into()),
    };
    let swap = Forwarding::via(next_hop.into(), label(50));
    for (action, advertised, intended, is_bound) in [
        (
            &StackAction::Ends,
            vec![top],
            Some(&Forwarding::Local),
            Some(true),
        ),
        // A transit router that pops is no egress.
        (&StackAction::Ends, vec![top], Some(&swap), Some(false)),
        (&StackAction::Ends, vec![top], None, Some(false)),
        // Preserved through a restart.
        (&switched, vec![], Some(&swap), Some(true)),
        (&switched, vec![], None, None),
    ] {
        let labels = action.bound_labels(advertised, top, intended);
        assert_eq!(
            labels.map(|labels| labels.contains(&top)),
            is_bound,
            "{action:?} {intended:?}"
        );
    }
}

proptest::proptest! {
    #[test]
    fn no_stack_and_no_request_earns_a_depth_beyond_both(
        numbers in vec(select(&[0, 1, 3, 20, 21, 22, 30, 99][..]), 0..=MAX_DEPTH),
        fecs in vec(select(&[TRANSIT, LABELLED, POPPED, STRANGE, "nil"][..]), 0..=MAX_DEPTH + 1),
        address in select(&[HERE, "127.0.0.1", "224.0.0.2", "10.9.9.9"][..]),
        nulls in vec(0..=MAX_DEPTH, 0..4),
    ) {
        let mut expected = numbers.clone();
        for place in nulls {
            expected.insert(place.min(expected.len()), 3);
        }
        let verdict = answer(request(&fecs, Some((address, &expected))), &numbers);
        assert!(usize::from(verdict.subcode) <= fecs.len().max(numbers.len()), "{verdict:?}");
    }
}
