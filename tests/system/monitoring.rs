//! The dashboards and the alerts, against Prometheus and Grafana's schema.

mod alerts;
mod dashboard;
mod prometheus;

use std::fs::File;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use self::dashboard::{FLEET, Query, ROUTER, View, type_check};
use self::prometheus::{Prometheus, promtool};
use crate::harness::until;
use crate::support::{KeptLab, assert_has, finish, get, json, words, write};

const ALERTS: &str = include_str!("../../dashboards/alerts.yml");
const ALL: &str = ".*";

/// One LSP, from a through b to c, which takes one of b's ten labels and one of c's.
const TRIANGLE: &str = r#"
    router = [
        { name = "a", lsp = [{ fec = "192.0.2.3/32" }], watch = { fecs = ["192.0.2.3"], interval = "1s" } },
        "b", "c",
    ]
    link = [{ between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["a", "c"], cost = 30 }]
    labels = { merge = false, egress = "label", range = [100, 109] }
"#;

#[test]
#[ignore = "needs Prometheus: use tests/system/run"]
fn the_dashboards_follow_a_lab_through_failure_and_recovery() {
    let mut lab = KeptLab::start(TRIANGLE);
    let prometheus = Prometheus::start(printed_config(&lab));
    let fleet = View::open(&prometheus, FLEET, ALL, ALL);
    let router = View::open(&prometheus, ROUTER, "a", ALL);

    fleet.offers("instance", &["a", "b", "c"]);
    router.offers("instance", &["a", "b", "c"]);
    fleet.offers("peer", &["192.0.2.1:0", "192.0.2.2:0", "192.0.2.3:0"]);
    router.offers("peer", &["192.0.2.2:0", "192.0.2.3:0"]);
    all_is_well(&fleet, &router);
    fleet.shows("Flaps", &["0"]);
    // The panels about pings are empty while the one watched LSP is down.
    let is_of_pings = |it: &Query| ["Loss", "Round-trip time"].contains(&&*it.panel);
    fleet
        .queries()
        .filter(is_of_pings)
        .for_each(|query| fleet.has_data(&query));

    // Both links to c go down with it, and a has no way left.
    lab.step(r#"stop = "c""#);
    fleet.shows("Routers down", &["1"]);
    fleet.shows("Routers", &["a 1", "b 1", "c 0"]);
    fleet.shows("Sessions down", &["2"]);
    let lost = ["a 192.0.2.3:0 0", "b 192.0.2.3:0 0"];
    fleet.shows("Peers without a session", &lost);
    fleet.shows("LSPs broken", &["1"]);
    fleet.shows("Broken LSPs by router", &["no-route a 1"]);
    fleet.shows("Watched LSPs", &["192.0.2.3/32 a 0"]);
    router.shows("IGP synchronization", &["to-b 2", "to-c 0"]);
    fleet.shows("Fullest label space", &["0"]);
    fleet.shows("Flaps by peer", &["a 192.0.2.3:0 1", "b 192.0.2.3:0 1"]);
    router.shows("Sessions", &["192.0.2.2:0 1", "192.0.2.3:0 0"]);
    router.shows("LSPs broken", &["1"]);
    View::open(&prometheus, ROUTER, "c", ALL).shows("Daemon", &["c 0"]);
    View::open(&prometheus, ROUTER, "a", "192.0.2.2:0").shows("Sessions down", &["0"]);
    // Some of these panels are empty unless something is wrong.
    let is_due = |it: &Query| !is_of_pings(it) && !it.expression.contains("lsrd_pseudowire");
    fleet
        .queries()
        .filter(is_due)
        .for_each(|query| fleet.has_data(&query));

    lab.step(r#"start = "c""#);
    all_is_well(&fleet, &router);

    // a moves its LSP to the direct link, and b's label is free again.
    lab.step(r#"link = ["a", "c"], cost = 5"#);
    let spaces = ["a platform 0", "b platform 0", "c platform 0.1"];
    fleet.shows("Fullest label spaces", &spaces);
    send_a_malformed_hello_to_a(&lab);
    // The panel of problems is empty without one.
    lab.step(r#"cut = ["a", "b"]"#);
    router.shows("Problems", &["link-down to-b session-down 192.0.2.2:0 1"]);
    all_have_data(&router, false);

    // The rule tests make up their series, so only here can a wrong name show.
    let names = ALERTS.split(|c: char| !c.is_ascii_lowercase() && c != '_');
    for name in names.filter(|name| name.starts_with("lsrd_")) {
        until(name, || prometheus.query(name), |found| !found.is_empty());
    }

    let response = get(&lab.router("a").1, "/metrics");
    let (_, metrics) = response.split_once("\r\n\r\n").unwrap();
    assert_has(metrics, "lsrd_notifications_total{");
    let metrics = File::open(write(&lab.directory, "metrics", metrics)).unwrap();
    finish(promtool(&["check", "metrics"]).stdin(metrics)).succeeded();
}

#[test]
#[ignore = "needs Prometheus: use tests/system/run"]
fn the_dashboards_show_pseudowires() {
    let mut lab = KeptLab::start(include_str!("../../config/labs/pseudowires.toml"));
    let prometheus = Prometheus::start(printed_config(&lab));
    let router = View::open(&prometheus, ROUTER, "a", ALL);
    lab.step(r#"stop = "d""#);
    let states = ["blue 192.0.2.3 1", "green 192.0.2.3 1", "green 192.0.2.4 0"];
    router.shows("Pseudowires", &states);
    all_have_data(&router, true);
    all_have_data(&View::open(&prometheus, FLEET, ALL, ALL), true);
}

/// Checks the panels that are about pseudowires, or else all the others.
fn all_have_data(view: &View, of_pseudowires: bool) {
    let queries = view.queries();
    let chosen = queries.filter(|it| it.expression.contains("lsrd_pseudowire") == of_pseudowires);
    chosen.for_each(|query| view.has_data(&query));
}

fn all_is_well(fleet: &View, router: &View) {
    fleet.shows("Routers", &["a 1", "b 1", "c 1"]);
    fleet.shows("Operational sessions", &["a 2", "b 2", "c 2"]);
    fleet.shows("Routers down", &["0"]);
    fleet.shows("Problems", &[]);
    router.shows("Watched LSPs", &["192.0.2.3/32 1"]);
    router.shows("zebra", &["a 1"]);
    fleet.shows("Sessions down", &["0"]);
    fleet.shows("Peers without a session", &[]);
    fleet.shows("LSPs broken", &["0"]);
    fleet.shows("Reloads failed", &["0"]);
    fleet.shows("Blocks waiting", &["a 0", "b 0", "c 0"]);
    fleet.shows("Fullest label space", &["0.1"]);
    router.shows("Sessions", &["192.0.2.2:0 1", "192.0.2.3:0 1"]);
    router.shows("Adjacencies", &["a targeted 0", "a to-b 1", "a to-c 1"]);
    router.shows("Control blocks", &["a nonmerge-lsp established 1"]);
    router.shows("Cross-connects", &["a 1"]);
}

fn printed_config(lab: &KeptLab) -> &Path {
    let mut words = lab.process.said.split_whitespace();
    let path = words.find_map(|word| word.strip_prefix("--config.file="));
    Path::new(path.expect("the lab says how to start Prometheus"))
}

fn send_a_malformed_hello_to_a(lab: &KeptLab) {
    let adjacencies = json(&lab.router("b").0, &["discovery"]);
    let mut adjacencies = adjacencies.as_array().unwrap().iter();
    let a = adjacencies.find(|each| each["interface"] == "to-a");
    let address = a.unwrap()["source"].as_str().unwrap();
    // The lab does not print the port that it took for LDP.
    let sockets = finish(Command::new("ss").args(["-Hlun", "src", address])).succeeded();
    let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
    for socket in sockets.lines() {
        sender.send_to(b"no Hello", words(socket)[3]).unwrap();
    }
}

#[test]
#[ignore = "needs promtool: use tests/system/run"]
fn each_alert_fires_and_stays_quiet() {
    finish(&mut promtool(&["check", "config", "config/prometheus.yml"])).succeeded();
    let tests = ["test", "rules", "dashboards/alerts.test.yml"];
    finish(&mut promtool(&tests)).succeeded();

    let tests = include_str!("../../dashboards/alerts.test.yml");
    for (_, name) in ALERTS.lines().filter_map(|l| l.split_once("- alert: ")) {
        assert_has(tests, &format!("- alertname: {name}\n"));
        assert_has(ALERTS, &format!("runbook.md#{}\"\n", name.to_lowercase()));
        assert_has(
            include_str!("../../docs/runbook.md"),
            &format!("## {name}\n"),
        );
    }
}

#[test]
#[ignore = "needs Node.js and Grafana's schema: use tests/system/run"]
fn the_dashboards_fit_grafanas_schema() {
    type_check(FLEET).succeeded();
    type_check(ROUTER).succeeded();
}

#[test]
#[ignore = "needs Node.js and Grafana's schema: use tests/system/run"]
fn the_schema_refuses_unknown_keys_and_values() {
    for (right, wrong) in [
        ("legendFormat", "legendFromat"),
        ("thresholdsStyle", "thresholdStyle"),
        ("absolute", "absolut"),
    ] {
        let ended = type_check(&FLEET.replacen(right, wrong, 1));
        assert_has(&ended.stdout, wrong);
        assert_ne!(ended.status, Some(0));
    }
}
