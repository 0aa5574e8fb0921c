//! The codecs and the plane, without sockets.

use std::sync::Arc;

use etherparse::PacketBuilder;
use proptest::collection::vec;
use proptest::prelude::*;
use tokio::time::Instant;

use super::atm::{self, CELL, Cell, MAX_CELLS};
use super::data_plane::{DataPlane, Ports};
use super::reassembly::{CAPACITY, TIMEOUT};
use super::{Counters, Delivery, DropReason, Key, frame_relay};
use crate::config::Config;
use crate::net::NextHop;
use crate::switch::{Entry, Forwarding, LocalLabel};
use crate::wire::echo::StackEntry;
use crate::wire::{DlciLength, Label, Prefix};

const CONFIG: &str = "router-id = '192.0.2.1'
routing.source = 'static'
switch.driver = 'software'
interface = [
  { name = 'g', udp = { local = '127.1.0.1:1', remote = '127.1.0.2:1' } },
  { name = 'a', udp = { local = '127.2.0.1:1', remote = '127.2.0.2:1' }, atm = { vpi = [1, 1], vci = [33, 999] } },
  { name = 'f', udp = { local = '127.3.0.1:1', remote = '127.3.0.2:1' }, frame-relay = { dlci = [16, 99] } },
  { name = 'eth0' },
]";
const GENERIC: usize = 0;
const ATM: usize = 1;
const FRAME_RELAY: usize = 2;
const KERNEL: usize = 3;

#[derive(Default)]
struct Output {
    sent: Vec<(usize, Vec<u8>)>,
    delivered: Vec<Delivery>,
}

impl Ports for Output {
    fn send(&mut self, link: usize, datagram: &[u8]) -> Result<(), DropReason> {
        self.sent.push((link, datagram.to_vec()));
        Ok(())
    }

    fn deliver(&mut self, delivery: Delivery) {
        self.delivered.push(delivery);
    }
}

struct Bench {
    config: Config,
    plane: DataPlane,
    out: Output,
    now: Instant,
}

impl Bench {
    fn new() -> Self {
        let config = Config::parse(CONFIG, "lsrd.toml").unwrap();
        Self {
            plane: DataPlane::new(&config),
            config,
            out: Output::default(),
            now: Instant::now(),
        }
    }

    fn to(&self, link: usize, label: Label, hops: u8) -> Forwarding {
        let next_hop = NextHop {
            interface: self.config.interfaces[link].name.clone(),
            index: None,
            gateway: Some([127, 0, 0, 2].into()),
        };
        Forwarding::One(Arc::new(next_hop), label, hops, u16::MAX)
    }

    fn connect(&mut self, from: Option<(usize, Label)>, to: Forwarding) -> Key {
        let from = from.map(|(link, label)| LocalLabel {
            space: self.config.interfaces[link].space,
            label,
        });
        let entry = Entry {
            fec: fec(),
            from,
            to,
        };
        self.plane.connect(&entry);
        entry.key()
    }

    fn receive(&mut self, link: usize, datagram: &[u8]) -> Result<(), DropReason> {
        self.plane.receive(link, datagram, self.now, &mut self.out)
    }

    fn sent(&mut self) -> Vec<(usize, Vec<u8>)> {
        std::mem::take(&mut self.out.sent)
    }
}

pub(super) fn fec() -> Prefix {
    "198.51.100.0/24".parse().unwrap()
}

pub(super) fn generic(value: u32) -> Label {
    Label::generic(value).unwrap()
}

fn circuit(vci: u16) -> Label {
    Label::atm(1, vci).unwrap()
}

fn dlci(dlci: u32) -> Label {
    Label::frame_relay(dlci, DlciLength::Ten).unwrap()
}

pub(super) fn packet(payload: &[u8]) -> Vec<u8> {
    let udp = PacketBuilder::ipv4([192, 0, 2, 1], [198, 51, 100, 1], 64).udp(1, 9);
    let mut packet = Vec::new();
    udp.write(&mut packet, payload).unwrap();
    packet
}

fn labelled(label: u32, ttl: u8, packet: &[u8]) -> Vec<u8> {
    StackEntry::new(Label::generic(label).unwrap(), true, ttl).onto(packet)
}

fn cells(vci: u16, content: &[u8]) -> Vec<[u8; CELL]> {
    let cells = atm::segment(content).unwrap();
    cells.iter().map(|cell| cell.encode(1, vci)).collect()
}

#[test]
fn the_encodings_are_the_standard_ones() {
    let cell = atm::segment(&[0; 40]).unwrap()[0].encode(0x123, 0x4567);
    assert_eq!(cell[..4], [0x12, 0x34, 0x56, 0x72]);
    assert_eq!(cell[45..], [0, 0, 0, 0x28, 0x86, 0x4d, 0x7f, 0x99]);
    // A header of zeros has the coset for its HEC.
    assert_eq!(atm::segment(&[0; 41]).unwrap()[0].encode(0, 0)[4], 0x55);
    assert_eq!(labelled(0x12345, 9, &[]), [0x12, 0x34, 0x51, 9]);
    assert_eq!(frame_relay::encode(100, DlciLength::Ten, &[]), [0x18, 0x41]);
    let longest = frame_relay::encode((1 << 23) - 1, DlciLength::TwentyThree, &[]);
    assert_eq!(longest, [0xfc, 0xf0, 0xfe, 0xfd]);
}

#[test]
fn labels_are_pushed_swapped_and_popped() {
    let (mut bench, ip) = (Bench::new(), packet(b"x"));
    bench.connect(None, bench.to(GENERIC, generic(30), 5));
    let swap = bench.connect(
        Some((GENERIC, generic(16))),
        bench.to(GENERIC, generic(31), 5),
    );
    bench.connect(
        Some((GENERIC, generic(17))),
        bench.to(GENERIC, Label::IMPLICIT_NULL, 0),
    );
    bench.plane.inject(fec(), &ip, &mut bench.out).unwrap();
    for label in [16, 17, 0] {
        bench.receive(GENERIC, &labelled(label, 9, &ip)).unwrap();
    }
    let upper = StackEntry::new(Label::generic(17).unwrap(), false, 5);
    bench
        .receive(GENERIC, &upper.onto(&labelled(40, 99, &ip)))
        .unwrap();
    assert_eq!(
        bench.receive(GENERIC, &labelled(16, 1, &ip)),
        Err(DropReason::TtlExpired)
    );

    let expected = [(30, 63), (31, 8), (0, 8), (40, 4)];
    assert_eq!(
        bench.sent(),
        expected.map(|(label, ttl)| (GENERIC, labelled(label, ttl, &ip)))
    );
    let delivery = |label, ttl, expired| Delivery {
        interface: "g".into(),
        label: generic(label),
        ttl,
        expired,
        packet: ip.clone(),
    };
    assert_eq!(
        bench.out.delivered,
        [delivery(0, 9, false), delivery(16, 1, true)]
    );
    let counters = Counters {
        packets: 1,
        bytes: 33,
        drops: 1,
    };
    assert_eq!(bench.plane.counters(swap), Some(counters));
}

#[test]
fn an_ipv6_packet_gets_its_own_explicit_null() {
    let (mut bench, mut ip) = (Bench::new(), Vec::new());
    let udp = PacketBuilder::ipv6([1; 16], [2; 16], 7).udp(1, 9);
    udp.write(&mut ip, b"x").unwrap();
    bench.connect(None, bench.to(GENERIC, Label::IMPLICIT_NULL, 0));
    bench.plane.inject(fec(), &ip, &mut bench.out).unwrap();
    assert_eq!(bench.sent(), [(GENERIC, labelled(2, 6, &ip))]);
}

#[test]
fn a_segment_takes_its_hops_off_the_ttl_where_it_begins() {
    let (mut bench, ip) = (Bench::new(), packet(b"x"));
    let frame = |dlci, ttl| frame_relay::encode(dlci, DlciLength::Ten, &labelled(0, ttl, &ip));
    bench.connect(Some((GENERIC, generic(16))), bench.to(ATM, circuit(40), 4));
    bench.connect(
        Some((FRAME_RELAY, dlci(20))),
        bench.to(FRAME_RELAY, dlci(21), 4),
    );
    bench.connect(Some((ATM, circuit(33))), bench.to(FRAME_RELAY, dlci(22), 0));
    bench.receive(GENERIC, &labelled(16, 5, &ip)).unwrap();
    assert_eq!(
        bench.receive(GENERIC, &labelled(16, 4, &ip)),
        Err(DropReason::TtlExpired)
    );
    bench.receive(FRAME_RELAY, &frame(20, 1)).unwrap();
    bench
        .receive(ATM, &cells(33, &labelled(0, 9, &ip))[0])
        .unwrap();
    let cell = cells(40, &labelled(0, 1, &ip))[0].to_vec();
    let expected = [
        (ATM, cell),
        (FRAME_RELAY, frame(21, 1)),
        (FRAME_RELAY, frame(22, 8)),
    ];
    assert_eq!(bench.sent(), expected);
}

#[test]
fn six_senders_merge_without_interleaving() {
    let (mut switch, mut egress) = (Bench::new(), Bench::new());
    egress.connect(Some((ATM, circuit(99))), Forwarding::Local);
    let (mut packets, mut senders) = (Vec::new(), Vec::new());
    for sender in 0..6 {
        let vci = 33 + u16::from(sender);
        switch.connect(Some((ATM, circuit(vci))), switch.to(ATM, circuit(99), 1));
        let own = Vec::from_iter((1..=20).map(|size| packet(&vec![sender; 67 * size])));
        let cells = own.iter().flat_map(|ip| cells(vci, &labelled(0, 9, ip)));
        senders.push(Vec::from_iter(cells).into_iter());
        packets.extend(own);
    }
    let mut random = fastrand::Rng::with_seed(1);
    while !senders.is_empty() {
        let sender = random.usize(..senders.len());
        match senders[sender].next() {
            Some(cell) => switch.receive(ATM, &cell).unwrap(),
            None => drop(senders.remove(sender)),
        }
    }
    for (link, cell) in switch.sent() {
        egress.receive(link, &cell).unwrap();
    }
    let mut arrived = Vec::from_iter(egress.out.delivered.into_iter().map(|each| each.packet));
    arrived.sort();
    packets.sort();
    assert_eq!(arrived, packets);
}

#[test]
fn a_frame_is_not_torn_by_a_repair() {
    let (mut bench, frame) = (Bench::new(), [7; 100]);
    for (cell, vci) in cells(33, &frame).iter().zip([40, 40, 41]) {
        bench.connect(Some((ATM, circuit(33))), bench.to(ATM, circuit(vci), 1));
        bench.receive(ATM, cell).unwrap();
    }
    let sent = Vec::from_iter(bench.sent().into_iter().map(|(_, cell)| cell));
    assert_eq!(sent, cells(41, &frame));
}

#[test]
fn bad_input_is_dropped_with_its_reason() {
    let (mut bench, ip) = (Bench::new(), packet(b"x"));
    let key = bench.connect(Some((ATM, circuit(33))), Forwarding::Local);
    bench.connect(
        Some((GENERIC, generic(17))),
        bench.to(KERNEL, generic(30), 0),
    );
    let cell = cells(33, &labelled(0, 9, &ip))[0];
    let flipped = |bytes: &[u8], index: usize| {
        let mut bytes = bytes.to_vec();
        bytes[index] ^= 1;
        bytes
    };
    for (link, datagram, reason) in [
        (GENERIC, vec![0, 1, 1], DropReason::Malformed),
        (GENERIC, labelled(0, 9, &ip[..25]), DropReason::Malformed),
        (
            GENERIC,
            labelled(0, 9, &flipped(&ip, 12)),
            DropReason::Corrupt,
        ),
        (GENERIC, labelled(16, 9, &ip), DropReason::UnknownLabel),
        (GENERIC, labelled(3, 9, &ip), DropReason::UnknownLabel),
        (GENERIC, labelled(17, 9, &ip), DropReason::NoWayOut),
        (ATM, cell[..52].to_vec(), DropReason::Malformed),
        (ATM, flipped(&cell, 2), DropReason::Corrupt),
        (ATM, flipped(&cell, 37), DropReason::Corrupt),
        (ATM, cells(34, &ip)[0].to_vec(), DropReason::UnknownLabel),
        (FRAME_RELAY, vec![0x18], DropReason::Malformed),
        (FRAME_RELAY, vec![0x18, 0x41], DropReason::UnknownLabel),
    ] {
        assert_eq!(bench.receive(link, &datagram), Err(reason), "{datagram:x?}");
    }
    assert!(bench.out.sent.is_empty() && bench.out.delivered.is_empty());
    assert_eq!(bench.plane.counters(key).unwrap().drops, 1);
}

#[test]
fn unfinished_frames_are_bounded_and_time_out() {
    let mut bench = Bench::new();
    let mut fill = |vci, count| {
        bench.connect(Some((ATM, circuit(vci))), Forwarding::Local);
        let cell = cells(vci, &[0; 50])[0];
        Vec::from_iter((0..count).filter_map(|_| bench.receive(ATM, &cell).err()))
    };
    assert_eq!(fill(33, 3 * MAX_CELLS), [DropReason::TooLong]);
    for vci in 100..164 {
        assert_eq!(fill(vci, CAPACITY / 64), []);
    }
    assert_eq!(fill(34, 5), [DropReason::Congestion]);

    assert_eq!(bench.plane.time_out(bench.now + TIMEOUT / 2), Ok(()));
    bench.now += TIMEOUT;
    let late = std::iter::from_fn(|| bench.plane.time_out(bench.now).err());
    assert_eq!(Vec::from_iter(late), [DropReason::Incomplete; 64]);
    for cell in cells(34, &labelled(0, 9, &packet(&[0; 99]))) {
        bench.receive(ATM, &cell).unwrap();
    }
    assert_eq!(bench.out.delivered.len(), 1);
}

#[test]
fn an_entry_that_no_packet_can_reach_is_not_kept() {
    let mut bench = Bench::new();
    let key = bench.connect(None, bench.to(KERNEL, generic(30), 0));
    assert_eq!(bench.plane.counters(key), None);
    bench.plane = DataPlane::default();
    let key = bench.connect(Some((KERNEL, generic(16))), Forwarding::Local);
    assert_eq!(bench.plane.counters(key), None);
}

proptest! {
    #[test]
    fn frames_survive_their_encodings(content in vec(any::<u8>(), 0..200), dlci in 0..1u32 << 23) {
        let decoded = cells(33, &content).into_iter().map(|cell| Cell::decode(&cell).unwrap().1);
        prop_assert_eq!(&atm::reassemble(&Vec::from_iter(decoded)).unwrap(), &content);
        for (dlci, length) in [(dlci, DlciLength::TwentyThree), (dlci >> 13, DlciLength::Ten)] {
            let frame = frame_relay::encode(dlci, length, &content);
            let label = Label::frame_relay(dlci, length).unwrap();
            prop_assert_eq!(frame_relay::decode(&frame), Ok((label, &content[..])));
        }
    }
}
