//! Other programs change the kernel's MPLS settings and entries, or forbid changing them.

use super::probe::{imposed, ping};
use super::row::{EAST, Row, WEST, start};
use crate::harness::{Host, Lsrd, until, until_equal};

fn label_to_east(row: &Row) -> Option<u64> {
    Some(imposed(&row.west).get(EAST)?["hub"])
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_fec_moves_to_a_fresh_label_when_another_program_takes_its_own() {
    let row = Row::new();
    let [_west, hub, _east] = row.start(["", "", ""]);
    let label = label_to_east(&row).unwrap();
    row.hub
        .ip(&format!("-M route replace {label} dev lo proto bgp"));
    let is_fresh = |new: &Option<u64>| new.is_some_and(|new| new != label);
    until("a fresh label", || label_to_east(&row), is_fresh);
    row.await_lsp(EAST);
    assert!(
        row.hub
            .ip("-M route")
            .contains(&format!("{label} dev lo proto bgp"))
    );
    assert!(
        row.hub
            .read("lsrd.log")
            .contains("another program holds this entry")
    );
    assert_eq!(hub.metric("lsrd_switch_errors_total", ""), 1.0);
    until_equal("broken LSPs", || hub.metric("lsrd_lsps_broken", ""), 0.0);
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn settings_that_someone_resets_are_put_back_with_the_entries() {
    let row = Row::new();
    let _routers = row.start(["", "", "labels.egress = 'explicit-null'"]);
    let label = label_to_east(&row);
    for (host, setting) in [
        (&row.hub, "mpls/conf/west/input"),
        (&row.hub, "mpls/platform_labels"),
        // The east has no entry whose loss would draw a notice.
        (&row.east, "mpls/platform_labels"),
    ] {
        host.sysctl(setting, 0);
        row.await_lsp(EAST);
        assert_eq!(label_to_east(&row), label, "{setting}");
    }
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn an_egress_looks_up_an_inner_label_and_passes_a_strict_rp_filter() {
    let row = Row::new();
    row.east.sysctl("ipv4/conf/all/rp_filter", 1);
    let [_west, hub, _east] = row.start(["", "", "labels.egress = 'explicit-null'"]);
    assert_eq!(
        hub.ways_out(&format!("{EAST}/32")),
        ["0 via 10.2.0.3 on east"]
    );
    row.east.sysctl("ipv4/conf/lo/rp_filter", 1);
    row.await_lsp(EAST);

    row.east.ip("address add 203.0.113.1/32 dev lo");
    row.east.ip("-M route add 100 dev lo");
    let outer = label_to_east(&row).unwrap();
    row.west.ip(&format!(
        "route add 203.0.113.1 encap mpls {outer}/100 via 10.1.0.2"
    ));
    ping(&row.west, WEST, "203.0.113.1").unwrap();
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn with_read_only_settings_it_works_within_what_is_set() {
    let row = Row::new();
    row.hub.sysctl("mpls/platform_labels", 1000);
    row.hub.sysctl("mpls/conf/west/input", 1);
    row.hub
        .run(&["mount", "--bind", "-o", "ro", "/proc/sys", "/proc/sys"]);
    let _west = start(&row.west, &["hub"], "");
    let hub = start(&row.hub, &["west", "east"], "");
    let _east = start(&row.east, &["hub"], "");
    // The answers come back unlabelled, since the hub would drop a label from the east.
    row.await_lsp(EAST);
    assert!((500..1000).contains(&label_to_east(&row).unwrap()));
    assert!(hub.labels_to(&row.east).is_empty());
    let told = hub.explain(&format!("{WEST}/32"));
    assert!(told.contains("set net.mpls.conf.east.input to 1"), "{told}");

    row.hub.run(&["umount", "/proc/sys"]);
    row.hub.sysctl("mpls/conf/east/input", 1);
    until(
        "a label",
        || imposed(&row.east),
        |all| all.contains_key(WEST),
    );
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_device_that_leaves_a_pattern_for_a_customers_vrf_takes_no_more_labels() {
    let host = Host::new("edge", "10.0.0.1");
    let _lsrd = Lsrd::with_driver("linux", &host, &["core*"], "");
    let input = || host.run(&["cat", "/proc/sys/net/mpls/conf/core1/input"]);
    host.stub("core1", "10.9.0.1/24");
    until("MPLS input", input, |input| input.trim() == "1");
    host.ip("link add red type vrf table 10");
    host.ip("link set core1 master red");
    until("no MPLS input", input, |input| input.trim() == "0");
}
