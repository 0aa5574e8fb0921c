//! The package's daemon drives the kernel, with no more than its unit's capabilities.

use crate::harness::{Host, Lsrd, Package, link, until};
use crate::support::assert_has;

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn the_service_switches_pings_and_restarts_without_root() {
    let (one, two) = (Host::new("one", "10.0.0.1"), Host::new("two", "10.0.0.2"));
    link((&one, "10.1.0.1/24"), (&two, "10.1.0.2/24"));
    one.ip("route add 10.0.0.2 via 10.1.0.2");
    two.ip("route add 10.0.0.1 via 10.1.0.1");
    let package = Package::install(&one);
    package.configure(&format!(
        "interface = [{{ name = 'two' }}]
        labels.egress = 'label'
        graceful-restart = {{ enabled = true, state-dir = '{}/var/lib/lsrd' }}",
        package.root
    ));
    let service = package.start();
    let peer = Lsrd::with_driver("linux", &two, &["one"], "labels.egress = 'label'");
    let ping = || package.operate("ping 10.0.0.2 -c 1");
    until("an answer to our ping", ping, Result::is_ok).unwrap();
    let ping = || peer.try_command("ping 10.0.0.1 -c 1");
    until("our answer to a ping", ping, Result::is_ok).unwrap();

    let entries = one.ip("-M route");
    assert_has(&entries, "proto 200");
    service.stop();
    // So that nothing confirms the entries that the next run adopts.
    drop(peer);
    let _service = package.start();
    assert_has(&package.operate("show switch").unwrap(), "stale");
    assert_eq!(one.ip("-M route"), entries);
}
