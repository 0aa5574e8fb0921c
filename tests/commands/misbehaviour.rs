//! One peer misbehaves, and the others are served. Peer 1 is the next hop of every FEC.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use crate::support::ldp::{HOP_COUNT, MAPPING, RELEASE, REQUEST, WITHDRAW, tlv};
use crate::support::speaker::{Binding, Daemon, Speaker, bulk, pdus};
use crate::support::{assert_has, wait_until};

const FECS: u32 = 500;

fn three_peers() -> (Daemon, [Speaker; 3]) {
    let daemon = Daemon::start(3);
    let peers = [1, 2, 3].map(|number| daemon.peer(number));
    (daemon, peers)
}

/// The next hop's labels reach `healthy`, and go again.
#[track_caller]
fn churn(next_hop: &Speaker, healthy: &Speaker) {
    next_hop.send(bulk(MAPPING, 0..FECS, &[]));
    healthy.await_bindings(FECS as usize);
    next_hop.send(bulk(WITHDRAW, 0..FECS, &[]));
    healthy.await_bindings(0);
}

#[test]
fn a_flood_holds_up_nobody_else() {
    let (daemon, [next_hop, healthy, flooder]) = three_peers();
    let fecs = || 1000..3000;
    let flood = pdus(
        3,
        bulk(MAPPING, fecs(), &[]).chain(bulk(REQUEST, fecs(), &[])),
    );
    let served = AtomicBool::new(false);
    thread::scope(|scope| {
        let flooding = scope.spawn(|| {
            (0..5000).any(|_| {
                flooder.write(&flood).unwrap();
                served.load(Ordering::Relaxed)
            })
        });
        let series =
            "lsrd_messages_total{peer='192.0.2.3:0',direction='received',type='label-mapping'}";
        wait_until("the flood has begun", || {
            daemon.running.metric(series) > Some(2000.)
        });
        churn(&next_hop, &healthy);
        served.store(true, Ordering::Relaxed);
        assert!(flooding.join().unwrap(), "the flood ended first");
    });
    assert!(daemon.is_up(3));
}

#[test]
fn a_peer_that_drips_bytes_is_understood_and_holds_up_nobody() {
    let (_daemon, [next_hop, healthy, dripper]) = three_peers();
    dripper.with(|state| state.keeps_labels = true);
    for (fec, byte) in (0..).zip(pdus(3, bulk(WITHDRAW, 0..1, &[]))) {
        assert_eq!(dripper.count(RELEASE), 0);
        dripper.write(&[byte]).unwrap();
        next_hop.send(bulk(MAPPING, fec..fec + 1, &[]));
        healthy.await_bindings(fec as usize + 1);
    }
    wait_until("its Withdraw is answered", || dripper.count(RELEASE) == 1);
}

#[test]
fn a_peer_that_never_reads_its_releases_is_closed() {
    let (mut daemon, [next_hop, healthy, deaf]) = three_peers();
    deaf.with(|state| state.stalled = true);
    let withdraws = pdus(3, bulk(WITHDRAW, 0..10_000, &[]));
    let closed = (0..200).any(|_| deaf.write(&withdraws).is_err() || !daemon.is_up(3));
    assert!(closed, "its Releases are not capped");
    assert_has(&daemon.running.line_with("session down"), "unread");
    churn(&next_hop, &healthy);
}

#[test]
fn a_peer_that_never_releases_ties_up_one_label_for_each_fec() {
    let (daemon, [next_hop, healthy, hoarder]) = three_peers();
    hoarder.with(|state| state.keeps_labels = true);
    (0..5).for_each(|_| churn(&next_hop, &healthy));
    let in_use = || {
        daemon
            .running
            .metric("lsrd_labels_in_use{space='platform'}")
    };
    assert_eq!(in_use(), Some(FECS.into()));
    wait_until("it has been told", || {
        hoarder.count(WITHDRAW) == FECS as usize
    });

    next_hop.send(bulk(MAPPING, 0..FECS, &[]));
    healthy.await_bindings(FECS as usize);
    let held = hoarder.with(|state| state.bindings.clone());
    assert_eq!(healthy.with(|state| state.bindings.clone()), held);
    next_hop.send(bulk(WITHDRAW, 0..FECS, &[]));
    drop(hoarder);
    wait_until("the labels are free", || in_use() == Some(0.));
}

#[test]
fn changing_attributes_do_not_get_a_slow_peer_closed() {
    let (daemon, [next_hop, healthy, slow]) = three_peers();
    let has_all = |peer: &Speaker, hops| {
        let current = |binding: &&Binding| binding.hop_count == Some(hops);
        peer.with(|state| state.bindings.values().filter(current).count() == FECS as usize)
    };
    slow.with(|state| state.stalled = true);
    let (before, _) = daemon.memory();
    // With an experimental TLV to be forwarded, these are 14 MB for each peer.
    for hops in 1..=100 {
        let attributes = [tlv(HOP_COUNT, &[hops]), tlv(0xff00, &[0; 250])].concat();
        next_hop.send(bulk(MAPPING, 0..FECS, &attributes));
    }
    wait_until("the healthy peer has the last", || has_all(&healthy, 101));
    assert!(daemon.is_up(3));
    slow.with(|state| state.stalled = false);
    wait_until("the slow peer has the last", || has_all(&slow, 101));
    let (_, peak) = daemon.memory();
    assert!(peak < 2 * before, "{before} KiB grew to {peak}");
}

#[test]
fn after_a_reset_with_output_pending_the_cpu_goes_idle() {
    let (daemon, [next_hop, healthy, gone]) = three_peers();
    gone.with(|state| state.stalled = true);
    // More than the kernel's buffers take, so the rest waits in the daemon.
    const MANY: u32 = 20_000;
    next_hop.send(bulk(MAPPING, 0..MANY, &tlv(0xff00, &[0; 250])));
    healthy.await_bindings(MANY as usize);
    let sent = "lsrd_messages_total{peer='192.0.2.3:0',direction='sent',type='label-mapping'}";
    assert!(daemon.running.metric(sent).unwrap() < MANY.into());
    drop(gone);
    wait_until("the session is down", || !daemon.is_up(3));
    wait_until("it uses no CPU for half a second", || {
        let before = daemon.cpu_ticks();
        thread::sleep(Duration::from_millis(500));
        daemon.cpu_ticks() == before
    });
}
