//! Routes that give no FEC keep their packets, although a labelled prefix covers them.
//!
//! ```text
//!   hub ─────────────── east
//! 10.0.0.2 10.2.0.0/24 10.0.0.3
//! ```
//!
//! The east gives a real label for each covering prefix. The hub's other routes leave by `side`.

use crate::harness::{Host, Lsrd, join, until};

const COVERS: [&str; 3] = ["198.18.0.0/16", "169.0.0.0/8", "2001:db8:f00::/40"];

fn hosts() -> (Host, Host) {
    let (hub, east) = (Host::new("hub", "10.0.0.2"), Host::new("east", "10.0.0.3"));
    for host in [&hub, &east] {
        host.sysctl("ipv6/conf/default/accept_dad", 0);
        host.ip(&format!("address add 2001:db8::{} dev lo", host.address));
    }
    join((&hub, "10.2.0.2"), (&east, "10.2.0.3"));
    hub.ip("address add 2001:db8:2::2/64 dev east");
    east.ip("address add 2001:db8:2::3/64 dev hub");
    hub.stub("side", "10.9.0.1/24");
    east.stub("stub", "10.8.0.1/24");
    for cover in COVERS {
        east.ip(&format!("route add {cover} dev stub"));
        hub.ip(&format!("route add {cover} via {}", gateway(cover)));
    }
    hub.ip("route add 2001:db8::10.0.0.3 via 2001:db8:2::3");
    east.ip("route add 2001:db8::10.0.0.2 via 2001:db8:2::2");
    (hub, east)
}

fn gateway(cover: &str) -> &str {
    if cover.contains(':') {
        "2001:db8:2::3"
    } else {
        "10.2.0.3"
    }
}

/// Starts both routers, and waits until the hub imposes a label for each covering prefix.
fn start<'a>(hub: &'a Host, east: &'a Host, settings: &str) -> [Lsrd<'a>; 2] {
    let dual = |host: &Host| format!("transport-address-v6 = '2001:db8::{}'\n", host.address);
    let routers = [
        Lsrd::with_driver("linux", hub, &["east"], &(dual(hub) + settings)),
        Lsrd::start(east, &["hub"], &(dual(east) + "labels.egress = 'label'")),
    ];
    for address in ["198.18.255.1", "169.1.1.1", "2001:db8:fff::1"] {
        let is_labelled = |way: &String| way.contains("table 646");
        until("a label", || way(hub, address), is_labelled);
    }
    routers
}

/// The kernel's choice for a packet, or its refusal.
fn way(host: &Host, packet: &str) -> String {
    let words = ["ip", "route", "get"].into_iter().chain(packet.split(' '));
    let (Ok(text) | Err(text)) = host.try_run(&Vec::from_iter(words));
    text
}

#[track_caller]
fn names_exclusion(lsrd: &Lsrd, subject: &str, words: &str) {
    let told = until(words, || lsrd.explain(subject), |it| it.contains(words));
    assert!(!told.contains("no route"), "{told}");
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn each_ignored_route_wins_over_a_shorter_labelled_one_and_explain_names_why() {
    let (hub, east) = hosts();
    hub.stub("cut", "10.7.0.1/24");
    let preparation = [
        "link set cut-end down",
        "link add red up type vrf table 10",
        "nexthop add id 1 encap mpls 16005 via 10.2.0.3 dev east",
        "nexthop add id 2 via 10.9.0.2 dev side",
        "nexthop add id 3 group 1/2",
        "route add 198.18.6.0/24 via 10.2.0.3",
    ];
    assert_eq!(hub.ip_batch(preparation.map(String::from)), "");
    let stack = "label stack";
    let cases = [
        (
            "198.18.1.0/24 via 10.9.0.2 proto bgp",
            "198.18.1.1",
            "protocol bgp",
        ),
        (
            "198.18.2.0/24 encap mpls 16004/300 via 10.2.0.3",
            "198.18.2.1",
            stack,
        ),
        ("198.18.3.0/24 nhid 1", "198.18.3.1", stack),
        ("198.18.4.0/24 nhid 3", "198.18.4.1", stack),
        (
            "198.18.5.0/24 tos 0x10 via 10.9.0.2",
            "198.18.5.1 tos 0x10",
            "one TOS",
        ),
        (
            "198.18.6.0/24 tos 0x10 via 10.9.0.2",
            "198.18.6.1 tos 0x10",
            "one TOS",
        ),
        (
            "198.18.7.0/24 via 10.7.0.2",
            "198.18.7.1",
            "without carrier",
        ),
        (
            "198.18.8.0/24 dev red",
            "198.18.8.1",
            "red, which is in another VRF",
        ),
        (
            "198.18.9.0/24 encap ip id 7 dst 10.9.0.2 dev side",
            "198.18.9.1",
            stack,
        ),
        ("169.254.0.0/16 dev side", "169.254.1.1", "link-local"),
        (
            "2001:db8:f01::/48 via fe80::9 dev side proto bgp",
            "2001:db8:f01::1",
            "protocol bgp",
        ),
        (
            "2001:db8:f02::/48 encap mpls 16006 via 2001:db8:2::3",
            "2001:db8:f02::1",
            stack,
        ),
        (
            "2001:db8:f03::/48 from 2001:db8:2::/64 via fe80::9 dev side",
            "2001:db8:f03::1 from 2001:db8:2::2",
            "some sources",
        ),
    ];
    let change = |verb: &str| {
        let commands = cases.map(|(route, ..)| format!("route {verb} {route}"));
        assert_eq!(hub.ip_batch(commands), "");
    };
    let ways = || cases.map(|(_, packet, _)| way(&hub, packet));
    change("add");
    let plain = ways();
    let [lsrd, _east] = start(&hub, &east, "");
    assert_eq!(ways(), plain);
    for (_, packet, words) in cases {
        names_exclusion(&lsrd, packet.split(' ').next().unwrap(), words);
    }

    // The same holds for routes that come as notices.
    change("delete");
    hub.ip("route delete 198.18.6.0/24");
    let throws = || hub.ip("route show table 646 root 198.18.0.0/16 type throw");
    until("the throws to go", throws, String::is_empty);
    hub.ip("route add 198.18.6.0/24 via 10.2.0.3");
    change("add");
    until("the routes to win again", ways, |ways| *ways == plain);
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn the_kernels_routes_win_over_shorter_static_ones() {
    let (hub, east) = hosts();
    hub.ip("route add 198.18.1.0/24 via 10.9.0.2");
    let plain = way(&hub, "198.18.1.1");
    let route = |cover| format!("{{ prefix = '{cover}', via = '{}' }}", gateway(cover));
    let routes = COVERS.map(route).join(", ");
    let settings = format!("routing.source = 'static'\nroute = [{routes}]");
    let [lsrd, _east] = start(&hub, &east, &settings);
    assert_eq!(way(&hub, "198.18.1.1"), plain);
    names_exclusion(&lsrd, "198.18.1.1", "is the kernel's");

    hub.ip("route delete 198.18.1.0/24");
    let is_labelled = |way: &String| way.contains("encap mpls");
    until("a label", || way(&hub, "198.18.1.1"), is_labelled);
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn the_addresses_of_another_vrf_are_not_ours() {
    let (hub, east) = hosts();
    let [hubs, easts] = start(&hub, &east, "");
    let owned = || {
        let addresses = easts.command("show neighbors 10.0.0.2:0 --json");
        let is_fec = easts.labels_from(&hub).contains_key("10.9.0.1/32");
        [addresses.contains("10.9.0.1"), is_fec]
    };
    until("the address to be ours", owned, |it| *it == [true; 2]);
    hub.ip("link add red up type vrf table 10");
    hub.ip("link set side master red");
    // The peer's own address, in a VRF, must not make the hub its egress.
    hub.ip("address add 10.0.0.3/32 dev side");
    hub.ip("address add 203.0.113.1/32 dev red");
    names_exclusion(&hubs, "203.0.113.1", "red, which is in another VRF");
    names_exclusion(&hubs, "10.9.0.0/24", "side, which is in another VRF");
    until("the address to go", owned, |it| *it == [false; 2]);
    let told = hubs.command("explain 10.0.0.3/32");
    assert!(told.contains("via 10.2.0.3 on east"), "{told}");

    hub.ip("address delete 10.0.0.3/32 dev side");
    hub.ip("link set side nomaster");
    until("the address to return", owned, |it| *it == [true; 2]);
}
