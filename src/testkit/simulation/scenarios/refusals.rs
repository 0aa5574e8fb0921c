//! How a driver's refusals affect the labels that a router gives.

use super::{A, B, C, routed};
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::checks::Checks;
use crate::testkit::simulation::network::{Network, all};
use crate::testkit::simulation::plan::{Plan, fec};

const SILENCE: [&str; 0] = [];

/// A, B and C in a row. FEC 1 appears behind C just after B's driver has become full.
async fn full(settings: &str) -> Network {
    let mut network = Network::start(Plan::row(3, settings));
    network.conversation(fec(1)).await;
    network.nodes[B].driver.state().is_full = true;
    network.plan.fecs.insert(fec(1), C);
    network.route_all().await;
    network
}

#[test]
fn a_refusal_is_shown_and_holds_an_ordered_mapping_back_until_a_retry_succeeds() {
    simulate(async {
        let network = full("control = 'ordered'").await;
        assert_eq!(
            network.conversation(fec(1)).await,
            ["C>B mapping implicit-null"]
        );
        let b = &network.nodes[B];
        let entries = all(b.handle.switch(Some(fec(1)))).await;
        let shown = entries
            .iter()
            .map(|entry| (entry.installed, entry.error.as_deref()));
        assert_eq!(Vec::from_iter(shown), [(false, Some("no room")); 2]);
        assert!(
            !b.handle
                .metrics()
                .render()
                .contains("lsrd_switch_errors_total 0")
        );

        b.driver.state().is_full = false;
        assert_eq!(network.conversation(fec(1)).await, ["B>A mapping 16"]);
        Checks(&network).settled().await;
    });
}

#[test]
fn a_label_whose_entry_cannot_be_put_back_is_withdrawn_until_it_can() {
    simulate(async {
        let network = routed(Plan::row(3, ""), C).await;
        network.conversation(fec(1)).await;
        let driver = &network.nodes[B].driver;
        driver.state().is_full = true;
        driver.state().lose_entries();
        let said = network.conversation(fec(1)).await;
        assert_eq!(said, ["B>A withdraw 16", "A>B release 16"]);
        driver.state().is_full = false;
        assert_eq!(network.conversation(fec(1)).await, ["B>A mapping 16"]);
        Checks(&network).settled().await;
    });
}

#[test]
fn an_independent_mapping_does_not_wait() {
    simulate(async {
        let said = full("control = 'independent'")
            .await
            .conversation(fec(1))
            .await;
        assert!(said.contains(&"B>A mapping 16".into()), "{said:?}");
    });
}

#[test]
fn a_request_whose_answer_was_held_back_is_refused_when_its_lsp_ends() {
    simulate(async {
        let mut network = full("merge = false").await;
        network.want(A, fec(1), true).await;
        let said = ["A>B request", "B>C request", "C>B mapping implicit-null"];
        assert_eq!(network.conversation(fec(1)).await, said);
        network.plan.fecs.clear();
        network.route(B).await;
        let said = network.conversation(fec(1)).await;
        let to_a = said.iter().filter(|line| line.starts_with("B>A"));
        assert_eq!(
            Vec::from_iter(to_a.take(2)),
            ["B>A no-route", "B>A withdraw 16"]
        );
        assert!(
            !said.iter().any(|line| line.contains("B>A mapping")),
            "{said:?}"
        );
    });
}

#[test]
fn a_label_is_not_free_until_its_entry_is_gone() {
    simulate(async {
        let mut network = routed(Plan::row(3, "control = 'ordered'\nrange = [16, 16]"), C).await;
        network.settle().await;
        network.nodes[B].driver.state().refuses_all = true;
        network.plan.fecs = [(fec(2), C)].into();
        network.route_all().await;
        assert_eq!(
            network.conversation(fec(2)).await,
            ["C>B mapping implicit-null"]
        );
        network.nodes[B].driver.state().refuses_all = false;
        assert_eq!(network.conversation(fec(2)).await, ["B>A mapping 16"]);
        Checks(&network).settled().await;
    });
}

#[test]
fn nothing_is_advertised_ahead_of_a_driver_that_lags_and_lost_entries_are_put_back() {
    simulate(async {
        let network = routed(Plan::row(3, "control = 'ordered'"), C).await;
        let driver = &network.nodes[B].driver;
        driver.state().is_stalled = true;
        tokio::time::sleep(std::time::Duration::from_secs(5)).await;
        assert!(
            !network
                .wire()
                .transcript
                .iter()
                .any(|(_, line)| line.starts_with("B>A"))
        );
        driver.state().is_stalled = false;
        assert_eq!(
            network.conversation(fec(1)).await.last().unwrap(),
            "B>A mapping 16"
        );

        driver.state().lose_entries();
        assert_eq!(network.conversation(fec(1)).await, SILENCE);
        assert_eq!(driver.state().entries.len(), 2);
    });
}
