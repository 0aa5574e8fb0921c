//! Datagrams and packets enter a software switch whose links of each kind are joined every way.
//! What it sends comes back in, so that any content also arrives under valid checksums.

use std::sync::Arc;
use std::time::Duration;

use etherparse::PacketBuilder;
use tokio::time::Instant;

use super::script::{step, steps};
use crate::config::Config;
use crate::net::NextHop;
use crate::switch::{DataPlane, Delivery, DropReason, Entry, Forwarding, LocalLabel, Ports};
use crate::wire::{DlciLength, Label, Prefix};

pub(super) const CONFIG: &str = "router-id = '192.0.2.1'
routing.source = 'static'
switch.driver = 'software'
interface = [
  { name = 'g', udp = { local = '127.1.0.1:1', remote = '127.1.0.2:1' } },
  { name = 'a', udp = { local = '127.2.0.1:1', remote = '127.2.0.2:1' }, atm = { vpi = [1, 1], vci = [33, 99] } },
  { name = 'f', udp = { local = '127.3.0.1:1', remote = '127.3.0.2:1' }, frame-relay = { dlci = [16, 99] } },
]";
const LINKS: usize = 3;
const ATM: usize = 1;
/// An action below `WAIT` receives on the link of that number. An action above it injects into an
/// LSP.
const WAIT: usize = LINKS;
/// Each link has this many labels, and there are as many LSPs that start here.
const ENTRIES: usize = 6;

#[derive(Default)]
struct Sent(Vec<(usize, Vec<u8>)>);

impl Ports for Sent {
    fn send(&mut self, link: usize, datagram: &[u8]) -> Result<(), DropReason> {
        assert!(link != ATM || datagram.len() == 53, "not a cell");
        self.0.push((link, datagram.to_vec()));
        Ok(())
    }

    fn deliver(&mut self, _: Delivery) {}
}

pub fn run(input: &[u8]) {
    let (mut plane, mut now) = (plane(), Instant::now());
    for (action, octets) in steps(input) {
        let mut sent = Sent::default();
        // A dropped packet is no defect.
        let _ = match usize::from(action) % (WAIT + 1 + ENTRIES) {
            link @ ..WAIT => plane.receive(link, octets, now, &mut sent),
            WAIT => {
                now += Duration::from_millis(400);
                plane.time_out(now)
            }
            action => plane.inject(fec(action - WAIT - 1), octets, &mut sent),
        };
        for _ in 0..3 {
            for (link, datagram) in std::mem::take(&mut sent.0) {
                let _ = plane.receive(link, &datagram, now, &mut sent);
            }
        }
    }
    while plane.time_out(now + Duration::from_secs(60)).is_err() {}
    assert_eq!(plane.next_deadline(), None, "a frame is held for ever");
}

pub fn seeds() -> Vec<Vec<u8>> {
    let udp = PacketBuilder::ipv4([192, 0, 2, 1], [198, 51, 100, 1], 64).udp(1, 9);
    let mut packet = Vec::new();
    udp.write(&mut packet, &[0; 40]).unwrap();
    let seed = |link| {
        let mut sent = Sent::default();
        plane().inject(fec(link), &packet, &mut sent).unwrap();
        let received = sent
            .0
            .iter()
            .flat_map(|(link, datagram)| step(*link as u8, datagram));
        received
            .chain(step((WAIT + 1 + link) as u8, &packet))
            .collect()
    };
    (0..LINKS).map(seed).collect()
}

fn fec(number: usize) -> Prefix {
    Prefix::host([198, 51, 100, number as u8].into())
}

fn label(link: usize, number: usize) -> Label {
    let value = 40 + (number % ENTRIES) as u16;
    let labels = [
        Label::generic(value.into()),
        Label::atm(1, value),
        Label::frame_relay(value.into(), DlciLength::Ten),
    ];
    labels[link].unwrap()
}

fn plane() -> DataPlane {
    let config = Config::parse(CONFIG, "lsrd.toml").unwrap();
    let mut plane = DataPlane::new(&config);
    let next_hop = |link: usize| {
        Arc::new(NextHop {
            interface: config.interfaces[link].name.clone(),
            index: None,
            gateway: Some([127, 0, 0, 2].into()),
        })
    };
    for from in (0..LINKS).map(Some).chain([None]) {
        for number in 0..ENTRIES {
            let out = |link| label(link, number + from.unwrap_or(LINKS) + 1);
            let ways = (0..LINKS).map(|link| (next_hop(link), out(link), 0, u16::MAX));
            let to = match number {
                ..LINKS => Forwarding::One(next_hop(number), out(number), 2, u16::MAX),
                3 => Forwarding::Local,
                4 => Forwarding::via(next_hop(0), Label::IMPLICIT_NULL),
                _ => Forwarding::Many(Arc::new(ways.collect())),
            };
            let from = from.map(|link| LocalLabel {
                space: config.interfaces[link].space,
                label: label(link, number),
            });
            plane.connect(&Entry {
                fec: fec(number),
                from,
                to,
            });
        }
    }
    plane
}
