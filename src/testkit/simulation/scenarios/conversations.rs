//! What the routers of a healthy network say to each other.

use super::{A, B, C, D, E, routed};
use crate::lsp::{MachineName, StateName};
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::checks::Checks;
use crate::testkit::simulation::network::all;
use crate::testkit::simulation::packets::Packet;
use crate::testkit::simulation::plan::{Plan, fec};

#[test]
fn ordered_labels_come_from_the_egress_and_go_with_its_route() {
    simulate(async {
        let mut network = routed(Plan::row(3, "control = 'ordered'\nrange = [50, 99]"), C).await;
        assert_eq!(
            network.conversation(fec(1)).await,
            ["C>B mapping implicit-null", "B>A mapping 50"]
        );
        Checks(&network).settled().await;

        network.plan.fecs.clear();
        network.route(C).await;
        let said = [
            "C>B withdraw implicit-null",
            "B>A withdraw 50",
            "B>C release implicit-null",
            "A>B release 50",
        ];
        assert_eq!(sorted(network.conversation(fec(1)).await), sorted(said));
    });
}

fn sorted(lines: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    let mut lines: Vec<String> = lines.into_iter().map(Into::into).collect();
    lines.sort();
    lines
}

#[test]
fn a_session_that_returns_is_told_everything_again() {
    simulate(async {
        let network = routed(Plan::row(2, "control = 'independent'"), B).await;
        network.conversation(fec(1)).await;
        network.reset(0);
        let said = sorted(network.conversation(fec(1)).await);
        // 16 went with the old session, and labels that were never used go first.
        assert_eq!(said, ["A>B mapping 17", "B>A mapping implicit-null"]);
        Checks(&network).settled().await;
    });
}

#[test]
fn the_last_free_label_is_not_reused_within_a_second_of_its_sessions_end() {
    simulate(async {
        let plan = Plan::row(2, "control = 'independent'\nrange = [16, 16]");
        let network = routed(plan, B).await;
        network.conversation(fec(1)).await;
        network.reset(0);
        tokio::time::sleep(std::time::Duration::from_millis(990)).await;
        assert!(network.has_session(0));
        let bindings = all(network.nodes[A].handle.bindings(Some(fec(1)))).await;
        assert!(bindings[0].local.is_empty());
        let said = sorted(network.conversation(fec(1)).await);
        assert_eq!(said, ["A>B mapping 16", "B>A mapping implicit-null"]);
    });
}

#[test]
fn each_live_block_is_listed_under_its_registry() {
    simulate(async {
        let network = routed(Plan::row(3, ""), C).await;
        network.settle().await;
        let registries = all(network.nodes[B].handle.lsps(Some(fec(1)))).await;
        let blocks = registries[0].blocks.iter();
        let listed: Vec<_> = blocks.map(|block| (block.machine, block.state)).collect();
        let upstream = (MachineName::UnsolicitedUpstream, StateName::Established);
        let downstream = (MachineName::UnsolicitedDownstream, StateName::Established);
        assert_eq!(listed, [downstream, upstream]);
    });
}

/// RFC 3215 2.2.1: A-B-C-D, with a longer way from B to D through E.
fn with_a_detour(settings: &str) -> Plan {
    let mut plan = Plan::row(4, settings);
    plan.add_router(settings);
    plan.join(B, E, "").cost = 5;
    plan.join(E, D, "");
    plan
}

const ON_DEMAND: [&str; 2] = ["merge = false", "advertisement = 'on-demand'"];

#[test]
fn a_repair_makes_before_it_breaks() {
    for settings in ON_DEMAND {
        simulate(async {
            let plan = with_a_detour(settings);
            let mut network = routed(plan, D).await;
            network.want(A, fec(1), true).await;
            let requests = ["A>B request", "B>C request", "C>D request"];
            let mappings = [
                "D>C mapping implicit-null",
                "C>B mapping 16",
                "B>A mapping 16",
            ];
            assert_eq!(
                network.conversation(fec(1)).await,
                [requests, mappings].concat()
            );

            network.plan.links[1].cost = 10;
            network.route(B).await;
            let make = [
                "B>E request",
                "E>D request",
                "D>E mapping implicit-null",
                "E>B mapping 16",
            ];
            let then_break = ["B>C release 16", "C>D release implicit-null"];
            assert_eq!(
                network.conversation(fec(1)).await,
                [&make[..], &then_break].concat()
            );
            Checks(&network).settled().await;
        });
    }
}

#[test]
fn an_lsp_crosses_from_generic_labels_to_atm_and_back() {
    simulate(async {
        let mut plan = Plan::row(4, "merge = false\negress = 'label'");
        plan.links[1].settings = "atm = { vpi = [1, 1], vci = [40, 50] }".into();
        let mut network = routed(plan, D).await;
        network.want(A, fec(1), true).await;
        let said = network.conversation(fec(1)).await;
        assert_eq!(
            said[3..],
            ["D>C mapping 16", "C>B mapping 1/40", "B>A mapping 16"]
        );
        Checks(&network).settled().await;
    });
}

#[test]
fn a_pinned_lsp_keeps_its_whole_path_while_another_moves() {
    for settings in ON_DEMAND {
        simulate(async {
            let mut plan = with_a_detour(settings);
            plan.pinned.insert((A, fec(1)));
            let mut network = routed(plan, D).await;
            network.want(A, fec(1), true).await;
            network.want(B, fec(1), true).await;
            network.settle().await;
            let links =
                |network: &_, from| Vec::from_iter(Packet::send(network, from, fec(1)).links);

            network.plan.links[1].cost = 10;
            network.route_all().await;
            network.settle().await;
            assert_eq!(
                [A, B].map(|from| links(&network, from)),
                [vec![0, 1, 2], vec![3, 4]]
            );
            Checks(&network).settled().await;

            network.set_link(2, false).await;
            network.route_all().await;
            network.settle().await;
            assert_eq!(links(&network, A), [0, 3, 4]);
            Checks(&network).settled().await;
        });
    }
}

#[test]
fn a_global_repair_starts_at_the_ingress() {
    for settings in ON_DEMAND {
        simulate(async {
            let settings = format!("{settings}\nrepair-scope = 'global'");
            let mut network = routed(with_a_detour(&settings), D).await;
            network.want(A, fec(1), true).await;
            network.conversation(fec(1)).await;

            network.plan.links[1].cost = 10;
            network.route(B).await;
            let mut said = network.conversation(fec(1)).await;
            said.retain(|line| line.contains("request") || line.contains("withdraw"));
            let expected = [
                "B>A withdraw 16",
                "A>B request",
                "B>E request",
                "E>D request",
            ];
            assert_eq!(said, expected);
            Checks(&network).settled().await;
        });
    }
}

/// The link between A and B has one circuit, and C is the egress of two FECs.
#[test]
fn an_unsolicited_circuit_goes_to_the_next_fec_when_it_is_free() {
    simulate(async {
        let mut plan = Plan::row(
            3,
            "advertisement = 'unsolicited'\n[policy]\nallocate = ['192.0.2.0/24 le 32']",
        );
        plan.links[0].settings = "atm = { vpi = [1, 1], vci = [40, 40] }".into();
        plan.links[1].settings = "frame-relay = { dlci = [16, 99] }".into();
        let mut network = routed(plan, C).await;
        let said = network.conversation(fec(1)).await;
        assert_eq!(said, ["C>B mapping dlci 16", "B>A mapping 1/40"]);

        network.plan.fecs.insert(fec(2), C);
        network.route_all().await;
        assert_eq!(network.conversation(fec(2)).await, ["C>B mapping dlci 17"]);
        let registries = all(network.nodes[B].handle.lsps(Some(fec(2)))).await;
        assert_eq!(registries[0].blocks[1].state, StateName::ResourceAwaited);

        network.plan.fecs.remove(&fec(1));
        network.route_all().await;
        network.settle().await;
        let outcome = Packet::send(&network, A, fec(2));
        assert_eq!((outcome.dropped_at, outcome.links.len()), (None, 2));
        Checks(&network).settled().await;
    });
}
