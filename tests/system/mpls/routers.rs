//! Routers of both families that forward plain IP too, and restart gracefully.

use crate::harness::{Host, Lsrd, join};

/// The router with number N has 10.0.0.N and 2001:db8::N.
pub fn router(name: &'static str, address: &'static str) -> Host {
    let host = Host::new(name, address);
    host.sysctl("ipv4/ip_forward", 1);
    host.sysctl("ipv6/conf/all/forwarding", 1);
    host.sysctl("ipv6/conf/default/accept_dad", 0);
    host.ip(&format!(
        "address add 2001:db8::{}/128 dev lo",
        number(&host)
    ));
    host
}

pub fn number(host: &Host) -> u8 {
    host.address.rsplit('.').next().unwrap().parse().unwrap()
}

/// The address that `to` has on its link with `from`.
fn gateway(from: &Host, to: &Host, is_ipv6: bool) -> String {
    let (from, to) = (number(from), number(to));
    let (low, high) = (from.min(to), from.max(to));
    match is_ipv6 {
        true => format!("2001:db8:{low}:{high}::{to}"),
        false => format!("10.{low}.{high}.{to}"),
    }
}

pub fn connect(a: &Host, b: &Host) {
    join((a, &gateway(b, a, false)), (b, &gateway(a, b, false)));
    for (near, far) in [(a, b), (b, a)] {
        let address = gateway(far, near, true);
        near.ip(&format!("address add {address}/64 dev {}", far.name));
        route(&[near, far], &[&format!("2001:db8::{}", number(far))]);
    }
}

/// Has each router of the path route the prefixes to the next one.
pub fn route(path: &[&Host], prefixes: &[&str]) {
    for pair in path.windows(2) {
        for prefix in prefixes {
            let via = gateway(pair[0], pair[1], prefix.contains(':'));
            pair[0].ip(&format!("route replace {prefix} via {via}"));
        }
    }
}

pub fn own(host: &Host, addresses: &[&str]) {
    for address in addresses {
        host.ip(&format!("address add {address} dev lo"));
    }
}

/// Has the router drop plain packets for the addresses, so that only labelled ones cross it.
pub fn require_labels(host: &Host, from: &Host, addresses: &[&str]) {
    for address in addresses {
        let family = if address.contains(':') { 6 } else { 4 };
        let selector = format!("iif {} to {address}", from.name);
        host.ip(&format!("-{family} rule add pref 5 {selector} blackhole"));
    }
}

/// Its times are longer than any test waits, so nothing is put right by their running out.
pub fn start<'a>(host: &'a Host, peers: &[&Host], settings: &str) -> Lsrd<'a> {
    let settings = format!(
        "transport-address-v6 = '2001:db8::{}'
        address-families = ['ipv4', 'ipv6']
        {settings}
        [graceful-restart]
        enabled = true
        reconnect-time = '10m'
        recovery-time = '10m'
        state-dir = {:?}",
        number(host),
        host.path("state")
    );
    let interfaces = Vec::from_iter(peers.iter().map(|peer| peer.name));
    Lsrd::with_driver("linux", host, &interfaces, &settings)
}
