//! The linux driver, and what it does to the kernel's tables beside other programs.
//!
//! ```text
//!   west ─────────────── hub ─────────────── east ── 198.51.100.0/24
//! 10.0.0.1 10.1.0.0/24 10.0.0.2 10.2.0.0/24 10.0.0.3
//! ```
//!
//! The tests watch the hub. East gives it real labels, which its own kernel has to pop.

use serde_json::Value;

use crate::harness::{Host, Lsrd, join, until, until_equal};
use crate::support::BINARY;

const FEC: &str = "198.51.100.0/24";

struct Hosts {
    west: Host,
    hub: Host,
    east: Host,
}

impl Hosts {
    fn new() -> Self {
        let west = Host::new("west", "10.0.0.1");
        let hub = Host::new("hub", "10.0.0.2");
        let east = Host::new("east", "10.0.0.3");
        join((&west, "10.1.0.1"), (&hub, "10.1.0.2"));
        join((&east, "10.2.0.3"), (&hub, "10.2.0.2"));
        east.stub("stub", "198.51.100.1/24");
        hub.ip(&format!("route add {FEC} via 10.2.0.3"));
        Self { west, hub, east }
    }

    /// The hub first, once it switches `FEC`.
    fn start(&self) -> [Lsrd<'_>; 3] {
        let routers = [
            Lsrd::with_driver(
                "linux",
                &self.hub,
                &["west", "east"],
                "labels.range = [16, 99]",
            ),
            Lsrd::start(&self.west, &["hub"], ""),
            Lsrd::with_driver(
                "linux",
                &self.east,
                &["hub"],
                "labels = { egress = 'label', range = [1280, 1379] }",
            ),
        ];
        let label = || routers[0].local_labels().remove(FEC);
        let label = until("a label", label, Option::is_some).unwrap();
        until("its entry", || self.label_route(label), |it| !it.is_empty());
        until(
            "imposition",
            || self.way_to("198.51.100.1"),
            |way| way.contains("mpls"),
        );
        routers
    }

    fn way_to(&self, address: &str) -> String {
        self.hub.ip(&format!("route get {address}"))
    }

    fn imposed(&self) -> String {
        let table = self.hub.try_run(&["ip", "route", "show", "table", "646"]);
        table.unwrap_or_default()
    }

    fn label_route(&self, label: u64) -> String {
        let routes = self.hub.ip("-M route");
        let route = routes
            .lines()
            .find(|it| it.starts_with(&format!("{label} ")));
        route.unwrap_or_default().trim().to_owned()
    }

    /// The lines of every table, and the rules, that bear lsrd's protocol number.
    fn marked(&self) -> Vec<String> {
        let lists = ["-M route", "-4 route show table all", "rule"].map(|it| self.hub.ip(it));
        let lines = lists.iter().flat_map(|list| list.lines());
        let marked = lines.filter(|line| line.contains("proto 200"));
        marked.map(str::to_owned).collect()
    }

    fn setting(&self, name: &str) -> String {
        let path = format!("/proc/sys/net/mpls/{name}");
        self.hub.run(&["cat", &path]).trim().to_owned()
    }
}

fn transit_entry(hub: &Lsrd) -> Value {
    let mut entries = hub.show("switch").into_iter();
    let entry = entries.find(|entry| entry["fec"] == FEC && !entry["in"].is_null());
    entry.expect("no entry")
}

fn local_label(hub: &Lsrd) -> u64 {
    transit_entry(hub)["in"]["label"].as_u64().unwrap()
}

#[test]
#[ignore = "needs a kernel with MPLS: use tests/system/run"]
fn from_start_to_stop_it_touches_only_what_is_its_own() {
    let hosts = Hosts::new();
    hosts.hub.sysctl("mpls/platform_labels", 5000);
    for foreign in [16, 17, 18, 19, 20, 21, 4000] {
        hosts.hub.ip(&format!("-M route add {foreign} dev lo"));
    }
    hosts.hub.ip("route add 192.0.2.0/24 dev west table 646");
    let foreign = (hosts.hub.ip("-M route"), hosts.imposed());
    for leftover in [
        "-M route add 3000 dev lo proto 200",
        "route add throw 203.0.113.0/24 table 646 proto 200",
        "route add 203.0.113.0/24 dev west table 7000 proto 200",
        "rule add priority 9 table 7000 protocol 200",
    ] {
        hosts.hub.ip(leftover);
    }
    let leftovers = hosts.marked();
    assert_eq!(leftovers.len(), 4);

    let [mut hub, _west, _east] = hosts.start();
    assert!(local_label(&hub) > 21);
    assert!(
        hosts
            .label_route(local_label(&hub))
            .contains("via inet 10.2.0.3")
    );
    assert_eq!(hub.metric("lsrd_switch_errors_total", ""), 0.0);
    let marked = hosts.marked();
    assert!(
        !leftovers.iter().any(|it| marked.contains(it)),
        "{marked:?}"
    );
    assert_eq!(hosts.setting("platform_labels"), "5000");
    // The label sets the route's scope, which must change nothing for a packet.
    assert!(hosts.imposed().contains("scope 10"), "{}", hosts.imposed());
    hosts
        .hub
        .run(&["ping", "-c", "1", "-w", "30", "198.51.100.1"]);

    assert!(hub.stop().success());
    assert_eq!(hosts.marked(), [""; 0]);
    assert_eq!((hosts.hub.ip("-M route"), hosts.imposed()), foreign);
}

#[test]
#[ignore = "needs a kernel with MPLS: use tests/system/run"]
fn what_someone_deletes_or_changes_is_put_back() {
    let hosts = Hosts::new();
    let [hub, _west, _east] = hosts.start();
    let label = local_label(&hub);
    let state = || {
        let is_imposed = hosts.way_to("198.51.100.1").contains("mpls");
        (hosts.label_route(label), is_imposed)
    };
    let whole = state();
    for harm in [
        &format!("-M route del {label}"),
        &format!("-M route replace {label} dev lo proto 200"),
        "route flush table 646",
        "rule del priority 32765 table 646",
    ] {
        hosts.hub.ip(harm);
        until_equal(harm, state, whole.clone());
    }
    let flap = format!(
        "link set east down\nlink set east up\n\
        route add 10.0.0.3 via 10.2.0.3\nroute add {FEC} via 10.2.0.3\n"
    );
    let flap = hosts.hub.write("flap", &flap);
    hosts.hub.ip(&format!("-batch {}", flap.display()));
    until("imposition after a flap", state, |state| state.1);
}

#[test]
#[ignore = "needs a kernel with MPLS: use tests/system/run"]
fn a_label_hides_no_longer_prefix() {
    let hosts = Hosts::new();
    hosts.hub.ip("route add 198.51.100.64/26 via 10.1.0.1");
    let _routers = hosts.start();
    let goes_west = |way: &String| way.contains("dev west") && !way.contains("mpls");
    until(
        "an earlier route",
        || hosts.way_to("198.51.100.65"),
        goes_west,
    );
    hosts.hub.ip("route add 198.51.100.128/26 via 10.1.0.1");
    until(
        "a later route",
        || hosts.way_to("198.51.100.129"),
        goes_west,
    );

    hosts.hub.ip("route del 198.51.100.128/26");
    until(
        "the label",
        || hosts.way_to("198.51.100.129"),
        |way| way.contains("mpls"),
    );
    hosts.hub.ip("route del throw 198.51.100.64/26 table 646");
    until("the throw", || hosts.way_to("198.51.100.65"), goes_west);

    // A covered prefix gains a label, and loses it again.
    hosts.hub.ip("route add 198.51.100.9 via 10.2.0.3");
    hosts.east.ip("address add 198.51.100.9/32 dev lo");
    let has = |text: &'static str| move |table: &String| table.contains(text);
    until(
        "a label",
        || hosts.imposed(),
        has("198.51.100.9  encap mpls"),
    );
    hosts.east.ip("address del 198.51.100.9/32 dev lo");
    until("a throw", || hosts.imposed(), has("throw 198.51.100.9"));

    hosts.hub.ip(&format!("route del {FEC}"));
    until(
        "no throws",
        || hosts.imposed(),
        |table| !table.contains("198.51.100."),
    );
}

#[test]
#[ignore = "needs a kernel with MPLS: use tests/system/run"]
fn it_makes_room_for_its_labels_and_opens_only_its_own_interfaces() {
    let hosts = Hosts::new();
    let hub = Lsrd::with_driver("linux", &hosts.hub, &["west", "late.1"], "");
    assert_eq!(hosts.setting("platform_labels"), "1048575");
    assert_eq!(hosts.setting("conf/west/input"), "1");
    hosts.hub.stub("late.1", "10.3.0.1/24");
    until_equal("input", || hosts.setting("conf/late.1/input"), "1");
    assert_eq!(hosts.setting("conf/east/input"), "0");

    hub.reload(&(hub.config() + "[[interface]]\nname = 'east'"));
    until_equal("input", || hosts.setting("conf/east/input"), "1");
}

/// What `lsrd run` says as it fails, after the words in `wrapper`.
fn complaint(host: &Host, wrapper: &[&str]) -> String {
    let config = "router-id = '10.0.0.2'\ncontrol.socket = '/run/lsrd.sock'";
    let config = host.write("lsrd.toml", config);
    let run = [BINARY, "run", "--config", config.to_str().unwrap()];
    let command = [&["timeout", "60"], wrapper, &run].concat();
    host.try_run(&command).unwrap_err()
}

#[test]
#[ignore = "needs a kernel with MPLS: use tests/system/run"]
fn missing_privileges_and_missing_mpls_each_name_their_mend() {
    let host = Host::new("hub", "10.0.0.2");
    let said = complaint(&host, &["setpriv", "--bounding-set", "-net_admin"]);
    assert!(said.contains("CAP_NET_ADMIN"), "{said}");

    // This kernel has MPLS, so its settings are hidden.
    host.run(&["mount", "-t", "tmpfs", "tmpfs", "/proc/sys/net/mpls"]);
    let said = complaint(&host, &[]);
    assert!(said.contains("modprobe -a mpls_router"), "{said}");
}
