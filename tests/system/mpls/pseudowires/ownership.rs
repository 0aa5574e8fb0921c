//! lsrd puts back what is its own, leaves what is not, and keeps its customers apart.

use super::frames::{BROADCAST, Station};
use super::{add_attachments, await_all_up, await_explanation, filters, hidden_end};
use super::{own_devices, pseudowire, roomy_row, row_of, tc};
use crate::harness::{Host, Lsrd, until_equal};
use crate::mpls::probe::switched;
use crate::mpls::row::{EAST, WEST, start};

fn settings(peer: &str) -> String {
    pseudowire("blue", peer, 1, "attach = 'a'") + &pseudowire("red", peer, 2, "attach = 'b'")
}

fn is_promiscuous(host: &Host, device: &str) -> bool {
    host.ip(&format!("link show dev {device}"))
        .contains("PROMISC")
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn it_owns_only_its_own_devices_and_filters() {
    let row = roomy_row();
    let host = &row.west;
    add_attachments(host, &["a", "b"]);
    add_attachments(&row.east, &["a", "b"]);
    host.ip("link set dev b promisc on");
    tc(host, "qdisc add dev a ingress");
    tc(
        host,
        "filter add dev a ingress protocol 0x88b6 matchall action drop",
    );
    let foreign = filters(host, "a");
    let [west, _hub, east] = row.start([&settings(EAST), "", &settings(WEST)]);
    await_all_up(&[&west, &east]);
    let near = [
        Station::new(host, "a-end", 1),
        Station::new(host, "b-end", 2),
    ];
    let far = [
        Station::new(&row.east, "a-end", 3),
        Station::new(&row.east, "b-end", 4),
    ];

    near[0].send_as(BROADCAST, 0x88b6, 60);
    far[0].expect(&[near[0].send(BROADCAST)]);
    assert!(is_promiscuous(host, "a"));
    what_is_deleted_is_put_back(&west, &near[0], &far[0]);
    host.move_link("blue", &row.hub);
    near[0].reaches(&far[0]);
    let rename = ["link set dev blue down", "link set dev blue name other"];
    assert_eq!(host.ip_batch(rename.map(String::from)), "");
    near[0].reaches(&far[0]);
    far[1].expect(&[]);
    a_reload_never_mixes_the_customers(&west, &near, &far);

    // After a crash, the next run has no pseudowire, and so must recognize them by their marks.
    drop(west);
    assert_eq!(own_devices(host).len(), 4);
    let mut west = start(host, &["hub"], "");
    let left = || (own_devices(host), filters(host, "a"), filters(host, "b"));
    let nothing = (Vec::new(), foreign, String::new());
    until_equal("what is left", left, nothing.clone());
    assert_eq!(["a", "b"].map(|it| is_promiscuous(host, it)), [false, true]);

    // A name that is taken stops one pseudowire, until the name is free.
    host.ip("link add name red type bridge");
    west.reload(&(west.config() + &settings(EAST)));
    await_explanation(&west, "red", "there is a device red that lsrd did not make");
    near[0].reaches(&far[0]);
    host.ip("link delete dev red");
    near[1].reaches(&far[1]);

    assert!(west.stop().success());
    assert_eq!(left(), nothing);
    assert_eq!(["a", "b"].map(|it| is_promiscuous(host, it)), [false, true]);
    assert_eq!(switched(host), [].into());
}

fn what_is_deleted_is_put_back(west: &Lsrd, near: &Station, far: &Station) {
    let (host, hidden) = (west.host, hidden_end(west.host, "blue"));
    let label = &row_of(west, "blue")["local_label"];
    for harm in [
        "ip link delete dev blue".to_owned(),
        format!("ip link set dev {hidden} down"),
        format!("tc qdisc delete dev {hidden} clsact"),
        format!("sysctl -w net.mpls.conf.{hidden}.input=0"),
        "tc filter delete dev a ingress priority 64600".to_owned(),
        "ip -M route flush protocol 200".to_owned(),
        format!("ip -M route replace {label} dev lo protocol 100"),
    ] {
        host.run(&Vec::from_iter(harm.split(' ')));
        near.reaches(far);
        far.reaches(near);
    }
    assert_ne!(row_of(west, "blue")["local_label"], *label);
    host.ip(&format!("-M route delete {label}"));
}

/// The pseudowires swap their attachments, and then their IDs, which restores the first pairs.
fn a_reload_never_mixes_the_customers(west: &Lsrd, near: &[Station; 2], far: &[Station; 2]) {
    let swap = |one: &str, other: &str| {
        let config = west.config().replace(one, "\0").replace(other, one);
        west.reload(&config.replace('\0', other));
    };
    for (one, other, shift) in [("'a'", "'b'", 1), ("id = 1\n", "id = 2\n", 0)] {
        swap(one, other);
        for own in 0..2 {
            let (partner, stranger) = (&far[(own + shift) % 2], &far[(own + shift + 1) % 2]);
            near[own].reaches(partner);
            partner.reaches(&near[own]);
            stranger.expect(&[]);
            near[1 - own].expect(&[]);
        }
    }
}
