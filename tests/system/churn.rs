//! A peer stops reading while a large table churns.

use crate::support::ldp::{MAPPING, WITHDRAW};
use crate::support::speaker::{Daemon, bulk, pdus};
use crate::support::wait_until;

const FECS: u32 = 100_000;

#[test]
#[ignore = "needs a minute or two: use tests/system/run"]
fn a_peer_that_stops_reading_costs_little_memory_and_catches_up() {
    let daemon = Daemon::start(3);
    let [next_hop, healthy, stalled] = [1, 2, 3].map(|number| daemon.peer(number));
    let [mappings, withdraws] = [MAPPING, WITHDRAW].map(|kind| pdus(1, bulk(kind, 0..FECS, &[])));
    next_hop.write(&mappings).unwrap();
    healthy.await_bindings(FECS as usize);
    stalled.await_bindings(FECS as usize);
    let (steady, _) = daemon.memory();

    stalled.with(|state| state.stalled = true);
    for _ in 0..10 {
        next_hop.write(&withdraws).unwrap();
        healthy.await_bindings(0);
        next_hop.write(&mappings).unwrap();
        healthy.await_bindings(FECS as usize);
        println!("steady {steady} KiB; now and at most {:?}", daemon.memory());
    }
    let (_, peak) = daemon.memory();
    assert!(4 * peak <= 5 * steady, "{steady} KiB grew to {peak}");
    assert_eq!(healthy.count(WITHDRAW), 10 * FECS as usize);

    // It is told of one round, not ten.
    stalled.with(|state| state.stalled = false);
    wait_until("it reads on", || stalled.count(WITHDRAW) >= FECS as usize);
    stalled.await_bindings(FECS as usize);
    assert_eq!(stalled.count(WITHDRAW), FECS as usize);
    let [theirs, ours] = [healthy, stalled].map(|peer| peer.with(|state| state.bindings.clone()));
    assert!(theirs == ours, "the two peers have different labels");
}
