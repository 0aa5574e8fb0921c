//! Pseudowires go on forwarding through a graceful restart.

use std::fs;

use super::frames::Station;
use super::{add_attachments, await_all_up, filters, own_devices, pseudowire, roomy_row};
use crate::harness::{Host, Lsrd, until_equal};
use crate::mpls::probe::switched;
use crate::mpls::row::{EAST, WEST, start};
use crate::mpls::stream::Stream;
use crate::support::{BINARY, assert_has};

fn graceful(host: &Host) -> String {
    let directory = host.path("state");
    format!("graceful-restart = {{ enabled = true, state-dir = {directory:?} }}\n")
}

/// The IDs are those of blue and red. Green and gold are this router's to give an address.
fn services(peer: &str, [blue, red]: [u32; 2]) -> String {
    let all = [
        pseudowire("blue", peer, blue, "attach = 'a'"),
        pseudowire("red", peer, red, "attach = 'b'"),
        pseudowire("gold", peer, 3, ""),
        format!("[[vpls]]\nname = 'green'\npeers = ['{peer}']\nid = 4\n"),
    ];
    all.concat()
}

fn file_version(host: &Host) -> u8 {
    fs::read(host.path("state/labels")).unwrap()[11]
}

fn labels(daemon: &Lsrd) -> Vec<[serde_json::Value; 2]> {
    let rows = daemon.show("pseudowires").into_iter();
    rows.map(|row| ["local_label", "remote_label"].map(|it| row[it].clone()))
        .collect()
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_restart_loses_no_frame_and_sends_none_astray() {
    let row = roomy_row();
    let host = &row.west;
    add_attachments(host, &["a", "b"]);
    add_attachments(&row.east, &["a", "b"]);
    let run = |ids| start(host, &["hub"], &(graceful(host) + &services(EAST, ids)));
    let far_settings = graceful(&row.east) + &services(WEST, [1, 2]);
    let [west, _hub, east] = row.start([&graceful(host), "", &far_settings]);

    // A file of version 1 gives a warm start to the first run that has pseudowires.
    let labelled_ip = Stream::start(host, WEST, EAST);
    assert_eq!(file_version(host), 1);
    drop(west);
    let mut west = run([1, 2]);
    await_all_up(&[&west, &east]);
    assert_has(&host.read("lsrd.log"), "warm start");
    assert_eq!(file_version(host), 2);
    labelled_ip.flows_without_loss();
    drop(labelled_ip);

    for (number, edge) in [(1, host), (2, &row.east)] {
        edge.ip(&format!("address add 198.18.0.{number}/24 dev gold"));
        edge.ip(&format!("address add 198.18.1.{number}/24 dev green"));
    }
    let stream = |net| Stream::start(host, &format!("198.18.{net}.1"), &format!("198.18.{net}.2"));
    let streams = [0, 1].map(stream);
    let before = (labels(&west), own_devices(host), filters(host, "a"));
    for is_crash in [false, true] {
        assert!(is_crash || west.stop().success());
        drop(west);
        streams.iter().for_each(Stream::flows_without_loss);
        west = run([1, 2]);
        await_all_up(&[&west, &east]);
        streams.iter().for_each(Stream::flows_without_loss);
        assert_eq!(
            (labels(&west), own_devices(host), filters(host, "a")),
            before
        );
    }

    // Two pseudowires swap their IDs while the daemon is down, so neither may keep its labels.
    drop(west);
    let west = run([2, 1]);
    await_all_up(&[&west, &east]);
    let near = [
        Station::new(host, "a-end", 1),
        Station::new(host, "b-end", 2),
    ];
    let far = [
        Station::new(&row.east, "a-end", 3),
        Station::new(&row.east, "b-end", 4),
    ];
    near[0].reaches(&far[1]);
    far[1].reaches(&near[0]);
    far[0].expect(&[]);
    near[1].expect(&[]);
    streams.iter().for_each(Stream::flows_without_loss);

    drop(west);
    let config = host.path("lsrd.toml");
    host.run(&[
        BINARY,
        "stop",
        "--flush",
        "--config",
        config.to_str().unwrap(),
    ]);
    until_equal("the devices", || own_devices(host), [""; 0]);
    assert_eq!(
        (filters(host, "a"), switched(host)),
        (String::new(), [].into())
    );
}
