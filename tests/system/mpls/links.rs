//! Links that are narrow, that carry only IP, or that go down.

use super::probe::{imposed, ping};
use super::row::{EAST, EAST6, Row, WEST, start};
use crate::harness::{Host, link, until};

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_packet_too_large_for_an_lsp_is_fragmented_or_draws_icmp() {
    let (row, sender) = (Row::new(), Host::new("sender", "10.0.0.4"));
    sender.sysctl("ipv6/conf/default/accept_dad", 0);
    link((&sender, "10.3.0.4/24"), (&row.west, "10.3.0.1/24"));
    sender.ip("address add 2001:db8:3::4/64 dev west");
    row.west.ip("address add 2001:db8:3::1/64 dev sender");
    sender.ip("route add default via 10.3.0.1");
    sender.ip("route add default via 2001:db8:3::1");
    for (host, v4, v6) in [
        (&row.hub, "10.1.0.1", "fe80::1 dev west"),
        (&row.east, "10.2.0.2", "fe80::2 dev hub"),
    ] {
        host.ip(&format!("route add 10.3.0.0/24 via {v4}"));
        host.ip(&format!("route add 2001:db8:3::/64 via {v6}"));
    }
    let [west, ..] = &row.start(["", "", ""]);
    row.await_lsp(EAST6);
    let table = || row.west.ip("-4 route show table 646") + &row.west.ip("-6 route show table 646");
    assert!(!table().contains("mtu"));

    row.hub.ip("link set east mtu 1400");
    row.east.ip("link set hub mtu 1400");
    for fec in [EAST, EAST6] {
        until(
            "the MTU",
            || west.explain(fec),
            |it| it.contains("1400 bytes"),
        );
        until("its route", || row.way_to(fec), |it| it.contains("1404"));
    }
    let send = |to, size: u16, mode| {
        let size = (size - if to == EAST { 28 } else { 48 }).to_string();
        sender.try_run(&["ping", "-n", "-c1", "-W5", "-M", mode, "-s", &size, to])
    };
    send(EAST, 1450, "dont").unwrap();
    for (to, words) in [(EAST, "mtu = 1400"), (EAST6, "mtu=1400")] {
        until("a packet that fits", || send(to, 1400, "do"), Result::is_ok).unwrap();
        let complaint = send(to, 1401, "do").unwrap_err();
        assert!(complaint.contains(words), "{complaint}");
    }
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_tunnel_that_carries_only_ip_gets_no_label() {
    let row = Row::new();
    for (host, near, far) in [(&row.west, 1, 2), (&row.hub, 2, 1)] {
        let ends = format!("local 10.1.0.{near} remote 10.1.0.{far}");
        host.ip(&format!(
            "link add tunnel type ipip {ends} ttl 255 mode ipip"
        ));
        host.ip("link set tunnel up multicast on");
        host.ip(&format!("address add 10.9.0.{near}/24 dev tunnel"));
        host.ip(&format!("route replace 10.0.0.{far} via 10.9.0.{far}"));
    }
    row.west.ip(&format!("route replace {EAST} via 10.9.0.2"));
    let only_ipv4 = "address-families = ['ipv4']";
    let west = start(&row.west, &["tunnel"], only_ipv4);
    let hub = start(&row.hub, &["tunnel", "east"], only_ipv4);
    let _east = start(&row.east, &["hub"], only_ipv4);
    let says = |words: &'static str| move |text: &String| text.contains(words);
    let (fec, why) = (format!("{EAST}/32"), "tunnel carries only IP");
    until(
        "the reason",
        || hub.explain(&fec),
        says("10.0.0.1:0 gets no label"),
    );
    until("the reason", || west.explain(&fec), says(why));
    assert!(hub.labels_to(&row.west).is_empty() && imposed(&row.west).is_empty());
    ping(&row.west, WEST, EAST).unwrap();
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_link_that_goes_down_is_no_switch_error_and_costs_no_withdraw_if_a_route_follows() {
    let row = Row::new();
    row.hub.ip("link add spare type veth peer name spare-end");
    row.hub.move_link("spare-end", &row.east);
    for (host, name, number) in [(&row.hub, "spare", 2), (&row.east, "spare-end", 3)] {
        host.ip(&format!("address add 10.4.0.{number}/24 dev {name}"));
        host.ip(&format!("link set {name} up"));
    }
    row.east.ip("route replace 10.0.0.2 via 10.4.0.2");
    row.east.ip(&format!("route replace {WEST} via 10.4.0.2"));
    row.hub
        .ip("route replace 2001:db8::3 via 2001:db8:4::3 dev spare onlink");
    row.east
        .ip("route replace 2001:db8::2 via 2001:db8:4::2 dev spare-end onlink");
    row.hub.ip("address add 2001:db8:4::2/64 dev spare");
    row.east.ip("address add 2001:db8:4::3/64 dev spare-end");
    // Otherwise the east withdraws this address by the spare link, perhaps before the hub has seen
    // its own end go down.
    row.east.ip("address add 10.2.0.3/32 dev lo");
    let west = start(&row.west, &["hub"], "");
    let hub = start(
        &row.hub,
        &["west", "east", "spare"],
        "timers.route-wait = '10m'",
    );
    let _east = start(&row.east, &["hub", "spare-end"], "");
    row.await_lsp(EAST);
    until(
        "both links",
        || hub.adjacencies().len(),
        |&count| count == 6,
    );
    let (fec, way) = (format!("{EAST}/32"), row.way_to(EAST));

    row.hub.ip("link set east down");
    until("the entry to go", || hub.ways_out(&fec), Vec::is_empty);
    row.hub.ip(&format!("route add {EAST} via 10.4.0.3"));
    row.await_lsp(EAST);
    assert_eq!(row.way_to(EAST), way);
    assert!(west.labels_from(&row.hub).contains_key(&fec));
    assert_eq!(hub.metric("lsrd_switch_errors_total", ""), 0.0);

    // With a shorter route to fall back on, the label must not outlast its link.
    row.hub.ip("link set east up");
    row.hub.ip("route add 10.0.0.0/24 via 10.2.0.3");
    row.hub.ip("link set spare down");
    until("plain IP", || row.way_to(EAST), |way| !way.contains("mpls"));
}
