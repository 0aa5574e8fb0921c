//! What a daemon that has ended leaves in the kernel: under a real systemd, and after a flush.

use std::time::{Duration, Instant};

use super::probe::{imposed, ping, switched};
use crate::harness::{Host, Lsrd, Systemd, join, until, until_equal};
use crate::support::{BINARY, assert_has};

const SETTINGS: &str = "router-id = '10.0.0.1'
    interface = [{ name = 'two' }]
    timers.hello-interval = '1s'
    labels.egress = 'label'
    pseudowire = [{ name = 'blue', peer = '10.0.0.2', id = 1, attach = 'ac' }]
";
const RECONNECT_TIME: Duration = Duration::from_secs(3);

fn pair() -> (Host, Host) {
    let (one, two) = (Host::new("one", "10.0.0.1"), Host::new("two", "10.0.0.2"));
    join((&one, "10.1.0.1"), (&two, "10.1.0.2"));
    (one, two)
}

fn start_peer(two: &Host) -> Lsrd<'_> {
    Lsrd::with_driver("linux", two, &["one"], "labels.egress = 'label'")
}

fn await_entries(host: &Host) {
    let has_both = || !imposed(host).is_empty() && !switched(host).is_empty();
    until_equal("entries", has_both, true);
}

/// The lines of all routes and rules that lsrd has in the kernel, and of its pseudowire's port.
fn entries(host: &Host) -> Vec<String> {
    let lists =
        ["-M route", "route show table all", "rule", "-brief link"].map(|list| host.ip(list));
    let lines = lists.iter().flat_map(|list| list.lines());
    let ours = lines.filter(|line| line.contains("proto 200") || line.starts_with("blue"));
    ours.map(String::from).collect()
}

#[test]
#[ignore = "needs root, systemd and a kernel with MPLS: use tests/system/run"]
fn the_unit_removes_the_entries_of_a_daemon_that_does_not_come_back() {
    let (one, two) = pair();
    let _peer = start_peer(&two);
    one.stub("ac", "10.2.0.1/24");
    let systemd = Systemd::boot(&one);
    let start = |settings: &str| {
        systemd.configure(&format!("{SETTINGS}{settings}"));
        systemd.systemctl("start lsrd");
        await_entries(&one);
        // The pseudowire's own label and the label that leads to its peer come last.
        let routes = || one.ip("-M route");
        until("the pseudowire", routes, |it| {
            it.contains("dev lsrd-") && it.contains("dev two")
        });
    };
    let graceful =
        |time| format!("graceful-restart = {{ enabled = true, reconnect-time = '{time}s' }}");
    let property = |unit, name| systemd.systemctl(&format!("show {unit} --value -p {name}"));
    // The wrong file keeps it from coming back, and tells nothing of how it was set up.
    let kill_for_good = || {
        systemd.configure("nonsense");
        systemd.systemctl("kill --kill-whom=main --signal=KILL lsrd");
    };
    let await_failure = || until_equal("failure", || property("lsrd", "ActiveState"), "failed");

    start("");
    assert_eq!(
        one.run(&["cat", "/proc/sys/net/ipv6/conf/blue/disable_ipv6"]),
        "1\n"
    );
    kill_for_good();
    await_failure();
    assert_eq!(entries(&one), [""; 0]);
    until(
        "plain IP",
        || ping(&one, one.address, two.address),
        Result::is_ok,
    )
    .unwrap();

    // With graceful restart, the entries outlast a restart and a kill.
    start(&graceful(600));
    let before = entries(&one);
    systemd.systemctl("restart lsrd");
    kill_for_good();
    await_failure();
    assert_eq!(entries(&one), before);
    assert_eq!(property("lsrd-clean-up", "ActiveState"), "active");
    start(&graceful(600));
    assert_eq!(property("lsrd-clean-up", "ActiveState"), "inactive");
    assert_eq!(entries(&one), before);

    // The time that counts is the one in force, however the daemon ends.
    let short = graceful(RECONNECT_TIME.as_secs());
    systemd.configure(&format!("{SETTINGS}{short}"));
    systemd.systemctl("reload lsrd");
    let stop = || drop(systemd.systemctl("stop lsrd"));
    for end in [&kill_for_good as &dyn Fn(), &stop] {
        start(&short);
        let ended = Instant::now();
        end();
        until_equal("the entries", || entries(&one), [""; 0]);
        assert!(ended.elapsed() >= RECONNECT_TIME);
        let has_ended = |state: &String| ["failed", "inactive"].contains(&&**state);
        until("the end", || property("lsrd", "ActiveState"), has_ended);
    }
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_flush_needs_neither_a_sound_file_nor_a_writable_directory() {
    let (one, two) = pair();
    let _peer = start_peer(&two);
    let (state, config) = (one.path("state"), one.path("lsrd.toml"));
    let settings = format!(
        "labels.egress = 'label'
        switch.table = 77
        graceful-restart = {{ enabled = true, state-dir = {state:?} }}"
    );
    let start_and_break_the_file = || {
        let daemon = Lsrd::with_driver("linux", &one, &["two"], &settings);
        await_entries(&one);
        one.write("lsrd.toml", &format!("nonsense\n{}", daemon.config()));
        daemon
    };
    let flush = || {
        let script = format!("{BINARY} stop --flush --config {config:?} 2>&1");
        let output = one.run(&["sh", "-c", &script]);
        assert_eq!(entries(&one), [""; 0], "{output}");
        output
    };

    let daemon = start_and_break_the_file();
    assert_has(&flush(), "lsrd.toml:1");
    assert!(daemon.try_command("show neighbors").is_err());

    drop(start_and_break_the_file());
    let directory = state.to_str().unwrap();
    one.run(&["mount", "--bind", "-o", "ro", directory, directory]);
    assert_has(&flush(), "cannot remove the state file");
    one.run(&["umount", directory]);

    one.write("lsrd.log", "");
    drop(start_and_break_the_file());
    assert_has(
        &one.read("lsrd.log"),
        "the kernel holds none of the entries",
    );
    one.write("lsrd.toml", "\0");
    assert_has(&flush(), "No daemon was running");
}
