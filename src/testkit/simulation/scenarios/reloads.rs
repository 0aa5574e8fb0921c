//! Reloads that touch what only a simulated host can be made to show.

use super::{A, B, C, routed};
use crate::config::Config;
use crate::peer::{Cause, State};
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::checks::Checks;
use crate::testkit::simulation::network::{Network, all};
use crate::testkit::simulation::plan::{Plan, fec, router_id};
use crate::wire::Advertisement;

const ACCEPTING: &str = "[discovery]\naccept-targeted = ['any']";

async fn reload(network: &Network, router: usize, config: Config) -> Vec<String> {
    let reloaded = network.nodes[router]
        .handle
        .reconfigure(config, false)
        .await
        .unwrap();
    network.settle().await;
    reloaded
        .resets
        .iter()
        .map(|reset| format!("{}: {}", reset.peer, reset.reason))
        .collect()
}

#[test]
fn a_password_resets_its_own_session_which_returns_once_both_ends_have_it() {
    simulate(async {
        let mut network = routed(Plan::row(3, ""), C).await;
        network.settle().await;
        for (router, peer) in [(B, A), (A, B)] {
            let peer = router_id(peer);
            network.plan.routers[router].settings =
                format!("[[neighbor]]\nlsr-id = '{peer}'\npassword = 'key'");
        }
        let resets = reload(&network, B, network.plan.config(B)).await;
        assert_eq!(resets, ["10.0.0.1:0: its password changes"]);
        assert_ne!(
            network.nodes[B].handle.neighbors()[0].state,
            State::Operational
        );

        reload(&network, A, network.plan.config(A)).await;
        Checks(&network).settled().await;
        let peers = network.nodes[B].handle.neighbors();
        let states = peers.iter().map(|peer| (peer.state, peer.flaps));
        assert_eq!(
            Vec::from_iter(states),
            [(State::Operational, 1), (State::Operational, 0)]
        );
    });
}

#[test]
fn a_transport_address_that_is_the_peers_own_is_named_and_fixed() {
    simulate(async {
        let network = routed(Plan::row(2, ""), B).await;
        let mut wrong = network.plan.config(A);
        wrong.transport_address = "10.1.0.2".parse().unwrap();
        reload(&network, A, wrong).await;
        let failure = network.nodes[B]
            .handle
            .neighbors()
            .remove(0)
            .last_error
            .unwrap();
        assert_eq!(
            failure.cause,
            Cause::TransportAddressClash,
            "{}",
            failure.text
        );
        reload(&network, A, network.plan.config(A)).await;
        Checks(&network).settled().await;
    });
}

#[test]
fn a_neighbors_own_hello_timers_apply_to_its_targeted_adjacency() {
    simulate(async {
        let mut network = routed(Plan::row(2, ACCEPTING), B).await;
        network.plan.routers[A].settings = "[[target]]\naddress = '10.0.0.2'\n\
            [[neighbor]]\nlsr-id = '10.0.0.2'\ntargeted-hello-hold = '9s'"
            .into();
        network.settle().await;
        assert_eq!(reload(&network, A, network.plan.config(A)).await, [""; 0]);
        let adjacencies = network.nodes[B].handle.adjacencies().await.unwrap();
        let holds = adjacencies.iter().map(|adjacency| adjacency.hold_seconds);
        assert_eq!(Vec::from_iter(holds), [Some(15), Some(9)]);
    });
}

#[test]
fn a_link_and_a_targeted_adjacency_give_the_same_ways_out_in_either_order() {
    let ways_out = |is_link_first| {
        simulate(async move {
            let mut network = routed(Plan::row(2, ACCEPTING), B).await;
            network.plan.routers[A].settings = "[[target]]\naddress = '10.0.0.2'".into();
            let both = network.plan.config(A);
            let (mut neither, mut first) = (both.clone(), both.clone());
            neither.interfaces.clear();
            neither.targets.clear();
            match is_link_first {
                true => first.targets.clear(),
                false => first.interfaces.clear(),
            }
            let router = &network.nodes[A].handle;
            for (adjacencies, config) in [neither, first, both].into_iter().enumerate() {
                reload(&network, A, config).await;
                assert_eq!(router.adjacencies().await.unwrap().len(), adjacencies);
            }
            Checks(&network).settled().await;
            let entries = all(router.switch(Some(fec(1)))).await;
            Vec::from_iter(entries.into_iter().flat_map(|entry| entry.out))
        })
    };
    let link_first = ways_out(true);
    assert_eq!(link_first.len(), 1, "the ingress has one way out");
    assert_eq!(link_first, ways_out(false));
}

#[test]
fn removing_a_target_that_does_not_ask_in_turn_is_foreseen_as_a_reset() {
    simulate(async {
        let mut network = routed(Plan::row(2, ACCEPTING), B).await;
        network.plan.routers[A].settings += "\n[[target]]\naddress = '10.0.0.2'";
        let mut config = network.plan.config(A);
        config.interfaces.clear();
        reload(&network, A, config.clone()).await;
        config.targets.clear();
        assert_eq!(
            reload(&network, A, config).await,
            ["10.0.0.2:0: the interface or target of its last adjacency changes"]
        );
    });
}

#[test]
fn a_responder_that_gets_a_target_speaks_from_its_transport_address() {
    simulate(async {
        let mut network = routed(Plan::row(2, ACCEPTING), B).await;
        for (router, target) in [(B, "10.1.0.1"), (A, "10.0.0.2")] {
            network.plan.routers[router].settings += &format!("\n[[target]]\naddress = '{target}'");
            reload(&network, router, network.plan.config(router)).await;
        }
        let heard = network.nodes[B].handle.adjacencies().await.unwrap();
        assert!(
            heard.iter().any(|it| it.source == router_id(A)),
            "{heard:?}"
        );
    });
}

#[test]
fn an_interfaces_own_mode_applies_though_a_targeted_adjacency_came_first() {
    simulate(async {
        let mut network = routed(Plan::row(2, ACCEPTING), B).await;
        let mut of_b = network.plan.config(B);
        of_b.labels.advertisement = Advertisement::OnDemand;
        of_b.interfaces[0].advertisement = Advertisement::OnDemand;
        reload(&network, B, of_b).await;
        network.plan.routers[A].settings += "\n[[target]]\naddress = '10.0.0.2'";
        let mut with_link = network.plan.config(A);
        with_link.interfaces[0].advertisement = Advertisement::OnDemand;
        let mut without = with_link.clone();
        without.interfaces.clear();
        for (config, mode) in [
            (without.clone(), Advertisement::Unsolicited),
            (with_link, Advertisement::OnDemand),
            (without, Advertisement::Unsolicited),
        ] {
            reload(&network, A, config).await;
            let peer = network.nodes[A].handle.neighbors().remove(0);
            assert_eq!(peer.advertisement, Some(mode), "{peer:?}");
        }
    });
}
