//! `GET /v1/switch/watch`, and the example that consumes it.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{BINARY, CHAIN, KeptLab, Running, assert_has, control, json};

fn watch(socket: &Path) -> impl Iterator<Item = Value> + use<> {
    let mut stream = UnixStream::connect(socket).unwrap();
    stream
        .write_all(b"GET /v1/switch/watch HTTP/1.0\r\n\r\n")
        .unwrap();
    let lines = BufReader::new(stream).lines().map(Result::unwrap);
    lines.filter_map(|line| serde_json::from_str(&line).ok())
}

#[test]
fn a_snapshot_comes_first_and_then_each_change() {
    let mut lab = KeptLab::start(CHAIN);
    let socket = lab.router("b").0;
    let mut changes = watch(&socket);
    let mut snapshot = Vec::from_iter(
        changes
            .by_ref()
            .take_while(|change| change["op"] != "synced"),
    );
    let ways = |entry: &Value| json!([entry["fec"], entry["in"], entry["out"]]).to_string();
    let mut table = json(&socket, &["switch"]).as_array().unwrap().clone();
    snapshot.sort_by_key(ways);
    table.sort_by_key(ways);
    assert_eq!(snapshot.len(), 4);
    assert!(snapshot.iter().map(ways).eq(table.iter().map(ways)));

    lab.step("stop = 'c'");
    let removals = changes.filter(|change| change["op"] == "remove").take(3);
    let mut removed = Vec::from_iter(removals.map(|it| it["fec"].as_str().unwrap().to_owned()));
    removed.sort();
    // Only c had b's label for a.
    assert_eq!(removed, ["192.0.2.1/32", "192.0.2.3/32", "192.0.2.3/32"]);
}

#[test]
fn a_ninth_watcher_is_refused() {
    let lab = KeptLab::start("router = ['a']");
    let socket = lab.router("a").0;
    let mut watchers = Vec::from_iter((0..8).map(|_| watch(&socket)));
    assert!(
        watchers
            .iter_mut()
            .all(|changes| changes.next().unwrap()["op"] == "synced")
    );
    let refusal = control(&socket, "GET /v1/switch/watch");
    assert_has(&refusal, "8 watchers already");
}

#[test]
fn the_example_corrects_its_hardware_from_a_new_snapshot() {
    let example = Path::new(BINARY).with_file_name("examples/watch_switch");
    assert!(example.exists(), "build it first: cargo build --examples");
    let mut lab = KeptLab::start(CHAIN);
    let mut agent = Running::start(Command::new(example).arg(lab.router("a").0));
    assert_has(
        &agent.line_with("set \"192.0.2.3/32\""),
        "\"interface\":\"to-b\"",
    );
    for step in ["stop = 'a'", "stop = 'c'", "start = 'a'"] {
        lab.step(step);
    }
    agent.line_with("remove \"192.0.2.3/32\"");
}
