//! Routes move and vanish while lsrd is down, and the packets follow them once it is back.
//!
//! ```text
//! head ─── hub ─── next ─── tail
//! ```
//!
//! One more router, which runs no LDP, has a link to each of these.

use super::routers::{connect, own, require_labels, route, router, start};
use super::traffic::{Harm, Traffic};
use crate::harness::{Host, until};
use crate::mpls::probe::imposed;

const STEADY: [&str; 2] = ["198.18.0.1", "2001:db8:a0::1"];
const MOVING: [&str; 2] = ["198.18.1.1", "2001:db8:a1::1"];
/// The host routes to these vanish, and the shorter prefixes take over.
const VANISHING: [&str; 2] = ["198.18.2.1", "2001:db8:a2::1"];
const VANISHING_AT_NEXT: [&str; 2] = ["198.18.2.2", "2001:db8:a2::2"];
const SHORTER: [&str; 2] = ["198.18.2.0/24", "2001:db8:a2::/48"];
/// At first this address has a route without a label, under a prefix that has one.
const UNLABELLED: &str = "198.18.3.1";
const LABELLED: &str = "198.18.3.0/24";

fn delete(host: &Host, prefixes: &[&str]) {
    for prefix in prefixes {
        host.ip(&format!("route delete {prefix}"));
    }
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn stale_entries_that_the_routes_contradict_go_at_once() {
    let (head, hub) = (&router("head", "10.0.0.1"), &router("hub", "10.0.0.2"));
    let (next, tail) = (&router("next", "10.0.0.3"), &router("tail", "10.0.0.4"));
    let other = &router("other", "10.0.0.5");
    for (a, b) in [(head, hub), (hub, next), (next, tail), (other, tail)] {
        connect(a, b);
    }
    for host in [head, hub, next] {
        connect(host, other);
    }
    let labelled = [STEADY, MOVING, VANISHING, VANISHING_AT_NEXT].concat();
    let targets = [&labelled[..], &[UNLABELLED]].concat();
    own(tail, &targets);
    tail.ip(&format!("route add {LABELLED} dev lo"));
    route(
        &[head, hub, next, tail],
        &[&labelled[..], &[LABELLED]].concat(),
    );
    route(&[other, tail], &targets);
    route(&[head, other], &[UNLABELLED]);
    for host in [hub, next] {
        route(&[host, other], &SHORTER);
    }
    require_labels(hub, head, &[STEADY[0], STEADY[1], UNLABELLED]);

    let (heads, hubs) = (start(head, &[hub], ""), start(hub, &[head, next], ""));
    let _others = [start(next, &[hub, tail], ""), start(tail, &[next], "")];
    let is_whole = |all: &Vec<String>| {
        (labelled.iter().chain([&LABELLED])).all(|fec| all.iter().any(|other| other == fec))
    };
    let lsps = || Vec::from_iter(imposed(head).into_keys());
    until("the LSPs", lsps, is_whole);
    let mut traffic = Traffic::start(head, &[(tail, &targets)]);
    let broken = |harm: Harm| Vec::from_iter(harm.lost.into_keys());
    let sorted = |groups: &[&[&'static str]]| {
        let mut all = groups.concat();
        all.sort_unstable();
        all
    };

    // The transit router is down. Its helper goes on sending the labels of all these routes.
    drop(hubs);
    route(&[hub, other], &MOVING);
    delete(hub, &VANISHING);
    let old_paths = [MOVING, VANISHING, VANISHING_AT_NEXT].concat();
    delete(next, &old_paths);
    let expected = sorted(&[&old_paths]);
    until("loss", || broken(traffic.count()), |it| *it == expected);
    let _hubs = start(hub, &[head, next], "");
    assert_eq!(broken(traffic.await_delivery()), expected);

    // The ingress is down.
    route(&[head, hub, next, tail], &old_paths);
    until("the LSPs", lsps, is_whole);
    traffic.await_delivery();
    drop(heads);
    route(&[head, other], &[MOVING, SHORTER].concat());
    delete(head, &[VANISHING[0], VANISHING[1], UNLABELLED]);
    delete(hub, &[MOVING, VANISHING].concat());
    let expected = sorted(&[&MOVING, &VANISHING, &[UNLABELLED]]);
    until("loss", || broken(traffic.count()), |it| *it == expected);
    // The routes alone decide, so this needs no session.
    hub.ip("rule add pref 1 iif lo to 10.0.0.1 blackhole");
    hub.ip("-6 rule add pref 1 iif lo to 2001:db8::1 blackhole");
    let heads = start(head, &[hub], "");
    assert_eq!(broken(traffic.await_delivery()), expected);
    assert_eq!(heads.peers(), [""; 0]);
}
