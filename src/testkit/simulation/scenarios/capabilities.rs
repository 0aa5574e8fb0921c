//! End-of-LIB and typed wildcards between whole routers.

use std::time::Duration;

use super::{A, B, C, routed};
use crate::testkit::paused_time::simulate;
use crate::testkit::simulation::checks::Checks;
use crate::testkit::simulation::network::Network;
use crate::testkit::simulation::plan::{Plan, fec};

/// Returns the transcript's lines since the last call that start with `beginning`, without it.
fn said(network: &Network, beginning: &str) -> Vec<String> {
    let lines = std::mem::take(&mut network.wire().transcript).into_iter();
    lines
        .filter_map(|(_, line)| Some(line.strip_prefix(beginning)?.to_owned()))
        .collect()
}

#[test]
fn end_of_lib_waits_for_the_switch_and_for_every_shard() {
    simulate(async {
        // With ordered control only A holds B's labels, so a new session needs new entries.
        let mut plan = Plan::row(3, "control = 'ordered'");
        plan.routers[B].shards = 3;
        plan.fecs.extend((2..40).map(|number| (fec(number), C)));
        let network = routed(plan, C).await;
        network.settle().await;
        network.wire().transcript.clear();

        network.nodes[B].driver.state().is_stalled = true;
        network.reset(0);
        tokio::time::sleep(Duration::from_secs(30)).await;
        let uptime = network.nodes[B].handle.neighbors()[0].uptime_seconds;
        assert!((1..=30).contains(&uptime), "the session is not back");
        assert_eq!(said(&network, "B>A "), [""; 0]);

        network.nodes[B].driver.state().is_stalled = false;
        network.settle().await;
        let mut lines = said(&network, "B>A ");
        assert_eq!(lines.pop().unwrap(), "end-of-lib all/IPv4");
        let mappings = lines
            .iter()
            .filter(|line| line.starts_with("mapping 192.0.2."));
        assert_eq!(mappings.count(), 39);
        Checks(&network).settled().await;
    });
}

#[test]
fn a_wider_accept_costs_one_request() {
    simulate(async {
        let conservative = "retention = 'conservative'";
        let mut plan = Plan::row(2, "");
        plan.routers[A].settings = format!("{conservative}\n[policy]\naccept = []");
        plan.routers[A].shards = 3;
        plan.fecs.extend((2..40).map(|number| (fec(number), B)));
        let mut network = routed(plan, B).await;
        network.settle().await;
        network.wire().transcript.clear();

        network.plan.routers[A].settings = conservative.into();
        let handle = &network.nodes[A].handle;
        handle
            .reconfigure(network.plan.config(A), false)
            .await
            .unwrap();
        network.settle().await;
        assert_eq!(said(&network, "A>B request "), ["all/IPv4"]);
        Checks(&network).settled().await;
    });
}
