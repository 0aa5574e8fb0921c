//! What the kernel does to routes without a notice, lsrd infers, and needs no dump for.
//!
//! Seeded random commands change links, addresses, nexthop objects and routes. After each few,
//! lsrd must come to show the next hops that iproute2 shows. `LSRD_SEEDS` chooses the seeds.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::Value;

use crate::harness::{Host, Lsrd, seeds, until};

const LINKS: u8 = 3;
const PREFIXES: u8 = 8;
const OBJECTS: u8 = 4;

fn prefix(is_ipv6: bool, number: u8) -> String {
    match is_ipv6 {
        true => format!("2001:db8:f{number}::/48"),
        false => format!("198.18.{number}.0/24"),
    }
}

fn address(is_ipv6: bool, link: u8, host: u8) -> String {
    match is_ipv6 {
        true => format!("2001:db8:{link}::{host}"),
        false => format!("10.{link}.0.{host}"),
    }
}

fn add_address(is_ipv6: bool, link: u8, host: u8) -> String {
    let length = if is_ipv6 { "64 nodad" } else { "24" };
    let address = address(is_ipv6, link, host);
    format!("address add {address}/{length} dev l{link}")
}

/// The commands that make a link, or restore whatever it lacks.
fn restore(link: u8) -> Vec<String> {
    vec![
        format!("link add l{link} type veth peer name l{link}-end"),
        format!("link set l{link}-end up"),
        format!("link set l{link} up"),
        add_address(false, link, 1),
        add_address(true, link, 1),
    ]
}

fn hop(rng: &mut Rng, is_ipv6: bool) -> String {
    let link = rng.u8(1..=LINKS);
    let gateway = address(is_ipv6, link, rng.u8(8..10));
    let onlink = if !is_ipv6 && rng.bool() {
        " onlink"
    } else {
        ""
    };
    format!("via {gateway} dev l{link}{onlink}")
}

/// Objects of IPv6 have IDs from 101, and groups have IDs from 11 or 111.
fn object(rng: &mut Rng, is_ipv6: bool) -> u8 {
    100 * u8::from(is_ipv6) + rng.u8(1..=OBJECTS)
}

fn route_change(rng: &mut Rng) -> String {
    let is_ipv6 = rng.bool();
    let (prefix, metric) = (prefix(is_ipv6, rng.u8(..PREFIXES)), rng.u8(1..3));
    let way = match rng.u8(..10) {
        0 => return format!("route delete {prefix} metric {metric}"),
        1 | 2 => {
            let (first, second) = (hop(rng, is_ipv6), hop(rng, is_ipv6));
            format!("nexthop {first} nexthop {second}")
        }
        3 => format!("nhid {}", object(rng, is_ipv6)),
        4 | 5 => format!("nhid {}", object(rng, is_ipv6) + 10),
        6 | 7 => {
            let source = address(is_ipv6, rng.u8(1..=LINKS), rng.u8(1..3));
            format!("{} src {source}", hop(rng, is_ipv6))
        }
        _ => hop(rng, is_ipv6),
    };
    let verb = if !is_ipv6 && rng.u8(..4) == 0 {
        "append"
    } else {
        "replace"
    };
    format!("route {verb} {prefix} metric {metric} {way}")
}

fn object_change(rng: &mut Rng) -> String {
    let is_ipv6 = rng.bool();
    let [id, first, second] = [(); 3].map(|()| object(rng, is_ipv6));
    match rng.bool() {
        true => format!("nexthop replace id {id} {}", hop(rng, is_ipv6)),
        false => format!("nexthop replace id {} group {first}/{second}", id + 10),
    }
}

fn disturbance(rng: &mut Rng) -> Vec<String> {
    let (is_ipv6, link, host) = (rng.bool(), rng.u8(1..=LINKS), rng.u8(1..3));
    let length = if is_ipv6 { 64 } else { 24 };
    let own = address(is_ipv6, link, host);
    vec![match rng.u8(..16) {
        0 => format!("link set l{link} down"),
        1 => format!("link set l{link}-end down"),
        // A command that names a missing link would end the batch.
        2 => return vec![format!("link delete l{link}"), restore(link).remove(0)],
        3..=5 => format!("address delete {own}/{length} dev l{link}"),
        6 | 7 => add_address(is_ipv6, link, host),
        8 => format!(
            "nexthop delete id {}",
            object(rng, is_ipv6) + 10 * rng.u8(..2)
        ),
        _ => return restore(link),
    }]
}

/// The live next hops of the best route that has any, as `explain` words them.
fn kernels_view(host: &Host, prefixes: &[String]) -> Vec<BTreeSet<String>> {
    let list = |family| host.ip(&format!("-json {family} route show"));
    let parse = |text: String| serde_json::from_str::<Vec<Value>>(&text).expect(&text);
    let routes = ["-4", "-6"].map(list).map(parse).concat();
    let live_hops = |route: &Value| {
        let hops = route["nexthops"].as_array().cloned();
        let is_live = |hop: &Value| {
            let flags = hop["flags"].to_string();
            !flags.contains("dead") && !flags.contains("linkdown")
        };
        let hops = hops.unwrap_or(vec![route.clone()]).into_iter();
        let words = |hop: Value| format!("{} on {}", hop["gateway"], hop["dev"]).replace('"', "");
        BTreeSet::from_iter(hops.filter(is_live).map(words))
    };
    let best = |prefix: &String| {
        let routes = routes.iter().filter(|route| route["dst"] == **prefix);
        let mut ways = routes.map(live_hops);
        ways.find(|hops| !hops.is_empty()).unwrap_or_default()
    };
    prefixes.iter().map(best).collect()
}

fn lsrds_view(lsrd: &Lsrd, prefixes: &[String]) -> Vec<BTreeSet<String>> {
    let hops = |explanation: &Value| {
        let route = explanation["steps"][0]["text"].as_str().unwrap();
        let hops = route.strip_prefix("via ").map(|hops| hops.split(", "));
        hops.into_iter().flatten().map(String::from).collect()
    };
    lsrd.explain_all(prefixes).iter().map(hops).collect()
}

fn run(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let host = Host::new("hub", "10.0.0.1");
    host.sysctl("ipv6/route/skip_notify_on_dev_down", seed as u32 % 2);
    for family in ["ipv4", "ipv6"] {
        let setting = format!("{family}/conf/all/ignore_routes_with_linkdown");
        host.sysctl(&setting, seed as u32 / 2 % 2);
    }
    host.sysctl("ipv4/conf/all/promote_secondaries", rng.u32(..2));
    assert_eq!(host.ip_batch((1..=LINKS).flat_map(restore)), "");
    let lsrd = Lsrd::start(&host, &[], "transport-address-v6 = '2001:db8::1'");
    let numbers = (0..PREFIXES).flat_map(|it| [prefix(false, it), prefix(true, it)]);
    let (prefixes, mut routed) = (Vec::from_iter(numbers), 0);
    for round in 0..25 {
        let mut commands = Vec::from_iter((0..6).map(|_| object_change(&mut rng)));
        commands.extend((0..12).map(|_| route_change(&mut rng)));
        commands.extend((0..2).flat_map(|_| disturbance(&mut rng)));
        println!("round {round}: {commands:#?}");
        // The kernel refuses many of these, such as a route by a link that is down.
        host.ip_batch(commands);
        let differences = || {
            let kernels = kernels_view(&host, &prefixes);
            routed += kernels.iter().filter(|hops| !hops.is_empty()).count();
            let views = kernels.into_iter().zip(lsrds_view(&lsrd, &prefixes));
            Vec::from_iter((prefixes.iter().zip(views)).filter(|(_, (its, ours))| its != ours))
        };
        let what = format!("lsrd to agree with the kernel in round {round} of seed {seed}");
        until(&what, differences, Vec::is_empty);
    }
    assert!(routed > 100, "the commands made only {routed} routes");
    assert_eq!(lsrd.dumps(), [true]);
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn random_changes_of_links_addresses_and_objects_are_followed_without_a_dump() {
    // Seed 6 replaces a route that ties with one which differs only in `onlink`.
    seeds(3).chain([6]).for_each(run);
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn routes_go_when_ipv6_is_disabled_on_their_link_and_not_with_its_last_address() {
    let host = Host::new("hub", "10.0.0.1");
    host.sysctl("ipv6/route/skip_notify_on_dev_down", 1);
    assert_eq!(host.ip_batch((1..=2).flat_map(restore)), "");
    let prefixes = [1, 2].map(|link| prefix(true, link));
    host.ip(&format!("route add {} via fe80::9 dev l1", prefixes[0]));
    host.ip(&format!("route add {} via fe80::9 dev l2", prefixes[1]));
    let lsrd = Lsrd::start(&host, &[], "transport-address-v6 = '2001:db8::1'");
    let routed = || Vec::from_iter(lsrds_view(&lsrd, &prefixes).iter().map(BTreeSet::len));
    until("both routes", routed, |hops| hops == &[1, 1]);
    host.ip("-6 address flush dev l1");
    host.sysctl("ipv6/conf/l2/disable_ipv6", 1);
    until("only the first route", routed, |hops| hops == &[1, 0]);
    assert_eq!(lsrds_view(&lsrd, &prefixes), kernels_view(&host, &prefixes));
    assert_eq!(lsrd.dumps(), [true]);
}
