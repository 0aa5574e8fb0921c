//! Messages as bytes, and what holds for any bytes.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::wire::{Family, Label, Prefix};
use crate::zebra::tests::scripted::{DIALECTS, LabelChange, route_body};

const SENDER: Identity = Identity {
    protocol: Protocol::Ldp,
    instance: 0,
    session: 1,
};

fn frames(bytes: &[u8]) -> Vec<Frame> {
    let mut input = BytesMut::from(bytes);
    std::iter::from_fn(|| Frame::split(&mut input).ok()?).collect()
}

fn written(request: &Request, dialect: Dialect) -> Vec<Frame> {
    let mut out = Vec::new();
    request.write(dialect, SENDER, &mut out);
    frames(&out)
}

fn hex(text: &str) -> Bytes {
    let digits = Vec::from_iter(text.chars().filter_map(|digit| digit.to_digit(16)));
    digits
        .chunks(2)
        .map(|it| (it[0] * 16 + it[1]) as u8)
        .collect()
}

fn frame(command: u16, body: impl Into<Bytes>) -> Frame {
    let (vrf, body) = (0, body.into());
    Frame { vrf, command, body }
}

#[test]
#[cfg(target_endian = "little")]
fn each_request_has_the_bytes_that_its_release_expects() {
    use Dialect::*;
    let hop = Hop {
        gateway: [10, 0, 1, 2].into(),
        index: 7,
    };
    let add = |protocol| Request::AddLabels {
        kind: LabelType::Ldp,
        prefix: "192.0.2.0/24".parse().unwrap(),
        owner: Owner {
            protocol,
            instance: 0,
        },
        labels: vec![(hop, Label::generic(777).unwrap())],
    };
    let route = |protocol| format!("01 02 000fffff 0002 18 c00002 {protocol} 0000 0001");
    let labelled = |protocol, kind| {
        let hop = "00000000 03 02 0a000102 00000007 01";
        format!("{} {hop} {kind} 09030000", route(protocol))
    };
    let out_of_sync = Request::SyncState {
        index: 7,
        is_in_sync: false,
    };
    let ospf6 = Request::Subscribe(Family::Ipv6, Protocol::Ospf6);
    let kernel = Request::Subscribe(Family::Ipv4, Protocol::Kernel);
    #[rustfmt::skip]
    let cases = [
        (Request::Hello(SENDER), Frr8, 18, "10 0000 00000001 0000"),
        (Request::Hello(SENDER), Frr10, 19, "11 0000 00000001 00"),
        (Request::Barrier, Frr10, 19, "00 0000 00000000 00"),
        (ospf6.clone(), Frr8, 11, "02 07 0000"),
        (ospf6, Frr10, 12, "02 08 0000"),
        (kernel, Frr10, 12, "01 01 0000"),
        (Request::JoinLabelManager, Frr8, 50, "10 0000"),
        (Request::Reserve(256..=271), Frr10, 51, "11 0000 00 00000010 00000100"),
        (add(6), Frr8, 43, &labelled("06", "")),
        (add(6), Frr9, 43, &labelled("06", "02")),
        (add(7), Frr10, 42, &labelled("07", "02")),
        (Request::RegisterForSync, Frr8, 121, "00000003 10 0000 00000001"),
        (Request::AnnounceSync, Frr8, 120, "00000005 0000 10000000"),
        (Request::AnnounceSync, Frr10, 122, "00000005 0000 11 0000 00000001 11000000"),
        (out_of_sync, Frr9, 120, "00000004 0000 07000000 01000000"),
    ];
    for (request, dialect, command, body) in cases {
        let first = written(&request, dialect).remove(0);
        assert_eq!(first, frame(command, hex(body)), "{request:?} {dialect}");
    }
    let removal_of_swap = frame(
        44,
        hex("00 02 000fffff 0001 00000000 03 00 0a000102 00000007"),
    );
    assert_eq!(written(&add(6), Frr8)[1..], [removal_of_swap]);
}

#[test]
fn capabilities_tell_of_mpls_in_each_layout() {
    for (body, has_mpls) in [
        ("00000000 01 00000100 00", true),
        ("00000000 00 00000100 00", false),
        ("00000000 00 00000100 00 00 00", false),
        ("00 01 00000100 00 00 00", true),
        ("00 00 00000100 00 00 00", false),
    ] {
        let notice = Notice::read(&frame(20, hex(body)), Dialect::Frr10);
        assert_eq!(notice, Some(Notice::Capabilities { has_mpls }), "{body}");
    }
}

#[test]
fn a_header_of_another_version_or_of_no_length_is_refused() {
    for header in ["000a fe 07", "000a ff 06", "0009 fe 06"] {
        assert_eq!(Frame::split(&mut hex(header).into()), Err(BadHeader));
    }
}

fn routes() -> impl Strategy<Value = (Prefix, Owner, Vec<Hop>)> {
    let prefix = any::<(IpAddr, u8)>().prop_map(|(address, length)| {
        let lengths = if address.is_ipv4() { 33 } else { 129 };
        Prefix::from(ipnet::IpNet::new_assert(address, length % lengths))
    });
    let owner = any::<(u8, u16)>().prop_map(|(protocol, instance)| Owner { protocol, instance });
    let hop = any::<(IpAddr, u32)>().prop_map(|(gateway, index)| Hop { gateway, index });
    (prefix, owner, vec(hop, 0..6))
}

fn dialects() -> impl Strategy<Value = Dialect> {
    proptest::sample::select(&DIALECTS)
}

proptest! {
    #[test]
    fn a_route_is_read_as_zebra_wrote_it((prefix, owner, hops) in routes(), dialect in dialects()) {
        let body = route_body(dialect, prefix, owner, &hops);
        let mut added = frame(dialect.number(Command::RouteAdded), body);
        let route = Notice::Route { prefix, owner, hops };
        prop_assert_eq!(Notice::read(&added, dialect), Some(route));
        added.vrf = 1;
        prop_assert_eq!(Notice::read(&added, dialect), None);
    }

    #[test]
    fn a_route_that_is_cut_short_has_no_wrong_hop(
        (prefix, owner, hops) in routes(),
        dialect in dialects(),
        length in 0..200usize,
    ) {
        let mut body = route_body(dialect, prefix, owner, &hops);
        body.truncate(length);
        let notice = Notice::read(&frame(dialect.number(Command::RouteAdded), body), dialect);
        let route = |hops| Some(Notice::Route { prefix, owner, hops });
        prop_assert!([None, route(Vec::new()), route(hops)].contains(&notice));
    }

    #[test]
    fn labels_are_written_as_zebra_reads_them(
        (prefix, owner, hops) in routes(),
        dialect in dialects(),
        number in 0..=Label::MAX_GENERIC,
    ) {
        let kind = LabelType::Lasting;
        let read = |request| {
            let first = written(&request, dialect).into_iter().next();
            first.map(|frame| LabelChange::read(&frame.body, dialect))
        };
        let change = |label| LabelChange {
            kind: 6,
            route: Some((prefix, owner)),
            hops: hops.iter().map(|&hop| (hop, label)).collect(),
        };
        let labels = hops.iter().map(|&hop| (hop, Label::generic(number).unwrap())).collect();
        let addition = Request::AddLabels { kind, prefix, owner, labels };
        prop_assert_eq!(read(addition), Some(change(Some(number))));
        let deletion = Request::DeleteLabels { kind, prefix, owner, hops: hops.clone() };
        prop_assert_eq!(read(deletion), (!hops.is_empty()).then(|| change(None)));
    }

    #[test]
    fn frames_are_the_same_however_the_stream_is_cut(
        messages in vec((any::<u16>(), vec(any::<u8>(), 0..40)), 0..5),
        size in 1..50usize,
    ) {
        let mut stream = Vec::new();
        for (command, body) in &messages {
            Frame::write(&mut stream, *command, |out| out.extend(body));
        }
        let (mut input, mut found) = (BytesMut::new(), Vec::new());
        for piece in stream.chunks(size) {
            input.extend_from_slice(piece);
            found.extend(std::iter::from_fn(|| Frame::split(&mut input).unwrap()));
        }
        let sent = messages.into_iter().map(|(command, body)| frame(command, body));
        prop_assert_eq!(found, Vec::from_iter(sent));
    }

    #[test]
    fn no_body_causes_a_panic(command in 0..130u16, body in vec(0..12u8, 0..80)) {
        let mut stream = Vec::new();
        Frame::write(&mut stream, command, |out| out.extend(body));
        crate::testkit::fuzzing::zebra::run(&stream);
    }
}
