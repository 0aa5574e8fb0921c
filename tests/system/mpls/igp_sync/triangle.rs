//! A direct link is drained and restored, under a ping that must be labelled all the way.
//!
//! ```text
//! west ─────────── east
//!   └──── south ────┘
//! ```

use super::router::{Igp, Router, start_lsrd};
use crate::harness::{Host, link, until};
use crate::mpls::routers::{number, own, require_labels};
use crate::mpls::stream::Stream;
use crate::support::assert_has;

/// The ping's ends, at the west and at the east.
const SITES: [&str; 2] = ["198.18.0.1", "198.18.0.2"];

#[test]
#[ignore = "needs root, FRR and a kernel with MPLS: use tests/system/run"]
fn with_ospf_a_new_link_a_drain_and_a_restart_lose_nothing() {
    let hosts = hosts();
    let mut network = Network::start(&hosts, Igp::Ospf);
    network.link_waits_for_ldp();
    network.drain_and_take_down();
    network.bring_up_drained();
    network.restart_drained_west();
    network.undrain();

    // No restart will follow, so the links must not stay in sync.
    let west = &network.routers[0];
    west.lsrd().command("stop --flush");
    until("high costs", || west.costed_out(), |&count| count == 2);
}

#[test]
#[ignore = "needs root, FRR and a kernel with MPLS: use tests/system/run"]
fn with_isis_a_new_link_and_a_drain_lose_nothing() {
    let hosts = hosts();
    let network = Network::start(&hosts, Igp::Isis);
    network.link_waits_for_ldp();
    network.drain_and_take_down();
    network.bring_up_drained();
    network.undrain();

    let south = &network.routers[2];
    assert_has(&south.lsrd().command("drain"), "told to avoid east, west.");
    until("high costs", || south.costed_out(), |&count| count == 2);
    network.stream.flows_without_loss();
    south.frr.configure(&["router isis 1", "no mpls ldp-sync"]);
    let complaint = south.lsrd().try_command("drain").unwrap_err();
    assert_has(&complaint, "no IGP is listening");
}

/// The direct link is down.
fn hosts() -> [Host; 3] {
    let hosts = [
        Host::new("west", "10.0.0.1"),
        Host::new("east", "10.0.0.2"),
        Host::new("south", "10.0.0.3"),
    ];
    let [west, east, south] = &hosts;
    for (a, b) in [(west, east), (west, south), (east, south)] {
        let address = |host| format!("10.{}.{}.{}/24", number(a), number(b), number(host));
        link((a, &address(a)), (b, &address(b)));
    }
    for (from, to, site) in [(west, east, SITES[1]), (east, west, SITES[0])] {
        own(to, &[site]);
        require_labels(to, from, &[site]);
        require_labels(south, from, &[site]);
    }
    west.ip("link set dev east down");
    hosts
}

struct Network<'a> {
    stream: Stream,
    hosts: &'a [Host; 3],
    routers: [Router<'a>; 3],
}

impl<'a> Network<'a> {
    /// The east has no LDP on the direct link.
    fn start(hosts: &'a [Host; 3], igp: Igp) -> Self {
        let [west, east, south] = hosts;
        let routers = [
            Router::start(west, igp, &["east", "south"], &["east", "south"]),
            Router::start(east, igp, &["west", "south"], &["south"]),
            Router::start(south, igp, &["west", "east"], &["west", "east"]),
        ];
        for router in &routers {
            until("normal costs", || router.costed_out(), |&count| count == 0);
        }
        Self {
            stream: Stream::start(west, SITES[0], SITES[1]),
            hosts,
            routers,
        }
    }

    /// The two ends of the direct link, each with its name for that link.
    fn ends(&self) -> [(&Router<'a>, &'static str); 2] {
        [(&self.routers[0], "east"), (&self.routers[1], "west")]
    }

    /// Waits until the requests and the replies leave by these interfaces, and checks the stream.
    #[track_caller]
    fn await_paths(&self, interfaces: [&str; 2]) {
        for (end, interface) in interfaces.into_iter().enumerate() {
            let leaves_by_it = |route: &String| route.contains(&format!("dev {interface} "));
            let route = || self.hosts[end].ip(&format!("route get {}", SITES[1 - end]));
            until("the path", route, leaves_by_it);
        }
        self.stream.flows_without_loss();
    }

    /// Brings the direct link up, and waits until both ends advertise it at the highest cost.
    fn bring_up(&self) {
        self.hosts[0].ip("link set dev east up");
        for (router, _) in self.ends() {
            until("a high cost", || router.costed_out(), |&count| count == 1);
        }
        self.await_paths(["south"; 2]);
    }

    /// Without synchronization, the IGP would use the link while it has no session.
    fn link_waits_for_ldp(&self) {
        self.bring_up();
        let east = self.routers[1].lsrd();
        let explanation = east.explain(&format!("{}/32", SITES[0]));
        assert_has(&explanation, "avoid west: it has no [[interface]]");
        east.reload(&(east.config() + "[[interface]]\nname = 'west'"));
        self.await_paths(["east", "west"]);
    }

    fn drain_and_take_down(&self) {
        for (router, link) in self.ends() {
            let said = router.lsrd().command(&format!("drain {link}"));
            assert_has(&said, &format!("The IGP is told to avoid {link}."));
        }
        self.await_paths(["south"; 2]);
        let neighbors = self.routers[0].lsrd().show("neighbors");
        let is_unharmed = |it: &serde_json::Value| it["state"] == "operational" && it["flaps"] == 0;
        assert!(neighbors.iter().all(is_unharmed), "{neighbors:#?}");
        self.hosts[0].ip("link set dev east down");
        for (router, _) in self.ends() {
            until(
                "the link's end",
                || router.costed_out(),
                |&count| count == 0,
            );
        }
    }

    fn bring_up_drained(&self) {
        self.bring_up();
        self.await_west_ready();
        assert_eq!(self.routers[0].costed_out(), 1);
    }

    fn await_west_ready(&self) {
        let links = || self.routers[0].lsrd().show("igp-sync");
        until("LDP on both links", links, |links| {
            links.len() == 2 && links.iter().all(|it| it["state"] == "ready")
        });
    }

    /// Neither link's cost changes even for a moment, so the LSA keeps its sequence number.
    fn restart_drained_west(&mut self) {
        let version = |router: &Router| {
            let advertisement = router.advertisement();
            let line = advertisement.lines().find(|it| it.contains("Seq Number"));
            line.expect(&advertisement).to_owned()
        };
        let before = version(&self.routers[0]);
        self.routers[0].lsrd = None;
        self.routers[0].lsrd = Some(start_lsrd(&self.hosts[0], &["east", "south"]));
        self.await_west_ready();
        self.await_paths(["south"; 2]);
        assert_eq!(version(&self.routers[0]), before);
    }

    fn undrain(&self) {
        for (router, link) in self.ends() {
            let said = router.lsrd().command(&format!("undrain {link}"));
            assert_has(&said, &format!("Undrained {link}."));
        }
        self.await_paths(["east", "west"]);
    }
}
