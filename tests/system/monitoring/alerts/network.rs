//! One case's routers, a to c, each in namespaces of its own, and how Prometheus reaches them.

use std::fmt::Debug;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::Duration;

use crate::harness::{Host, Lsrd, link};
use crate::support::wait::poll;

pub const A: usize = 0;
pub const B: usize = 1;
pub const C: usize = 2;
const NAMES: [&str; 3] = ["a", "b", "c"];

#[derive(Clone, Copy)]
pub enum Shape {
    Pair,
    Row,
    Ring,
}

/// Router N of network M has 10.M.0.N on its loopback. Each interface is named for its far end.
pub struct Network {
    number: usize,
    pub hosts: Vec<Host>,
    links: &'static [(usize, usize)],
}

impl Network {
    /// Makes the hosts and their links, with the routes that an IGP would give them.
    pub fn new(number: usize, shape: Shape) -> Self {
        let (count, links): (_, &[_]) = match shape {
            Shape::Pair => (2, &[(A, B)]),
            Shape::Row => (3, &[(A, B), (B, C)]),
            Shape::Ring => (3, &[(A, B), (B, C), (A, C)]),
        };
        let host = |it: usize| Host::new(NAMES[it], format!("10.{number}.0.{}", it + 1).leak());
        let network = Self {
            number,
            hosts: (0..count).map(host).collect(),
            links,
        };
        for &(near, far) in links {
            let address = |own, other| format!("{}/24", network.link_address(own, other));
            let hosts = &network.hosts;
            link(
                (&hosts[near], &address(near, far)),
                (&hosts[far], &address(far, near)),
            );
        }
        for from in 0..count {
            network.hosts[from].sysctl("ipv4/ip_forward", 1);
            for to in (0..count).filter(|&to| to != from) {
                let is_neighbor = network.neighbors(from).any(|it| it == to);
                network.route(from, to, if is_neighbor { to } else { B });
            }
        }
        network
    }

    pub fn link_address(&self, own: usize, other: usize) -> String {
        format!("10.{}.{}.{}", self.number, own + other, own + 1)
    }

    pub fn neighbors(&self, router: usize) -> impl Iterator<Item = usize> {
        let directed = self.links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        directed.filter_map(move |(near, far)| (near == router).then_some(far))
    }

    pub fn route(&self, from: usize, to: usize, via: usize) {
        let (to, gateway) = (self.hosts[to].address, self.link_address(via, from));
        self.hosts[from].ip(&format!("route replace {to} via {gateway}"));
    }

    /// Removes the other routers' routes to c, as an IGP does when c is gone.
    pub fn unroute_c(&self) {
        for host in &self.hosts[..C] {
            host.ip(&format!("route del {}", self.hosts[C].address));
        }
    }

    /// Starts a router with LDP on all its links. In `settings`, `@` stands for `10.M`.
    pub fn start(&self, router: usize, settings: &str) -> Lsrd<'_> {
        let interfaces = Vec::from_iter(self.neighbors(router).map(|it| NAMES[it]));
        self.start_on(router, &interfaces, settings)
    }

    pub fn start_on(&self, router: usize, interfaces: &[&str], settings: &str) -> Lsrd<'_> {
        let common = "runtime.shards = 1\ngraceful-restart.state-dir = '/run/state'";
        let settings = format!("{common}\n{}", self.expand(settings));
        Lsrd::start(&self.hosts[router], interfaces, &settings)
    }

    pub fn expand(&self, text: &str) -> String {
        text.replace('@', &format!("10.{}", self.number))
    }

    /// Starts every router with the same settings, and waits until none has a problem.
    pub fn start_all(&self, settings: &str) -> Vec<Lsrd<'_>> {
        let routers = Vec::from_iter((0..self.hosts.len()).map(|it| self.start(it, settings)));
        await_health(&routers);
        routers
    }
}

/// Looks only once a second, since each look may start a process and all cases look at once.
#[track_caller]
pub fn until<T: Debug>(what: &str, look: impl FnMut() -> T, acceptable: impl Fn(&T) -> bool) {
    poll(Duration::from_secs(1), what, look, acceptable);
}

#[track_caller]
pub fn await_count(what: &str, look: impl FnMut() -> usize, count: usize) {
    until(&format!("{count} of {what}"), look, |seen| *seen == count);
}

#[track_caller]
pub fn await_health(routers: &[Lsrd]) {
    for router in routers {
        until("health", || router.try_command("status"), Result::is_ok);
    }
}

/// Passes the scrapes that come to `listener` on to a host's daemon, until `is_over`.
pub fn relay_scrapes(listener: &TcpListener, host: &Host, is_over: &AtomicBool) {
    let relay = |mut client: TcpStream| {
        let mut lines = BufReader::new(&client).lines();
        while !lines.next().transpose()?.unwrap_or_default().is_empty() {}
        let mut daemon = host.within(|| TcpStream::connect("127.0.0.1:9646"))?;
        daemon.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        io::copy(&mut daemon, &mut client)
    };
    listener.set_nonblocking(true).unwrap();
    while !is_over.load(Ordering::Relaxed) {
        // Prometheus has given up on all but the last of the scrapes that wait.
        match listener.incoming().map_while(Result::ok).last() {
            // A relay that fails is a scrape that fails.
            Some(client) => drop(relay(client)),
            None => sleep(Duration::from_millis(100)),
        }
    }
}
