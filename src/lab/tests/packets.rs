//! Packets through running routers, on real sockets.

use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use tokio::time::sleep;

use super::{PAIR, with_lab};
use crate::lab::topology::Step;
use crate::lab::{Lab, probes};
use crate::router::Handle;

const REPAIR: &str = include_str!("../../../config/labs/repair.toml");

fn router(lab: &Lab<Vec<u8>>, index: usize) -> Handle {
    lab.network.nodes().nth(index).unwrap().1.router.clone()
}

async fn await_drops(router: &Handle, reason: &str, count: usize) {
    let line = format!("lsrd_packets_dropped_total{{reason=\"{reason}\"}} {count}\n");
    while !router.metrics().render().contains(&line) {
        sleep(Duration::from_millis(5)).await;
    }
}

#[test]
fn a_repair_loses_nothing_of_a_steady_stream() {
    let circuits = |with: &str| {
        let line = |line: &str| match line.split_once("atm = {") {
            Some((head, tail)) => format!("{head}{with}{}\n", tail.split_once('}').unwrap().1),
            None => format!("{line}\n"),
        };
        REPAIR.lines().map(line).collect::<String>()
    };
    let generic = circuits("advertisement = 'on-demand'");
    let merging = REPAIR.replace("merge = false", "merge = true");
    let frame_relay = circuits("frame-relay = { dlci = [16, 99] }");
    for text in [REPAIR, &merging, &generic, &frame_relay] {
        with_lab(text, async |lab| {
            let (ingress, old_transit) = (router(lab, 0), router(lab, 2));
            let start = *lab.findings.lsps.keys().next().unwrap();
            let topology = lab.network.topology().clone();
            let mut deliveries = probes::listen(&lab.network).await.unwrap();
            // Eight packets are always under way, until the old path has been taken down.
            let stream = async {
                let (mut awaited, mut ways) = (BTreeSet::new(), BTreeSet::new());
                for number in 0.. {
                    if ways.len() < 2 || old_transit.switch(None).next().await.is_some() {
                        let packet = probes::packet(&topology, start, number);
                        ingress.inject(start.fec, packet.clone()).await.unwrap();
                        awaited.insert(packet);
                    } else if awaited.is_empty() {
                        break;
                    }
                    if number >= 8 {
                        let (_, delivery) = deliveries.next().await.unwrap();
                        assert!(awaited.remove(&delivery.packet));
                        // Three hops, whether counted one by one or all at once.
                        assert_eq!((delivery.ttl, delivery.expired), (252, false));
                        ways.insert(delivery.interface.to_string());
                    }
                }
                ways
            };
            let (ways, applied) = tokio::join!(stream, lab.network.apply(lab.steps[0]));
            applied.unwrap();
            assert_eq!(Vec::from_iter(ways), ["to-c", "to-e"]);
        });
    }
}

#[test]
fn a_cut_link_carries_nothing_and_the_lab_reports_it() {
    with_lab(PAIR, async |lab| {
        let b = router(lab, 1);
        lab.network.apply(Step::Cut(0)).await.unwrap();
        let link = b.config().interface("to-a").unwrap().udp.unwrap();
        let socket = UdpSocket::bind((link.remote.ip(), 0)).unwrap();
        socket.send_to(&[0; 4], link.local).unwrap();
        await_drops(&b, "link-down", 1).await;

        // These are the LSPs from before the cut.
        let lsps = &lab.findings.lsps;
        let tally = probes::probe(&lab.network, lsps).await.unwrap();
        let report = tally.report(lab.network.topology());
        assert!(report.ends_with("Packets: 8 sent, 0 arrived\n"), "{report}");
        assert!(report.contains("from a not sent"), "{report}");
    });
}

#[test]
fn stray_datagrams_are_counted() {
    with_lab(REPAIR, async |lab| {
        let b = router(lab, 1);
        let entries = b.switch(None).try_concat().await.unwrap();
        let counted = entries.iter().filter_map(|entry| entry.counters);
        assert_eq!(counted.map(|counters| counters.packets).sum::<u64>(), 4);

        let link = b.config().interface("to-a").unwrap().udp.unwrap();
        // The first cell of a frame on 1/33, and of one on 1/34.
        let cell = |header: [u8; 4]| {
            let hec = crc::Crc::<u8>::new(&crc::CRC_8_I_432_1).checksum(&header);
            [&header[..], &[hec], &[0; 48]].concat()
        };
        for (source, datagram, reason) in [
            (link.local, vec![0; 53], "stranger"),
            (link.remote, vec![0; 3], "malformed"),
            (link.remote, vec![0; 53], "corrupt"),
            (link.remote, cell([0, 0x10, 0x02, 0x20]), "unknown-label"),
            (link.remote, cell([0, 0x10, 0x02, 0x10]), "incomplete"),
        ] {
            let socket = UdpSocket::bind((source.ip(), 0)).unwrap();
            socket.send_to(&datagram, link.local).unwrap();
            await_drops(&b, reason, 1).await;
        }
    });
}
