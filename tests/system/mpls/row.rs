//! Three routers in a row that reach each other by plain IP, in both families.
//!
//! ```text
//!   west ─────────────── hub ─────────────── east
//! 10.0.0.1 10.1.0.0/24 10.0.0.2 10.2.0.0/24 10.0.0.3
//! ```
//!
//! The nth router also has 2001:db8::n on its loopback device, and fe80::n on its links.

use super::probe::{labelled_arrivals, ping};
use crate::harness::{Host, Lsrd, join, until};

pub const WEST: &str = "10.0.0.1";
pub const EAST: &str = "10.0.0.3";
pub const WEST6: &str = "2001:db8::1";
pub const EAST6: &str = "2001:db8::3";

pub struct Row {
    pub west: Host,
    pub hub: Host,
    pub east: Host,
}

impl Row {
    pub fn new() -> Self {
        let routers = [("west", WEST), ("hub", "10.0.0.2"), ("east", EAST)];
        let [west, hub, east] = routers.map(|(name, address)| Host::new(name, address));
        for (number, host) in (1..).zip([&west, &hub, &east]) {
            host.sysctl("ipv4/ip_forward", 1);
            host.sysctl("ipv6/conf/all/forwarding", 1);
            host.sysctl("ipv6/conf/default/accept_dad", 0);
            host.ip(&format!("address add 2001:db8::{number}/128 dev lo"));
        }
        join((&west, "10.1.0.1"), (&hub, "10.1.0.2"));
        join((&east, "10.2.0.3"), (&hub, "10.2.0.2"));
        west.ip(&format!("route add {EAST} via 10.1.0.2"));
        east.ip(&format!("route add {WEST} via 10.2.0.2"));
        for (end, name, near, far) in [(&west, "west", 1, 3), (&east, "east", 3, 1)] {
            end.ip(&format!("address add fe80::{near}/64 dev hub"));
            hub.ip(&format!("address add fe80::2/64 dev {name}"));
            hub.ip(&format!(
                "route add 2001:db8::{near} via fe80::{near} dev {name}"
            ));
            end.ip("route add 2001:db8::2 via fe80::2 dev hub");
            end.ip(&format!("route add 2001:db8::{far} via fe80::2 dev hub"));
        }
        Self { west, hub, east }
    }

    /// Starts lsrd on each router, with these further settings, and waits for an LSP.
    pub fn start(&self, [west, hub, east]: [&str; 3]) -> [Lsrd<'_>; 3] {
        let routers = [
            start(&self.west, &["hub"], west),
            start(&self.hub, &["west", "east"], hub),
            start(&self.east, &["hub"], east),
        ];
        self.await_lsp(EAST);
        routers
    }

    pub fn way_to(&self, address: &str) -> String {
        self.west.ip(&format!("route get {address}"))
    }

    /// Waits until the west sends a packet to this address under a label, and is answered.
    #[track_caller]
    pub fn await_lsp(&self, address: &str) {
        let is_labelled = |way: &String| way.contains("encap mpls");
        until("a label", || self.way_to(address), is_labelled);
        let source = if address.contains(':') { WEST6 } else { WEST };
        let crossing = || {
            let before = labelled_arrivals(&self.hub, "west");
            ping(&self.west, source, address).map(|_| labelled_arrivals(&self.hub, "west") - before)
        };
        let has_crossed = |count: &Result<u64, _>| count.as_ref().is_ok_and(|&count| count > 0);
        until("a packet on the LSP", crossing, has_crossed).unwrap();
    }
}

pub fn start<'a>(host: &'a Host, interfaces: &[&str], settings: &str) -> Lsrd<'a> {
    let number = host.address.rsplit('.').next().unwrap();
    let settings = format!("transport-address-v6 = '2001:db8::{number}'\n{settings}");
    Lsrd::with_driver("linux", host, interfaces, &settings)
}
