//! Pseudowires between the ends of a row of three routers.

use std::time::Duration;

use tokio::time::sleep;

use super::explanations::expect;
use super::{A, C};
use crate::switch::PseudowireLabels;
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::network::Network;
use crate::testkit::simulation::plan::{Plan, RESTART_TIME, router_id};
use crate::testkit::simulation::restarts::{Restarts, Shutdown};
use crate::wire::Prefix;

const SECOND: Duration = Duration::from_secs(1);

/// A settled network with pseudowire 1 from A to C.
async fn joined(settings: &str, preserves: bool) -> Network {
    let mut plan = Plan::row(3, settings);
    for [router, peer] in [[A, C], [C, A]] {
        plan.routers[router].preserves = preserves;
        plan.fecs
            .insert(Prefix::host(router_id(router).into()), router);
        plan.pseudowires.insert((router, peer, 1), String::new());
    }
    let mut network = Network::start(plan);
    network.route_all().await;
    network.settle().await;
    network
}

/// Gives C one pseudowire in place of those that it has.
async fn change_far_end(network: &mut Network, id: u32, keys: &str) {
    network
        .plan
        .pseudowires
        .retain(|&(router, ..), _| router != C);
    network.plan.pseudowires.insert((C, A, id), keys.into());
    network.reload(C).await;
    sleep(SECOND).await;
}

fn forwarding(network: &Network) -> [Vec<PseudowireLabels>; 2] {
    [A, C].map(|router| {
        Vec::from_iter(
            network.nodes[router]
                .driver
                .peek()
                .pseudowires
                .values()
                .copied(),
        )
    })
}

#[test]
fn each_fault_is_explained() {
    simulate(async {
        // On demand, the pseudowire itself has to ask for its LSP.
        let mut network = joined("advertisement = 'on-demand'", false).await;
        let near = &network.nodes[A].handle.clone();
        expect(near, "pw1", "up", "the pseudowire is up").await;
        expect(near, "pw2", "not-configured", "no pseudowire has this name").await;
        for (id, keys, cause, words) in [
            (1, "mtu = 9000", "mtu-mismatch", "the peer's is 9000"),
            (
                1,
                "type = 'ethernet-tagged'",
                "type-mismatch",
                "the peer's is ethernet-tagged",
            ),
            (7, "", "id-mismatch", "that we lack: 7"),
            (1, "control-word = false", "up", "the pseudowire is up"),
        ] {
            change_far_end(&mut network, id, keys).await;
            expect(near, "pw1", cause, words).await;
        }
        network.nodes[C]
            .driver
            .state()
            .attachments_down
            .insert("port1".into());
        sleep(SECOND).await;
        expect(
            near,
            "pw1",
            "remote-attachment-fault",
            "the far port is down",
        )
        .await;
        network
            .hide_route(A, Prefix::host(router_id(C).into()), true)
            .await;
        sleep(SECOND).await;
        expect(near, "pw1", "no-lsp", "there is no LSP to 10.0.0.3/32").await;
        network.nodes[C].handle.stop().await;
        sleep(SECOND).await;
        expect(
            near,
            "pw1",
            "no-session",
            "there is no session with 10.0.0.3",
        )
        .await;
    });
}

#[test]
fn a_reload_says_nothing_of_a_pseudowire_that_it_leaves_alone() {
    simulate(async {
        let mut network = joined("", false).await;
        let before = forwarding(&network);
        network.wire().transcript.clear();
        for keys in [Some(""), Some("mtu = 9000"), None] {
            for [router, peer] in [[A, C], [C, A]] {
                match keys {
                    Some(keys) => network
                        .plan
                        .pseudowires
                        .insert((router, peer, 2), keys.into()),
                    None => network.plan.pseudowires.remove(&(router, peer, 2)),
                };
                network.reload(router).await;
            }
            sleep(SECOND).await;
            let cause = keys.map_or("not-configured", |_| "up");
            expect(&network.nodes[A].handle, "pw2", cause, "pseudowire").await;
        }
        assert_eq!(forwarding(&network), before);
        let transcript = std::mem::take(&mut network.wire().transcript);
        assert!(
            transcript.iter().all(|(_, line)| line.contains("id: 2 ")),
            "{transcript:#?}"
        );
    });
}

#[test]
fn the_labels_stay_while_both_ends_restart_gracefully() {
    for shutdown in [Shutdown::Stopped, Shutdown::Killed] {
        simulate(async {
            let mut network = joined("", true).await;
            let before = forwarding(&network);
            assert!(before.iter().all(|end| end[0].remote.is_some()));
            let watch = async |network: &Network, time: Duration| {
                for _ in 0..time.as_secs() * 10 {
                    sleep(SECOND / 10).await;
                    assert_eq!(forwarding(network), before);
                }
            };
            for router in [A, C] {
                Restarts(&mut network).shut_down(router, shutdown).await;
                watch(&network, 5 * SECOND).await;
                Restarts(&mut network).start_up(router).await;
                watch(&network, SECOND).await;
            }
            watch(&network, 2 * RESTART_TIME).await;
            expect(
                &network.nodes[A].handle,
                "pw1",
                "up",
                "the pseudowire is up",
            )
            .await;
        });
    }
}
