//! Imposing a label changes nothing else about where a packet goes.

use super::probe::{imposed, ping};
use super::row::{EAST, EAST6, Row, WEST, WEST6};
use crate::harness::{Host, link, until, until_equal};

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_default_route_and_a_peer_that_labels_only_hosts_cost_no_packet() {
    let (row, lan) = (Row::new(), Host::new("lan", "10.0.0.4"));
    link((&row.hub, "203.0.113.1/25"), (&lan, "203.0.113.2/25"));
    lan.ip("route add default via 203.0.113.1");
    row.east.stub("wan", "198.51.100.1/24");
    row.east.ip("route add default via 198.51.100.2");
    for (host, gateway) in [(&row.west, "10.1.0.2"), (&row.hub, "10.2.0.3")] {
        host.ip(&format!("route add default via {gateway}"));
        host.ip(&format!("route add 198.51.100.0/24 via {gateway}"));
    }
    let few = "policy.allocate = ['0.0.0.0/0', '0.0.0.0/0 ge 32']";
    let [west, hub, _east] = row.start(["", "", few]);
    let has_default = |labels: &crate::harness::Labels| labels.contains_key("0.0.0.0/0");
    until(
        "the east's labels",
        || hub.labels_from(&row.east),
        has_default,
    );

    for address in ["203.0.113.2", "198.51.100.1"] {
        assert!(!row.way_to(address).contains("mpls"));
        ping(&row.west, WEST, address).unwrap();
    }
    assert!(west.labels_from(&row.hub)[&format!("{EAST}/32")] >= 24_000);
    assert!(
        hub.explain("0.0.0.0/0")
            .contains("only if `allocate` permits it")
    );
    assert_eq!(hub.metric("lsrd_lsps_broken", ""), 0.0);
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_labelled_route_keeps_its_source_metrics_and_weights() {
    let row = Row::new();
    row.hub.ip("address add 10.1.0.22/24 dev west");
    let _routers = row.start(["", "", ""]);
    row.await_lsp(EAST6);
    let two_ways = "nexthop via 10.1.0.2 weight 3 realm 7 nexthop via 10.1.0.22 weight 9";
    for (prefix, route, kept) in [
        (
            EAST,
            format!("via 10.1.0.2 src {WEST}"),
            &["src 10.0.0.1"][..],
        ),
        (
            EAST,
            "via 10.1.0.2 mtu lock 1300 advmss 900".into(),
            &["mtu lock 1300", "advmss 900"],
        ),
        (EAST, two_ways.into(), &["weight 3", "weight 9", "realm 7"]),
        (
            EAST6,
            format!("via fe80::2 dev hub src {WEST6} mtu 1400"),
            &["src 2001:db8::1", "mtu 1400"],
        ),
    ] {
        row.west.ip(&format!("route replace {prefix} {route}"));
        let family = if prefix == EAST { "-4" } else { "-6" };
        let copy = || {
            row.west
                .ip(&format!("{family} route show table 646 exact {prefix}"))
        };
        let copy = until(&route, copy, |copy| kept.iter().all(|it| copy.contains(it)));
        assert!(copy.contains("encap mpls"), "{copy}");
        assert_eq!(copy.contains("src"), route.contains("src"), "{copy}");
    }
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn ipv6_neighbors_are_reached_under_a_labelled_prefix_that_covers_them() {
    let row = Row::new();
    row.west.ip("address add 2001:db8:1::1/64 dev hub");
    row.hub.ip("address add 2001:db8:1::2/64 dev west");
    let (direct, all) = (
        "policy.proxy-egress = ['::/0']",
        "policy.allocate = ['any']",
    );
    row.west.ip("-6 route add default via fe80::2 dev hub");
    row.hub.ip("-6 route add default via fe80::3 dev east");
    let _routers = row.start(["", &format!("{direct}\n{all}\nlabels.egress = 'label'"), ""]);
    let has_default = |all: &std::collections::BTreeMap<_, _>| all.contains_key("default");
    until(
        "a labelled default route",
        || imposed(&row.west),
        has_default,
    );

    for neighbor in ["fe80::2", "2001:db8:1::2"] {
        assert!(!row.way_to(&format!("{neighbor} oif hub")).contains("mpls"));
        ping(&row.west, "hub", neighbor).unwrap();
    }
    row.west.ip("nexthop add id 7 via 2001:db8:1::2 dev hub");
    row.await_lsp(EAST6);
    assert!(row.way_to(&format!("{EAST6} oif hub")).contains("mpls"));
    assert!(row.way_to("2001:db8:9::1").contains("mpls"));

    // The rules return in their order.
    let rules = || row.west.ip("-6 rule show");
    let whole = rules();
    row.west.ip("-6 rule del oif hub");
    until_equal("the rules", rules, whole);
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn sessions_follow_the_table_that_lsrd_follows() {
    let row = Row::new();
    row.west.ip("route del 10.0.0.2");
    for route in [
        "10.1.0.0/24 dev hub",
        "10.0.0.2 via 10.1.0.2",
        "10.0.0.3 via 10.1.0.2",
    ] {
        row.west.ip(&format!("route add {route} table 100"));
    }
    row.west.ip("rule add priority 1000 lookup 100");
    row.west.stub("management", "198.18.0.2/24");
    row.west.ip("route add default via 198.18.0.1");
    let west = "routing.table = 100\nswitch.rule-priority = 999\naddress-families = ['ipv4']";
    let _routers = row.start([west, "labels.egress = 'label'", ""]);
    until(
        "a label",
        || row.way_to("10.0.0.2"),
        |way| way.contains("mpls"),
    );
    for end in ["sport", "dport"] {
        let way = row.way_to(&format!("10.0.0.2 ipproto tcp {end} 646"));
        assert!(
            way.contains("dev hub table 100") && !way.contains("mpls"),
            "{way}"
        );
    }
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn the_label_of_a_subnet_hides_no_longer_route_of_a_transit_router() {
    let (row, lan) = (Row::new(), Host::new("lan", "10.0.0.4"));
    lan.sysctl("ipv6/conf/default/accept_dad", 0);
    row.hub.sysctl("ipv4/conf/all/rp_filter", 1);
    let families = [
        (
            "172.16.0.0/12",
            "10.1.0.2",
            "10.2.0.3",
            "172.17.0.",
            "/24",
            "172.18.0.1",
        ),
        (
            "fd00::/16",
            "fe80::2 dev hub",
            "fe80::3 dev east",
            "fd00:1::",
            "/64",
            "fd00:2::1",
        ),
    ];
    link((&row.hub, "10.3.0.1/24"), (&lan, "10.3.0.4/24"));
    for (subnet, hub, east, _, _, far) in families {
        row.west.ip(&format!("route add {subnet} via {hub}"));
        row.hub.ip(&format!("route add {subnet} via {east}"));
        let length = subnet.split('/').nth(1).unwrap();
        row.east.ip(&format!("address add {far}/{length} dev hub"));
    }
    let [_west, hub, _east] = row.start(["", "", ""]);
    for (subnet, _, _, near, length, far) in families {
        let pops = || hub.explain(subnet).contains("routed here by address");
        row.await_lsp(far);
        assert!(!pops());
        row.hub.ip(&format!("address add {near}1{length} dev lan"));
        lan.ip(&format!("address add {near}4{length} dev hub"));
        lan.ip(&format!("route add default via {near}1"));
        row.await_lsp(&format!("{near}4"));
        row.await_lsp(far);
        assert!(pops());
        row.hub.ip(&format!("address del {near}1{length} dev lan"));
        until(
            "a swap",
            || row.hub.ip("-M route"),
            |all| !all.contains("dev lo"),
        );
    }
}
