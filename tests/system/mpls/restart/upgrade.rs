//! Routers go from the settings that were the defaults of version 0.1.0 to today's, under traffic.
//!
//! ```text
//! head ─── hub ─── next ─── tail
//! ```

use serde_json::Value;

use super::routers::{connect, own, require_labels, route, router, start};
use super::traffic::{Harm, Traffic};
use crate::harness::{Host, Lsrd, until, until_equal};
use crate::mpls::probe::{imposed, switched};

/// A first start may begin anywhere in its range, so the range ends below the new one.
const OLD: &str = "labels.range = [16, 999]
    labels.control = 'independent'
    policy.allocate = ['any']
    routing.ignore-protocols = []";
const FIRST_LABEL: u64 = 24000;
const TARGETS: [&str; 2] = ["198.18.0.1", "2001:db8:a0::1"];
/// Only the default route leads there, and it loses its labels in the upgrade.
const BY_DEFAULT: &str = "198.18.1.1";
/// BGP's route leads there, and it loses its labels too.
const BY_BGP: &str = "198.18.3.1";
const LATER: &str = "198.18.2.1";

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn an_upgrade_keeps_the_lower_labels_and_loses_no_packet() {
    let (head, hub) = (&router("head", "10.0.0.1"), &router("hub", "10.0.0.2"));
    let (next, tail) = (&router("next", "10.0.0.3"), &router("tail", "10.0.0.4"));
    let row = [head, hub, next, tail];
    for pair in row.windows(2) {
        connect(pair[0], pair[1]);
        require_labels(pair[1], pair[0], &TARGETS);
    }
    own(tail, &[TARGETS[0], TARGETS[1], BY_DEFAULT, BY_BGP, LATER]);
    tail.ip("route add default dev lo");
    route(&row, &[TARGETS[0], TARGETS[1], "default"]);
    route(&row, &[&format!("{BY_BGP} protocol bgp")]);
    let run = |place: usize, settings: &str| {
        let beside = |&(other, _): &(usize, &Host)| other.abs_diff(place) == 1;
        let peers = row.into_iter().enumerate().filter(beside);
        let peers = Vec::from_iter(peers.map(|(_, host)| host));
        start(
            row[place],
            &peers,
            &format!("labels.egress = 'label'\n{settings}"),
        )
    };
    let mut daemons = [0, 1, 2, 3].map(|place| Some(run(place, OLD)));
    for host in [head, hub, next] {
        until(
            "the LSPs that will end",
            || imposed(host),
            |it| it.contains_key("default") && it.contains_key(BY_BGP),
        );
    }
    let mut traffic = Traffic::start(
        head,
        &[(tail, &[TARGETS[0], TARGETS[1], BY_DEFAULT, BY_BGP])],
    );
    let labels = || [head, hub, next].map(|host| TARGETS.map(|fec| imposed(host)[fec].clone()));
    let before = labels();
    let mut all = before.iter().flatten().flat_map(|ways| ways.values());
    assert!(
        all.all(|label| (16..FIRST_LABEL).contains(label)),
        "{before:?}"
    );

    // A transit router goes first, beside old peers. Then the ingress goes, and then two neighbors
    // together. At last all restart together under ordered control, the egress being the slowest.
    for places in [&[1][..], &[0], &[2, 3], &[0, 1, 2, 3]] {
        for &place in places {
            assert!(daemons[place].take().unwrap().stop().success());
        }
        assert_eq!(traffic.count(), Harm::default(), "{places:?} are down");
        for &place in places {
            daemons[place] = Some(run(place, ""));
        }
        for (daemon, next_hop) in daemons.iter().flatten().zip(&row[1..]) {
            until_equal("recovery", || is_stale(daemon, next_hop), false);
        }
        assert_eq!(traffic.count(), Harm::default(), "{places:?} are back");
        assert_eq!(labels(), before);
    }
    for host in [head, hub, next] {
        until(
            "their end",
            || imposed(host),
            |it| !it.contains_key("default") && !it.contains_key(BY_BGP),
        );
    }

    // A new FEC gets a label of the range.
    let old = switched(hub);
    route(&row, &[LATER]);
    let ways = until("a new LSP", || imposed(head).remove(LATER), Option::is_some);
    let label = ways.unwrap()["hub"];
    assert!(label >= FIRST_LABEL && !old.contains_key(&label), "{label}");
}

/// Whether an entry for a target is stale, or the label that its next hop gave.
fn is_stale(daemon: &Lsrd, next_hop: &Host) -> bool {
    let is_of_target = |row: &Value| {
        let address = row["fec"].as_str().and_then(|fec| fec.split('/').next());
        TARGETS.contains(&address.unwrap())
    };
    let rows = |table| daemon.show(table).into_iter().filter(is_of_target);
    let peer = format!("{}:0", next_hop.address);
    let remote = rows("bindings").flat_map(|row| row["remote"].as_array().unwrap().clone());
    let mut all = rows("switch").chain(remote.filter(|label| label["peer"] == peer));
    all.any(|item| item["stale"] == true)
}
