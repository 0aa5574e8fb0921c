//! Following the kernel's routes, interfaces and addresses. Every router is an lsrd.
//!
//! ```text
//!   west ─────────────── hub ─────────────── east
//! 10.0.0.1 10.1.0.0/24 10.0.0.2 10.2.0.0/24 10.0.0.3
//! ```
//!
//! Both neighbors own `TARGET`, so each gives the hub a label for it. The tests change the hub.

use crate::harness::{Host, IMPLICIT_NULL, Lsrd, join, until, until_equal};

const TARGET: &str = "198.51.100.1/32";
const WEST: &str = "3 via 10.1.0.1 on west";
const EAST: &str = "3 via 10.2.0.3 on east";
const INDEPENDENT: &str = "labels.control = 'independent'";

struct Hosts {
    west: Host,
    hub: Host,
    east: Host,
}

impl Hosts {
    fn new() -> Self {
        let hosts = Self {
            west: Host::new("west", "10.0.0.1"),
            hub: Host::new("hub", "10.0.0.2"),
            east: Host::new("east", "10.0.0.3"),
        };
        for neighbor in [&hosts.west, &hosts.east] {
            neighbor.ip(&format!("address add {TARGET} dev lo"));
        }
        join((&hosts.west, "10.1.0.1"), (&hosts.hub, "10.1.0.2"));
        hosts
    }

    fn join_east(&self) {
        join((&self.east, "10.2.0.3"), (&self.hub, "10.2.0.2"));
    }
}

struct Routers<'a> {
    west: Lsrd<'a>,
    hub: Lsrd<'a>,
    east: Lsrd<'a>,
}

impl<'a> Routers<'a> {
    fn start(hosts: &'a Hosts) -> Self {
        let routers = Self {
            west: Lsrd::start(&hosts.west, &["hub"], ""),
            // It then labels each route for both neighbors, whichever is the next hop.
            hub: Lsrd::start(&hosts.hub, &["west", "east"], INDEPENDENT),
            east: Lsrd::start(&hosts.east, &["hub"], ""),
        };
        routers.hub_advertises("10.0.0.2/32", true);
        routers
    }

    /// As its western peer sees it.
    #[track_caller]
    fn hub_advertises(&self, fec: &str, expected: bool) {
        let advertised = || self.west.labels_from(self.hub.host).contains_key(fec);
        until_equal(&format!("the advertisement of {fec}"), advertised, expected);
    }

    #[track_caller]
    fn target_leaves_by(&self, ways: &[&str]) {
        until_equal("the ways out", || self.hub.ways_out(TARGET), ways);
    }
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn the_best_metric_wins() {
    let hosts = Hosts::new();
    hosts.join_east();
    let route = |change: &str, rest: &str| hosts.hub.ip(&format!("route {change} {TARGET} {rest}"));
    // Two are there before the start, and the rest come as notices.
    route("add", "via 10.2.0.3 metric 30");
    route("add", "via 10.1.0.1 metric 20");
    let routers = Routers::start(&hosts);
    routers.target_leaves_by(&[WEST]);

    route("add", "via 10.2.0.3 metric 10");
    routers.target_leaves_by(&[EAST]);
    route("delete", "metric 10");
    routers.target_leaves_by(&[WEST]);
    route("delete", "metric 20");
    routers.target_leaves_by(&[EAST]);
    route("replace", "via 10.1.0.1 metric 30");
    routers.target_leaves_by(&[WEST]);
    routers.hub_advertises(TARGET, true);

    // Another table's routes do not count.
    route("add", "via 10.2.0.3 table 100");
    route("delete", "metric 30");
    routers.hub_advertises(TARGET, false);
    routers.target_leaves_by(&[]);
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn equal_cost_next_hops_are_all_used() {
    let hosts = Hosts::new();
    hosts.join_east();
    let routers = Routers::start(&hosts);
    let both = format!("route replace {TARGET} nexthop via 10.1.0.1 nexthop via 10.2.0.3");
    hosts.hub.ip(&both);
    routers.target_leaves_by(&[WEST, EAST]);
    hosts
        .hub
        .ip(&format!("route replace {TARGET} via 10.2.0.3"));
    routers.target_leaves_by(&[EAST]);
    hosts.hub.ip(&both);
    routers.target_leaves_by(&[WEST, EAST]);

    // The kernel keeps the route, and marks one next hop dead without a notice.
    hosts.hub.ip("link set east down");
    routers.target_leaves_by(&[WEST]);
    hosts.hub.ip("link set east up");
    hosts.hub.ip("route add 10.0.0.3 via 10.2.0.3");
    routers.target_leaves_by(&[WEST, EAST]);
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn an_interface_appears_vanishes_and_returns() {
    let hosts = Hosts::new();
    let routers = Routers::start(&hosts);
    for _ in 0..2 {
        hosts.join_east();
        hosts.hub.ip(&format!("route add {TARGET} via 10.2.0.3"));
        routers.target_leaves_by(&[EAST]);
        routers.hub_advertises("10.2.0.0/24", true);

        hosts.hub.ip("link delete east");
        until_equal(
            "the hub's peers",
            || routers.hub.peers(),
            [hosts.west.address],
        );
        until("east to be alone", || routers.east.peers(), Vec::is_empty);
        routers.hub_advertises("10.2.0.0/24", false);
        routers.hub_advertises(TARGET, false);
    }
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn an_address_comes_and_goes() {
    let hosts = Hosts::new();
    let routers = Routers::start(&hosts);
    // Whose next hop this is, the hub can learn only from an Address message.
    hosts.hub.ip(&format!("route add {TARGET} via 10.1.0.9"));
    routers.hub_advertises(TARGET, true);
    routers.target_leaves_by(&[]);
    hosts.west.ip("address add 10.1.0.9/24 dev hub");
    routers.target_leaves_by(&["3 via 10.1.0.9 on west"]);
    hosts.west.ip("address delete 10.1.0.9/24 dev hub");
    routers.target_leaves_by(&[]);

    let label = || routers.west.labels_from(&hosts.hub).remove("192.0.2.7/32");
    hosts.hub.ip("address add 192.0.2.7/32 dev lo");
    until_equal("the address's label", label, Some(IMPLICIT_NULL));
    hosts.hub.ip("address delete 192.0.2.7/32 dev lo");
    until_equal("the address's label", label, None);
}

/// The kernel sends no notice for the IPv4 routes that these commands take with them. The routes
/// leave by a link without LDP, so no lost session can be what withdraws them.
#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn routes_that_vanish_in_silence_are_withdrawn() {
    let hosts = Hosts::new();
    let (routers, hub) = (Routers::start(&hosts), &hosts.hub);
    for (fec, by_object, cause) in [
        ("203.0.113.1/32", false, "link set stub down"),
        (
            "203.0.113.2/32",
            false,
            "address delete 10.3.0.2/24 dev stub",
        ),
        ("203.0.113.3/32", true, "nexthop delete id 1"),
        // A loss of carrier removes nexthop objects.
        ("203.0.113.4/32", true, "link set stub-end down"),
    ] {
        hub.stub("stub", "10.3.0.2/24");
        if by_object {
            hub.ip("nexthop add id 1 via 10.3.0.4 dev stub");
            hub.ip(&format!("route add {fec} nhid 1"));
        } else {
            hub.ip(&format!("route add {fec} via 10.3.0.4"));
        }
        routers.hub_advertises(fec, true);
        hub.ip(cause);
        routers.hub_advertises(fec, false);
        hub.ip("link delete stub");
    }
}

/// In this mode a route carries only its object's ID, and gets no notice when the object changes.
#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn nexthop_objects_are_followed_without_compatibility_mode() {
    let hosts = Hosts::new();
    hosts.join_east();
    let hub = &hosts.hub;
    hub.sysctl("ipv4/nexthop_compat_mode", 0);
    hub.ip("nexthop add id 1 via 10.1.0.1 dev west");
    hub.ip(&format!("route add {TARGET} nhid 1"));
    let routers = Routers::start(&hosts);
    routers.target_leaves_by(&[WEST]);

    hub.ip("nexthop replace id 1 via 10.2.0.3 dev east");
    routers.target_leaves_by(&[EAST]);
    hub.ip("nexthop add id 2 via 10.1.0.1 dev west");
    hub.ip("nexthop add id 3 group 1/2");
    hub.ip(&format!("route replace {TARGET} nhid 3"));
    routers.target_leaves_by(&[WEST, EAST]);
    hub.ip("nexthop delete id 1");
    routers.target_leaves_by(&[WEST]);
    routers.hub_advertises(TARGET, true);
    hub.ip("nexthop delete id 3");
    routers.hub_advertises(TARGET, false);
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn a_route_by_a_link_without_ldp_makes_an_egress() {
    let hosts = Hosts::new();
    hosts.hub.stub("outside", "10.9.0.2/24");
    hosts.hub.ip("route add 203.0.113.1/32 via 10.9.0.1");
    let west = Lsrd::start(&hosts.west, &["hub"], "");
    let hub = Lsrd::start(&hosts.hub, &["west"], "");
    let label = || west.labels_from(hub.host).get("203.0.113.1/32").copied();
    until_equal("the hub's label", label, Some(IMPLICIT_NULL));
    let told = hub.command("explain 203.0.113.1");
    assert!(told.contains("this router is the egress"), "{told}");
    assert!(told.contains("LDP does not run there"), "{told}");
}

#[test]
#[ignore = "needs root: use tests/system/run"]
fn explain_blames_a_blackhole_and_not_the_default_route_behind_it() {
    let hosts = Hosts::new();
    hosts.hub.ip("route add default via 10.1.0.1");
    hosts.hub.ip("route add blackhole 10.6.0.0/16");
    hosts.hub.ip("route add 10.6.7.0/24 via 10.1.0.1");
    let hub = Lsrd::start(&hosts.hub, &["west"], "");
    let discards = "the route to 10.6.0.0/16 discards";
    for (subject, words) in [
        ("10.6.0.0/16", discards),
        ("10.6.1.0/24", discards),
        ("10.6.1.1", discards),
        ("10.6.7.1", "10.6.7.0/24: "),
        ("10.7.0.1", "0.0.0.0/0: "),
    ] {
        until(words, || hub.explain(subject), |text| text.contains(words));
    }
}

#[test]
#[ignore = "needs root: use tests/system/run"]
fn routes_of_ignored_protocols_take_no_labels_until_a_reload_says_so() {
    let hosts = Hosts::new();
    hosts.join_east();
    let bgp = |n| format!("route add 198.18.{n}.0/24 via 10.2.0.3 proto bgp");
    assert_eq!(hosts.hub.ip_batch((0..200).map(bgp)), "");
    // A worse route of the IGP carries no packets, so it is no FEC either.
    (hosts.hub).ip("route add 198.18.0.0/24 via 10.1.0.1 proto ospf metric 20");
    let routers = Routers::start(&hosts);
    let count = || {
        let rows = routers.hub.show("bindings").into_iter();
        rows.filter(|row| row["fec"].as_str().unwrap().starts_with("198.18."))
            .count()
    };
    (hosts.hub).ip(&format!("route add {TARGET} via 10.2.0.3 proto ospf"));
    routers.target_leaves_by(&[EAST]);
    assert_eq!(count(), 0);
    let told = routers.hub.explain("198.18.7.7");
    assert!(
        told.contains("198.18.7.0/24 is from protocol bgp"),
        "{told}"
    );

    let base = routers.hub.config();
    (routers.hub).reload(&format!("routing.ignore-protocols = ['ospf']\n{base}"));
    routers.target_leaves_by(&[]);
    until_equal("the FECs of BGP's routes", count, 200);
}
