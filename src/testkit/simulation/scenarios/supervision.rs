//! What the panic of each core actor costs.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::sleep;

use super::{A, B, C, routed};
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::checks::Checks;
use crate::testkit::simulation::network::Network;
use crate::testkit::simulation::panics::make_panic;
use crate::testkit::simulation::plan::{Plan, fec};

async fn settled() -> Network {
    let network = routed(Plan::row(3, "control = 'ordered'"), C).await;
    network.conversation(fec(1)).await;
    network
}

fn restarts(network: &Network, actor: &str, count: u32) -> bool {
    let series = format!("lsrd_actor_restarts_total{{actor=\"{actor}\"}} {count}\n");
    network.nodes[B].handle.metrics().render().contains(&series)
}

#[test]
fn routing_restarts_with_its_mailbox_and_no_peer_notices() {
    simulate(async {
        let mut network = settled().await;
        make_panic(&network.nodes[B].handle, "routing");
        network.plan.fecs.insert(fec(2), C);
        network.route_all().await;
        assert_eq!(network.conversation(fec(1)).await, [""; 0]);
        Checks(&network).settled().await;
        assert!(restarts(&network, "routing", 1));
    });
}

#[test]
fn discovery_restarts_and_the_sessions_return() {
    simulate(async {
        let network = settled().await;
        make_panic(&network.nodes[B].handle, "discovery");
        let said = network.conversation(fec(1)).await;
        assert!(said.contains(&"B>A internal-error".into()), "{said:?}");
        Checks(&network).settled().await;
        assert!(restarts(&network, "discovery", 1));
        assert!(network.nodes[B].handle.failed().now_or_never().is_none());
    });
}

#[test]
fn a_panic_in_a_session_costs_that_session() {
    simulate(async {
        let network = settled().await;
        network
            .fabric
            .panic_on_read(&network.nodes[B].host, &network.nodes[A].host);
        assert_eq!(network.conversation(fec(1)).await, ["B>A mapping 17"]);
        let flaps = network.nodes[B]
            .handle
            .neighbors()
            .into_iter()
            .map(|peer| peer.flaps);
        assert_eq!(Vec::from_iter(flaps), [1, 0]);
        assert!(restarts(&network, "session", 1));
    });
}

#[test]
fn an_actor_that_keeps_failing_ends_the_router_and_one_that_fails_seldom_does_not() {
    simulate(async {
        let network = settled().await;
        let router = &network.nodes[B].handle;
        for _ in 0..8 {
            make_panic(router, "routing");
            sleep(Duration::from_secs(61)).await;
        }
        assert!(router.failed().now_or_never().is_none());
        (0..6).for_each(|_| make_panic(router, "routing"));
        assert_eq!(router.failed().await, "the routing actor failed");
    });
}

#[test]
fn the_loss_of_a_shard_or_the_switch_ends_the_router_and_its_peers_are_told() {
    for actor in ["shard", "switch"] {
        simulate(async {
            let network = settled().await;
            let router = &network.nodes[B].handle;
            make_panic(router, actor);
            assert_eq!(router.failed().await, format!("the {actor} actor failed"));
            assert!(router.check_health().await.is_err());
            router.stop().await;
            let said = network.wire().transcript.clone();
            for told in ["B>A shutdown", "B>C shutdown"] {
                assert!(said.iter().any(|(_, line)| line == told), "{said:?}");
            }
        });
    }
}
