//! `lsrd drain`, `undrain` and `show igp-sync`, on routers that have no IGP.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{Ended, Pair, Running, assert_has, finish, json, lsrd, wait_until, words};

const SETTINGS: &str = "listen = '127.0.0.1:0'\n[graceful-restart]\nstate-dir = 'state'";
const NO_IGP: &str = "no IGP is listening, so no traffic moves: lsrd reaches the IGP through";

fn command(pair: &Pair, line: &str) -> Ended {
    finish(lsrd(&words(line)).arg("--socket").arg(pair.socket(1)))
}

/// Waits until LDP is ready on daemon 1's link, and returns the link's row.
fn ready_link(pair: &Pair) -> Value {
    let row = || json(&pair.socket(1), &["igp-sync"])[0].take();
    wait_until("LDP is ready", || row()["state"] == "ready");
    row()
}

fn gauges(daemon: &Running) -> [Option<f64>; 2] {
    ["lsrd_igp_sync", "lsrd_drained"].map(|it| daemon.metric(&format!("{it}{{interface='link'}}")))
}

#[test]
fn a_drain_says_what_it_changed_and_that_no_igp_listens() {
    let pair = Pair::new();
    let (daemon, _peer) = (pair.start(1, SETTINGS), pair.start(2, SETTINGS));
    assert_eq!(ready_link(&pair)["ready"], json!(["192.0.2.2:0"]));
    assert_eq!(gauges(&daemon), [Some(1.), Some(0.)]);

    let mistyped = r#""lnik" is not an interface that is configured for LDP; did you mean "link"?"#;
    command(&pair, "drain lnik").failed(1, mistyped);
    command(&pair, "undrain eth7").failed(1, "use one of: link");
    let drain = |line| command(&pair, line).failed(1, NO_IGP);
    assert_eq!(drain("drain link"), "Drained link.\n");
    assert_eq!(
        drain("drain link"),
        "Nothing changed: link is drained already.\n"
    );
    assert_eq!(gauges(&daemon), [Some(0.), Some(1.)]);
    let table = command(&pair, "show igp-sync --wide").succeeded();
    let row = words(table.lines().nth(1).unwrap());
    assert_eq!(row[..2], ["link", "no"]);
    assert_eq!(
        row[3..],
        ["ready", "yes", "not-listening", "192.0.2.2:0", "-"]
    );
    assert_has(
        &command(&pair, "explain 192.0.2.2:0").succeeded(),
        "link is drained",
    );

    let outcome: Value = serde_json::from_str(&drain("drain --json")).unwrap();
    assert_eq!(
        [&outcome["changed"], &outcome["links"][0]["drained"]],
        [true; 2]
    );
    let undrain = || command(&pair, "undrain").succeeded();
    assert_eq!(undrain(), "Undrained the router and all its links.\n");
    assert_eq!(undrain(), "Nothing changed: no link is drained.\n");
    assert_eq!(gauges(&daemon), [Some(1.), Some(0.)]);
    assert_eq!(json(&pair.socket(1), &["neighbors"])[0]["flaps"], 0);
}

#[test]
fn a_drain_and_its_end_outlive_a_crash() {
    let pair = Pair::new();
    let (mut daemon, mut peer) = (pair.start(1, SETTINGS), pair.start(2, SETTINGS));
    for (line, is_drained) in [
        ("drain link", true),
        ("drain", true),
        ("undrain link", false),
    ] {
        command(&pair, line);
        daemon.end_with(Signal::SIGKILL);
        daemon = pair.start(1, SETTINGS);
        let link = ready_link(&pair);
        assert_eq!(
            [&link["drained"], &link["in_sync"]],
            [is_drained, !is_drained]
        );
        assert_eq!(
            daemon.said.contains("a drain is still in force"),
            is_drained
        );
    }

    // The two daemons share the directory, but not their drains.
    command(&pair, "drain");
    peer.end_with(Signal::SIGTERM);
    assert!(!pair.start(2, SETTINGS).said.contains("drain"));
    pair.command(1, &SETTINGS.replace("'state'", "'elsewhere'"));
    command(&pair, "reload").failed(1, "state-dir cannot change while something is drained");
}

#[test]
fn a_broken_file_drains_the_router_and_an_unwritable_one_is_reported() {
    let pair = Pair::new();
    let directory = pair.directory.path().join("state");
    fs::create_dir(&directory).unwrap();
    fs::write(directory.join("drained-192.0.2.1"), "nonsense").unwrap();
    let daemon = pair.start(1, SETTINGS);
    assert_has(&daemon.said, "cannot read what is drained");
    assert_has(&command(&pair, "drain").stdout, "Nothing changed");
    command(&pair, "undrain").succeeded();

    fs::remove_dir(&directory).unwrap();
    fs::write(&directory, "").unwrap();
    let said = command(&pair, "drain").stdout;
    assert_has(
        &said,
        "The next start of lsrd will not know of this: cannot write",
    );
    assert_eq!(gauges(&daemon), [Some(0.), Some(1.)]);
}
