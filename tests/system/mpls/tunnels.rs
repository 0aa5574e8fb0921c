//! Labels cross tunnels whose routes or Hellos are not those of a LAN.
//!
//! ```text
//!   west ═══ tunnel ═══ hub ═══ onward ═══ east
//! 10.0.0.1            10.0.0.2           10.0.0.3
//! ```

use super::probe::{imposed, labelled_arrivals, ping, switched};
use super::row::{EAST, EAST6, WEST, WEST6, start};
use crate::harness::{Host, Lsrd, link, until};
use crate::support::assert_has;

#[track_caller]
fn configure(host: &Host, commands: &str) {
    assert_eq!(host.ip_batch(commands.lines().map(String::from)), "");
}

fn hosts() -> [Host; 3] {
    let routers = [("west", WEST), ("hub", "10.0.0.2"), ("east", EAST)];
    let hosts = routers.map(|(name, address)| Host::new(name, address));
    let [west, hub, east] = &hosts;
    link((west, "10.1.0.1/24"), (hub, "10.1.0.2/24"));
    link((east, "10.2.0.3/24"), (hub, "10.2.0.2/24"));
    hub.sysctl("ipv4/ip_forward", 1);
    hosts
}

/// Makes a point-to-point tunnel, and routes these routers' addresses to the device alone.
fn add_tunnel(host: &Host, name: &str, kind: &str, beyond: &[u8]) {
    let own = host.address.rsplit('.').next().unwrap();
    let mut commands = format!(
        "link add name {name} type {kind} ttl 255
        link set dev {name} up
        address replace 2001:db8::{own}/128 dev lo
        address add 10.9.0.{own}/32 dev {name}
        address add fe80::{own}/64 dev {name} nodad"
    );
    for far in beyond {
        commands += &format!("\nroute add 10.0.0.{far} dev {name}");
        commands += &format!("\nroute add 2001:db8::{far} dev {name}");
    }
    configure(host, &commands);
}

/// Waits until the west imposes a label, and then sends a ping and an LSP ping under it.
#[track_caller]
fn await_lsp(west: &Lsrd, hub: &Host, (source, destination): (&str, &str)) -> String {
    until(
        "a label",
        || imposed(west.host),
        |all| all.contains_key(destination),
    );
    let before = labelled_arrivals(hub, "tunnel");
    until(
        "an answer",
        || ping(west.host, source, destination),
        Result::is_ok,
    )
    .unwrap();
    assert!(labelled_arrivals(hub, "tunnel") > before);
    west.command(&format!("ping -c 1 {destination}"))
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn routes_that_name_only_a_tunnel_get_labels_and_keep_them_through_a_restart() {
    let [west, hub, east] = &hosts();
    hub.sysctl("ipv6/conf/all/forwarding", 1);
    hub.ip("address add 2001:db8:2::2/64 dev east nodad");
    east.ip("address add 2001:db8:2::3/64 dev hub nodad");
    let over_ipv6 = |near, far| format!("ip6gre local 2001:db8:2::{near} remote 2001:db8:2::{far}");
    add_tunnel(
        west,
        "tunnel",
        "gre local 10.1.0.1 remote 10.1.0.2",
        &[2, 3],
    );
    add_tunnel(hub, "tunnel", "gre local 10.1.0.2 remote 10.1.0.1", &[1]);
    add_tunnel(hub, "onward", &over_ipv6(2, 3), &[3]);
    add_tunnel(east, "onward", &over_ipv6(3, 2), &[1, 2]);
    west.ip("address add 10.8.0.1/24 dev tunnel");
    let start = |host, interfaces| {
        let state = Host::path(host, "state");
        let settings = format!("[graceful-restart]\nenabled = true\nstate-dir = {state:?}");
        start(host, interfaces, &settings)
    };
    let (wests, hubs) = (
        start(west, &["tunnel"][..]),
        start(hub, &["tunnel", "onward"]),
    );
    let easts = start(east, &["onward"]);

    assert_has(
        &await_lsp(&wests, hub, (WEST, EAST)),
        "via the link's far end",
    );
    await_lsp(&wests, hub, (WEST6, EAST6));
    assert_has(&wests.command(&format!("traceroute {EAST}")), "egress");
    until(
        "a label",
        || imposed(east),
        |all| all.contains_key(WEST) && all.contains_key(WEST6),
    );
    easts.command(&format!("ping -c 1 {WEST}"));
    assert_has(&wests.explain(EAST6), "the far end of tunnel is 10.0.0.2:0");
    assert_has(&wests.explain("10.8.0.0/24"), "this router is the egress");
    assert_eq!(
        hubs.ways_out(&format!("{EAST6}/128")),
        ["3 via :: on onward"]
    );

    // The east cannot confirm the hub's entries, so they must be the adopted ones.
    let entries = || {
        (
            switched(hub),
            hub.ip("route show table 646"),
            hub.ip("-6 route show table 646"),
        )
    };
    let before = entries();
    drop((hubs, easts));
    let hubs = start(hub, &["tunnel", "onward"]);
    until("the west", || hubs.peers(), |peers| *peers == [WEST]);
    assert_eq!(
        hubs.ways_out(&format!("{EAST}/32")),
        ["3 via 0.0.0.0 on onward"]
    );
    assert_has(&hubs.command("show switch"), "stale");
    assert_eq!(entries(), before);
    ping(west, WEST, EAST).unwrap();
    ping(west, WEST6, EAST6).unwrap();
    let _easts = start(east, &["onward"]);
    until(
        "fresh entries",
        || hubs.command("show switch"),
        |it| !it.contains("stale"),
    );
    assert_eq!(switched(hub), before.0);
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_multipoint_tunnel_gets_labels_only_once_its_far_end_takes_them() {
    let [west, hub, east] = &hosts();
    for (host, near, far) in [(west, 1, 2), (hub, 2, 1)] {
        let commands = format!(
            "link add name tunnel type gre local 10.1.0.{near} key 1 ttl 255
            link set dev tunnel up
            address add 10.9.0.{near}/24 dev tunnel
            neighbor add 10.9.0.{far} lladdr 10.1.0.{far} dev tunnel
            route add 10.0.0.{far} via 10.9.0.{far}"
        );
        configure(host, &commands);
    }
    west.ip(&format!("route add {EAST} via 10.9.0.2"));
    hub.ip(&format!("route add {EAST} via 10.2.0.3"));
    east.ip("route add 10.0.0.0/24 via 10.2.0.2");
    let start =
        |host, interface, settings| Lsrd::with_driver("linux", host, &[interface], settings);
    let _easts = start(east, "hub", "");
    let hubs = start(hub, "east", "discovery.accept-targeted = ['any']");
    let wests = start(west, "tunnel", "[[target]]\naddress = '10.0.0.2'");

    let fec = format!("{EAST}/32");
    until(
        "the hub's label",
        || wests.labels_from(hub),
        |all| all.contains_key(&fec),
    );
    assert_has(&wests.explain(&fec), "no targeted peer owns 10.9.0.2");
    ping(west, WEST, EAST).unwrap();
    west.ip("route add 172.16.0.0/24 via 10.9.0.2 proto bgp");
    let explains_bgp = |words| {
        until(
            words,
            || wests.explain("172.16.0.1"),
            |it| it.contains(words),
        )
    };
    explains_bgp("BGP has no LSP there to 10.0.0.2/32, 10.0.0.3/32");

    hubs.reload(&(hubs.config() + "[[interface]]\nname = 'tunnel'\n"));
    await_lsp(&wests, hub, (WEST, EAST));
    assert_has(&wests.explain(&fec), "10.0.0.2:0 by targeted Hellos");
    explains_bgp("right only if that router is the BGP next hop");
    let label = imposed(west)[EAST]["tunnel"];
    west.ip(&format!(
        "route replace 172.16.0.0/24 encap mpls {label} via 10.9.0.2 proto bgp"
    ));
    explains_bgp("carried by the LSP to 10.0.0.3/32");
}
