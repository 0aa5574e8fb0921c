//! The metrics and their manual, and `lsrd show events`.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::support::{
    CHAIN, KeptLab, Pair, Running, assert_has, control, finish, get, json, show, wait_until,
};

fn series(scrape: &str) -> BTreeMap<&str, f64> {
    let lines = scrape
        .lines()
        .filter(|line| line.starts_with("lsrd_") || line.starts_with("process_"));
    // A problem has a series only while it lasts.
    let lines = lines.filter(|line| !line.starts_with("lsrd_problem{"));
    let pairs = lines.filter_map(|line| line.rsplit_once(' '));
    pairs
        .map(|(name, value)| (name, value.parse().unwrap()))
        .collect()
}

#[test]
fn the_manual_lists_each_metric_with_its_type_and_labels() {
    // One watched LSP has a round-trip time, and the other is a problem.
    let lab = KeptLab::start(&format!("watch.fecs = ['192.0.2.3', '10.9.9.9']\n{CHAIN}"));
    let scrape = || get(&lab.router("b").1, "/metrics");
    wait_until("a ping is answered", || scrape().contains("rtt_seconds{"));
    let pair = Pair::new();
    let pseudowire = "[[pseudowire]]\nname = 'blue'\npeer = '127.9.0.2'\nid = 1";
    let _daemon = pair.start(1, &format!("listen = 'off'\n{pseudowire}"));
    let scrape = scrape() + &control(&pair.socket(1), "GET /metrics");
    let family = |line: &str| {
        let (name, kind) = line.strip_prefix("# TYPE ")?.split_once(' ')?;
        assert_has(&scrape, &format!("# HELP {name} "));
        let sample = scrape
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix('{'));
        let labels = sample
            .unwrap_or_default()
            .split(',')
            .filter_map(|pair| Some(pair.split_once('=')?.0));
        Some([
            format!("`{name}`"),
            kind.to_owned(),
            Vec::from_iter(labels).join(", "),
        ])
    };
    let exported: BTreeSet<_> = scrape.lines().filter_map(family).collect();
    let manual = include_str!("../../docs/monitoring.md").lines();
    let rows =
        manual.filter(|line| line.starts_with("| `lsrd_") || line.starts_with("| `process_"));
    let cells =
        |row: &str| [1, 2, 3].map(|cell| row.split('|').nth(cell).unwrap().trim().to_owned());
    assert_eq!(BTreeSet::from_iter(rows.map(cells)), exported);
}

#[test]
fn a_failure_makes_no_new_series_and_leaves_the_gauges_exact() {
    let mut lab = KeptLab::start(CHAIN);
    let address = lab.router("b").1;
    let before = get(&address, "/metrics");
    assert_has(&lab.step("stop = 'a'"), "Step 1: stop a");
    assert_has(&lab.step("cut = ['b', 'x']"), "no router is named \"x\"");
    lab.step("cut = ['b', 'c']");
    let is_over = || series(&get(&address, "/metrics"))["lsrd_labels_quarantined"] == 0.0;
    wait_until("the labels' quarantine ends", is_over);
    let after = get(&address, "/metrics");
    let (before, after) = (series(&before), series(&after));
    assert!(before.keys().eq(after.keys()));
    assert_eq!(after["lsrd_session_flaps_total{peer=\"192.0.2.1:0\"}"], 1.0);
    assert_eq!(after["lsrd_lsp_setup_duration_seconds_count"], 2.0);
    assert_eq!(after["lsrd_fecs"], 1.0);
    for gauge in [
        "session_up",
        "adjacencies",
        "labels_in_use",
        "cross_connects",
        "queue_depth",
    ] {
        let family = after
            .iter()
            .filter(|(name, _)| name.starts_with(&format!("lsrd_{gauge}")));
        assert_eq!(
            family.map(|(_, value)| value.abs()).reduce(f64::max),
            Some(0.0),
            "{gauge}"
        );
    }
}

#[test]
fn series_do_not_grow_with_fecs() {
    let prefixes = Vec::from_iter((0..200).map(|n| format!("10.{n}.0.0/16")));
    let many = CHAIN.replacen(
        "\"c\"",
        &format!("{{ name = 'c', prefixes = {prefixes:?} }}"),
        1,
    );
    let count = |topology: &str| {
        let lab = KeptLab::start(topology);
        series(&get(&lab.router("b").1, "/metrics")).len()
    };
    assert_eq!(count(&many), count(CHAIN));
}

#[test]
fn events_tell_of_sessions_and_of_a_fec_that_is_followed() {
    let mut lab = KeptLab::start(CHAIN);
    let socket = lab.router("b").0;
    let words = [
        "events",
        "--follow",
        "--fec",
        "192.0.2.3/32",
        "--peer",
        "192.0.2.3",
    ];
    let mut follower = Running::start(&mut show(&socket, &words));
    assert_has(&follower.line_with("session-up"), "192.0.2.3:0");
    lab.step("stop = 'c'");
    follower.line_with("unsolicited-downstream #");
    assert!(!follower.said.contains("192.0.2.1"), "{}", follower.said);

    let kinds = |words: &[&str]| {
        let events = json(&socket, words);
        Value::from_iter(
            events
                .as_array()
                .unwrap()
                .iter()
                .map(|event| event["kind"].clone()),
        )
    };
    let expected = [
        "adjacency-up",
        "session-up",
        "session-down",
        "adjacency-down",
    ];
    let mut of_c = kinds(&["events", "--peer", "192.0.2.3:0"])
        .as_array()
        .unwrap()
        .clone();
    // The Shutdown and the loss of the link come in either order.
    of_c[2..].sort_by_key(|kind| kind != "session-down");
    assert_eq!(of_c, expected);
    assert_eq!(kinds(&["events", "--fec", "192.0.2.3/32"])[0], "transition");
    assert_eq!(
        kinds(&["events", "--fec", "192.0.2.1/32"]),
        serde_json::json!([])
    );
    finish(&mut show(&socket, &["events", "--peer", "c"])).failed(2, "not an LSR Id");

    let mut follower = Running::start(&mut show(&socket, &["events", "--follow", "--json"]));
    let first: Value = serde_json::from_str(&follower.line_with("")).unwrap();
    assert_eq!(first["number"], 1);
}
