//! The packaged units, under a real systemd, reach a zebra whose socket their user cannot open.

use super::{await_labels, main_route};
use crate::harness::{Frr, Host, Lsrd, Systemd, join, until, until_equal};
use crate::support::{BINARY, assert_has};

#[test]
#[ignore = "needs root, FRR, systemd and a kernel with MPLS: use tests/system/run"]
fn the_service_gives_zebra_its_labels_and_its_clean_up_takes_them_back() {
    let (one, two) = (Host::new("one", "10.0.0.1"), Host::new("two", "10.0.0.2"));
    join((&one, "10.1.0.1"), (&two, "10.1.0.2"));
    one.ip("route del 10.0.0.2");
    let _peer = Lsrd::with_driver("linux", &two, &["one"], "labels.egress = 'label'");
    let mut frr = Frr::new(&one, &[]);
    frr.start_daemon("staticd", "ip route 10.0.0.2/32 10.1.0.2\n");
    let systemd = Systemd::boot(&one);
    let property = |unit, name| systemd.systemctl(&format!("show {unit} --value -p {name}"));
    let start = |settings: &str| {
        systemd.configure(&format!(
            "router-id = '10.0.0.1'
            interface = [{{ name = 'two' }}]
            timers.hello-interval = '1s'
            {settings}"
        ));
        systemd.systemctl("start lsrd");
        await_labels(&one, two.address, 1);
    };
    let kill_for_good = || {
        systemd.configure("nonsense");
        systemd.systemctl("kill --kill-whom=main --signal=KILL lsrd");
    };

    start("");
    let stat = [
        "stat",
        "-c",
        "%U %a",
        "/run/frr/zserv.api",
        "/run/lsrd-zebra.sock",
    ];
    assert_eq!(one.run(&stat), "frr 700\nlsrd 600\n");
    assert_eq!(property("lsrd-zebra", "ActiveState"), "active");
    kill_for_good();
    await_labels(&one, two.address, 0);
    until_equal("failure", || property("lsrd", "ActiveState"), "failed");

    // The label outlasts the daemon, so only the clean-up can have removed it.
    start("graceful-restart = { enabled = true, reconnect-time = '10m' }");
    // The package does this in an upgrade.
    systemd.systemctl("try-restart lsrd-zebra.service lsrd-zebra.socket lsrd.service");
    assert_has(&main_route(&one, two.address), "encap mpls");
    let explanation = || one.try_run(&[BINARY, "explain", "10.0.0.2/32"]);
    let is_connected = |text: &String| text.contains("given the labels, so BGP");
    until("zebra", explanation, |it| {
        it.as_ref().is_ok_and(is_connected)
    })
    .unwrap();
    systemd.systemctl("stop lsrd");
    assert_has(&main_route(&one, two.address), "encap mpls");
    start("graceful-restart = { enabled = true, reconnect-time = '1s' }");
    kill_for_good();
    await_labels(&one, two.address, 0);
}
