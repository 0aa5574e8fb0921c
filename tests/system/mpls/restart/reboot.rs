//! A router reboots, and gives out labels while a helper still sends those of its last run.
//!
//! ```text
//!                 ┌── left
//! head ─── hub ───┤
//!                 └── right
//! ```

use std::fs;
use std::path::Path;

use crc::{CRC_32_ISO_HDLC, Crc};

use super::routers::{connect, own, require_labels, route, router, start};
use super::traffic::Traffic;
use crate::harness::until;
use crate::mpls::probe::switched;

const LEFT: [&str; 4] = ["198.18.1.1", "198.18.1.2", "198.18.1.3", "2001:db8:a1::1"];
const RIGHT: [&str; 4] = ["198.18.2.1", "198.18.2.2", "198.18.2.3", "2001:db8:a2::1"];
/// The labels of two runs nearly fill this range, so that chance cannot keep them apart.
const NARROW: &str = "labels.range = [100, 129]";

/// Changes the boot ID in a state file, whose layout docs/state-file.md gives.
fn make_older_than_the_boot(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    bytes[12] ^= 1;
    let checksum =
        Crc::<u32>::new(&CRC_32_ISO_HDLC).checksum(&[&bytes[..44], &bytes[56..]].concat());
    bytes[52..56].copy_from_slice(&checksum.to_be_bytes());
    fs::write(file, bytes).unwrap();
}

/// A power cut may leave a header that is newer than the records.
fn spoil_the_checksum(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    bytes[52] ^= 1;
    fs::write(file, bytes).unwrap();
}

fn remove_the_directory(file: &Path) {
    fs::remove_dir_all(file.parent().unwrap()).unwrap();
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn a_cold_start_avoids_the_labels_that_a_helper_still_sends() {
    let (head, hub) = (&router("head", "10.0.0.1"), &router("hub", "10.0.0.2"));
    let (left, right) = (&router("left", "10.0.0.3"), &router("right", "10.0.0.4"));
    connect(head, hub);
    for (sink, targets) in [(left, LEFT), (right, RIGHT)] {
        connect(hub, sink);
        own(sink, &targets);
        route(&[head, hub, sink], &targets);
        require_labels(hub, head, &targets);
        // Each hears the other's datagrams too, should they come its way.
        sink.ip("route add local 198.18.0.0/16 dev lo");
        sink.ip("route add local 2001:db8:a0::/44 dev lo");
    }
    let _peers = [head, left, right].map(|host| start(host, &[hub], ""));
    let start_hub = |settings| start(hub, &[head, left, right], settings);
    let mut hubs = start_hub(NARROW);
    let mut traffic = Traffic::start(head, &[(left, &LEFT), (right, &RIGHT)]);
    let way_to_head = |verb| {
        hub.ip(&format!("rule {verb} pref 1 to 10.0.0.1 blackhole"));
        hub.ip(&format!("-6 rule {verb} pref 1 to 2001:db8::1 blackhole"));
    };

    for (damage, settings, reason) in [
        (
            make_older_than_the_boot as fn(&Path),
            NARROW,
            "before a reboot",
        ),
        (spoil_the_checksum, NARROW, "is damaged"),
        (remove_the_directory, "", "no state file"),
        (remove_the_directory, "", "no state file"),
    ] {
        let old = switched(hub);
        drop(hubs);
        hub.sysctl("mpls/platform_labels", 0);
        hub.ip("-4 route flush table 646");
        hub.ip("-6 route flush table 646");
        damage(&hub.path("state/labels"));
        hub.write("lsrd.log", "");
        way_to_head("add");

        hubs = start_hub(settings);
        assert!(hub.read("lsrd.log").contains(reason));
        // Each sink also has two addresses of its own.
        let count = LEFT.len() + RIGHT.len() + 4;
        let new = until("new labels", || switched(hub), |new| new.len() == count);
        assert_eq!(traffic.count().astray, 0, "{old:?} and then {new:?}");
        assert!(new.keys().all(|label| !old.contains_key(label)), "{new:?}");
        way_to_head("delete");
        assert_eq!(traffic.await_delivery().astray, 0);
    }
}
