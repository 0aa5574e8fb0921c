//! A transit LSR restarts, in every way, under steady streams of IPv4 and IPv6 packets.
//!
//! ```text
//! west ─── hub ─── next ─── east
//! ```
//!
//! The hub has an entry of each kind: a swap with two paths, a pop, explicit null, local delivery,
//! imposition and throws.

mod reboot;
mod routes;
mod upgrade;

use std::fs;
use std::path::Path;

use serde_json::json;

use super::probe::{imposed, ping, switched, ways};
use super::stream::Stream;
use super::{routers, traffic};
use crate::harness::{Host, IMPLICIT_NULL, Labels, Lsrd, link, until, until_equal};
use crate::support::BINARY;

/// Both ends have it. The hub's route leads west at first.
const MOVING: &str = "203.0.113.1";
const VANISHING: &str = "203.0.113.2";
/// Routes without a label, under a labelled one.
const LASTING_THROW: &str = "198.51.100.64/26";
const VANISHING_THROW: &str = "198.51.100.128/26";

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_transit_lsr_restarts_without_loss_and_leaves_when_told() {
    let hosts = hosts();
    let [west, hub, next, east] = &hosts;
    let network = Network {
        west: start(west, &["hub"], "labels.egress = 'implicit-null'"),
        hub,
        next: start(next, &["hub", "east"], "labels.egress = 'explicit-null'"),
        east: start(east, &["next"], ""),
    };
    let hubs = network.start_hub("");
    let streams = [
        Stream::start(west, west.address, east.address),
        Stream::start(west, "2001:db8::1", "2001:db8::4"),
    ];
    let flow_without_loss = || streams.iter().for_each(Stream::flows_without_loss);
    let hubs = network.a_crash_changes_nothing(hubs, flow_without_loss);
    flow_without_loss();
    let hubs = network.routes_that_changed_meanwhile_are_followed(hubs);
    flow_without_loss();
    drop(streams);
    let hubs = network.a_torn_file_gives_a_cold_start(hubs);
    network.a_flush_leaves_nothing(hubs);
    network.one_that_never_returns_is_forgotten();
}

fn hosts() -> [Host; 4] {
    let hosts = [
        Host::new("west", "10.0.0.1"),
        Host::new("hub", "10.0.0.2"),
        Host::new("next", "10.0.0.3"),
        Host::new("east", "10.0.0.4"),
    ];
    for (own, host) in (1..).zip(&hosts) {
        host.sysctl("ipv4/ip_forward", 0);
        host.sysctl("ipv6/conf/all/forwarding", 0);
        host.sysctl("ipv6/conf/default/accept_dad", 0);
        host.ip(&format!("address add 2001:db8::{own}/128 dev lo"));
    }
    let [west, hub, next, east] = &hosts;
    for (net, (a, a_name), (b, b_name)) in [
        (1, (west, "west"), (hub, "hub")),
        (2, (hub, "hub"), (next, "next")),
        (3, (next, "next"), (east, "east")),
    ] {
        link(
            (a, &format!("10.{net}.0.1/24")),
            (b, &format!("10.{net}.0.2/24")),
        );
        a.ip(&format!("address add 2001:db8:{net}::1/64 dev {b_name}"));
        b.ip(&format!("address add 2001:db8:{net}::2/64 dev {a_name}"));
        for to in 1..=4 {
            let (host, end) = if to > net { (a, 2) } else { (b, 1) };
            host.ip(&format!("route add 10.0.0.{to} via 10.{net}.0.{end}"));
            host.ip(&format!(
                "route add 2001:db8::{to} via 2001:db8:{net}::{end}"
            ));
        }
    }
    next.ip("address add 10.2.0.3/24 dev hub");
    next.ip("address add 2001:db8:2::3/64 dev hub");
    hub.ip("route replace 10.0.0.4 nexthop via 10.2.0.2 nexthop via 10.2.0.3");
    hub.ip("route append 2001:db8::4 via 2001:db8:2::3");
    for (end, address, via) in [
        (west, MOVING, "10.1.0.1"),
        (east, VANISHING, "10.2.0.2"),
        (east, "198.51.100.0/24", "10.2.0.2"),
    ] {
        end.ip(&format!("route add {address} dev lo"));
        hub.ip(&format!("route add {address} via {via}"));
        next.ip(&format!("route add {address} via 10.3.0.2"));
    }
    east.ip(&format!("route add {MOVING} dev lo"));
    for prefix in [LASTING_THROW, VANISHING_THROW] {
        hub.ip(&format!("route add {prefix} dev west"));
    }
    hosts
}

/// Under independent control every label goes both ways on each session. The tests in the modules
/// below restart under ordered control.
fn start<'a>(host: &'a Host, interfaces: &[&str], settings: &str) -> Lsrd<'a> {
    let own = host.address.rsplit('.').next().unwrap();
    let settings = format!(
        "transport-address-v6 = '2001:db8::{own}'
        address-families = ['ipv4', 'ipv6']
        discovery.gtsm = false
        timers.hello-hold = '4s'
        labels.control = 'independent'
        labels.range = [{own}00, {own}99]
        {settings}"
    );
    Lsrd::with_driver("linux", host, interfaces, &settings)
}

struct Network<'a> {
    west: Lsrd<'a>,
    hub: &'a Host,
    next: Lsrd<'a>,
    east: Lsrd<'a>,
}

impl<'a> Network<'a> {
    fn start_hub(&self, times: &str) -> Lsrd<'a> {
        let settings = format!(
            "labels.egress = 'label'
            [graceful-restart]
            enabled = true
            state-dir = '{}'
            {times}",
            self.hub.path("state").display()
        );
        start(self.hub, &["west", "next"], &settings)
    }

    fn a_crash_changes_nothing(&self, hubs: Lsrd, flow_without_loss: impl Fn()) -> Lsrd<'a> {
        for fec in ["10.0.0.4/32", "2001:db8::4/128"] {
            until_equal("the paths", || hubs.ways_out(fec).len(), 2);
        }
        self.await_recovery(&hubs);
        let before = (self.labels(), self.entries(), hubs.show("switch"));
        drop(hubs);
        for peer in [&self.west, &self.next] {
            let hears_hub = || peer.adjacencies().iter().any(|lsr| lsr == self.hub.address);
            until_equal("an adjacency", hears_hub, false);
        }
        assert!(self.west.command("show bindings").contains("(stale)"));
        flow_without_loss();

        let hubs = self.start_hub("");
        self.await_recovery(&hubs);
        assert_eq!((self.labels(), self.entries(), hubs.show("switch")), before);
        let log = self.hub.read("lsrd.log");
        assert!(log.contains("warm start") && log.contains("removed=0"));
        hubs
    }

    fn routes_that_changed_meanwhile_are_followed(&self, mut hubs: Lsrd) -> Lsrd<'a> {
        let [mut labels, _] = self.labels();
        let moving = labels[&format!("{MOVING}/32")];
        assert_eq!(switched(self.hub)[&moving], ways([("west", IMPLICIT_NULL)]));
        assert!(self.entries().contains(&format!("throw {VANISHING_THROW}")));
        assert!(hubs.stop().success());
        self.hub.ip(&format!("route replace {MOVING} via 10.2.0.2"));
        for prefix in [VANISHING, VANISHING_THROW] {
            self.hub.ip(&format!("route delete {prefix}"));
        }

        let hubs = self.start_hub("");
        self.await_recovery(&hubs);
        let onward = hubs.labels_from(self.next.host)[&format!("{MOVING}/32")];
        assert_eq!(switched(self.hub)[&moving], ways([("next", onward)]));
        assert_eq!(imposed(self.hub)[MOVING], ways([("next", onward)]));
        for prefix in [&format!("{VANISHING}/32"), VANISHING_THROW] {
            let label = labels.remove(prefix).unwrap();
            assert!(!switched(self.hub).contains_key(&label));
        }
        assert_eq!(self.west.labels_from(self.hub), labels);
        let is_swept = |all: &String| !all.contains(VANISHING) && !all.contains(VANISHING_THROW);
        let entries = until("the sweep", || self.entries(), is_swept);
        assert!(entries.contains(&format!("throw {LASTING_THROW}")));
        hubs
    }

    fn a_torn_file_gives_a_cold_start(&self, hubs: Lsrd) -> Lsrd<'a> {
        let old = switched(self.hub);
        hubs.command("stop");
        assert_eq!(switched(self.hub), old);
        let file = self.hub.path("state/labels");
        let bytes = fs::read(&file).unwrap();
        fs::write(&file, &bytes[..bytes.len() - 1]).unwrap();

        let hubs = self.start_hub("");
        assert!(
            self.hub
                .read("lsrd.log")
                .contains("the state file is damaged")
        );
        self.await_recovery(&hubs);
        let reply = || ping(self.west.host, "10.0.0.1", self.east.host.address);
        until("the LSP", reply, Result::is_ok).unwrap();
        let new = switched(self.hub);
        assert!(new.keys().all(|label| !old.contains_key(label)), "{new:?}");
        hubs
    }

    fn a_flush_leaves_nothing(&self, hubs: Lsrd) {
        hubs.command("stop --flush");
        assert_eq!(self.entries(), "");
        assert!(!self.hub.path("state/labels").exists());
        // Unless they are told, the peers wait for longer than this test does.
        until_equal("its labels", || self.labels(), <[Labels; 2]>::default());
        let standing = || {
            let row = self.west.neighbor();
            json!([row["state"] == "operational", row["restart"]])
        };
        until_equal("the session, and the help", standing, json!([false, null]));
    }

    fn one_that_never_returns_is_forgotten(&self) {
        let hubs = self.start_hub("reconnect-time = '2s'");
        self.await_recovery(&hubs);
        drop(hubs);
        until_equal("its labels", || self.labels(), <[Labels; 2]>::default());
        assert!(
            self.west
                .host
                .read("lsrd.log")
                .contains("its labels are kept for 2s")
        );
        until_equal("imposition", || imposed(self.west.host).len(), 0);

        assert_ne!(self.entries(), "");
        let config = self.hub.path("lsrd.toml");
        (self.hub).run(&[BINARY, "stop", "--flush", "-c", config.to_str().unwrap()]);
        assert_eq!(self.entries(), "");
        assert!(!self.hub.path("state/labels").exists());
    }

    /// Until the hub has had all labels and given all its own, and nothing is stale.
    #[track_caller]
    fn await_recovery(&self, hubs: &Lsrd) {
        for peer in [&self.west, &self.next] {
            let both_ways = || {
                [(hubs, peer), (peer, hubs)]
                    .map(|(from, to)| (from.labels_to(to.host), to.labels_from(from.host)))
            };
            until("all labels", both_ways, |ways| {
                let is_whole = |given: &Labels| given.contains_key("2001:db8::4/128");
                (ways.iter()).all(|(given, taken)| given == taken && is_whole(given))
            });
        }
        let tables = || {
            let bindings = [&self.west, &self.next].map(|peer| peer.command("show bindings"));
            bindings.concat() + &hubs.command("show switch")
        };
        until("recovery", tables, |text| !text.contains("stale"));
    }

    /// The hub's, as its two peers have them.
    fn labels(&self) -> [Labels; 2] {
        [&self.west, &self.next].map(|peer| peer.labels_from(self.hub))
    }

    /// All of lsrd's routes and rules in the hub's kernel.
    fn entries(&self) -> String {
        let lists = ["-M route", "route show table all", "-4 rule", "-6 rule"];
        let text = lists.map(|list| self.hub.ip(&format!("-oneline {list}")));
        let lines = text.iter().flat_map(|list| list.split_inclusive('\n'));
        lines.filter(|line| line.contains("proto 200")).collect()
    }
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn the_state_file_is_for_one_daemon_and_one_unbroken_series_of_runs() {
    let (host, other) = (Host::new("one", "10.0.0.1"), Host::new("two", "10.0.0.2"));
    let (directory, file) = (host.path("state"), host.path("state/labels"));
    let settings = |enabled, directory: &Path| {
        format!("graceful-restart = {{ enabled = {enabled}, state-dir = {directory:?} }}")
    };
    let run = |host, enabled| Lsrd::with_driver("linux", host, &[], &settings(enabled, &directory));
    let first = run(&host, true);
    until_equal("the file", || file.exists(), true);
    let bytes = fs::read(&file).unwrap();

    for (directory, cause) in [(&directory, "another lsrd"), (&file, "File exists")] {
        let text = format!("router-id = '10.0.0.2'\n{}", settings(true, directory));
        let config = other.write("refused.toml", &text);
        let command = [
            "timeout",
            "30",
            BINARY,
            "run",
            "-c",
            config.to_str().unwrap(),
        ];
        let complaint = other.try_run(&command).unwrap_err();
        assert!(complaint.contains("state-dir"), "{complaint}");
        assert!(complaint.contains(cause), "{complaint}");
    }
    run(&other, false).command("stop");
    assert_eq!(fs::read(&file).unwrap(), bytes);

    // Having had no label, it has lost none.
    first.command("stop");
    link((&host, "10.1.0.1/24"), (&other, "10.1.0.2/24"));
    host.ip("route add 10.0.0.2 via 10.1.0.2");
    other.ip("route add 10.0.0.1 via 10.1.0.1");
    let _peer = Lsrd::with_driver("linux", &other, &["one"], "");
    let with_entries = settings(true, &directory) + "\nlabels.egress = 'label'";
    let second = Lsrd::with_driver("linux", &host, &["two"], &with_entries);
    until_equal("an entry", || switched(&host).is_empty(), false);
    second.command("stop");
    assert!(host.read("lsrd.log").contains("warm start"));

    host.sysctl("mpls/platform_labels", 0);
    host.ip("route flush table 646");
    run(&host, true).command("stop");
    assert!(
        host.read("lsrd.log")
            .contains("the kernel holds none of the entries")
    );
    run(&host, false).command("stop");
    assert!(!file.exists());
}
