//! What packets suffer while OSPF moves their LSP, with either daemon on every router.
//!
//! ```text
//! source ── edge ── north ───────────── sink
//!            └───── south ── detour ─────┘
//! ```
//!
//! One stream of datagrams goes from the source to the sink, and must be labelled to cross the edge.
//! Another goes through an L3VPN from the edge to the sink.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::daemon::{Product, has_mpls, lsrd_binary};
use crate::harness::{Daemon, Family, Frr, Host, link, until};
use crate::l3vpn::{site, start_edge, vpn_route};

const INTERVAL: Duration = Duration::from_millis(5);
/// The streams go on for this long after the routes have moved.
const AFTERMATH: Duration = Duration::from_secs(1);
const PORT: u16 = 9000;
const ROUTERS: [(&str, &str, &[&str]); 6] = [
    ("source", "10.0.0.1", &["edge"]),
    ("edge", "10.0.0.2", &["source", "north", "south"]),
    ("north", "10.0.0.3", &["edge", "sink"]),
    ("south", "10.0.0.4", &["edge", "detour"]),
    ("detour", "10.0.0.5", &["south", "sink"]),
    ("sink", "10.0.0.6", &["north", "detour"]),
];

/// The sink has `FURTHER` addresses besides its own, whose routes all move together.
pub fn ring<const FURTHER: usize>(repeats: usize) {
    if !has_mpls() || !Product::Frr.is_installed() {
        return println!("ring: not run, since it needs FRR and a kernel with MPLS");
    }
    for product in [Product::Lsrd, Product::Frr] {
        let hosts = hosts();
        let address = |n| format!("address add 10.2.{}.{}/32 dev lo", n / 250, 1 + n % 250);
        assert_eq!(hosts[5].ip_batch((0..FURTHER).map(address)), "");
        let ring = Ring::start(product, &hosts);
        let [_, edge, north, ..] = &hosts;
        let set_cost = |cost| {
            let lines = ["interface north", &format!("ip ospf cost {cost}")];
            ring.routers[1].0.configure(&lines);
        };
        let (mut reroutes, mut failures) = (Vec::new(), Vec::new());
        for _ in 0..repeats {
            reroutes.push(ring.measure("south", || set_cost(100)));
            reroutes.push(ring.measure("north", || set_cost(10)));
            failures.push(ring.measure("south", || drop(north.ip("link set dev edge down"))));
            north.ip("link set dev edge up");
            ring.await_path("north");
            await_sessions(edge, 3);
        }
        for (event, outcomes) in [("a reroute", reroutes), ("a link failure", failures)] {
            let lost = |stream: usize| Vec::from_iter(outcomes.iter().map(|it| it.lost[stream]));
            println!(
                "ring: with {product} and {FURTHER} further routes, {event} loses {:?} \
                 labelled and {:?} VPN packets, one each {INTERVAL:?}; the edge's label changes {} times",
                lost(0),
                lost(1),
                outcomes.iter().filter(|it| it.label_changed).count()
            );
        }
    }
}

fn hosts() -> [Host; 6] {
    let hosts = ROUTERS.map(|(name, address, _)| Host::new(name, address));
    for (net, (a, b)) in [(0, 1), (1, 2), (2, 5), (1, 3), (3, 4), (4, 5)]
        .into_iter()
        .enumerate()
    {
        let [near, far] = [1, 2].map(|end| format!("10.1.{net}.{end}/24"));
        link((&hosts[a], &near), (&hosts[b], &far));
    }
    for (host, (.., interfaces)) in hosts.iter().zip(ROUTERS) {
        host.sysctl("ipv4/ip_forward", 1);
        host.sysctl("mpls/platform_labels", 100_000);
        for interface in interfaces {
            host.sysctl(&format!("mpls/conf/{interface}/input"), 1);
        }
    }
    hosts
}

fn await_sessions(host: &Host, count: usize) {
    let ours = "( sport = 646 or dport = 646 )";
    let sessions = || host.run(&["ss", "-Htn", "state", "established", ours]);
    until("sessions", sessions, |it| it.lines().count() == count);
}

struct Outcome {
    /// The losses of the labelled stream, and of the VPN's.
    lost: [usize; 2],
    label_changed: bool,
}

struct Ring<'a> {
    hosts: &'a [Host; 6],
    routers: Vec<(Frr<'a>, Option<Daemon>)>,
}

impl<'a> Ring<'a> {
    fn start(product: Product, hosts: &'a [Host; 6]) -> Self {
        let start = |(host, interfaces): (&'a Host, _)| {
            let mut frr = Frr::ospf(host, interfaces);
            if product == Product::Frr {
                // ldpd would reset a session whose link has been costed out.
                frr.start_ldpd_in(&[Family::Ipv4], "", "ttl-security disable");
            }
            let lsrd = (product == Product::Lsrd).then(|| start_lsrd(host, interfaces));
            (frr, lsrd)
        };
        let mut routers = Vec::from_iter(hosts.iter().zip(ROUTERS.map(|it| it.2)).map(start));
        let [_, edge, .., sink] = hosts;
        start_edge(&mut routers[1].0, sink);
        start_edge(&mut routers[5].0, edge);
        for (host, (.., interfaces)) in hosts.iter().zip(ROUTERS) {
            await_sessions(host, interfaces.len());
        }
        edge.ip(&format!(
            "rule add pref 5 iif source to {} blackhole",
            sink.address
        ));
        let ring = Self { hosts, routers };
        ring.await_path("north");
        ring
    }

    fn await_path(&self, interface: &str) {
        let [source, edge, .., sink] = self.hosts;
        let has_two_labels =
            |it: &String| it.contains('/') && it.contains(&format!("dev {interface} "));
        until("the VPN's route", || vpn_route(edge, sink), has_two_labels);
        until("a label", || self.label(source), Option::is_some);
    }

    /// The label that the host imposes for the sink.
    fn label(&self, host: &Host) -> Option<String> {
        let route = host
            .try_run(&["ip", "route", "get", self.hosts[5].address])
            .ok()?;
        let mut words = route.split_whitespace().skip_while(|&it| it != "mpls");
        words.nth(1).map(String::from)
    }

    /// Sends both streams while `cause` moves the edge's route to `interface`.
    fn measure(&self, interface: &str, cause: impl FnOnce()) -> Outcome {
        let [source, edge, .., sink] = self.hosts;
        // Whatever happened before has ended by then.
        sleep(3 * AFTERMATH);
        let (before, done) = (self.label(source), AtomicBool::new(false));
        let labelled = [source, sink].map(|host| bind(host, host.address, None));
        let vpn = [edge, sink].map(|host| bind(host, &site(host), Some("red")));
        let lost = scope(|scope| {
            let streams = [&labelled, &vpn].map(|ends| scope.spawn(|| count_losses(ends, &done)));
            cause();
            // Polling would take the processor from the daemons.
            sleep(AFTERMATH);
            self.await_path(interface);
            sleep(AFTERMATH);
            done.store(true, Ordering::Relaxed);
            streams.map(|stream| stream.join().unwrap())
        });
        let label_changed = self.label(source) != before;
        Outcome {
            lost,
            label_changed,
        }
    }
}

fn start_lsrd(host: &Host, interfaces: &[&str]) -> Daemon {
    let mut config = format!(
        "router-id = '{}'
        timers.hello-interval = '1s'
        control.socket = '/run/lsrd.sock'\n",
        host.address
    );
    config.extend(
        interfaces
            .iter()
            .map(|name| format!("[[interface]]\nname = '{name}'\n")),
    );
    let file = host.write("lsrd.toml", &config).display().to_string();
    host.spawn("lsrd", &[&lsrd_binary(), "run", "--config", &file])
}

fn bind(host: &Host, address: &str, vrf: Option<&str>) -> UdpSocket {
    let address = SocketAddr::new(address.parse::<IpAddr>().unwrap(), PORT);
    let socket = host.within(|| Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap());
    socket.bind_device(vrf.map(str::as_bytes)).unwrap();
    socket.bind(&address.into()).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket.into()
}

/// Sends for at most a minute. A datagram that cannot be sent for lack of a route is lost too.
fn count_losses([sender, receiver]: &[UdpSocket; 2], done: &AtomicBool) -> usize {
    let (mut sent, mut received) = (0, 0);
    while !done.load(Ordering::Relaxed) && INTERVAL * (sent as u32) < Duration::from_secs(60) {
        _ = sender.send_to(&[0], receiver.local_addr().unwrap());
        sent += 1;
        sleep(INTERVAL);
        received += std::iter::from_fn(|| receiver.recv(&mut [0]).ok()).count();
    }
    sent - received
}
