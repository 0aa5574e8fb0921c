//! One daemon among its peers, all of which this thread plays.

use std::net::{Ipv4Addr, UdpSocket};
use std::ops::Range;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};

use crate::daemon::{Daemon, Mode, Product};
use crate::peer::{Peer, Seen};
use crate::testbed::Testbed;

/// The next hop, and the one that a repair moves to. The rest are upstream.
pub const DOWN: Range<usize> = 0..1;
pub const SPARE: Range<usize> = 1..2;
const PATIENCE: Duration = Duration::from_secs(180);
/// Memory is read after the daemon has been idle for this long.
const SETTLED: Duration = Duration::from_millis(300);

pub struct Run<'a> {
    pub testbed: &'a Testbed,
    pub daemon: Daemon,
    pub peers: Vec<Peer>,
    pub keepalive: u16,
    mode: Mode,
    /// Peers that send Hellos.
    present: Vec<usize>,
    next_life: Instant,
    buffer: Vec<u8>,
}

impl<'a> Run<'a> {
    /// Returns when the daemon first says Hello.
    pub fn start(product: Product, mode: Mode, testbed: &'a Testbed, upstream: u32) -> Self {
        let (down, up) = (Ipv4Addr::new(10, 1, 0, 2), Ipv4Addr::new(10, 2, 0, 2));
        let upstream = (1..=upstream).map(|number| (Ipv4Addr::from_bits(0x0a02_8000 + number), up));
        let places = [(down, down), (Ipv4Addr::new(10, 1, 0, 3), down)]
            .into_iter()
            .chain(upstream);
        let listener = UdpSocket::bind("224.0.0.2:646").unwrap();
        listener
            .join_multicast_v4(&Ipv4Addr::new(224, 0, 0, 2), &up)
            .unwrap();
        listener.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut run = Self {
            peers: places
                .map(|(address, link)| Peer::new(address, link, testbed.fecs))
                .collect(),
            daemon: Daemon::start(product, mode, testbed),
            testbed,
            keepalive: 180,
            mode,
            present: Vec::new(),
            next_life: Instant::now(),
            buffer: vec![0; 256 << 10],
        };
        listener
            .recv(&mut run.buffer)
            .expect("the daemon says no Hello");
        run
    }

    pub fn upstream(&self) -> Range<usize> {
        SPARE.end..self.peers.len()
    }

    /// Returns when the first of them came up.
    pub fn connect(&mut self, peers: Range<usize>) -> Instant {
        // In groups that a listener's backlog holds, each after its Hellos have been read.
        for group in Vec::from_iter(peers.clone()).chunks(100) {
            self.present.extend(group);
            group.iter().for_each(|&peer| self.peers[peer].show_life());
            self.pass(Duration::from_millis(20));
            let on_demand = matches!(self.mode, Mode::OnDemand { .. });
            group
                .iter()
                .for_each(|&peer| self.peers[peer].connect(self.keepalive, on_demand));
            self.until("sessions", |all| {
                group.iter().all(|&peer| all[peer].up_since.is_some())
            });
        }
        self.peers[peers]
            .iter()
            .filter_map(|peer| peer.up_since)
            .min()
            .unwrap()
    }

    /// Has each peer send this message for every FEC. Returns when the first byte can leave.
    pub fn burst(&mut self, peers: Range<usize>, kind: u16) -> Instant {
        let numbers = self.testbed.fecs.in_sending_order();
        self.peers[peers]
            .iter_mut()
            .for_each(|peer| peer.burst(kind, &numbers));
        Instant::now()
    }

    /// The seconds from `began` until each of the peers has seen this of every FEC.
    pub fn time(&mut self, began: Instant, peers: Range<usize>, what: Seen) -> f64 {
        let count = self.testbed.fecs.count;
        self.until("every FEC", |all| {
            all[peers.clone()]
                .iter()
                .all(|peer| peer.count(what) == count)
        });
        began.elapsed().as_secs_f64()
    }

    /// Waits for the daemon to be idle, and returns its memory.
    pub fn settle(&mut self) -> f64 {
        let began = Instant::now();
        loop {
            let (before, _) = self.daemon.cpu();
            self.pass(SETTLED);
            let (after, is_busy) = self.daemon.cpu();
            if after.saturating_sub(before) < SETTLED / 20 && !is_busy {
                return self.daemon.memory();
            }
            assert!(
                began.elapsed() < PATIENCE,
                "the daemon does not come to rest"
            );
        }
    }

    pub fn pass(&mut self, time: Duration) {
        let end = Instant::now() + time;
        self.until("time to pass", |_| Instant::now() >= end);
    }

    pub fn until(&mut self, what: &str, done: impl Fn(&[Peer]) -> bool) {
        let began = Instant::now();
        while !done(&self.peers) {
            assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
            if Instant::now() >= self.next_life {
                self.next_life = Instant::now() + Duration::from_secs(1);
                self.present
                    .iter()
                    .for_each(|&peer| self.peers[peer].show_life());
            }
            for peer in self.readable() {
                self.peers[peer].read(&mut self.buffer);
            }
        }
    }

    fn readable(&mut self) -> Vec<usize> {
        let blocked = Vec::from_iter(self.peers.iter_mut().map(Peer::write));
        let streams = self.peers.iter().enumerate();
        let streams = streams.filter_map(|(number, peer)| Some((number, peer.stream.as_ref()?)));
        let watch = |number: usize| match blocked[number] {
            true => PollFlags::POLLIN | PollFlags::POLLOUT,
            false => PollFlags::POLLIN,
        };
        let (numbers, mut watched): (Vec<_>, Vec<_>) = streams
            .map(|(number, stream)| (number, PollFd::new(stream.as_fd(), watch(number))))
            .unzip();
        poll(&mut watched, 5u8).unwrap();
        let has_input = |watched: &PollFd| {
            watched
                .revents()
                .is_some_and(|events| events.contains(PollFlags::POLLIN))
        };
        numbers
            .into_iter()
            .zip(&watched)
            .filter(|(_, watched)| has_input(watched))
            .map(|(number, _)| number)
            .collect()
    }
}
