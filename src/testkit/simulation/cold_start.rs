//! A settled network does not depend on its history. A new network with the same plan has the same
//! bindings and paths, apart from the values of the labels.

use std::collections::BTreeSet;

use super::checks::Checks;
use super::network::{Network, all};
use super::plan::{name, router_of};
use crate::config::{Egress, Merge, RepairScope, Retention};
use crate::wire::Prefix;

/// Compares this network with a new one that is started from the same plan.
pub struct ColdStart<'a>(pub &'a Network);

impl ColdStart<'_> {
    pub async fn compare(&self) {
        // The summaries are taken while the network is quiet. Later, a retry on a broken path may
        // hold a label for a moment.
        let mut settled = Vec::new();
        for &fec in self.0.plan.fecs.keys() {
            if !self.may_keep_any_next_hop(fec) {
                settled.push((fec, self.summary(fec).await));
            }
        }
        let was_out_of_labels = Checks(self.0).is_out_of_labels();
        let mut cold = Network::start(self.0.plan.clone());
        for router in 0..cold.nodes.len() {
            cold.apply_plan(router).await;
        }
        cold.settle().await;
        // When labels run out, the result rightly depends on the order of the requests.
        if !Checks(&cold).is_out_of_labels() && !was_out_of_labels {
            for (fec, old) in settled {
                let new = ColdStart(&cold).summary(fec).await;
                let differences = Vec::from_iter(old.symmetric_difference(&new));
                assert!(
                    differences.is_empty(),
                    "{fec} differs from a cold start in {differences:?}, having {old:?}"
                );
            }
        }
        for node in &cold.nodes {
            node.handle.stop().await;
        }
    }

    /// Whether the FEC's path depends on history. Without merging or local repair an LSP keeps the
    /// equal-cost next hop that it had first, and a pinned LSP keeps its whole path.
    fn may_keep_any_next_hop(&self, fec: Prefix) -> bool {
        self.0.plan.pinning(fec).next().is_some()
            || self.0.nodes.iter().enumerate().any(|(router, node)| {
                let next_hops = self.0.plan.next_hops(router, fec).unwrap_or_default();
                let labels = &node.handle.config().labels;
                (labels.merge == Merge::No || labels.repair_scope == RepairScope::Global)
                    && next_hops.len() > 1
            })
    }

    async fn summary(&self, fec: Prefix) -> BTreeSet<String> {
        let mut summary = BTreeSet::new();
        for (router, node) in self.0.nodes.iter().enumerate() {
            // A label that a peer released without a Withdraw is not offered again.
            let labels = &node.handle.config().labels;
            let releases = labels.retention == Retention::Conservative || labels.loop_detection;
            // An on-demand LSP keeps its label when its router becomes the egress, and so pops a
            // label where a new LSP would have a null.
            let mut links = self.0.plan.links_of(router);
            let may_pop =
                labels.egress != Egress::Label && links.any(|(link, _)| self.0.is_on_demand(link));
            let router = name(router);
            for binding in all(node.handle.bindings(Some(fec))).await {
                let held = binding
                    .remote
                    .iter()
                    .filter(|remote| remote.in_use || !releases);
                summary.extend(held.map(|remote| {
                    format!(
                        "{router} has a label of {}",
                        name(router_of(remote.peer.lsr))
                    )
                }));
            }
            for entry in all(node.handle.switch(Some(fec))).await {
                let ways = Vec::from_iter(entry.out.iter().map(|out| &out.interface));
                if entry.incoming.is_none() {
                    summary.insert(format!("{router} imposes toward {ways:?}"));
                } else if !(self.may_be_released() || may_pop && ways.is_empty()) {
                    summary.insert(format!("{router} switches toward {ways:?}"));
                }
            }
        }
        summary
    }

    /// Whether a label that no peer holds may still be connected. `Checks::settled` follows the
    /// labels that are in use.
    fn may_be_released(&self) -> bool {
        self.0.nodes.iter().any(|node| {
            let labels = &node.handle.config().labels;
            labels.loop_detection
                || labels.retention == Retention::Conservative && labels.merge != Merge::No
        })
    }
}
