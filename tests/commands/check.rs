//! `lsrd check`, and the exit statuses for wrong usage.

use tempfile::TempDir;

use crate::support::{Ended, assert_has, finish, lsrd, write};

fn given(command: &[&str], text: &str) -> Ended {
    let directory = TempDir::new().unwrap();
    finish(lsrd(command).arg(write(&directory, "lsrd.toml", text)))
}

#[test]
fn a_sound_file_passes() {
    let said = given(&["check"], "router-id = '192.0.2.1'").succeeded();
    assert_has(&said, "lsrd.toml: ok");
}

#[test]
fn a_wrong_file_gets_its_line_key_and_fix() {
    let text = "router-id = '192.0.2.1'\n[labels]\nretension = 'liberal'\n";
    let message = "lsrd.toml:3: labels.retension: unknown key; did you mean \"retention\"?";
    assert_eq!(given(&["check"], text).failed(2, message), "");
    given(&["run", "--config"], text).failed(2, message);
    given(&["check"], "router-id = 192.0.2.1").failed(2, "lsrd.toml:1: router-id: not valid TOML");
}

#[test]
fn a_harmful_file_fails_and_a_doubtful_one_passes_with_a_warning() {
    let harmful = "policy.accept = ['any',\n'deny 10.0.0.0/8']";
    let message = "lsrd.toml:2: policy.accept: the rule \"deny 10.0.0.0/8\" can never match";
    assert_eq!(given(&["check"], harmful).failed(2, message), "");
    let ended = given(
        &["check"],
        "policy.accept = []\n[[interface]]\nname = 'core*'",
    );
    assert_has(
        &ended.stderr,
        "policy.accept: this filter denies everything",
    );
    assert_has(&ended.succeeded(), "ok, with 1 warning");
}

#[test]
fn a_topology_is_checked_as_one() {
    let said = given(&["check"], "router = ['a']").succeeded();
    assert_has(&said, "ok, as a lab's topology");
    given(
        &["check"],
        "router = ['a']\nlink = [{ between = ['a', 'b'] }]",
    )
    .failed(2, "lsrd.toml:2: link.between");
    given(&["check"], "router-id = '192.0.2.1'\nrouter = ['a']").failed(2, "router: unknown key");
}

#[test]
fn a_missing_file_is_a_wrong_configuration() {
    let directory = TempDir::new().unwrap();
    for command in [&["check"][..], &["run", "--config"], &["lab"]] {
        let ended = finish(lsrd(command).arg(directory.path().join("absent.toml")));
        ended.failed(2, "absent.toml: cannot read the file");
    }
}

#[test]
fn wrong_usage_is_refused() {
    finish(&mut lsrd(&[])).failed(2, "Usage:");
    finish(&mut lsrd(&["check"])).failed(2, "<FILE>");
    finish(&mut lsrd(&["show", "neighbours"])).failed(2, "neighbors");
    finish(&mut lsrd(&["show", "bindings", "192.0.2.1/24"])).failed(2, "192.0.2.0/24");
    finish(&mut lsrd(&["check", "x", "--socket", "x"]))
        .failed(2, "--socket is for commands to a running daemon");
}
