//! A settled network does not depend on its history: one that is started as it now stands binds the
//! same FECs per peer and has the same paths, label values aside.

use std::collections::BTreeSet;

use super::network::{Network, all};
use super::plan::{name, router_of};
use crate::config::{Merge, Retention};
use crate::wire::Prefix;

impl Network {
    pub async fn check_against_cold_start(&self) {
        // Now, while it is quiet. Later a retry on a broken path may hold a label for a moment.
        let mut settled = Vec::new();
        for &fec in self.plan.fecs.keys() {
            if !self.has_a_free_pick(fec) {
                settled.push((fec, self.facts(fec).await));
            }
        }
        let was_out_of_labels = self.is_out_of_labels();
        let mut cold = Network::start(self.plan.clone());
        for router in 0..cold.nodes.len() {
            cold.instruct(router).await;
        }
        cold.settle().await;
        // Who gets the last label rightly depends on who came first.
        if !cold.is_out_of_labels() && !was_out_of_labels {
            for (fec, old) in settled {
                let new = cold.facts(fec).await;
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

    /// A non-merge LSP keeps whichever of equal next hops it had first.
    fn has_a_free_pick(&self, fec: Prefix) -> bool {
        self.nodes.iter().enumerate().any(|(router, node)| {
            let next_hops = self.plan.next_hops(router, fec).unwrap_or_default();
            node.handle.config().labels.merge == Merge::No && next_hops.len() > 1
        })
    }

    async fn facts(&self, fec: Prefix) -> BTreeSet<String> {
        let mut facts = BTreeSet::new();
        for (router, node) in self.nodes.iter().enumerate() {
            // A label that was released unprompted is not offered again.
            let labels = &node.handle.config().labels;
            let releases = labels.retention == Retention::Conservative || labels.loop_detection;
            let router = name(router);
            for binding in all(node.handle.bindings(Some(fec))).await {
                let held = binding
                    .remote
                    .iter()
                    .filter(|remote| remote.in_use || !releases);
                facts.extend(held.map(|remote| {
                    format!(
                        "{router} has a label of {}",
                        name(router_of(remote.peer.lsr))
                    )
                }));
            }
            for entry in all(node.handle.switch(Some(fec))).await {
                let ways = Vec::from_iter(entry.out.iter().map(|out| &out.interface));
                if entry.incoming.is_none() {
                    facts.insert(format!("{router} imposes toward {ways:?}"));
                } else if !self.may_be_released() {
                    facts.insert(format!("{router} switches toward {ways:?}"));
                }
            }
        }
        facts
    }

    /// If so, a label may be connected that no peer holds. `check_settled` follows those in use.
    fn may_be_released(&self) -> bool {
        self.nodes.iter().any(|node| {
            let labels = &node.handle.config().labels;
            labels.loop_detection
                || labels.retention == Retention::Conservative && labels.merge != Merge::No
        })
    }
}
