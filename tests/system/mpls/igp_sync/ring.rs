//! Maintenance on a ring, where a router's way round leads to a neighbor that routed through it.
//!
//! ```text
//! west ──── north ──── east
//!   └── south ── detour ─┘
//! ```
//!
//! An L3VPN joins the west and the east, and carries datagrams both ways. When a route moves, zebra
//! wipes its label, and bgpd gives lsrd 50 ms to put it back. So that the load on the host does not
//! decide that race, tests/system/run gives this module a guest whose clock counts instructions.

use super::router::{Igp, Router};
use crate::harness::{Host, link, seeds, until, until_equal};
use crate::mpls::l3vpn::{start_edge, vpn_route};
use crate::mpls::routers::number;
use crate::mpls::traffic::{Harm, Traffic};

/// The interfaces by which the west and the east reach each other.
const SHORT_WAY: [&str; 2] = ["north", "north"];
const LONG_WAY: [&str; 2] = ["south", "detour"];

#[test]
#[ignore = "needs root, FRR and a kernel with MPLS: use tests/system/run"]
fn with_ospf_a_vpn_loses_nothing_to_a_drain_or_to_a_link_that_returns() {
    maintain(Igp::Ospf);
}

#[test]
#[ignore = "needs root, FRR and a kernel with MPLS: use tests/system/run"]
fn with_isis_a_vpn_loses_nothing_to_a_drain_or_to_a_link_that_returns() {
    maintain(Igp::Isis);
}

fn maintain(igp: Igp) {
    let hosts = hosts();
    let (mut ring, north) = (Ring::start(&hosts, igp), &hosts[1]);
    // `LSRD_SEEDS=0..10` repeats the events, which fall at other points of the daemons' timers.
    for _ in seeds(1) {
        // A failure costs what is sent until the IGP has found the way round.
        north.ip("link set dev east down");
        ring.await_way(LONG_WAY);
        _ = ring.traffic.each_mut().map(Traffic::await_delivery);
        north.ip("link set dev east up");
        ring.takes(SHORT_WAY, "a link's return");

        ring.on_both_ends("drain");
        ring.takes(LONG_WAY, "the drain of a link");
        north.ip("link set dev east down");
        ring.await_costed_out(0);
        north.ip("link set dev east up");
        ring.await_costed_out(1);
        ring.takes(LONG_WAY, "a drained link's absence");
        ring.on_both_ends("undrain");
        ring.takes(SHORT_WAY, "the undrain of a link");

        ring.routers[1].lsrd().command("drain");
        ring.takes(LONG_WAY, "the drain of a router");
        ring.routers[1].lsrd().command("undrain");
        ring.takes(SHORT_WAY, "the undrain of a router");

        ring.await_costed_out(0);
        await_quiet_equal_costs(north);
        ring.takes(SHORT_WAY, "what followed");
    }
}

/// Since its link went down, the north's zebra has a nexthop group that the kernel has shortened.
fn await_quiet_equal_costs(north: &Host) {
    let monitor = ["timeout", "0.3", "ip", "monitor", "route"];
    until_equal("the changes", || north.try_run(&monitor).unwrap_err(), "");
    let route = || north.ip("route show table 646 10.4.5.0/24");
    until("two labels", route, |it| it.matches("encap").count() == 2);
}

fn hosts() -> [Host; 5] {
    let hosts = [
        Host::new("west", "10.0.0.1"),
        Host::new("north", "10.0.0.2"),
        Host::new("east", "10.0.0.3"),
        Host::new("detour", "10.0.0.4"),
        Host::new("south", "10.0.0.5"),
    ];
    for (a, b) in hosts.iter().zip(hosts.iter().cycle().skip(1)) {
        let address = |host| format!("10.{}.{}.{}/24", number(a), number(b), number(host));
        link((a, &address(a)), (b, &address(b)));
    }
    hosts
}

struct Ring<'a> {
    /// The datagrams from the west, and those from the east.
    traffic: [Traffic; 2],
    hosts: &'a [Host; 5],
    routers: [Router<'a>; 5],
}

impl<'a> Ring<'a> {
    fn start(hosts: &'a [Host; 5], igp: Igp) -> Self {
        let [west, north, east, detour, south] = hosts;
        let start = |host, links: &'a [&str; 2]| Router::start(host, igp, links, links);
        let mut routers = [
            start(west, &["north", "south"]),
            start(north, &["west", "east"]),
            start(east, &["north", "detour"]),
            start(detour, &["east", "south"]),
            start(south, &["detour", "west"]),
        ];
        start_edge(&mut routers[0].frr, east);
        start_edge(&mut routers[2].frr, west);
        let traffic = [
            Traffic::in_vpn(west, east, "203.0.113.3"),
            Traffic::in_vpn(east, west, "203.0.113.1"),
        ];
        let ring = Self {
            traffic,
            hosts,
            routers,
        };
        ring.await_way(SHORT_WAY);
        for router in &ring.routers {
            until_equal("the links", || router.highest_costs(), [false; 2]);
        }
        ring
    }

    /// Runs a command for the link between the north and the east.
    fn on_both_ends(&self, command: &str) {
        self.routers[1].lsrd().command(&format!("{command} east"));
        self.routers[2].lsrd().command(&format!("{command} north"));
    }

    fn await_costed_out(&self, links: usize) {
        for router in &self.routers[1..3] {
            until("the costs", || router.costed_out(), |&it| it == links);
        }
    }

    #[track_caller]
    fn await_way(&self, interfaces: [&str; 2]) {
        let [west, _, east, ..] = self.hosts;
        for ((near, far), interface) in [(west, east), (east, west)].into_iter().zip(interfaces) {
            let leaves_by_it = |route: &String| route.contains(&format!("dev {interface} "));
            until("the VPN's way", || vpn_route(near, far), leaves_by_it);
        }
    }

    /// Waits until the VPN goes this way, and checks that `event` has cost it nothing.
    #[track_caller]
    fn takes(&mut self, interfaces: [&str; 2], event: &str) {
        self.await_way(interfaces);
        let harm = self.traffic.each_mut().map(Traffic::count);
        assert_eq!(harm, <[Harm; 2]>::default(), "after {event}");
    }
}
