//! An L3VPN between two edge routers, on a ring whose core runs no BGP.
//!
//! ```text
//!        ┌─ north ─┐
//!   west ┤         ├ east
//!        └─ south ─┘
//! ```
//!
//! The west has Debian 12's FRR, and the east Debian 13's.

use super::await_labels;
use crate::harness::{Frr, Host, Lsrd, Release, link, until};
use crate::mpls::l3vpn::{site, start_edge, vpn_route};
use crate::mpls::stream::Stream;
use crate::support::{BINARY, assert_has};

struct Router<'a> {
    host: &'a Host,
    interfaces: &'static [&'static str],
    lsrd: Option<Lsrd<'a>>,
    frr: Frr<'a>,
}

#[test]
#[ignore = "needs root, FRR and a kernel with MPLS: use tests/system/run"]
fn lsrd_replaces_ldpd_under_a_vpn_and_then_restarts_without_loss() {
    let hosts = hosts();
    let [west, north, east, south] = &hosts;
    let mut routers = [
        Router::start(west, &["north", "south"], Release::Installed),
        Router::start(north, &["west", "east"], Release::Installed),
        Router::start(east, &["north", "south"], Release::Debian13),
        Router::start(south, &["west", "east"], Release::Installed),
    ];
    start_edge(&mut routers[0].frr, east);
    start_edge(&mut routers[2].frr, west);
    let await_vpn = |stream: &Stream| {
        await_vpn_route(west, east);
        await_vpn_route(east, west);
        stream.resumes();
    };
    await_vpn_route(west, east);
    let stream = Stream::start(west, "red", &site(east));
    await_vpn(&stream);

    // An edge goes first, between routers that still have ldpd, and the other edge last.
    for position in [0, 1, 3, 2] {
        routers[position].swap_ldpd_for_lsrd();
        await_vpn(&stream);
    }

    for (edge, far) in [(&routers[0], east), (&routers[2], west)] {
        let explanation = || (edge.lsrd.as_ref().unwrap()).explain(&format!("{}%red", site(far)));
        let carrier = format!("the LSP to {}/32, with", far.address);
        until("both carriers", explanation, |it| {
            it.matches(&carrier).count() == 2
        });
    }

    // A new metric makes OSPF send its routes again, which wipes their labels.
    for edge in [&routers[0], &routers[2]] {
        edge.frr.configure(&["interface lo", "ip ospf cost 7"]);
    }
    for (edge, far) in [(&routers[0], east), (&routers[2], west)] {
        let route = || edge.frr.vtysh(&format!("show ip route {}", far.address));
        until("the new metric", route, |it| it.contains("metric 27"));
    }
    await_vpn(&stream);
    drop(stream);

    let stream = Stream::start(west, "red", &site(east));
    for (edge, other) in [(0, 2), (2, 0)] {
        let far = routers[other].host;
        routers[edge].lsrd = None;
        stream.flows_without_loss();
        routers[edge].start_lsrd();
        routers[edge].await_recovery(far);
        stream.flows_without_loss();
    }
    drop(stream);
    leave_no_stale_label(routers);
}

/// Both edges crash, and the LSPs through the north go meanwhile.
fn leave_no_stale_label([mut west, north, mut east, _south]: [Router; 4]) {
    (west.lsrd, east.lsrd) = (None, None);
    north.lsrd.as_ref().unwrap().change(
        "[graceful-restart]",
        "policy.advertise = []\n[graceful-restart]",
    );
    let (west_host, east_host) = (west.host, east.host);
    for (edge, far) in [(&mut west, east_host), (&mut east, west_host)] {
        await_labels(edge.host, far.address, 2);
        edge.start_lsrd();
        await_labels(edge.host, far.address, 1);
    }

    west.lsrd.as_ref().unwrap().command("stop --flush");
    east.lsrd = None;
    let config = east.host.path("lsrd.toml").display().to_string();
    east.host
        .run(&[BINARY, "stop", "--flush", "--config", &config]);
    for edge in [west, east] {
        let has_no_label = |routes: &String| !routes.contains("label");
        until(
            "no label",
            || edge.frr.vtysh("show ip route ospf"),
            has_no_label,
        );
        assert!(!edge.host.ip("route show table all").contains("proto 200"));
    }
}

fn hosts() -> [Host; 4] {
    let hosts = [
        Host::new("west", "10.0.0.1"),
        Host::new("north", "10.0.0.2"),
        Host::new("east", "10.0.0.3"),
        Host::new("south", "10.0.0.4"),
    ];
    for (net, host) in hosts.iter().enumerate() {
        let [near, far] = [1, 2].map(|end| format!("10.1.{net}.{end}/24"));
        link((host, &near), (&hosts[(net + 1) % hosts.len()], &far));
    }
    for host in &hosts {
        // ldpd, unlike lsrd, leaves these settings to the operator.
        let settings = "cd /proc/sys/net
            echo 1 >ipv4/ip_forward
            echo 100000 >mpls/platform_labels
            for input in mpls/conf/*/input; do echo 1 >$input; done";
        host.run(&["sh", "-ec", settings]);
    }
    hosts
}

/// Waits until both ways round the ring have an LSP's label above the VPN's.
#[track_caller]
fn await_vpn_route(edge: &Host, far: &Host) {
    let route = || vpn_route(edge, far);
    let has_both = |route: &String| route.split(' ').filter(|it| it.contains('/')).count() == 2;
    until(&format!("{}'s VPN route", edge.name), route, has_both);
}

impl<'a> Router<'a> {
    fn start(host: &'a Host, interfaces: &'static [&'static str], release: Release) -> Self {
        let mut frr = Frr::of_release(release, host, interfaces);
        frr.start_ospfd();
        frr.start_ldpd("");
        Self {
            host,
            interfaces,
            lsrd: None,
            frr,
        }
    }

    fn start_lsrd(&mut self) {
        let state = self.host.path("state");
        let settings = format!("[graceful-restart]\nenabled = true\nstate-dir = {state:?}");
        let lsrd = Lsrd::with_driver("linux", self.host, self.interfaces, &settings);
        self.lsrd = Some(lsrd);
    }

    fn swap_ldpd_for_lsrd(&mut self) {
        self.frr.stop_ldpd();
        self.start_lsrd();
        let lsrd = self.lsrd.as_ref().unwrap();
        until("two sessions", || lsrd.peers(), |peers| peers.len() == 2);
    }

    /// Waits until the adopted entries are confirmed, and zebra has been given their labels.
    fn await_recovery(&self, far: &Host) {
        let lsrd = self.lsrd.as_ref().unwrap();
        let is_fresh = |table: &String| !table.contains("stale");
        until("fresh entries", || lsrd.command("show switch"), is_fresh);
        let explanation = || lsrd.explain(&format!("{}/32", far.address));
        until("zebra", explanation, |it| {
            it.contains("given the labels, so BGP")
        });
        assert_has(&self.host.read("lsrd.log"), "warm start");
        let has_no_swap_of_ours = |table: &String| !table.contains("1048575");
        until(
            "zebra's entries",
            || self.frr.vtysh("show mpls table"),
            has_no_swap_of_ours,
        );
    }
}
