//! What must be true of the forwarding entries while routers restart gracefully (RFC 3478).

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::network::Network;
use super::plan::{RESTART_TIME, name, owner_of};
use crate::switch::{Key, LocalLabel};
use crate::wire::{LabelKind, Prefix};

const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// Checks that no stale label leads into another FEC's LSP.
pub struct StaleLabels<'a>(pub &'a Network);

impl StaleLabels<'_> {
    /// Lets time pass, and runs `check` at intervals.
    pub async fn watch(&self, time: Duration) {
        let end = Instant::now() + time;
        while Instant::now() < end {
            sleep(CHECK_INTERVAL.min(end - Instant::now())).await;
            self.check();
        }
    }

    /// Waits until no label is stale, and the freed labels are out of quarantine.
    pub async fn outlast_restarts(&self) {
        if self.0.plan.routers.iter().any(|router| router.preserves) {
            self.watch(3 * RESTART_TIME).await;
        }
    }

    /// Checks that no entry sends a label that its next hop now uses for another FEC. No router can
    /// prevent two cases, so they are skipped: an entry that is stale for longer than the restart
    /// times, and a label that only the next hop's previous run knew of.
    pub fn check(&self) {
        if !self.0.plan.routers.iter().any(|router| router.preserves) {
            return;
        }
        for (router, node) in self.0.nodes.iter().enumerate() {
            let state = node.driver.peek();
            let is_overdue = |key| {
                (state.stale_since.get(key)).is_some_and(|at| at.elapsed() >= 2 * RESTART_TIME)
            };
            for (_, entry) in state.entries.iter().filter(|(key, _)| !is_overdue(*key)) {
                for out in entry.to.outs() {
                    let ((_, peer), label) = (owner_of(out.next_hop.gateway.unwrap()), out.label);
                    let next = self.0.nodes[peer].driver.peek();
                    let key = Key::Labelled(LocalLabel { space: 0, label });
                    if [router, peer]
                        .iter()
                        .any(|&end| self.0.plan.routers[end].preserves)
                        && label.kind() == LabelKind::Generic
                        && next.known.contains(&(label, entry.fec))
                        && let Some(taken) = next.entries.get(&key)
                    {
                        let (from, to) = (name(router), name(peer));
                        assert_eq!(taken.fec, entry.fec, "{to} misdelivers {from}'s {label}");
                    }
                }
            }
        }
    }
}

/// Checks that the entries of unsolicited LSPs stay as they are.
pub struct GuardedLsps<'a>(pub &'a Network);

impl GuardedLsps<'_> {
    /// Returns the entries from `key` to the egress, if every routed branch is complete and
    /// unsolicited.
    fn unsolicited_lsp(&self, router: usize, fec: Prefix, key: Key) -> Option<Vec<(usize, Key)>> {
        let entry = self.0.nodes[router]
            .driver
            .peek()
            .entries
            .get(&key)?
            .clone();
        if entry.to.outs().count() != self.0.plan.next_hops(router, fec)?.len() {
            return None;
        }
        let mut entries = vec![(router, key)];
        for out in entry.to.outs() {
            let ((link, peer), label) = (owner_of(out.next_hop.gateway.unwrap()), out.label);
            // Sessions on ATM and Frame Relay links have no graceful restart.
            if self.0.is_on_demand(link) || self.0.label_space(router, link) != 0 {
                return None;
            }
            if !label.is_reserved() {
                let key = Key::Labelled(LocalLabel { space: 0, label });
                entries.extend(self.unsolicited_lsp(peer, fec, key)?);
            }
        }
        Some(entries)
    }

    /// Starts to record any change to an entry of an unsolicited LSP. Returns the number of
    /// entries.
    pub fn guard(&self) -> usize {
        let mut entries = BTreeSet::new();
        for router in 0..self.0.nodes.len() {
            // A pinned LSP is not preserved: it starts afresh along the routes.
            let is_unpinned = |fec: &&Prefix| self.0.plan.pinning(**fec).all(|it| it != router);
            for &fec in self.0.plan.fecs.keys().filter(is_unpinned) {
                let lsp = self.unsolicited_lsp(router, fec, Key::Ingress(fec));
                entries.extend(lsp.into_iter().flatten());
            }
        }
        for &(router, key) in &entries {
            self.0.nodes[router].driver.peek().guarded.insert(key);
        }
        entries.len()
    }

    pub fn check(&self) {
        for (router, node) in self.0.nodes.iter().enumerate() {
            let mut state = node.driver.peek();
            assert_eq!(state.violations, [], "written at {}", name(router));
            for key in std::mem::take(&mut state.guarded) {
                assert!(
                    state.entries.contains_key(&key),
                    "{} lost {key:?}",
                    name(router)
                );
            }
        }
    }
}
