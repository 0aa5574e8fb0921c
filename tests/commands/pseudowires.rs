//! Pseudowires in `show`, `explain`, `status` and the metrics.

use std::path::Path;

use serde_json::Value;

use crate::support::{Ended, KeptLab, assert_has, finish, get, json, lsrd, wait_until};

fn command(socket: &Path, words: &[&str]) -> Ended {
    finish(lsrd(words).arg("--socket").arg(socket))
}

/// Returns the `name` and the `count` of each problem of a pseudowire.
fn problems(socket: &Path) -> Vec<(Value, Value)> {
    let mut status: Value =
        serde_json::from_str(&command(socket, &["status", "--json"]).stdout).unwrap();
    let all = status["problems"].as_array_mut().unwrap().iter_mut();
    let down = all.filter(|it| it["kind"] == "pseudowire-down");
    down.map(|it| (it["name"].take(), it["count"].take()))
        .collect()
}

#[test]
fn a_pseudowire_that_is_down_shows_everywhere() {
    let mut lab = KeptLab::start(include_str!("../../config/labs/pseudowires.toml"));
    let (socket, metrics) = lab.router("a");
    let blue = json(&socket, &["pseudowires"])[0].take();
    assert_eq!([&blue["name"], &blue["state"]], ["blue", "up"]);
    let sent = blue["traffic"]["sent_packets"].as_u64().unwrap();
    assert!(sent > 0, "{blue}");
    let series = r#"lsrd_pseudowire_packets_total{name="blue",peer="192.0.2.3",direction="sent"}"#;
    assert_has(&get(&metrics, "/metrics"), &format!("{series} {sent}\n"));
    let explained = command(&socket, &["explain", "green"]).succeeded();
    assert_has(&explained, "every pseudowire of the VPLS is up");

    lab.step("stop = 'd'");
    let table = command(&socket, &["show", "pseudowires"]).succeeded();
    assert_has(&table, "there is no session with 192.0.2.4");
    let explained = command(&socket, &["explain", "green"]);
    assert_eq!(explained.status, Some(1));
    assert_has(&explained.stdout, "green: not up (no-session)");
    assert_has(&explained.stdout, "the pseudowire to 192.0.2.3 is up");
    wait_until("one problem", || {
        problems(&socket) == [("green".into(), 1.into())]
    });
    assert_has(
        &command(&socket, &["status"]).stdout,
        "2 of 3 pseudowires up",
    );
    let series = r#"lsrd_pseudowire_up{name="green",peer="192.0.2.4"} 0"#;
    assert_has(&get(&metrics, "/metrics"), series);
}

#[test]
fn many_pseudowires_to_one_peer_are_one_problem() {
    let router = |name: &str, peer: u8| {
        let entry = |id| format!("{{ name = 'pw{id}', peer = '192.0.2.{peer}', id = {id} }},");
        let entries = String::from_iter((1..=6).map(entry));
        format!("[[router]]\nname = '{name}'\npseudowire = [{entries}]\n")
    };
    let link = "link = [{ between = ['a', 'b'] }]\n";
    let mut lab = KeptLab::start(&[link, &router("a", 2), &router("b", 1)].concat());
    lab.step("stop = 'b'");
    let socket = lab.router("a").0;
    wait_until("one problem", || {
        problems(&socket) == [(Value::Null, 6.into())]
    });
}
