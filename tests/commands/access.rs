//! What the daemon lets its clients do and see.

use std::fs;
use std::net::TcpStream;
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::support::{
    Pair, Running, assert_has, control, finish, json, lsrd, request, show, wait_until, write,
};

#[test]
fn tcp_listeners_change_nothing() {
    let pair = Pair::new();
    let rest = "listen = '127.0.0.1:0'\n[web]\nlisten = '127.0.0.1:0'
        [[lsp]]\nfec = '192.0.2.2/32'";
    let daemon = pair.start(1, rest);
    let line = |method: &str, fec: &str| format!("{method} /v1/lsps?fec={fec}");
    let lsps = || json(&pair.socket(1), &["bindings", "10.0.0.0/8"]);
    let before = lsps();
    for (listener, status) in [("metrics", "404"), ("web", "405")] {
        for method in ["PUT", "POST", "PATCH", "DELETE"] {
            for fec in ["10.0.0.0/8", "192.0.2.2/32"] {
                let stream = TcpStream::connect(daemon.address(listener)).unwrap();
                let answer = request(stream, &line(method, fec), "localhost");
                assert_has(&answer, &format!("HTTP/1.1 {status}"));
            }
        }
    }
    assert_eq!(lsps(), before);
    let web = TcpStream::connect(daemon.address("web")).unwrap();
    let answer = request(web, "GET /v1/switch/watch", "localhost");
    assert_has(&answer, "HTTP/1.1 404");
    // The same words do work on the control socket, and the configured LSP is still there to end.
    for (method, fec) in [("PUT", "10.0.0.0/8"), ("DELETE", "192.0.2.2/32")] {
        let stream = UnixStream::connect(pair.socket(1)).unwrap();
        assert_has(
            &request(stream, &line(method, fec), "localhost"),
            "HTTP/1.1 204",
        );
    }
    assert_ne!(lsps(), before);
}

#[test]
fn a_password_is_in_no_answer_log_or_error() {
    const PASSWORD: &str = "hunter2hunter2";
    let pair = Pair::new();
    let start = |own: u8| {
        let other = 3 - own;
        let rest = format!(
            "listen = 'off'\n[[neighbor]]\nlsr-id = '192.0.2.{other}'\npassword = '{PASSWORD}'"
        );
        Running::daemon(pair.command(own, &rest).env("RUST_LOG", "trace"))
    };
    let (mut first, _second) = (start(1), start(2));
    let socket = pair.socket(1);
    wait_until("the session is up", || {
        json(&socket, &["neighbors"])[0]["state"] == "operational"
    });
    let mut said = control(&socket, "GET /metrics");
    for topic in ["neighbors", "discovery", "interfaces", "events"] {
        said += &json(&socket, &[topic]).to_string();
        said += &finish(&mut show(&socket, &[topic])).succeeded();
    }
    first.signal(Signal::SIGTERM);
    first.line_with("session down");
    said += &first.said;

    for line in [
        format!("password = {PASSWORD}"),
        format!("password = '{PASSWORD}"),
        format!("password = ['{PASSWORD}']"),
        format!("password = '{}'", PASSWORD.repeat(9)),
        format!("pasword = '{PASSWORD}'"),
        format!("password-file = '{PASSWORD}'"),
    ] {
        let directory = TempDir::new().unwrap();
        let text = format!("router-id = '192.0.2.1'\n[[neighbor]]\nlsr-id = '192.0.2.2'\n{line}");
        let ended = finish(lsrd(&["check"]).arg(write(&directory, "lsrd.toml", &text)));
        assert_has(&ended.stderr, "lsrd.toml:4");
        said.extend([ended.stdout, ended.stderr]);
    }
    let as_numbers = format!("{:?}", &PASSWORD.as_bytes()[..7]);
    for form in [PASSWORD, as_numbers.trim_matches(['[', ']'])] {
        assert!(!said.contains(form), "{said}");
    }
}

#[test]
fn the_size_of_a_configuration_is_limited_as_set() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("lsrd.toml");
    let comment = "#".repeat(5 << 20);
    fs::write(&path, format!("router-id = '192.0.2.1'\n{comment}")).unwrap();
    let check = |limit| finish(lsrd(&["check"]).arg(&path).env("LSRD_MAX_FILE_MIB", limit));
    check("6").succeeded();
    assert_has(&check("5").stderr, "limit of 5 MiB");
    assert_has(&check("six").stderr, "LSRD_MAX_FILE_MIB is not a number");
}
