//! The Debian package: what dpkg makes of it, and its daemon without root.

use std::fs;

use crate::harness::{Host, Lsrd, Package, link, until_equal};
use crate::support::assert_has;

#[test]
#[ignore = "needs root, dpkg and systemd: use tests/system/run"]
fn it_installs_upgrades_and_purges() {
    let host = Host::new("one", "10.0.0.1");
    let package = Package::install(&host);
    for file in [
        "/usr/lib/modules-load.d/lsrd.conf",
        "/usr/share/bash-completion/completions/lsrd",
        "/usr/share/zsh/vendor-completions/_lsrd",
        "/usr/share/fish/vendor_completions.d/lsrd.fish",
        "/usr/share/man/man1/lsrd.1.gz",
        "/usr/share/man/man1/lsrd-show-bindings.1.gz",
        "/usr/share/lsrd/config/grafana/datasources/lsrd.yml",
        "/usr/share/lsrd/dashboards/alerts.yml",
        "/usr/share/doc/lsrd/dashboards/fleet.json",
        "/usr/share/doc/lsrd/docs/install.md",
    ] {
        assert!(fs::metadata(package.path(file)).expect(file).len() > 0);
    }
    let example = include_str!("../../config/lsrd.toml");
    assert_eq!(package.read("/etc/lsrd/lsrd.toml"), example);
    let enabled = package.path("/etc/systemd/system/multi-user.target.wants/lsrd.service");
    assert!(!enabled.is_symlink());

    package.configure("");
    package.unpack_and_configure();
    assert_has(&package.read("/etc/lsrd/lsrd.toml"), host.address);

    fs::create_dir_all(package.path("/var/lib/lsrd")).unwrap();
    package.dpkg(&["--purge", "lsrd"]);
    for file in ["/etc/lsrd", "/var/lib/lsrd", "/usr/bin/lsrd"] {
        assert!(!package.path(file).exists(), "{file} is left");
    }
}

#[test]
#[ignore = "needs root, dpkg and systemd: use tests/system/run"]
fn systemd_finds_no_fault_in_the_unit_and_little_exposed() {
    let host = Host::new("one", "10.0.0.1");
    let package = Package::install(&host);
    // The units that ours depends on.
    let units = package.path("/usr/lib/systemd");
    host.run(&["cp", "-an", "/lib/systemd/system", units.to_str().unwrap()]);
    let proxy = package.path("/lib/systemd/systemd-socket-proxyd");
    let proxy = proxy.to_str().unwrap();
    host.run(&["install", "-D", "/lib/systemd/systemd-socket-proxyd", proxy]);
    let analyze = |words: &str| {
        let (root, services) = (&package.root, "lsrd.service lsrd-zebra.service");
        let script = format!("systemd-analyze --root={root} {words} {services} 2>&1");
        host.run(&["sh", "-c", &script])
    };
    // A key that it does not know is only a warning.
    assert_eq!(
        analyze("verify --man=no --recursive-errors=no lsrd-zebra.socket"),
        ""
    );
    analyze("security --offline=yes --threshold=25");
}

#[test]
#[ignore = "needs root, dpkg and systemd: use tests/system/run"]
fn the_service_peers_with_only_its_capabilities() {
    // The lower address is passive, so the peer connects to our port 646.
    let (one, two) = (Host::new("one", "10.0.0.1"), Host::new("two", "10.0.0.2"));
    link((&one, "10.1.0.1/24"), (&two, "10.1.0.2/24"));
    one.ip("route add 10.0.0.2 via 10.1.0.2");
    two.ip("route add 10.0.0.1 via 10.1.0.1");
    let package = Package::install(&one);
    let settings = "switch.driver = 'software'\ninterface = [{ name = 'two' }]\n";
    package.configure(settings);
    let service = package.start();
    assert_has(&package.operate("show interfaces").unwrap(), "two");
    assert_eq!([service.notice(), service.notice()], ["WATCHDOG=1"; 2]);

    let peer = Lsrd::start(&two, &["one"], "");
    until_equal("the peer's peers", || peer.peers(), [one.address]);
    assert_has(&one.run(&["ss", "-Htn"]), "10.0.0.1:646 ");

    let read = format!("cat {}/etc/lsrd/lsrd.toml", package.root);
    let operator_reads = package.run_in_group(&package.id("Group"), &read);
    assert_has(&operator_reads.unwrap_err(), "Permission denied");
    let ask = format!("{}/usr/bin/lsrd show neighbors", package.root);
    let stranger_asks = package.run_in_group("65534", &ask);
    assert_has(&stranger_asks.unwrap_err().to_lowercase(), "permission");

    package.configure(&format!("{settings}labels.egress = 'none'"));
    assert_has(&package.reload().unwrap_err(), "labels.egress");
    package.configure(&format!("{settings}labels.egress = 'label'"));
    assert_has(&package.reload().unwrap(), "Changed");
    service.stop();
}
