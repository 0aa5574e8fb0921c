//! The datagrams that each event costs, when the routers in the middle forward only labelled ones.
//!
//! ```text
//!                  ┌── upper ──┐
//! head ─── fork ───┤           ├─── tail
//!                  └── lower ──┘
//! ```
//!
//! The test prints its counts, which are the figures of docs/loss.md. To save time it runs the first
//! two of `MODES`, without restarts, unless `LSRD_ALL_MODES` is set.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use super::probe::{imposed, switched};
use super::routers::{connect, number, own, require_labels, route, router};
use super::traffic::Traffic;
use crate::harness::{Host, Lsrd, until, until_equal};

const TARGETS: [&str; 2] = ["198.18.0.1", "2001:db8:a::1"];
/// Each mode's settings, and whether it makes before it breaks.
const MODES: [(&str, bool); 5] = [
    ("labels.advertisement = 'on-demand'", true),
    ("labels.merge = false", true),
    (
        "labels.merge = false\nlabels.repair = 'break-before-make'",
        false,
    ),
    ("labels.control = 'ordered'", false),
    ("labels.control = 'independent'", false),
];
/// These outlast the test. So an LSP that waits for a back-off never returns, and a slow machine
/// does not run into a deadline.
const TIMERS: &str = "timers.request-backoff = '10m'
    timers.repair-deadline = '10m'
    timers.route-wait = '10m'
    timers.next-hop-retry = '1s'";
/// The time that the IGP takes to find a route.
const GAP: Duration = Duration::from_millis(200);

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn an_event_costs_packets_only_while_there_is_no_path() {
    let all = std::env::var_os("LSRD_ALL_MODES").is_some();
    for &(mode, makes_first) in if all { &MODES[..] } else { &MODES[..2] } {
        println!("{}", mode.replace('\n', ", "));
        let hosts = hosts();
        let mut network = Network::start(&hosts, mode);
        let lossless = [network.route_moves(), network.route_vanishes()];
        network.link_fails(Backup::Present);
        let returned = network.link_returns();
        if makes_first {
            assert_eq!((lossless, returned), ([0, 0], 0));
        }
        network.link_fails(Backup::Absent);
        if all {
            network.link_returns();
            network.upper_restarts();
        }
    }
}

fn hosts() -> [Host; 5] {
    let hosts = [
        router("head", "10.0.0.1"),
        router("fork", "10.0.0.2"),
        router("upper", "10.0.0.3"),
        router("lower", "10.0.0.4"),
        router("tail", "10.0.0.5"),
    ];
    let [head, fork, upper, lower, tail] = &hosts;
    fork.sysctl("ipv6/conf/all/keep_addr_on_down", 1);
    own(tail, &TARGETS);
    connect(head, fork);
    require_labels(fork, head, &TARGETS);
    for middle in [upper, lower] {
        connect(fork, middle);
        connect(middle, tail);
        route(&[middle, tail], &TARGETS);
        require_labels(middle, fork, &TARGETS);
    }
    route(&[head, fork, lower], &TARGETS);
    hosts
}

fn start<'a>(host: &'a Host, interfaces: &[&str], settings: &str) -> Lsrd<'a> {
    let settings = format!(
        "transport-address-v6 = '2001:db8::{}'
        address-families = ['ipv4', 'ipv6']
        {TIMERS}
        {settings}",
        number(host)
    );
    Lsrd::with_driver("linux", host, interfaces, &settings)
}

#[derive(PartialEq)]
enum Backup {
    Present,
    Absent,
}

struct Network<'a> {
    hosts: &'a [Host; 5],
    mode: &'a str,
    fork: Lsrd<'a>,
    upper: Option<Lsrd<'a>>,
    _others: [Lsrd<'a>; 3],
    traffic: Traffic,
}

impl<'a> Network<'a> {
    fn start(hosts: &'a [Host; 5], mode: &'a str) -> Self {
        let [head, fork, upper, lower, tail] = hosts;
        let ingress = format!("{mode}\npolicy.request = ['198.18.0.1/32', '2001:db8:a::1/128']");
        let network = Self {
            hosts,
            mode,
            fork: start(fork, &["head", "upper", "lower"], mode),
            upper: Some(start(upper, &["fork", "tail"], mode)),
            _others: [
                start(lower, &["fork", "tail"], mode),
                start(tail, &["upper", "lower"], mode),
                start(head, &["fork"], &ingress),
            ],
            traffic: Traffic::start(head, &[(tail, &TARGETS)]),
        };
        network.await_sessions();
        network
    }

    fn await_sessions(&self) {
        until_equal("fork's sessions", || self.fork.peers().len(), 3);
        let upper = self.upper.as_ref().unwrap();
        until_equal("upper's sessions", || upper.peers().len(), 2);
    }

    /// Waits until both LSPs leave `fork` by this interface and deliver, and returns the most that
    /// one of them has lost since the last count.
    fn count(&mut self, event: &str, interface: &str) -> usize {
        let labels = || {
            let imposed = imposed(&self.hosts[0]);
            TARGETS.map(|target| imposed.get(target).map(|ways| ways["fork"]))
        };
        let moved = || {
            let switched = switched(&self.hosts[1]);
            let ways = labels().map(|label| switched.get(&label?));
            ways.map(|ways| ways.is_some_and(|ways| ways.contains_key(interface)))
        };
        until("the new path", moved, |moved| *moved == [true; 2]);
        let harm = self.traffic.await_delivery();
        assert_eq!(harm.astray, 0);
        let lost = harm.lost.into_values().max().unwrap_or(0);
        println!("{lost:>6}  {event}");
        lost
    }

    /// Runs the commands at `fork` in one process, so that little time lies between them.
    fn at_fork(&self, commands: &str) {
        let fork = &self.hosts[1];
        let file = fork.write("commands", commands);
        fork.ip(&format!("-batch {}", file.display()));
    }

    /// Routes both targets at `fork` by the router that has this number. IPv6 metrics start at 1024.
    fn route_by(&self, next: u8, metric: u32) {
        let [ipv4, ipv6] = TARGETS;
        self.at_fork(&format!(
            "route replace {ipv4} via 10.2.{next}.{next} metric {metric}
            route replace {ipv6} via 2001:db8:2:{next}::{next} metric {}\n",
            metric + 1024
        ));
    }

    fn delete_routes(&self) {
        let commands = TARGETS.map(|target| format!("route delete {target}\n"));
        self.at_fork(&commands.concat());
    }

    fn route_moves(&mut self) -> usize {
        self.route_by(3, 0);
        self.count("a route moves", "upper")
    }

    fn route_vanishes(&mut self) -> usize {
        self.delete_routes();
        sleep(GAP);
        self.route_by(3, 0);
        self.count("a route vanishes for 0.2 s", "upper")
    }

    /// The repair must not wait for the retry timer, which here outlasts the test.
    fn link_fails(&mut self, backup: Backup) {
        self.fork.change("retry = '1s'", "retry = '10m'");
        if backup == Backup::Present {
            self.route_by(4, 10);
        }
        self.at_fork("link set dev upper down\n");
        if backup == Backup::Present {
            self.count("a link fails, with a backup route", "lower");
        } else {
            sleep(GAP);
            self.route_by(4, 10);
            self.count("a link fails, and a route comes 0.2 s later", "lower");
        }
        self.fork.change("retry = '10m'", "retry = '1s'");
    }

    /// The routes move at once. The session cannot come up until `fork` has a route to `upper`.
    fn link_returns(&mut self) -> usize {
        let [_, fork, upper, ..] = self.hosts;
        until_equal("fork's sessions", || self.fork.peers().len(), 2);
        self.at_fork("link set dev upper up\n");
        self.route_by(3, 0);
        sleep(5 * GAP);
        route(&[fork, upper], &["10.0.0.3", "2001:db8::3"]);
        let lost = self.count("a link returns, and its session 1 s later", "upper");
        self.at_fork(
            &TARGETS
                .map(|target| format!("route flush {target} dev lower\n"))
                .concat(),
        );
        lost
    }

    fn upper_restarts(&mut self) {
        let upper = &self.hosts[2];
        let state = upper.path("state");
        let settings = format!(
            "{}\ngraceful-restart = {{ enabled = true, state-dir = {state:?} }}",
            self.mode
        );
        let mut restart = |event, meanwhile: &dyn Fn()| {
            self.upper = None;
            meanwhile();
            self.upper = Some(start(upper, &["fork", "tail"], &settings));
            self.await_sessions();
            self.count(event, "upper");
        };
        restart("a router restarts, without graceful restart", &|| {});
        restart("a router restarts gracefully", &|| {});
        restart("a router reboots", &|| {
            upper.sysctl("mpls/platform_labels", 0);
            fs::remove_dir_all(&state).unwrap();
        });
    }
}
