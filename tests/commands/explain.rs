//! `lsrd explain`, and the narrower forms of `lsrd show`, on the middle router of a lab.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{CHAIN, KeptLab, assert_has, finish, json, lsrd, show, words};

fn explain(socket: &Path, target: &str) -> Command {
    let mut command = lsrd(&["explain", target, "--socket"]);
    command.arg(socket).env_remove("NO_COLOR");
    command
}

#[test]
fn the_exit_status_says_whether_it_is_up() {
    let lab = KeptLab::start(CHAIN);
    let (socket, _) = lab.router("b");
    let text = finish(&mut explain(&socket, "192.0.2.3/32")).succeeded();
    assert_has(&text, "implicit-null from 192.0.2.3:0");
    assert!(!text.contains('\x1b'), "a pipe gets no colour");
    let text = finish(&mut explain(&socket, "192.0.2.3")).succeeded();
    assert_has(&text, "192.0.2.3:0: the session is operational");
    assert_has(&text, "lsrd explain 192.0.2.3/32");

    for (target, cause) in [("198.51.100.1", "no-route"), ("192.0.2.9:0", "no-hello")] {
        let output = explain(&socket, target).arg("--json").output().unwrap();
        let told: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert_eq!(
            [&told["ok"], &told["cause"]],
            [&json!(false), &json!(cause)]
        );
    }
    let mut command = explain(&socket, "198.51.100.1");
    let coloured = command.env("CLICOLOR_FORCE", "1").output().unwrap().stdout;
    assert_has(&String::from_utf8(coloured).unwrap(), "\x1b[31mBROKEN");
    let plain = command.env("NO_COLOR", "1").output().unwrap().stdout;
    assert_has(&String::from_utf8(plain).unwrap(), "  BROKEN  route");
    finish(&mut explain(&socket, "192.0.2")).failed(2, "give a prefix");
}

#[test]
fn a_peer_has_details_and_bindings_can_be_selected() {
    let lab = KeptLab::start(CHAIN);
    let (socket, _) = lab.router("b");
    let detail = &json(&socket, &["neighbors", "192.0.2.3"])[0];
    let source = &detail["adjacencies"][0]["source"];
    assert!(detail["addresses"].as_array().unwrap().contains(source));
    let text = finish(&mut show(&socket, &["neighbors", "192.0.2.3:0"])).succeeded();
    assert_has(&words(&text).join(" "), "KeepAlive time 3m");
    assert_has(&words(&text).join(" "), "initialization 1 1");
    finish(&mut show(&socket, &["neighbors", "192.0.2.9"])).failed(1, "has not been heard");

    let rows = |arguments: &str| -> Vec<String> {
        let text = finish(&mut show(&socket, &words(arguments))).succeeded();
        let rows = text.lines().skip(1);
        rows.map(|row| words(row)[..2].join(" ")).collect()
    };
    assert!(rows("bindings 192.0.2.2/31").is_empty());
    assert_eq!(
        rows("bindings 192.0.2.2/31 --longer --peer 192.0.2.1"),
        ["192.0.2.2/32 192.0.2.1:0", "192.0.2.3/32 192.0.2.1:0"]
    );
    assert_eq!(
        rows("bindings --label 3 --peer 192.0.2.3"),
        ["192.0.2.2/32 192.0.2.3:0", "192.0.2.3/32 192.0.2.3:0"]
    );
    finish(&mut show(&socket, &["bindings", "--longer"])).failed(2, "PREFIX");
}

#[test]
fn an_ipv6_prefix_is_explained_or_its_family_is_blamed() {
    let dual = KeptLab::start(
        "router = ['a', { name = 'b', prefixes = ['2001:db8::/32'] }]
        link = [{ between = ['a', 'b'] }]",
    );
    let text = finish(&mut explain(&dual.router("a").0, "2001:db8::9")).succeeded();
    assert_has(&text, "2001:db8::/32");
    assert_has(&text, "implicit-null from 192.0.2.2:0");

    let single = KeptLab::start(CHAIN);
    let mut command = explain(&single.router("a").0, "2001:db8::/32");
    let told: Value =
        serde_json::from_slice(&command.arg("--json").output().unwrap().stdout).unwrap();
    assert_eq!(told["cause"], "family-not-carried");
}
