//! One file on two routers, whose devices come and go, and a change of their password.

use crate::harness::{Host, Lsrd, join, link, until, until_equal};
use crate::support::assert_has;

/// /run is each host's own.
const FILE: &str = "
    switch.driver = 'software'
    control.socket = '/run/lsrd.sock'
    graceful-restart.state-dir = '/run/lsrd-state'
    timers.hello-interval = '1s'
    discovery.password = 'first-key'
    interface = [{ name = 'core*' }, { name = 'uplnk' }]
    neighbor = [{ lsr-id = '10.0.0.1' }, { lsr-id = '10.0.0.2' }]
";

fn interfaces(lsrd: &Lsrd) -> Vec<String> {
    let rows = lsrd.show("interfaces");
    let present = rows.iter().filter(|row| row["state"] != "absent");
    (present.map(|row| row["name"].as_str().unwrap().to_owned())).collect()
}

#[test]
#[ignore = "needs root"]
fn one_file_serves_both_routers() {
    let (edge, core) = (
        Host::new("edge", "10.0.0.1"),
        Host::new("core1", "10.0.0.2"),
    );
    join((&edge, "10.1.0.1"), (&core, "10.1.0.2"));
    edge.stub("uplink", "10.9.0.1/24");
    let (mut first, second) = (Lsrd::from_file(&edge, FILE), Lsrd::from_file(&core, FILE));
    assert_has(
        &edge.read("lsrd.log"),
        r#"interface="uplnk" nearest="uplink""#,
    );

    // An altname and a new device are matched while lsrd runs, and a device that goes is dropped.
    core.ip("link property add dev edge altname core-link-to-the-edge");
    until_equal("the peers", || first.peers(), [core.address]);
    let other = Host::new("core2", "10.0.0.3");
    link((&edge, "10.2.0.1/24"), (&other, "10.2.0.3/24"));
    until_equal("the interfaces", || interfaces(&first), ["core1", "core2"]);
    edge.ip("link delete core2");
    until_equal("the interfaces", || interfaces(&first), ["core1"]);
    assert_eq!(interfaces(&second), ["edge"]);

    // Both ends of the connection come to sign with the new key, and the session stays.
    let key_of = |host: &Host| host.run(&["ss", "-Htni", "state", "established"]);
    for lsrd in [&first, &second] {
        lsrd.change("first-key", "second-key");
    }
    for lsrd in [&first, &second] {
        until_equal(
            "the old password",
            || lsrd.neighbor()["has_old_password"].clone(),
            false,
        );
        assert_has(&key_of(lsrd.host), "second-key");
        assert_eq!(lsrd.neighbor()["flaps"], 0);
    }

    // A higher address changes the router ID neither at a reload nor at the next start.
    edge.ip("address add 10.0.0.99/32 dev lo");
    assert_eq!(first.command("reload"), "Changed nothing.\n");
    first.stop();
    let first = Lsrd::from_file(&edge, &first.config());
    assert_has(&first.command("show config"), "router-id = \"10.0.0.1\"");
    until(
        "the session to return",
        || first.peers(),
        |it| it == &[core.address],
    );
}
