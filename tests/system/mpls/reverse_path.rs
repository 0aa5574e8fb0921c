//! A reverse-path filter accepts the same packets under a labelled route as under the plain one.

use super::probe::{imposed, ping};
use super::row::{EAST, Row, WEST, start};
use crate::harness::{join, until};

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn packets_arrive_by_an_equal_cost_link_that_has_no_label() {
    let row = Row::new();
    let (west, east, fec) = (&row.west, &row.east, format!("{EAST}/32"));
    west.ip(&format!("route del {EAST}"));
    east.ip(&format!("route del {WEST}"));
    join((west, "10.3.0.1"), (east, "10.3.0.3"));
    let route_by = |hop: &str| {
        west.ip(&format!(
            "route replace {EAST} nexthop via 10.1.0.2 nexthop {hop}"
        ));
    };
    route_by("via 10.3.0.3");
    west.sysctl("ipv4/conf/east/rp_filter", 0);
    west.sysctl("ipv4/conf/all/rp_filter", 1);
    let await_links = |links: &[&str]| {
        let ways = || imposed(west).remove(EAST).unwrap_or_default();
        until("the labelled route", ways, |ways| ways.keys().eq(links));
        let reply = || ping(east, EAST, WEST);
        until("a reply", reply, Result::is_ok).unwrap();
    };
    let graceful = format!(
        "graceful-restart = {{ enabled = true, state-dir = {:?} }}",
        west.path("state")
    );
    let ingress = start(west, &["hub"], &graceful);
    let hub = start(&row.hub, &["west", "east"], "");
    let _egress = start(east, &["hub"], "");
    await_links(&["east", "hub"]);

    // The hub is paused, so the entry that the new run shows is the one that it has adopted.
    let (ways, route) = (ingress.ingress_ways(&fec), imposed(west).remove(EAST));
    assert_eq!(ways.len(), 1);
    drop(ingress);
    let mut _next_run = None;
    hub.paused(|| {
        let ingress = _next_run.insert(start(west, &["hub"], &graceful));
        assert_eq!(ingress.ingress_ways(&fec), ways);
        assert_eq!(imposed(west).remove(EAST), route);
    });

    west.sysctl("ipv4/conf/all/rp_filter", 0);
    await_links(&["hub"]);
    west.sysctl("ipv4/conf/east/rp_filter", 1);
    await_links(&["east", "hub"]);
    west.sysctl("ipv4/conf/east/rp_filter", 2);
    await_links(&["hub"]);
    // On a link without an address, Linux applies the loose filter strictly.
    west.ip("address del 10.3.0.1/24 dev east");
    route_by("dev east");
    east.ip(&format!("route replace {WEST} dev west"));
    await_links(&["east", "hub"]);
}
