//! Three lsrd that run IPv6 alone, on links that have only link-local addresses.
//!
//! ```text
//!   west ────────────────── hub ────────────────── east
//!       fe80::1      fe80::2   fe80::2      fe80::1
//! ```

use super::probe::{imposed, labelled_arrivals, ping, ways};
use crate::harness::{Host, Lsrd, link, until, until_equal};

const WEST: &str = "2001:db8::1";
const HUB: &str = "2001:db8::2";
const EAST: &str = "2001:db8::3";

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn an_ipv6_ping_crosses_by_labels_alone() {
    let west = Host::new("west", "10.0.0.1");
    let hub = Host::new("hub", "10.0.0.2");
    let east = Host::new("east", "10.0.0.3");
    for (host, address) in [(&west, WEST), (&hub, HUB), (&east, EAST)] {
        host.sysctl("ipv6/conf/all/forwarding", 0);
        host.sysctl("ipv6/conf/default/accept_dad", 0);
        host.ip(&format!("address add {address}/128 dev lo"));
    }
    for (end, name, near, far) in [(&west, "west", WEST, EAST), (&east, "east", EAST, WEST)] {
        link((end, "fe80::1/64"), (&hub, "fe80::2/64"));
        hub.ip(&format!("route add {near} via fe80::1 dev {name}"));
        end.ip(&format!("route add {HUB} via fe80::2 dev hub"));
        end.ip(&format!("route add {far} via fe80::2 dev hub"));
    }
    let reach = |to| ping(&west, WEST, to);
    until("the hub to answer", || reach(HUB), Result::is_ok).unwrap();
    reach(EAST).expect_err("the hub forwards IPv6");

    let start = |host, interfaces, address, egress| {
        let ends_here = if address == HUB { "'::/0'" } else { "" };
        let settings = format!(
            "transport-address-v6 = '{address}'
            address-families = ['ipv6']
            discovery.gtsm = true
            policy = {{ allocate = ['any'], proxy-egress = [{ends_here}] }}
            labels.egress = '{egress}'"
        );
        Lsrd::with_driver("linux", host, interfaces, &settings)
    };
    let mut wests = start(&west, &["hub"], WEST, "implicit-null");
    let hubs = start(&hub, &["west", "east"], HUB, "label");
    let _easts = start(&east, &["hub"], EAST, "explicit-null");
    until("the east to answer", || reach(EAST), Result::is_ok).unwrap();
    assert_eq!(
        hubs.ways_out(&format!("{EAST}/128")),
        ["2 via fe80::1 on east"]
    );
    assert_eq!(
        hubs.ways_out(&format!("{WEST}/128")),
        ["3 via fe80::1 on west"]
    );
    assert!(labelled_arrivals(&east, "hub") > 0);
    assert_eq!(labelled_arrivals(&west, "hub"), 0);

    // The hub's own label ends in its kernel. Sessions do without it, or GTSM would stall them.
    let label = wests.labels_from(&hub)[&format!("{HUB}/128")];
    assert_eq!(imposed(&west)[HUB], ways([("hub", label)]));
    reach(HUB).unwrap();

    // One prefix goes from a throw to two labelled paths, to one, and back.
    hub.ip("-6 route add default via fe80::1 dev east");
    hub.ip("address add fe80::22/64 dev west");
    west.ip("-6 route add default via fe80::2 dev hub");
    let holds = |labelled, throws| {
        let look = || {
            let routes = west.ip(&format!("-6 route show table 646 exact {EAST}"));
            ["encap mpls", "throw"].map(|words| routes.matches(words).count())
        };
        until_equal("the labelled paths and throws", look, [labelled, throws]);
    };
    let both = "nexthop via fe80::2 dev hub nexthop via fe80::22 dev hub";
    until(
        "a labelled default",
        || imposed(&west),
        |all| all.contains_key("default"),
    );
    for (change, way, labelled, throws) in [
        ("replace", "dev hub", 0, 1),
        ("replace", both, 2, 0),
        ("delete", "via fe80::2 dev hub", 1, 0),
        ("append", "via fe80::2 dev hub", 2, 0),
        ("replace", "dev hub", 0, 1),
        ("delete", "dev hub", 0, 0),
    ] {
        west.ip(&format!("route {change} {EAST} {way}"));
        holds(labelled, throws);
    }
    assert!(wests.stop().success());
    assert!(!west.ip("-6 route show table all").contains("table 646"));
    assert!(!west.ip("-6 rule show").contains("proto 200"));
}
