//! Following the kernel's IPv6 routes and addresses.

use serde_json::Value;

use crate::harness::{Host, Lsrd, join, until, until_equal};

const DUAL: &str = "transport-address-v6 = '2001:db8::1'";
const TARGET: &str = "2001:db8:9::/48";

/// With links `a` and `b`, which lead nowhere.
fn host() -> Host {
    let host = Host::new("hub", "10.0.0.1");
    host.ip("address add 2001:db8::1/128 dev lo");
    host.stub("a", "2001:db8:a::1/64");
    host.stub("b", "2001:db8:b::1/64");
    host
}

/// LDP runs on no link, so each route ends an LSP, and `explain` has no fault to find with it.
#[track_caller]
fn target_leads(lsrd: &Lsrd, expected: &str) {
    let route = || {
        let text = lsrd.try_command(&format!("explain {TARGET} --json")).ok();
        let json: Option<Value> = text.map(|text| serde_json::from_str(&text).expect(&text));
        json.map_or("nowhere".into(), |json| json["steps"][0]["text"].clone())
    };
    until_equal("the route", route, expected);
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn next_hops_come_and_go_singly_together_and_silently() {
    let host = host();
    let route = |change: &str, rest: &str| host.ip(&format!("route {change} {TARGET} {rest}"));
    let [a, b] = ["via fe80::1 on a", "via fe80::1 on b"];
    let both = "via fe80::1 on a, fe80::1 on b";
    let multipath = "nexthop via fe80::1 dev a nexthop via fe80::1 dev b";
    route("add", multipath);
    let lsrd = Lsrd::start(&host, &[], DUAL);
    target_leads(&lsrd, both);
    for (change, rest, expected) in [
        ("delete", "via fe80::1 dev a", b),
        ("append", "via fe80::1 dev a proto static", both),
        ("delete", "via fe80::1 dev b", a),
        ("replace", multipath, both),
        ("add", "via fe80::1 dev b metric 5", b),
        ("replace", "dev a metric 5", "local or connected"),
        ("delete", "metric 5", both),
        ("replace", "via fe80::1 dev a", a),
        ("append", "nexthop via fe80::1 dev b", both),
        ("delete", "metric 1024", "nowhere"),
        ("add", multipath, both),
    ] {
        route(change, rest);
        target_leads(&lsrd, expected);
    }

    host.sysctl("ipv6/route/skip_notify_on_dev_down", 1);
    for (change, expected) in [("a down", b), ("a up", both)] {
        host.ip(&format!("link set dev {change}"));
        target_leads(&lsrd, expected);
    }
    host.ip("-6 nexthop add id 1 via fe80::1 dev a");
    route("add", "nhid 1 metric 5");
    target_leads(&lsrd, a);
    host.ip("-6 nexthop replace id 1 via fe80::1 dev b");
    target_leads(&lsrd, b);
    host.ip("nexthop delete id 1");
    target_leads(&lsrd, both);
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn the_fecs_are_proven_global_addresses_of_the_families_that_are_on() {
    let host = host();
    // One never hears that it is unique, and the other hears that it is not.
    host.ip("link add name c type veth peer name c-end");
    host.ip("link set dev c up");
    host.ip("address add 2001:db8:c::1/128 dev c");
    host.ip("address add 2001:db8:d::1/128 dev a nodad noprefixroute");
    host.ip("address add 2001:db8:d::1/128 dev a-end noprefixroute");
    let failed = || host.ip("address show dev a-end dadfailed");
    until("a duplicate", failed, |text| !text.is_empty());
    host.ip("address delete 2001:db8:d::1/128 dev a");
    host.ip("route add ::ffff:10.0.0.0/104 dev a");

    let lsrd = Lsrd::start(&host, &[], "");
    let fecs = || Vec::from_iter(lsrd.show("bindings").iter().map(|row| row["fec"].clone()));
    let ipv4 = ["10.0.0.1/32"];
    let ipv6 = [
        "2001:db8::1/128",
        "2001:db8:a::/64",
        "2001:db8:a::1/128",
        "2001:db8:b::/64",
        "2001:db8:b::1/128",
    ];
    until_equal("the FECs", fecs, ipv4);
    let base = lsrd.config();
    for (families, expected) in [
        ("'ipv4', 'ipv6'", [&ipv4[..], &ipv6].concat()),
        ("'ipv6'", ipv6.into()),
        ("'ipv4'", ipv4.into()),
    ] {
        let text = format!("{DUAL}\naddress-families = [{families}]\n{base}");
        lsrd.reload(&text);
        until_equal("the FECs", fecs, expected);
    }
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn a_static_link_local_gateway_follows_the_interface_that_it_names() {
    let host = host();
    let route = format!("route = [{{ prefix = '{TARGET}', via = 'fe80::1%b' }}]");
    let lsrd = Lsrd::start(
        &host,
        &[],
        &format!("{DUAL}\nrouting.source = 'static'\n{route}"),
    );
    target_leads(&lsrd, "via fe80::1 on b");
    lsrd.command(&format!(
        "route add {TARGET} --via fe80::1%c --via 2001:db8:a::2"
    ));
    target_leads(&lsrd, "via 2001:db8:a::2 on a");
    host.stub("c", "fe80::2/64");
    target_leads(&lsrd, "via 2001:db8:a::2 on a, fe80::1 on c");
    let refusal = lsrd.try_command(&format!("route add {TARGET} --via fe80::1"));
    assert!(refusal.unwrap_err().contains("name the interface"));
}

#[test]
#[ignore = "needs root and iproute2: use tests/system/run"]
fn a_next_hop_that_runs_ipv4_alone_is_named_as_the_cause() {
    let (hub, old) = (host(), Host::new("old", "10.0.0.2"));
    join((&hub, "10.1.0.1"), (&old, "10.1.0.2"));
    hub.ip(&format!("route add {TARGET} via fe80::2 dev old"));
    let hubs = Lsrd::start(&hub, &["old"], DUAL);
    let olds = Lsrd::start(&old, &["hub"], "");
    let fecs = || Vec::from_iter(olds.labels_from(&hub).into_keys());
    let ipv4 = ["10.0.0.1/32", "10.1.0.0/24", "10.1.0.1/32"];
    until_equal("the hub's labels", fecs, ipv4);

    let fault = hubs.try_command(&format!("explain {TARGET}")).unwrap_err();
    let cause = "the session with 10.0.0.2:0 does not carry IPv6";
    assert!(fault.contains(cause), "{fault}");
    let own = hubs.command("explain 2001:db8::1");
    assert!(
        own.contains("no IPv6 is exchanged with 10.0.0.2:0"),
        "{own}"
    );
}
