//! The loss monitor fails where it must.

use std::time::Duration;

use tokio::time::Instant;

use super::{A, B, C};
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::loss_monitor::{Disruption, LossMonitor};
use crate::testkit::simulation::network::Network;
use crate::testkit::simulation::packets::Packet;
use crate::testkit::simulation::plan::{Plan, fec};

/// A has an on-demand LSP to C for each of two FECs.
async fn row(settings: &str) -> (Network, LossMonitor) {
    let mut plan = Plan::row(3, &format!("advertisement = 'on-demand'\n{settings}"));
    plan.has_default_timers = true;
    plan.fecs.extend([(fec(1), C), (fec(2), C)]);
    plan.wanted.extend([(A, fec(1)), (A, fec(2))]);
    let (mut network, mut loss) = (Network::start(plan), LossMonitor::new());
    for router in [A, B, C] {
        network.apply_plan(router).await;
    }
    loss.settle(&network).await;
    assert_eq!(Packet::send(&network, A, fec(1)).dropped_at, None);
    (network, loss)
}

async fn lose_a_route_for_three_seconds(settings: &str) {
    let (mut network, mut loss) = row(settings).await;
    loss.note(Disruption::Router(B));
    network.hide_route(B, fec(1), true).await;
    let later = Instant::now() + Duration::from_secs(3);
    loss.watch(&network, later).await;
    assert_eq!(Packet::send(&network, A, fec(1)).dropped_at, Some(A));
    network.hide_route(B, fec(1), false).await;
    loss.settle(&network).await;
}

#[test]
fn a_queued_request_ends_an_outage_with_its_cause() {
    simulate(lose_a_route_for_three_seconds(""));
}

#[test]
#[should_panic = "long outage: A drops A's packets for 192.0.2.1/32"]
fn a_back_off_is_too_long_an_outage() {
    simulate(lose_a_route_for_three_seconds("queue-requests = false"));
}

#[test]
#[should_panic = "break before make: B drops A's packets"]
fn no_packet_may_be_dropped_on_a_whole_path() {
    simulate(async {
        let (network, mut loss) = row("").await;
        network.nodes[B].driver.peek().entries.clear();
        loss.settle(&network).await;
    });
}

#[test]
#[should_panic = "wrong egress: B sends a packet for 192.0.2.1/32 down the LSP of 192.0.2.2/32"]
fn no_packet_may_enter_another_lsp() {
    simulate(async {
        let (network, mut loss) = row("").await;
        for entry in network.nodes[B].driver.peek().entries.values_mut() {
            entry.fec = fec(2);
        }
        loss.settle(&network).await;
    });
}
