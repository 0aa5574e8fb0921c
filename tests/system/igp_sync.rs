//! The parts of IGP synchronization and drain that need no kernel with MPLS.

use crate::harness::{Frr, Host, Lsrd, Systemd, join, until, until_equal};
use crate::support::{BINARY, assert_has};

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_link_to_ldpd_comes_into_sync_without_end_of_lib() {
    let (near, far) = (Host::new("near", "10.0.0.1"), Host::new("far", "10.0.0.2"));
    join((&near, "10.1.0.1"), (&far, "10.1.0.2"));
    let lsrd = Lsrd::start(&near, &["far"], "timers.sync-limit = '10m'");
    let mut frr = Frr::new(&far, &["near"]);
    frr.start_ldpd("");
    let is_in_sync = || lsrd.show("igp-sync")[0]["in_sync"].take();
    until_equal("the link's sync", is_in_sync, true);
    assert_eq!(lsrd.labels_from(&far), frr.local_labels());
    assert_eq!(lsrd.neighbor()["end_of_lib"][0]["received"], "awaited");
    frr.crash_ldpd();
    until_equal("the link's sync", is_in_sync, false);
}

#[test]
#[ignore = "needs root and systemd: use tests/system/run"]
fn the_service_keeps_a_drain_through_a_crash() {
    let host = Host::new("one", "10.0.0.1");
    host.stub("core", "10.1.0.1/24");
    let systemd = Systemd::boot(&host);
    systemd.configure(
        "router-id = '10.0.0.1'
        switch.driver = 'software'
        interface = [{ name = 'core' }]",
    );
    systemd.systemctl("start lsrd");
    let lsrd = |command| host.try_run(&[BINARY, command, "core"]);
    assert_has(&lsrd("drain").unwrap_err(), "Drained core.");

    systemd.systemctl("kill --kill-whom=main --signal=KILL lsrd");
    let undrained = until("the next run", || lsrd("undrain"), Result::is_ok);
    assert_has(&undrained.unwrap(), "Undrained core.");
    systemd.systemctl("restart lsrd");
    assert_has(&lsrd("undrain").unwrap(), "Nothing changed");
}
