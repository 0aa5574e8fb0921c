//! What labels in the main table mean for sessions, for plain IP, and for other programs' labels.

use super::{await_labels, main_route};
use crate::harness::{Frr, Host, Lsrd, until, until_equal};
use crate::mpls::probe::ping;
use crate::mpls::row::{self, EAST, EAST6, Row, WEST};
use crate::support::{BINARY, assert_has};

const HUB: &str = "10.0.0.2";
const AGGREGATE: &str = "10.9.0.0/16";
const FOREIGN: &str = "10.8.0.1";
const RECURSIVE: &str = "10.7.0.0/24";
const FAMILIES: &str = "address-families = ['ipv4', 'ipv6']";
/// The west's routes, which all come from zebra.
const STATIC_ROUTES: &str = "ip route 10.0.0.2/32 10.1.0.2
    ip route 10.0.0.3/32 10.1.0.2 hub
    ipv6 route 2001:db8::2/128 fe80::2 hub
    ipv6 route 2001:db8::3/128 fe80::2 hub
    ip route 10.9.0.0/16 10.1.0.2
    ip route 10.7.0.0/24 10.0.0.3
";

#[test]
#[ignore = "needs root, FRR and a kernel with MPLS: use tests/system/run"]
fn labels_in_the_main_table_harm_neither_sessions_nor_plain_ip() {
    let row = Row::new();
    let (west, hub, east) = (&row.west, &row.hub, &row.east);
    let kernel_routes = [HUB, EAST, "2001:db8::2", EAST6];
    west.ip_batch(kernel_routes.map(|to| format!("route del {to}")));
    west.stub("lan", "10.9.1.1/24");
    hub.ip_batch([AGGREGATE, FOREIGN].map(|to| format!("route add {to} via 10.2.0.3")));
    east.ip_batch([AGGREGATE, FOREIGN].map(|to| format!("route add {to} dev lo")));
    // The hub gives a real label even for its own address, to which the west's session runs.
    let _hubs = row::start(
        hub,
        &["west", "east"],
        &format!("{FAMILIES}\nlabels.egress = 'label'"),
    );
    let mut easts = row::start(east, &["hub"], FAMILIES);
    let wests = row::start(west, &["hub"], FAMILIES);

    let mut frr = start_frr(west);
    for prefix in [HUB, EAST, EAST6, AGGREGATE, RECURSIVE, FOREIGN] {
        await_labels(west, prefix, 1);
    }
    assert_eq!(wests.metric("lsrd_zebra_connected", ""), 1.0);
    assert_has(
        &wests.command("explain 10.0.0.3/32"),
        "given the labels, so BGP",
    );
    for prefix in [FOREIGN, RECURSIVE] {
        assert_has(&wests.explain(prefix), "has a label stack");
    }
    assert_has(&west.ip("route get 10.9.1.7"), "dev lan");
    wests.command("ping 10.0.0.3 -c 1");

    sessions_stay_unlabelled(&wests);
    another_namespace_does_not_connect(west);

    large_packets_cross_a_narrow_lsp(&row);

    frr.with_zebra_paused(|| {
        easts.stop();
        let is_plain = |way: &String| !way.contains("encap");
        until("plain IP", || row.way_to(EAST), is_plain);
        assert_has(&main_route(west, EAST), "encap mpls");
        until("a reply", || ping(west, WEST, EAST), Result::is_ok).unwrap();
    });
    await_labels(west, EAST, 0);
    await_labels(west, RECURSIVE, 0);
    assert_has(&main_route(west, FOREIGN), " 555 ");

    // A zebra that crashes leaves its labelled routes behind, and the next one replaces them.
    frr.crash_zebra();
    drop(frr);
    until_equal("zebra", || wests.metric("lsrd_zebra_connected", ""), 0.0);
    assert_has(&main_route(west, HUB), "encap mpls");
    wests.command("explain 10.0.0.2/32");
    let _easts = row::start(east, &["hub"], FAMILIES);
    let _frr = start_frr(west);
    await_labels(west, EAST, 1);

    drop(wests);
    for prefix in [HUB, EAST, RECURSIVE] {
        await_labels(west, prefix, 0);
    }
    assert_has(&main_route(west, FOREIGN), " 555 ");
}

fn start_frr(west: &Host) -> Frr<'_> {
    let mut frr = Frr::new(west, &[]);
    frr.start_daemon("staticd", STATIC_ROUTES);
    // staticd accepts a label only once zebra has told it that the kernel has MPLS.
    let has_routes = |table: &String| table.contains("S>*");
    until("routes", || frr.vtysh("show ip route static"), has_routes);
    frr.configure(&["ip route 10.8.0.1/32 10.1.0.2 label 555"]);
    frr
}

/// The kernel would drop the large packets of a route over the LSP in silence, at the narrow link.
fn large_packets_cross_a_narrow_lsp(row: &Row) {
    const BEHIND: &str = "10.7.0.1";
    let set_mtu = |mtu| {
        row.hub.ip(&format!("link set east mtu {mtu}"));
        row.east.ip(&format!("link set hub mtu {mtu}"));
    };
    let large_ping = |fragmenting| {
        let ping = [
            "ping",
            "-c1",
            "-W1",
            "-s1440",
            fragmenting,
            "-I",
            WEST,
            BEHIND,
        ];
        row.west.try_run(&ping)
    };
    row.east.ip(&format!("address add {BEHIND} dev lo"));
    set_mtu(1400);
    // The kernel takes the label's four bytes off the route's MTU.
    let is_narrow = |way: &String| way.contains("encap mpls") && way.contains("mtu 1404");
    until("the LSP's MTU", || row.way_to(BEHIND), is_narrow);
    assert_has(&main_route(&row.west, RECURSIVE), "encap mpls");
    until("a reply", || large_ping("-Mdont"), Result::is_ok).unwrap();
    assert_has(&large_ping("-Mdo").unwrap_err(), "too long");

    set_mtu(1500);
    until("no copy", || row.way_to(BEHIND), |it| !it.contains("table"));
}

fn sessions_stay_unlabelled(wests: &Lsrd) {
    let lookup = |to| {
        wests
            .host
            .ip(&format!("route get {to} ipproto tcp dport 646"))
    };
    for address in [HUB, "2001:db8::2", "10.9.2.1"] {
        let is_plain = |way: &String| way.contains("dev hub") && !way.contains("encap");
        until("an unlabelled way", || lookup(address), is_plain);
    }
    assert_has(&lookup("10.9.1.7"), "dev lan");
    // GTSM would drop labelled segments, and with them the messages of the steps that follow.
    assert_has(&wests.command("show neighbors 10.0.0.2"), "operational");
    assert_eq!(wests.metric("lsrd_session_flaps_total", ""), 0.0);
}

/// The second daemon sees the socket of the west's zebra, as one under `ip netns exec` would.
fn another_namespace_does_not_connect(west: &Host) {
    let settings = "router-id = '10.0.0.9'
        zebra.mode = 'required'
        control.socket = '/run/stranger.sock'
        metrics.listen = 'off'";
    let config = west.write("stranger.toml", settings).display().to_string();
    let _stranger = west.spawn(
        "stranger",
        &["unshare", "--net", BINARY, "run", "--config", &config],
    );
    let is_reported = |log: &String| log.contains("none in this network namespace listens");
    until("a warning", || west.read("stranger.log"), is_reported);
    assert_eq!(
        west.read("zebra.log")
            .matches("unknown command 999")
            .count(),
        1
    );
}
