//! What the routers of a healthy network say to each other.

use super::{A, B, C, D, E, routed};
use crate::lsp::{MachineName, StateName};
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::checks::Checks;
use crate::testkit::simulation::network::all;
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

/// RFC 3215 2.2.1: A-B-C-D, and then B finds a better way through E.
#[test]
fn a_repair_makes_before_it_breaks() {
    for settings in ["merge = false", "advertisement = 'on-demand'"] {
        simulate(async {
            let mut plan = Plan::row(4, settings);
            plan.add_router(settings);
            plan.join(B, E, "").cost = 5;
            plan.join(E, D, "");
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
