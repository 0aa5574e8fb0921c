//! Graceful restart in a row of four routers, with a FEC behind the last.

use std::time::Duration;

use tokio::time::sleep;

use super::explanations::expect;
use super::{A, B, C, D, routed};
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::checks::Checks;
use crate::testkit::simulation::network::{Network, all};
use crate::testkit::simulation::plan::{Plan, RESTART_TIME, fec, router_id};
use crate::testkit::simulation::restart_checks::{GuardedLsps, StaleLabels};
use crate::testkit::simulation::restarts::{Restarts, Shutdown};
use crate::wire::{Label, Prefix};

const SECOND: Duration = Duration::from_secs(1);
const ONE_LABEL: &str = "range = [16, 16]\n[policy]\nallocate = ['192.0.2.0/24 le 32']";

async fn row(settings: &str, preserving: &[usize]) -> Network {
    let mut plan = Plan::row(4, settings);
    for &router in preserving {
        plan.routers[router].preserves = true;
    }
    let network = routed(plan, D).await;
    network.settle().await;
    network
}

/// The label that the router holds from its right-hand neighbor.
async fn label_at(network: &Network, router: usize, fec: Prefix) -> Option<Label> {
    let bindings = all(network.nodes[router].handle.bindings(Some(fec))).await;
    let mut remote = bindings.iter().flat_map(|binding| &binding.remote);
    Some(
        remote
            .find(|it| it.peer.lsr == router_id(router + 1))?
            .label,
    )
}

#[test]
fn two_neighbors_restart_together_and_no_entry_changes() {
    for settings in [
        "",
        "control = 'ordered'\nretention = 'conservative'\nloop-detection = true",
    ] {
        for shutdown in [
            Shutdown::Stopped,
            Shutdown::Killed,
            Shutdown::KilledSilently,
        ] {
            simulate(async {
                let mut network = row(settings, &[B, C]).await;
                // Three entries impose a label, and two switch one.
                assert_eq!(GuardedLsps(&network).guard(), 5);
                Restarts(&mut network).shut_down(B, shutdown).await;
                Restarts(&mut network).shut_down(C, shutdown).await;
                sleep(18 * SECOND).await;
                Restarts(&mut network).start_up(B).await;
                sleep(10 * SECOND).await;
                Restarts(&mut network).start_up(C).await;
                StaleLabels(&network).outlast_restarts().await;
                GuardedLsps(&network).check();
                Checks(&network).settled().await;
            });
        }
    }
}

#[test]
fn a_session_with_a_mere_helper_is_lost_and_our_label_still_leads_on() {
    simulate(async {
        let network = row("control = 'ordered'", &[B]).await;
        GuardedLsps(&network).guard();
        let [a, b] = [A, B].map(|router| &network.nodes[router].host);
        network.fabric.cut(a, b);
        network.reset(0);
        sleep(18 * SECOND).await;
        network.fabric.reconnect(a, b);
        StaleLabels(&network).outlast_restarts().await;
        GuardedLsps(&network).check();
        Checks(&network).settled().await;
    });
}

#[test]
fn an_lsp_through_a_restarting_peer_is_up_until_the_peer_is_overdue() {
    simulate(async {
        let mut network = row("", &[B]).await;
        Restarts(&mut network).shut_down(B, Shutdown::Killed).await;
        sleep(RESTART_TIME - SECOND).await;
        let (ingress, target) = (&network.nodes[A].handle, fec(1).to_string());
        let told = expect(ingress, &target, "up", "the peer restarts gracefully").await;
        assert!(serde_json::json!(told).to_string().contains(", stale"));
        sleep(2 * SECOND).await;
        assert_eq!(all(ingress.switch(None)).await, []);
    });
}

#[test]
fn a_router_that_leaves_for_good_takes_its_labels_back() {
    simulate(async {
        let mut network = row("", &[B]).await;
        assert_ne!(label_at(&network, A, fec(1)).await, None);
        Restarts(&mut network).shut_down(B, Shutdown::Flushed).await;
        sleep(SECOND).await;
        assert_eq!(label_at(&network, A, fec(1)).await, None);
    });
}

#[test]
fn a_label_is_not_reused_while_a_neighbor_could_restart_with_it() {
    for (preserving, wait) in [
        (&[][..], Duration::ZERO),
        (&[A], 2 * RESTART_TIME),
        (&[B], 2 * RESTART_TIME),
    ] {
        simulate(async {
            let mut plan = Plan::row(3, "");
            plan.routers[B].settings = ONE_LABEL.into();
            for &router in preserving {
                plan.routers[router].preserves = true;
            }
            let mut network = routed(plan, C).await;
            network.settle().await;
            network.plan.fecs = [(fec(2), C)].into();
            network.route_all().await;
            if !wait.is_zero() {
                sleep(wait - SECOND).await;
                assert_eq!(label_at(&network, A, fec(2)).await, None);
            }
            sleep(2 * SECOND).await;
            assert_eq!(label_at(&network, A, fec(2)).await, Label::generic(16));
        });
    }
}

#[test]
fn what_an_overdue_router_still_sends_is_not_misdelivered() {
    simulate(async {
        let mut plan = Plan::row(4, "");
        plan.routers[B].preserves = true;
        plan.routers[C].settings = ONE_LABEL.into();
        let mut network = routed(plan, D).await;
        network.settle().await;
        Restarts(&mut network).shut_down(B, Shutdown::Killed).await;
        network.plan.fecs = [(fec(2), D)].into();
        network.route_all().await;
        StaleLabels(&network)
            .watch(RESTART_TIME + 10 * SECOND)
            .await;
        Restarts(&mut network).start_up(B).await;
        StaleLabels(&network).outlast_restarts().await;
        assert_eq!(label_at(&network, B, fec(2)).await, Label::generic(16));
    });
}
