//! What the operator sees while a peer restarts gracefully (RFC 3478).

use serde_json::{Value, json};

use crate::support::ldp::{FT_SESSION, MAPPING, WITHDRAW, tlv};
use crate::support::speaker::{Daemon, bulk};
use crate::support::{assert_has, finish, json, lsrd, show, wait_until, words};

/// The L flag, the Reconnect Timeout and the Recovery Time.
fn timers(reconnect: u32, recovery: u32) -> Vec<u8> {
    let words = [1 << 16, reconnect * 1000, recovery * 1000];
    tlv(FT_SESSION, &words.map(u32::to_be_bytes).concat())
}

#[test]
fn its_labels_are_shown_as_stale_until_it_gives_them_again() {
    let daemon = Daemon::start(2);
    let socket = &daemon.socket;
    let restart = || json(socket, &["neighbors"])[0]["restart"].clone();
    let is_stale = |fec| json(socket, &["bindings", fec])[0]["remote"][0]["stale"] == json!(true);
    let text = |arguments| words(&finish(&mut show(socket, arguments)).succeeded()).join(" ");

    let (next_hop, upstream) = (daemon.peer_with(1, &timers(500, 0)), daemon.peer(2));
    next_hop.send(bulk(MAPPING, 1..3, &[]));
    upstream.await_bindings(2);
    assert_eq!((restart(), is_stale("10.0.0.1/32")), (Value::Null, false));

    drop(next_hop);
    wait_until("it is awaited", || restart() == "reconnecting");
    assert!(is_stale("10.0.0.1/32"));
    assert_eq!(daemon.running.metric("lsrd_restarting_peers"), Some(1.));
    assert_has(&text(&["bindings", "10.0.0.1/32"]), "17 (stale) yes");
    assert_has(
        &text(&["neighbors", "192.0.2.1"]),
        "graceful restart reconnecting",
    );
    assert_has(&text(&["neighbors"]), "non-existent (reconnecting)");
    let explain = |subject| finish(lsrd(&["explain", subject, "--socket"]).arg(socket));
    assert_has(&explain("192.0.2.1").failed(1, ""), "it may be restarting");
    let told = explain("10.0.0.1/32").succeeded();
    assert_has(&told, "down, while the peer restarts gracefully");
    assert_has(&told, "17 from 192.0.2.1:0, stale");

    let next_hop = daemon.peer_with(1, &timers(500, 500));
    next_hop.send(bulk(MAPPING, 1..2, &[]));
    wait_until("the label is fresh", || !is_stale("10.0.0.1/32"));
    assert_eq!(
        (restart(), is_stale("10.0.0.2/32")),
        (json!("recovering"), true)
    );
    assert_eq!(upstream.count(WITHDRAW), 0);
    assert_has(&text(&["neighbors"]), "operational (recovering)");
    assert_has(
        &explain("192.0.2.1").succeeded(),
        "until its recovery time ends",
    );

    // This time it has preserved nothing.
    drop(next_hop);
    wait_until("it is awaited", || restart() == "reconnecting");
    let _next_hop = daemon.peer_with(1, &timers(500, 0));
    upstream.await_bindings(0);
    assert_eq!(restart(), Value::Null);
}
