//! `lsrd run`: two daemons on a virtual link, their signals and their sockets.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;

use crate::support::{Pair, Running, assert_has, finish, get, json, lsrd, show, wait_until};

const NO_METRICS: &str = "listen = 'off'";

#[test]
fn sigterm_and_sigint_tell_the_peer_and_exit_cleanly() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let pair = Pair::new();
        // A session can come up before its daemon has said that it has started.
        let mut second = pair.start(2, NO_METRICS);
        let mut first = pair.start(1, NO_METRICS);
        pair.await_label();
        assert_has(&second.line_with("session up"), "192.0.2.1:0");

        assert_eq!(first.end_with(signal), Some(0));
        assert!(!pair.socket(1).exists());
        assert_has(&second.line_with("session down").to_lowercase(), "shutdown");
        assert!(!second.said.contains('\x1b'), "no colour in a pipe");
    }
}

#[test]
fn stop_returns_when_the_daemon_has_stopped() {
    let pair = Pair::new();
    let (socket, config) = (pair.socket(1), pair.directory.path().join("1.toml"));
    let by_socket = ["--socket", socket.to_str().unwrap()];
    let by_file = ["--config", config.to_str().unwrap()];
    let stop = |named: [&str; 2], flags: &[&str]| finish(lsrd(&["stop"]).args(named).args(flags));
    let mut second = pair.start(2, NO_METRICS);
    for (named, flags) in [(by_socket, &[][..]), (by_file, &["--flush"])] {
        let _first = pair.start(1, NO_METRICS);
        second.line_with("session up");
        assert_eq!(stop(named, flags).succeeded(), "Stopped.\n");
        assert!(!socket.exists());
        assert_has(&second.line_with("session down").to_lowercase(), "shutdown");
    }
    assert_has(
        &stop(by_socket, &[]).succeeded(),
        "Nothing changed: no daemon answers",
    );
    stop(by_socket, &["--flush"]).failed(1, "add --config");
    stop(by_socket, &by_file).failed(2, "either");
    assert_has(&stop(by_file, &["--flush"]).succeeded(), "No daemon");
}

#[test]
fn sighup_is_logged_and_survived() {
    let pair = Pair::new();
    let mut daemon = pair.start(1, "listen = '127.0.0.1:0'");
    daemon.signal(Signal::SIGHUP);
    daemon.line_with("reloaded");
    let address = daemon.address("metrics");
    assert!(get(address, "/healthz").starts_with("HTTP/1.1 200"));
    assert_eq!(daemon.end_with(Signal::SIGTERM), Some(0));
}

#[test]
fn logs_can_be_json_and_their_repeats_are_left_out() {
    let pair = Pair::new();
    let mut daemon = Running::start(pair.command(1, NO_METRICS).args(["--log-format", "json"]));
    let line: serde_json::Value = serde_json::from_str(&daemon.line_with("started")).unwrap();
    assert_eq!(line["router_id"], "192.0.2.1");
    // Each signal draws the same line, until one draws the notice instead.
    let repeats = std::iter::repeat_with(|| {
        daemon.signal(Signal::SIGHUP);
        daemon.line_with("")
    });
    assert!(
        repeats
            .take(100)
            .any(|line| line.contains("repeats are left out"))
    );
}

#[test]
fn a_live_socket_is_refused_and_a_stale_one_replaced() {
    let pair = Pair::new();
    let mut daemon = pair.start(1, NO_METRICS);
    let mode = fs::metadata(pair.socket(1)).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o660);
    finish(&mut pair.command(1, NO_METRICS)).failed(1, "another daemon is listening");
    assert_eq!(json(&pair.socket(1), &["interfaces"])[0]["name"], "link");

    assert_eq!(daemon.end_with(Signal::SIGKILL), None);
    assert!(pair.socket(1).exists());
    finish(&mut show(&pair.socket(1), &["neighbors"])).failed(1, "no daemon answers");
    let _daemon = pair.start(1, NO_METRICS);
    assert_eq!(json(&pair.socket(1), &["interfaces"])[0]["name"], "link");
}

#[test]
fn a_file_in_the_sockets_place_is_left_alone() {
    let pair = Pair::new();
    fs::create_dir(pair.directory.path().join("run")).unwrap();
    fs::write(pair.socket(1), "precious").unwrap();
    finish(&mut pair.command(1, NO_METRICS)).failed(1, "not a socket");
    assert_eq!(fs::read_to_string(pair.socket(1)).unwrap(), "precious");
}

#[test]
fn a_metrics_port_in_use_is_named_and_served_once_it_is_free() {
    let pair = Pair::new();
    let holder = TcpListener::bind("127.9.0.253:0").unwrap();
    let taken = holder.local_addr().unwrap().to_string();
    let mut first = pair.start(1, &format!("listen = '{taken}'"));
    assert_has(&first.said, &format!("cannot serve metrics on {taken}"));
    let _second = pair.start(2, NO_METRICS);
    pair.await_label();

    drop(holder);
    first.line_with("serving metrics");
    assert_has(&get(&taken, "/healthz"), "HTTP/1.1 200");
}

#[test]
fn listeners_whose_addresses_are_not_up_yet_keep_no_session_down() {
    let pair = Pair::new();
    let absent = "listen = '203.0.113.77:0'\n[web]\nlisten = '[2001:db8::77]:0'";
    let first = pair.start(1, absent);
    assert_has(&first.said, "listen in [metrics]");
    assert_has(&first.said, "listen in [web]");
    let _second = pair.start(2, NO_METRICS);
    pair.await_label();
}

#[test]
fn a_router_with_two_thousand_passwords_starts_and_has_a_signed_session() {
    let pair = Pair::new();
    let entry = |lsr: &str| format!("\n[[neighbor]]\nlsr-id = '{lsr}'\npassword = 'key'");
    let others = (0..2000).map(|n| entry(&format!("10.0.{}.{}", n / 250, 1 + n % 250)));
    let entries = String::from_iter(others) + &entry("192.0.2.2");
    let _first = pair.start(1, &format!("{NO_METRICS}{entries}"));
    let _second = pair.start(2, &format!("{NO_METRICS}{}", entry("192.0.2.1")));
    pair.await_label();
}

#[test]
fn the_threads_have_names() {
    let pair = Pair::new();
    let daemon = pair.start(1, NO_METRICS);
    let names = || {
        let threads = fs::read_dir(format!("/proc/{}/task", daemon.id())).unwrap();
        let name = |thread: fs::DirEntry| fs::read_to_string(thread.path().join("comm")).ok();
        String::from_iter(threads.flatten().filter_map(name))
    };
    for name in ["sessions", "switch", "forwarder", "shard-1", "log"] {
        wait_until(name, || names().lines().any(|line| line == name));
    }
}

#[test]
fn a_list_of_many_pages_is_one_sorted_array() {
    let prefixes = (0..5000).map(|n| format!("10.{}.{}.0/24", n / 256, n % 256));
    let prefixes: Vec<_> = prefixes.collect();
    let route = |prefix| format!("\n[[route]]\nprefix = '{prefix}'");
    let routes: String = prefixes.iter().map(route).collect();
    let pair = Pair::new();
    let _daemon = pair.start(1, &format!("{NO_METRICS}{routes}"));
    let fecs = || {
        let list = json(&pair.socket(1), &["bindings"]);
        let fec = |binding: &serde_json::Value| binding["fec"].as_str().unwrap().to_owned();
        Vec::from_iter(list.as_array().unwrap().iter().map(fec))
    };
    wait_until("every route is a FEC", || fecs().len() == 5002);
    assert_eq!(fecs()[..5000], prefixes);
    let table = finish(&mut show(&pair.socket(1), &["bindings"])).succeeded();
    assert_eq!(table.lines().count(), 1 + 5002);
}
