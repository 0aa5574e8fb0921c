//! lsrd between two FRR routers, with routes from OSPF.
//!
//! ```text
//!    low ─────────────── middle ─────────────── high ─── stub ─── 198.51.100.0/24
//! 10.0.0.1  10.1.0.0/24  10.0.0.2  10.2.0.0/24  10.0.0.3
//!    FRR                  lsrd                   FRR
//! ```
//!
//! The greater transport address opens the connection, so lsrd is active toward `low` and passive
//! toward `high`: every test covers both roles.

use std::collections::BTreeSet;

use crate::harness::{
    CS6, Capture, END_OF_LIB, Frr, Host, IMPLICIT_NULL, Labels, Lsrd, Packet, SHUTDOWN, link,
    until, until_equal,
};

const LOW: &str = "10.0.0.1";
const MIDDLE: &str = "10.0.0.2";
const HIGH: &str = "10.0.0.3";

/// `high` routes it over an LDP interface, and therefore gives it a real label.
const BEYOND: &str = "198.51.100.0/24";
const FECS: [&str; 7] = [
    "10.0.0.1/32",
    "10.0.0.2/32",
    "10.0.0.3/32",
    "10.1.0.0/24",
    "10.2.0.0/24",
    "10.3.0.0/24",
    BEYOND,
];
/// lsrd also binds a label to each address of its links, which FRR does not.
const LINK_ADDRESSES: [&str; 2] = ["10.1.0.2/32", "10.2.0.2/32"];

const LOW_KEY: &str = "key-of-low";
/// As long as a key that FRR takes can be.
const HIGH_KEY: &str =
    "0123456789abcdefghijklmnopqrstuvwxyz0123456789abcdefghijklmnopqrstuvwxyz0123456";

struct Hosts {
    low: Host,
    middle: Host,
    high: Host,
}

impl Hosts {
    fn new() -> Self {
        let (low, middle, high) = (
            Host::new("low", LOW),
            Host::new("middle", MIDDLE),
            Host::new("high", HIGH),
        );
        link((&low, "10.1.0.1/24"), (&middle, "10.1.0.2/24"));
        link((&middle, "10.2.0.2/24"), (&high, "10.2.0.3/24"));
        high.stub("stub", "10.3.0.3/24");
        high.ip(&format!("route add {BEYOND} via 10.3.0.4"));
        Self { low, middle, high }
    }
}

struct Chain<'a> {
    low: Frr<'a>,
    lsrd: Lsrd<'a>,
    high: Frr<'a>,
    _ospf: Frr<'a>,
}

impl<'a> Chain<'a> {
    /// `tables` are for lsrd, and the keys for the FRR routers.
    fn start(hosts: &'a Hosts, tables: &str, keys: [Option<&str>; 2]) -> Self {
        let _ospf = Frr::ospf(&hosts.middle, &["low", "high"]);
        let mut low = Frr::ospf(&hosts.low, &["middle"]);
        let mut high = Frr::ospf(&hosts.high, &["middle", "stub"]);
        let lsrd = Lsrd::start(&hosts.middle, &["low", "high"], tables);
        for (frr, key) in [&mut low, &mut high].into_iter().zip(keys) {
            // After a failed attempt to connect, FRR waits 15 s.
            let route = || frr.host.ip(&format!("route show {MIDDLE}"));
            until("a route to lsrd", route, |route| !route.is_empty());
            let password = key.map(|key| format!("neighbor {MIDDLE} password {key}"));
            frr.start_ldpd(&password.unwrap_or_default());
        }
        Self {
            low,
            lsrd,
            high,
            _ospf,
        }
    }

    fn converge(&self) {
        self.converge_on(&FECS);
        let swap = format!("{} via 10.2.0.3 on high", self.high.local_labels()[BEYOND]);
        until_equal("the way beyond", || self.lsrd.ways_out(BEYOND), [swap]);
    }

    /// Waits until each side holds exactly what the other advertises, and uses it.
    fn converge_on(&self, fecs: &[&str]) {
        let Self {
            low, lsrd, high, ..
        } = self;
        until_equal("lsrd's peers", || lsrd.peers(), [LOW, HIGH]);
        // The routes are OSPF's, so even a FEC's own next hop is given its label.
        let own_fecs: BTreeSet<_> = fecs.iter().copied().chain(LINK_ADDRESSES).collect();
        for frr in [low, high] {
            until_equal("FRR's peers", || frr.peers(), [MIDDLE]);
            until(
                "FRR to hold lsrd's labels",
                || (lsrd.labels_to(frr.host), frr.labels_from(lsrd.host)),
                |(sent, held)| sent == held && sent.keys().eq(&own_fecs),
            );
            until(
                "lsrd to hold FRR's labels",
                || (frr.local_labels(), lsrd.labels_from(frr.host)),
                // FRR goes on listing a label that it has withdrawn.
                |(sent, held)| {
                    held.keys().eq(fecs)
                        && held.iter().all(|(fec, label)| sent.get(fec) == Some(label))
                },
            );
        }
        for (frr, far_end, way_out) in [
            (low, "10.0.0.3/32", "3 via 10.2.0.3 on high"),
            (high, "10.0.0.1/32", "3 via 10.1.0.1 on low"),
        ] {
            let advertised = lsrd.labels_to(frr.host);
            assert_eq!(advertised["10.0.0.2/32"], IMPLICIT_NULL);
            assert!(advertised[far_end] >= 16, "{advertised:?}");
            until_equal(
                "the label that FRR uses",
                || frr.labels_in_use().remove(far_end),
                Some(advertised[far_end]),
            );
            until_equal("lsrd's way out", || lsrd.ways_out(far_end), [way_out]);
        }
    }

    fn assert_no_flaps(&self) {
        for neighbor in self.lsrd.show("neighbors") {
            assert_eq!(neighbor["flaps"], 0, "{neighbor}");
        }
    }
}

fn neighbor(lsr: &str, key: &str) -> String {
    format!("[[neighbor]]\nlsr-id = '{lsr}'\npassword = '{key}'\n")
}

/// Converges, loses a route, regains it and shuts down, all under tshark's eye.
fn life_of_a_router(tables: &str, keys: [Option<&str>; 2]) {
    let hosts = Hosts::new();
    let capture = Capture::start(&hosts.middle);
    let mut chain = Chain::start(&hosts, tables, keys);
    chain.converge();

    hosts.high.ip(&format!("route delete {BEYOND}"));
    chain.converge_on(&FECS[..FECS.len() - 1]);
    until_equal("a trace of the route", || chain.lsrd.knows(BEYOND), false);
    hosts.high.ip(&format!("route add {BEYOND} via 10.3.0.4"));
    chain.converge();
    // Only a FEC that ends here is advertised to both peers, and so withdrawn from both.
    hosts.middle.stub("own", "10.9.0.1/32");
    let at_high = || chain.high.labels_from(&hosts.middle);
    until("a new label", at_high, |held| {
        held.contains_key("10.9.0.1/32")
    });
    hosts.middle.ip("link delete own");
    chain.converge();
    chain.assert_no_flaps();

    assert!(chain.lsrd.stop().success());
    for frr in [&chain.low, &chain.high] {
        until_equal(
            "lsrd's labels",
            || frr.labels_from(&hosts.middle),
            Labels::new(),
        );
    }
    let notified = |packets: &[Packet], peer| {
        packets
            .iter()
            .any(|p| p.destination == peer && p.status_codes.contains(&SHUTDOWN))
    };
    let sent = capture.sent(|packets| notified(packets, LOW) && notified(packets, HIGH));
    check_packets(&sent, keys.map(|key| key.is_some()));
}

fn check_packets(sent: &[Packet], signed: [bool; 2]) {
    const SYN: u16 = 0x02;
    const ACK: u16 = 0x10;
    // Notification, Initialization, KeepAlive, Address, Address Withdraw, Mapping, Withdraw and
    // Release.
    const SESSION_MESSAGES: [u16; 8] = [
        0x0001, 0x0200, 0x0201, 0x0300, 0x0301, 0x0400, 0x0402, 0x0403,
    ];

    let is_syn = |packet: &Packet| packet.tcp_flags.is_some_and(|flags| flags & SYN != 0);
    // The kernel marks resets and last acknowledgements as it likes.
    let ours = || {
        sent.iter()
            .filter(|packet| is_syn(packet) || !packet.message_types.is_empty())
    };
    assert!(!sent.iter().any(|packet| packet.malformed), "{sent:#?}");
    assert!(ours().all(|packet| packet.dscp == CS6), "{sent:#?}");
    assert!(ours().any(|packet| packet.destination == "224.0.0.2"));

    for ((peer, role), signed) in [(LOW, SYN), (HIGH, SYN | ACK)].into_iter().zip(signed) {
        let session: Vec<_> = ours().filter(|packet| packet.destination == peer).collect();
        let openings: BTreeSet<_> = session
            .iter()
            .filter(|p| is_syn(p))
            .flat_map(|p| p.tcp_flags)
            .map(|flags| flags & (SYN | ACK))
            .collect();
        assert_eq!(openings, [role].into(), "toward {peer}");
        assert!(
            session
                .iter()
                .all(|packet| packet.has_md5_signature == signed),
            "{session:#?}"
        );
        let types: BTreeSet<_> = session
            .iter()
            .flat_map(|p| p.message_types.clone())
            .collect();
        assert_eq!(types, SESSION_MESSAGES.into(), "toward {peer}");
        let codes: BTreeSet<_> = session
            .iter()
            .flat_map(|p| p.status_codes.clone())
            .collect();
        assert_eq!(codes, [SHUTDOWN, END_OF_LIB].into(), "toward {peer}");
    }
}

#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn labels_follow_ospf_routes() {
    life_of_a_router("", [None, None]);
}

#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn labels_follow_ospf_routes_with_md5() {
    let tables = neighbor(LOW, LOW_KEY) + &neighbor(HIGH, HIGH_KEY);
    life_of_a_router(&tables, [Some(LOW_KEY), Some(HIGH_KEY)]);
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn restarted_peers_recover() {
    let hosts = Hosts::new();
    let mut chain = Chain::start(&hosts, "", [None, None]);
    chain.converge();

    for end in [Frr::stop_ldpd, Frr::crash_ldpd] {
        end(&mut chain.low);
        end(&mut chain.high);
        until("the sessions to end", || chain.lsrd.peers(), Vec::is_empty);
        for host in [&hosts.low, &hosts.high] {
            until_equal(
                "a lost peer's labels",
                || chain.lsrd.labels_from(host),
                Labels::new(),
            );
        }
        until(
            "the way beyond to go",
            || chain.lsrd.ways_out(BEYOND),
            Vec::is_empty,
        );

        chain.low.start_ldpd("");
        chain.high.start_ldpd("");
        chain.converge();
    }
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn lsrd_recovers_from_its_own_crash() {
    let hosts = Hosts::new();
    let mut chain = Chain::start(&hosts, "", [None, None]);
    chain.converge();

    drop(chain.lsrd);
    chain.lsrd = Lsrd::start(&hosts.middle, &["low", "high"], "");
    chain.converge();
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn require_password_ignores_an_lsr_without_one() {
    let hosts = Hosts::new();
    let tables = format!(
        "discovery.require-password = true\n{}",
        neighbor(LOW, LOW_KEY)
    );
    let Chain { lsrd, high, .. } = &Chain::start(&hosts, &tables, [Some(LOW_KEY), None]);
    until_equal("lsrd's peers", || lsrd.peers(), [LOW]);

    // `high` hears lsrd and so tries to connect, while lsrd turns away one Hello after another.
    until_equal("FRR's adjacencies", || high.adjacencies(), [MIDDLE]);
    let rejected = || lsrd.metric("lsrd_hellos_rejected_total", r#"interface="high""#);
    let before = rejected();
    until("more rejected Hellos", rejected, |&now| now >= before + 2.0);
    assert_eq!(lsrd.adjacencies(), [LOW]);
    assert_eq!(lsrd.peers(), [LOW]);
    assert_eq!(high.peers(), [""; 0]);
}
