//! Steady datagrams to several addresses, and a count of those that are lost or reach a wrong host.

use std::collections::{BTreeMap, HashSet};
use std::net::{IpAddr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::harness::{Host, until};

const PORT: u16 = 9999;
const INTERVAL: Duration = Duration::from_millis(20);
/// This interval shows a loop that lasts only while two routers change their routes.
const SHORT_INTERVAL: Duration = Duration::from_millis(2);
const LONGEST_RUN: Duration = Duration::from_secs(600);
/// A count covers at least this many rounds, and waits as many more for its last datagrams.
const ROUNDS: u32 = 10;

/// In each round, one datagram goes to each target.
pub struct Traffic {
    targets: Vec<&'static str>,
    tally: Arc<Mutex<Tally>>,
    counted: u32,
}

#[derive(Default)]
struct Tally {
    rounds: u32,
    /// The round and the target of each datagram that reached the right host.
    arrived: HashSet<(u32, u8)>,
    astray: usize,
}

#[derive(Debug, Default, PartialEq)]
pub struct Harm {
    pub lost: BTreeMap<&'static str, usize>,
    pub astray: usize,
}

impl Traffic {
    /// Each host comes with the targets that are its own. It returns once all of them are reached.
    pub fn start(source: &Host, sinks: &[(&Host, &[&'static str])]) -> Self {
        Self::begin(None, INTERVAL, source, sinks)
    }

    /// Sends to an address in the VRF `red`, at a higher rate.
    pub fn in_vpn(source: &Host, sink: &Host, target: &'static str) -> Self {
        Self::begin(Some("red"), SHORT_INTERVAL, source, &[(sink, &[target])])
    }

    fn begin(
        vrf: Option<&str>,
        interval: Duration,
        source: &Host,
        sinks: &[(&Host, &[&'static str])],
    ) -> Self {
        let sender = bind(source, vrf, 0);
        let receivers = Vec::from_iter(sinks.iter().map(|(host, _)| bind(host, vrf, PORT)));
        let owned = sinks.iter().enumerate();
        let (targets, owners): (Vec<_>, Vec<_>) = owned
            .flat_map(|(owner, (_, targets))| targets.iter().map(move |&target| (target, owner)))
            .unzip();
        let addresses = targets.iter().map(|target| target.parse().unwrap());
        let flows = Vec::from_iter(addresses.zip(owners));
        let tally = Arc::default();
        let shared = Arc::downgrade(&tally);
        thread::spawn(move || run(&sender, &receivers, &flows, interval, &shared));
        let mut traffic = Self {
            targets,
            tally,
            counted: 0,
        };
        traffic.await_delivery();
        traffic
    }

    /// What has gone wrong since the last count.
    pub fn count(&mut self) -> Harm {
        let rounds = || self.tally.lock().unwrap().rounds;
        let end = rounds() + ROUNDS;
        until("more datagrams", rounds, |&now| now >= end + ROUNDS);
        let mut tally = self.tally.lock().unwrap();
        let mut lost = BTreeMap::new();
        for round in std::mem::replace(&mut self.counted, end)..end {
            for (index, &target) in (0..).zip(&self.targets) {
                if !tally.arrived.contains(&(round, index)) {
                    *lost.entry(target).or_default() += 1;
                }
            }
        }
        let astray = std::mem::take(&mut tally.astray);
        Harm { lost, astray }
    }

    /// Waits until every target is reached without loss, and returns the harm done until then.
    #[track_caller]
    pub fn await_delivery(&mut self) -> Harm {
        let mut total = Harm::default();
        let count = || {
            let harm = self.count();
            total.astray += harm.astray;
            for (target, lost) in &harm.lost {
                *total.lost.entry(target).or_default() += lost;
            }
            harm
        };
        until("every datagram", count, |harm| *harm == Harm::default());
        total
    }
}

/// The socket takes both families.
fn bind(host: &Host, vrf: Option<&str>, port: u16) -> UdpSocket {
    let socket = host.within(|| Socket::new(Domain::IPV6, Type::DGRAM, None).unwrap());
    socket.bind_device(vrf.map(str::as_bytes)).unwrap();
    let address = SocketAddr::from((Ipv6Addr::UNSPECIFIED, port));
    socket.bind(&address.into()).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket.into()
}

fn run(
    sender: &UdpSocket,
    receivers: &[UdpSocket],
    flows: &[(IpAddr, usize)],
    interval: Duration,
    tally: &Weak<Mutex<Tally>>,
) {
    for round in 0..LONGEST_RUN.div_duration_f32(interval) as u32 {
        for (index, &(address, _)) in (0..).zip(flows) {
            // A datagram that has no route counts as lost.
            let payload = [&[index][..], &round.to_be_bytes()].concat();
            _ = sender.send_to(&payload, (address, PORT));
        }
        thread::sleep(interval);
        let Some(tally) = tally.upgrade() else { return };
        let mut tally = tally.lock().unwrap();
        for (host, receiver) in receivers.iter().enumerate() {
            let mut payload = [0; 5];
            while receiver.recv(&mut payload).is_ok() {
                let [index, round @ ..] = payload;
                match flows[usize::from(index)].1 == host {
                    true => _ = tally.arrived.insert((u32::from_be_bytes(round), index)),
                    false => tally.astray += 1,
                }
            }
        }
        tally.rounds = round + 1;
    }
}
