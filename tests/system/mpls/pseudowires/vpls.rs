//! The three routers of the row make one LAN. The east has a second attachment, as for a site with
//! two links.

use super::frames::{BROADCAST, Station};
use super::{add_attachments, await_all_up, filters, own_devices, roomy_row};
use crate::harness::{Host, until_equal};
use crate::support::assert_has;

fn settings(host: &Host, attachments: &[&str]) -> String {
    add_attachments(host, attachments);
    let all = ["10.0.0.1", "10.0.0.2", "10.0.0.3"].into_iter();
    let peers = Vec::from_iter(all.filter(|&peer| peer != host.address));
    format!("[[vpls]]\nname = 'green'\nid = 1\npeers = {peers:?}\nattach = {attachments:?}")
}

fn bridge(host: &Host, arguments: &str) -> String {
    host.run(&Vec::from_iter(
        ["bridge"].into_iter().chain(arguments.split(' ')),
    ))
}

/// Returns those of the stations with these numbers that the bridge has learned.
fn learned(host: &Host, numbers: std::ops::RangeInclusive<u8>) -> Vec<u8> {
    let table = bridge(host, "fdb show br green");
    numbers
        .filter(|number| table.contains(&format!("02:00:00:06:46:{number:02x}")))
        .collect()
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_lan_floods_once_learns_and_withdraws_addresses() {
    let row = roomy_row();
    let host = &row.west;
    let all = [
        settings(host, &["a"]),
        settings(&row.hub, &["a"]),
        settings(&row.east, &["a", "b"]),
    ];
    let [mut west, hub, east] = row.start(all.each_ref().map(String::as_str));
    await_all_up(&[&west, &hub, &east]);
    let places = [
        (host, "a-end"),
        (&row.hub, "a-end"),
        (&row.east, "a-end"),
        (&row.east, "b-end"),
    ];
    let stations = Vec::from_iter(
        (1..)
            .zip(places)
            .map(|(n, (host, it))| Station::new(host, it, n)),
    );
    // A bridge port forwards a moment after it has a carrier.
    for (one, other) in [(0, 1), (1, 0), (0, 2), (2, 0), (1, 2), (2, 1)] {
        stations[one].reaches(&stations[other]);
    }
    stations.iter().for_each(|station| drop(station.take()));
    let flood = |sender: &Station| {
        let frame = [sender.send(BROADCAST)];
        for station in &stations {
            station.expect(&frame[..usize::from(station.address != sender.address)]);
        }
    };
    stations.iter().for_each(flood);
    stations[2].expect(&[stations[0].send(stations[2].address)]);
    stations.iter().for_each(|station| station.expect(&[]));
    assert_eq!(learned(host, 1..=4), [1, 2, 3, 4]);
    let _lldp = stations[0].send_as([1, 0x80, 0xc2, 0, 0, 0xe], 0x88cc, 60);
    let stp = [stations[0].send_as([1, 0x80, 0xc2, 0, 0, 0], 38, 38)];
    stations[1..]
        .iter()
        .for_each(|station| station.expect(&stp));
    // The router itself is given none of the customers' frames.
    assert_has(&filters(host, "green"), "action drop");

    // A failed attachment's addresses are withdrawn by name.
    row.east.ip("link set dev b-end down");
    until_equal("the addresses", || learned(host, 1..=4), [1, 2, 3]);
    // An attachment that begins to work has the peers forget all but this router's addresses.
    row.east.ip("link set dev b-end up");
    until_equal("the addresses", || learned(host, 1..=4), [3]);

    // The split horizon and the bridge's ports are put back as they were.
    let ports = || {
        bridge(host, "-details -oneline link show")
            .matches("isolated on")
            .count()
    };
    let port = own_devices(host)
        .into_iter()
        .find(|line| line.contains("master green"));
    let port = port.unwrap();
    let port = port.split([' ', '@']).nth(1).unwrap();
    bridge(host, &format!("link set dev {port} isolated off"));
    until_equal("the isolated ports", ports, 2);
    add_attachments(host, &["stray"]);
    host.ip("link set dev stray master green");
    until_equal(
        "a stray port",
        || host.ip("link show dev stray").contains("master"),
        false,
    );
    host.ip("link delete dev green");
    stations[0].reaches(&stations[1]);
    assert_eq!(ports(), 2);

    assert!(west.stop().success());
    assert_eq!(own_devices(host), [""; 0]);
}
