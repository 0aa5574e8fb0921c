//! lsrd and FRR in one network, with routes from OSPF.
//!
//! ```text
//!                                   ┌── upper ──┐
//!                                   │    FRR    │
//! 192.0.2.0/24 ── west ──── fork ───┤           ├─── east ── 198.51.100.0/24
//!                 FRR       lsrd    │           │    lsrd
//!                                   └── lower ──┘
//!                                        lsrd
//! ```
//!
//! Eastward, lsrd is transit with two paths, penultimate hop and egress. Westward, it is ingress
//! with two paths, transit and penultimate hop. The network is slow to start in a guest, so one
//! test takes it through every step.

use std::collections::BTreeSet;

use super::probe::{Ways, imposed, labelled_arrivals, ping, switched, unlabelled_drops, ways};
use crate::harness::{EXPLICIT_NULL, Frr, Host, IMPLICIT_NULL, Lsrd, link, until, until_equal};

const WESTERN: &str = "192.0.2.0/24";
const EASTERN: &str = "198.51.100.0/24";
/// An address of `east` that goes away while zebra is down on `fork`.
const FLEETING: &str = "203.0.113.1";

/// FRR has no graceful restart, and must not mind a peer that has.
const RESTARTING: &str = "graceful-restart = { enabled = true, state-dir = '/run/state' }";

const AT_FORK: &[&str] = &["west", "upper", "lower"];
const AT_BRANCH: &[&str] = &["fork", "east"];
const AT_EAST: &[&str] = &["upper", "lower"];

#[test]
#[ignore = "needs root, FRR and a kernel with MPLS: use tests/system/run"]
fn pings_cross_lsrd_and_frr_by_labels_alone() {
    let hosts = Hosts::new();
    let forks_ospf = Frr::ospf(&hosts.fork, AT_FORK);
    let _lowers_ospf = Frr::ospf(&hosts.lower, AT_BRANCH);
    let _easts_ospf = Frr::ospf(&hosts.east, &["upper", "lower", "stub"]);
    let mut upper = Frr::ospf(&hosts.upper, AT_BRANCH);
    let mut west = Frr::ospf(&hosts.west, &["fork", "stub"]);
    hosts.unlabelled_packets_do_not_cross();

    west.start_ldpd("");
    upper.start_ldpd("");
    let mut network = Network {
        hosts: &hosts,
        west,
        upper,
        fork: Lsrd::with_driver("linux", &hosts.fork, AT_FORK, RESTARTING),
        lower: Lsrd::with_driver("linux", &hosts.lower, AT_BRANCH, ""),
        east: Lsrd::with_driver("linux", &hosts.east, AT_EAST, ""),
    };
    network.uses_both_paths(IMPLICIT_NULL);
    let _forks_ospf = network.leaves_nothing_stale_when_zebra_restarts(forks_ospf);
    network.change_to_explicit_null();
    network.uses_both_paths(EXPLICIT_NULL);
    network.goes_around_a_cut_link();
    hosts.forward_no_ip();
}

struct Hosts {
    west: Host,
    fork: Host,
    upper: Host,
    lower: Host,
    east: Host,
}

impl Hosts {
    fn new() -> Self {
        let west = Host::new("west", "10.0.0.1");
        let fork = Host::new("fork", "10.0.0.3");
        let upper = Host::new("upper", "10.0.0.2");
        let lower = Host::new("lower", "10.0.0.4");
        let east = Host::new("east", "10.0.0.5");
        for host in [&west, &fork, &upper, &lower, &east] {
            host.sysctl("ipv4/ip_forward", 0);
        }
        link((&west, "10.1.0.1/24"), (&fork, "10.1.0.3/24"));
        link((&fork, "10.2.0.3/24"), (&upper, "10.2.0.2/24"));
        link((&fork, "10.3.0.3/24"), (&lower, "10.3.0.4/24"));
        link((&upper, "10.4.0.2/24"), (&east, "10.4.0.5/24"));
        link((&lower, "10.5.0.4/24"), (&east, "10.5.0.5/24"));
        // Each end answers for its whole prefix, which gives the multipath hash many flows.
        for (host, address, prefix) in [
            (&west, "192.0.2.1/24", WESTERN),
            (&east, "198.51.100.1/24", EASTERN),
        ] {
            host.stub("stub", address);
            host.ip(&format!("route add local {prefix} dev lo"));
        }
        east.ip(&format!("address add {FLEETING}/32 dev lo"));
        // lsrd does this for itself.
        for (host, interfaces) in [(&west, &["fork"][..]), (&upper, AT_BRANCH)] {
            host.sysctl("mpls/platform_labels", 1000);
            for interface in interfaces {
                host.sysctl(&format!("mpls/conf/{interface}/input"), 1);
            }
        }
        Self {
            west,
            fork,
            upper,
            lower,
            east,
        }
    }

    /// Every router has its routes, and yet the first one drops the packet.
    fn unlabelled_packets_do_not_cross(&self) {
        for host in [&self.west, &self.fork, &self.upper, &self.lower, &self.east] {
            let routes = || host.ip("route show");
            until("OSPF's routes", routes, |routes| {
                routes.contains(WESTERN) && routes.contains(EASTERN)
            });
        }
        let before = unlabelled_drops(&self.fork);
        ping(&self.west, "192.0.2.1", "198.51.100.1").unwrap_err();
        assert_eq!(unlabelled_drops(&self.fork), before + 1);
    }

    fn forward_no_ip(&self) {
        for host in [&self.fork, &self.upper, &self.lower] {
            let settings = host.run(&["sh", "-c", "cat /proc/sys/net/ipv4/conf/*/forwarding"]);
            assert_eq!(BTreeSet::from_iter(settings.lines()), ["0"].into());
        }
    }

    /// Pings from each end, between the addresses that end in `flow`.
    #[track_caller]
    fn ping_both_ways(&self, flow: u8) {
        let (western, eastern) = (format!("192.0.2.{flow}"), format!("198.51.100.{flow}"));
        let eastward = || ping(&self.west, &western, &eastern);
        until("a reply from the east", eastward, Result::is_ok).unwrap();
        let westward = || ping(&self.east, &eastern, &western);
        until("a reply from the west", westward, Result::is_ok).unwrap();
    }

    /// The labelled packets that each branch has had from each side.
    fn branch_arrivals(&self) -> Vec<u64> {
        let arrivals = |host| {
            AT_BRANCH
                .iter()
                .map(move |side| labelled_arrivals(host, side))
        };
        arrivals(&self.upper).chain(arrivals(&self.lower)).collect()
    }
}

struct Network<'a> {
    hosts: &'a Hosts,
    west: Frr<'a>,
    fork: Lsrd<'a>,
    upper: Frr<'a>,
    lower: Lsrd<'a>,
    east: Lsrd<'a>,
}

impl<'a> Network<'a> {
    /// `null` is the label that the two ends advertise.
    fn uses_both_paths(&self, null: u64) {
        let hosts = self.hosts;
        // Each kernel holds the labels that its next hops chose.
        until("the LSPs", || self.mismatches(null), Vec::is_empty);

        let before = hosts.branch_arrivals();
        let all_carried = |flow| {
            hosts.ping_both_ways(flow);
            let mut counts = before.iter().zip(hosts.branch_arrivals());
            // With explicit null FRR's sessions are labelled too, so the counters say
            // little, and it takes many flows to have tried each path.
            (null == IMPLICIT_NULL || flow >= 12) && counts.all(|(&before, now)| now > before)
        };
        assert!((1..=40).any(all_carried), "a path carries nothing");
    }

    /// The steps of the two LSPs at which a kernel differs from what was advertised.
    fn mismatches(&self, null: u64) -> Vec<String> {
        let hosts = self.hosts;
        let advertised = [
            self.fork.local_labels(),
            self.upper.local_labels(),
            self.lower.local_labels(),
        ];
        let labels = |fec| advertised.each_ref().map(|labels| labels.get(fec).copied());
        let (
            [Some(fork_e), Some(upper_e), Some(lower_e)],
            [Some(fork_w), Some(upper_w), Some(lower_w)],
        ) = (labels(EASTERN), labels(WESTERN))
        else {
            return vec![format!("too few labels in {advertised:?}")];
        };
        let (west, east) = (imposed(&hosts.west), imposed(&hosts.east));
        let [fork, upper, lower] = [&hosts.fork, &hosts.upper, &hosts.lower].map(switched);
        let steps = [
            (west.get(EASTERN), ways([("fork", fork_e)])),
            (
                fork.get(&fork_e),
                ways([("upper", upper_e), ("lower", lower_e)]),
            ),
            (upper.get(&upper_e), ways([("east", null)])),
            (lower.get(&lower_e), ways([("east", null)])),
            (
                east.get(WESTERN),
                ways([("upper", upper_w), ("lower", lower_w)]),
            ),
            (upper.get(&upper_w), ways([("fork", fork_w)])),
            (lower.get(&lower_w), ways([("fork", fork_w)])),
            (fork.get(&fork_w), ways([("west", null)])),
        ];
        let wrong = steps.iter().enumerate();
        let wrong = wrong.filter(|(_, (held, due))| *held != Some(due));
        wrong
            .map(|(step, (held, due))| format!("step {step}: {held:?} instead of {due:?}"))
            .collect()
    }

    fn leaves_nothing_stale_when_zebra_restarts(&self, mut ospf: Frr<'a>) -> Frr<'a> {
        let Hosts {
            west, fork, east, ..
        } = self.hosts;
        let entries = || (imposed(fork), switched(fork));
        let fleeting = format!("{FLEETING}/32");
        until("an LSP to lose", entries, |(imposed, _)| {
            imposed.contains_key(FLEETING)
        });

        // A crashed zebra leaves its routes for the next one to sweep.
        ospf.crash_zebra();
        east.ip(&format!("address delete {fleeting} dev lo"));
        // ospfd lives until it has passed the news on, or `west` could relearn the route for a
        // moment. If that route goes again while a Release is awaited, FRR 8.4 maps the FEC once
        // the Release comes, and never withdraws it.
        let has_route = |host: &Host| host.ip("route show").contains(FLEETING);
        for host in [west, &self.hosts.upper, &self.hosts.lower] {
            until_equal("a route to the FEC", || has_route(host), false);
        }
        assert!(has_route(fork), "zebra left nothing to sweep");
        drop(ospf);
        let ospf = Frr::ospf(fork, AT_FORK);
        until_equal("a trace of the FEC", || self.fork.knows(&fleeting), false);
        self.uses_both_paths(IMPLICIT_NULL);
        let labels = || {
            let advertised = self.fork.local_labels();
            let advertised = BTreeSet::from_iter(advertised.into_values());
            Vec::from_iter(
                switched(fork)
                    .into_keys()
                    .filter(|label| !advertised.contains(label)),
            )
        };
        until("no entry without a FEC", labels, Vec::is_empty);
        assert!(!fork.ip("route show table all").contains(FLEETING));

        // One that stops takes them along, and every LSP rested on one.
        ospf.stop();
        until_equal("the kernel's entries", entries, <(_, _)>::default());
        let ospf = Frr::ospf(fork, AT_FORK);
        self.uses_both_paths(IMPLICIT_NULL);
        let main = fork.ip("-oneline route show table main");
        let is_copy = |route: &str| route.contains("mpls") && !route.contains("proto ospf");
        assert!(
            !main.lines().any(is_copy),
            "zebra copied our routes:\n{main}"
        );
        ospf
    }

    fn change_to_explicit_null(&mut self) {
        self.west.configure(&[
            "mpls ldp",
            "address-family ipv4",
            "label local advertise explicit-null",
        ]);
        assert!(self.east.stop().success());
        let explicit = "labels.egress = 'explicit-null'";
        self.east = Lsrd::with_driver("linux", &self.hosts.east, AT_EAST, explicit);
    }

    /// `fork` sees its carrier go, and `east` hears of it only from OSPF.
    fn goes_around_a_cut_link(&self) {
        let Hosts {
            fork, upper, east, ..
        } = self.hosts;
        let incoming = self.fork.labels_to(&self.hosts.west)[EASTERN];
        let lowers = self.lower.local_labels();
        let by_lower = |fec: &str| -> Option<Ways> { Some(ways([("lower", lowers[fec])])) };

        upper.ip("link set dev fork down");
        let eastward = || switched(fork).remove(&incoming);
        until_equal("the way east", eastward, by_lower(EASTERN));
        let westward = || imposed(east).remove(WESTERN);
        until_equal("the way west", westward, by_lower(WESTERN));
        for flow in 1..=8 {
            self.hosts.ping_both_ways(flow);
        }
    }
}
