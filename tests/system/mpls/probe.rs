//! What a host's kernel holds and counts, asked of iproute2 and not of lsrd.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::harness::{Host, IMPLICIT_NULL};

/// The outgoing label by interface.
pub type Ways = BTreeMap<String, u64>;

pub fn ways<const N: usize>(ways: [(&str, u64); N]) -> Ways {
    ways.map(|(interface, label)| (interface.to_owned(), label))
        .into()
}

/// The MPLS routes, by incoming label.
pub fn switched(host: &Host) -> BTreeMap<u64, Ways> {
    let routes = host.ip("-oneline -family mpls route show");
    let routes = routes.lines().map(|line| route(line, "to"));
    routes
        .map(|(label, ways)| (label.parse().expect(label), ways))
        .collect()
}

/// The IP routes of any table that impose a label, by prefix.
pub fn imposed(host: &Host) -> BTreeMap<String, Ways> {
    let routes =
        host.ip("-oneline -4 route show table all") + &host.ip("-oneline -6 route show table all");
    let labelled = routes.lines().filter(|line| line.contains("encap mpls"));
    let routes = labelled.map(|line| route(line, "mpls"));
    routes
        .map(|(prefix, ways)| (prefix.to_owned(), ways))
        .collect()
}

/// A route's key and next hops. Each hop's label, if it has one, follows the word `marker`.
fn route<'a>(line: &'a str, marker: &str) -> (&'a str, Ways) {
    let way = |hop: &str| {
        let after = |key| {
            hop.split_whitespace()
                .skip_while(|&word| word != key)
                .nth(1)
        };
        let label = after(marker).map_or(IMPLICIT_NULL, |label| label.parse().expect(line));
        Some((after("dev")?.to_owned(), label))
    };
    let key = line.split(' ').next().unwrap();
    (key, line.split('\\').filter_map(way).collect())
}

/// How many labelled packets have arrived on an interface.
pub fn labelled_arrivals(host: &Host, interface: &str) -> u64 {
    let query = format!("-json stats show dev {interface} group afstats subgroup mpls");
    let text = host.ip(&query);
    let json: Value = serde_json::from_str(&text).expect(&text);
    let packets = &json[0]["mpls_stats"]["rx"]["packets"];
    packets.as_u64().expect(&text)
}

/// How many IP packets for others it has dropped, being no IP router.
pub fn unlabelled_drops(host: &Host) -> u64 {
    let text = host.run(&["cat", "/proc/net/snmp"]);
    let mut rows = text.lines().map(str::split_whitespace);
    let (names, values) = (rows.next().unwrap(), rows.next().unwrap());
    let counter = names.zip(values).find(|&(name, _)| name == "InAddrErrors");
    counter.expect(&text).1.parse().unwrap()
}

/// Sends one echo request, and waits a second for the reply.
pub fn ping(host: &Host, source: &str, destination: &str) -> Result<String, String> {
    host.try_run(&["ping", "-n", "-c1", "-W1", "-I", source, destination])
}
