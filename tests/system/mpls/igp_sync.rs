//! IGP synchronization and drain, under a ping that is answered only if it is labelled all the way.
//!
//! ```text
//! west ─────────── east
//!   └──── south ────┘
//! ```
//!
//! The east has Debian 13's FRR, and the others Debian 12's. With OSPF, a second ping crosses an L3VPN
//! between the west and the east.

use super::l3vpn::{site, start_edge, vpn_route};
use super::routers::{number, own, require_labels};
use super::stream::Stream;
use crate::harness::{Frr, Host, Lsrd, Release, link, until};
use crate::support::assert_has;

/// The ping's ends, at the west and at the east.
const SITES: [&str; 2] = ["198.18.0.1", "198.18.0.2"];

#[derive(Clone, Copy)]
enum Igp {
    Ospf,
    Isis,
}

#[test]
#[ignore = "needs root, FRR and a kernel with MPLS: use tests/system/run"]
fn with_ospf_a_new_link_a_drain_and_a_restart_lose_nothing() {
    let hosts = hosts();
    let mut network = Network::start(&hosts, Igp::Ospf);
    network.start_vpn();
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

struct Router<'a> {
    igp: Igp,
    lsrd: Option<Lsrd<'a>>,
    frr: Frr<'a>,
}

impl<'a> Router<'a> {
    fn start(host: &'a Host, igp: Igp, links: &'a [&'a str], with_ldp: &[&str]) -> Self {
        host.sysctl("ipv4/ip_forward", 1);
        let release = match host.name {
            "east" => Release::Debian13,
            _ => Release::Installed,
        };
        let mut frr = Frr::of_release(release, host, links);
        let (daemon, config) = igp_config(igp, host, links);
        frr.start_daemon(daemon, &config);
        let lsrd = Some(start_lsrd(host, with_ldp));
        Self { igp, lsrd, frr }
    }

    fn lsrd(&self) -> &Lsrd<'a> {
        self.lsrd.as_ref().unwrap()
    }

    /// The router's own LSA or LSP.
    fn advertisement(&self) -> String {
        self.frr.vtysh(&match self.igp {
            Igp::Ospf => "show ip ospf database router self-originate".into(),
            Igp::Isis => format!("show isis database detail {}.00-00", self.frr.host.name),
        })
    }

    /// How many neighbors the router advertises at the highest cost.
    fn costed_out(&self) -> usize {
        let advertisement = self.advertisement();
        let (separator, cost) = match self.igp {
            Igp::Ospf => ("Link connected to: ", "Metric: 65535"),
            Igp::Isis => ("\n", "Metric: 16777214"),
        };
        let is_neighbor =
            |it: &&str| it.contains("another Router") || it.contains("Extended Reach");
        let neighbors = advertisement.split(separator).filter(is_neighbor);
        neighbors.filter(|it| it.contains(cost)).count()
    }
}

/// The egress has a label of its own, so that packets are labelled on the last link too.
fn start_lsrd<'a>(host: &'a Host, interfaces: &[&str]) -> Lsrd<'a> {
    let settings = format!(
        "labels.egress = 'label'
        graceful-restart = {{ enabled = true, state-dir = {:?} }}",
        host.path("state")
    );
    Lsrd::with_driver("linux", host, interfaces, &settings)
}

fn igp_config(igp: Igp, host: &Host, links: &[&str]) -> (&'static str, String) {
    let on_links =
        |lines| String::from_iter(links.iter().map(|it| format!("interface {it}\n{lines}\n")));
    match igp {
        Igp::Ospf => {
            let links = on_links(
                "ip ospf area 0
                ip ospf network point-to-point
                ip ospf hello-interval 1
                ip ospf dead-interval 20
                ip ospf retransmit-interval 1",
            );
            let config = format!(
                "{links}interface lo
                  ip ospf area 0
                router ospf
                  ospf router-id {}
                  mpls ldp-sync
                  timers throttle spf 0 50 200
                  timers throttle lsa all 0
                  timers lsa min-arrival 0\n",
                host.address
            );
            ("ospfd", config)
        }
        Igp::Isis => {
            let links = on_links(
                "ip router isis 1
                isis network point-to-point
                isis hello-interval 1
                isis hello-multiplier 20
                isis csnp-interval 1
                isis psnp-interval 1",
            );
            let config = format!(
                "hostname {}
                router isis 1
                  lsp-gen-interval 1
                  spf-interval 1
                  is-type level-2-only
                  net 49.0001.0000.0000.000{}.00
                  mpls ldp-sync
                {links}interface lo
                  ip router isis 1
                  isis passive\n",
                host.name,
                number(host)
            );
            ("isisd", config)
        }
    }
}

struct Network<'a> {
    stream: Stream,
    vpn_stream: Option<Stream>,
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
            vpn_stream: None,
            hosts,
            routers,
        }
    }

    fn start_vpn(&mut self) {
        let [west, east, _] = self.hosts;
        start_edge(&mut self.routers[0].frr, east);
        start_edge(&mut self.routers[1].frr, west);
        self.vpn_stream = Some(Stream::start(west, "red", &site(east)));
    }

    /// Runs `cause`, which makes the IGP move both ends' routes to these interfaces.
    ///
    /// A move wipes the route's label in zebra, and bgpd gives lsrd only 50 ms to put it back. That
    /// race would measure the load on this machine, so bgpd is held until the label is back.
    #[track_caller]
    fn move_paths(&self, interfaces: [&str; 2], cause: impl FnOnce()) {
        let [west, east, _] = &self.routers;
        let move_labels = || {
            cause();
            for (end, interface) in interfaces.into_iter().enumerate() {
                let far = self.hosts[1 - end].address;
                let route = || self.hosts[end].ip(&format!("route show {far}"));
                until("zebra's label", route, |it| {
                    it.contains("encap mpls") && it.contains(&format!("dev {interface} "))
                });
            }
        };
        match self.vpn_stream {
            Some(_) => {
                (west.frr).with_last_daemon_paused(|| east.frr.with_last_daemon_paused(move_labels))
            }
            None => move_labels(),
        }
        self.await_paths(interfaces);
    }

    /// The two ends of the direct link, each with its name for that link.
    fn ends(&self) -> [(&Router<'a>, &'static str); 2] {
        [(&self.routers[0], "east"), (&self.routers[1], "west")]
    }

    /// Waits until the requests and the replies leave by these interfaces, and checks the stream.
    #[track_caller]
    fn await_paths(&self, interfaces: [&str; 2]) {
        for (end, interface) in interfaces.into_iter().enumerate() {
            let (near, far) = (&self.hosts[end], &self.hosts[1 - end]);
            let leaves_by_it = |route: &String| route.contains(&format!("dev {interface} "));
            let route = || near.ip(&format!("route get {}", SITES[1 - end]));
            until("the path", route, leaves_by_it);
            if self.vpn_stream.is_some() {
                until("the VPN's path", || vpn_route(near, far), leaves_by_it);
            }
        }
        self.stream.flows_without_loss();
        self.vpn_stream.iter().for_each(Stream::flows_without_loss);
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
        self.move_paths(["east", "west"], || {
            east.reload(&(east.config() + "[[interface]]\nname = 'west'"));
        });
    }

    fn drain_and_take_down(&self) {
        self.move_paths(["south"; 2], || {
            for (router, link) in self.ends() {
                let said = router.lsrd().command(&format!("drain {link}"));
                assert_has(&said, &format!("The IGP is told to avoid {link}."));
            }
        });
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
        self.move_paths(["east", "west"], || {
            for (router, link) in self.ends() {
                let said = router.lsrd().command(&format!("undrain {link}"));
                assert_has(&said, &format!("Undrained {link}."));
            }
        });
    }
}
