//! Graceful restart (RFC 3478): routers that die and return while their entries go on forwarding.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;
use std::time::Duration;

use fastrand::Rng;
use tokio::time::{Instant, sleep};

use super::hardware::Hardware;
use super::network::Network;
use super::plan::{RESTART_TIME, name, owner_of};
use crate::switch::{Key, LocalLabel};
use crate::wire::{LabelKind, Prefix};

/// Longer than an adjacency is held, and short enough to leave time for reconnecting.
const TOLERATED_ABSENCE: u64 = 18_000;
const GLANCE: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug)]
pub enum Death {
    Stopped,
    Killed,
    /// Its peers learn of it only as they next send.
    Vanished,
    Flushed,
    /// Its tables are lost, and its peers are told nothing but that their connections are reset.
    Rebooted,
}

use Death::*;

impl Network {
    /// A router that preserves nothing can only leave for good.
    pub async fn end(&mut self, router: usize, death: Death) {
        let preserves = self.plan.routers[router].preserves;
        let is_possible = preserves || matches!(death, Rebooted);
        let (node, death) = (
            &self.nodes[router],
            if is_possible { death } else { Flushed },
        );
        (self.ledger()).note(format!("-- {} is down: {death:?}", name(router)));
        for (_, peer) in self.plan.links_of(router) {
            match death {
                Killed | Rebooted => self.fabric.reset(&node.host, &self.nodes[peer].host),
                Vanished => self.fabric.forget(&node.host, &self.nodes[peer].host),
                Stopped | Flushed => {}
            }
        }
        if let Killed | Vanished = death {
            node.hardware.state().abandon();
        }
        if let Flushed | Rebooted = death {
            let next = match death {
                Rebooted => node.hardware.rebooted(),
                _ => Hardware::default(),
            };
            node.handle.flush().await;
            self.nodes[router].hardware = next;
        } else {
            node.handle.stop().await;
            node.hardware.state().abandon();
        }
        self.nodes[router].is_down = true;
    }

    pub async fn revive(&mut self, router: usize) {
        self.ledger().note(format!("-- {} is back", name(router)));
        let hardware = self.nodes[router].hardware.clone();
        self.start_again(router, hardware).await;
    }

    pub async fn revive_all(&mut self) {
        for router in 0..self.nodes.len() {
            self.nodes[router].fuse.store(0, Ordering::Relaxed);
            if self.nodes[router].is_down {
                self.revive(router).await;
            }
        }
    }

    /// Routers go and come, and may stay away for longer than they asked.
    pub async fn restart_at_random(&mut self, random: &mut Rng) {
        let router = random.usize(..self.nodes.len());
        for other in 0..self.nodes.len() {
            if self.nodes[other].is_down && random.bool() {
                self.revive(other).await;
            }
        }
        let longest = [100, 100, 1_000, 8_000, 45_000][random.usize(..5)];
        self.watch(Duration::from_millis(random.u64(..longest)))
            .await;
        let death = random.choice([Stopped, Killed, Killed, Vanished, Flushed]);
        match random.u8(..8) {
            _ if self.nodes[router].is_down => {}
            0 => (self.nodes[router].fuse).store(random.u64(1..12), Ordering::Relaxed),
            1 | 2 => {}
            _ => self.end(router, death.unwrap()).await,
        }
    }

    /// Lets time pass, with an eye on the labels.
    pub async fn watch(&self, time: Duration) {
        let end = Instant::now() + time;
        while Instant::now() < end {
            sleep(GLANCE.min(end - Instant::now())).await;
            self.check_stale_labels();
        }
    }

    /// Waits until no label is stale, and what that has freed is out of quarantine.
    pub async fn outlast_restarts(&self) {
        if self.plan.routers.iter().any(|router| router.preserves) {
            self.watch(3 * RESTART_TIME).await;
        }
    }

    /// No entry sends a label that its next hop has come to use for another FEC. Two cases are
    /// beyond any router: an entry left for longer than its own times, and a label that the next
    /// hop's last run took to its grave.
    pub fn check_stale_labels(&self) {
        if !self.plan.routers.iter().any(|router| router.preserves) {
            return;
        }
        for (router, node) in self.nodes.iter().enumerate() {
            let state = node.hardware.peek();
            let is_overdue =
                |key| (state.left.get(key)).is_some_and(|at| at.elapsed() >= 2 * RESTART_TIME);
            for (_, entry) in state.entries.iter().filter(|(key, _)| !is_overdue(*key)) {
                for out in entry.to.outs() {
                    let ((_, peer), label) = (owner_of(out.next_hop.address), out.label);
                    let next = self.nodes[peer].hardware.peek();
                    let key = Key::Labelled(LocalLabel { space: 0, label });
                    if [router, peer]
                        .iter()
                        .any(|&end| self.plan.routers[end].preserves)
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

    /// The entries from this one on, if every routed branch is whole and unsolicited.
    fn unsolicited_lsp(&self, router: usize, fec: Prefix, key: Key) -> Option<Vec<(usize, Key)>> {
        let entry = self.nodes[router]
            .hardware
            .peek()
            .entries
            .get(&key)?
            .clone();
        if entry.to.outs().count() != self.plan.next_hops(router, fec)?.len() {
            return None;
        }
        let mut entries = vec![(router, key)];
        for out in entry.to.outs() {
            let ((link, peer), label) = (owner_of(out.next_hop.address), out.label);
            if self.is_on_demand(link) {
                return None;
            }
            if !label.is_reserved() {
                let key = Key::Labelled(LocalLabel { space: 0, label });
                entries.extend(self.unsolicited_lsp(peer, fec, key)?);
            }
        }
        Some(entries)
    }

    /// From now on, any change to an entry of an unsolicited LSP is noted. Returns how many there
    /// are.
    pub fn guard_lsps(&self) -> usize {
        let mut entries = BTreeSet::new();
        for router in 0..self.nodes.len() {
            for &fec in self.plan.fecs.keys() {
                let lsp = self.unsolicited_lsp(router, fec, Key::Ingress(fec));
                entries.extend(lsp.into_iter().flatten());
            }
        }
        for &(router, key) in &entries {
            self.nodes[router].hardware.peek().guarded.insert(key);
        }
        entries.len()
    }

    pub fn check_guarded_lsps(&self) {
        for (router, node) in self.nodes.iter().enumerate() {
            let mut state = node.hardware.peek();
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

    /// In a settled network, up to three restarts, which may overlap or hit one router twice,
    /// change no entry of any unsolicited LSP at any moment.
    pub async fn check_restarts_go_unnoticed(&mut self, random: &mut Rng) {
        let preserves = |&router: &usize| self.plan.routers[router].preserves;
        let able = Vec::from_iter((0..self.nodes.len()).filter(preserves));
        if able.is_empty() {
            return;
        }
        self.guard_lsps();
        let end = Instant::now() + Duration::from_millis(random.u64(..TOLERATED_ABSENCE));
        for _ in 0..3 {
            let router = able[random.usize(..able.len())];
            if self.nodes[router].is_down {
                self.revive(router).await;
                let moment = Duration::from_millis(random.u64(..600));
                self.watch(moment.min(end - Instant::now())).await;
            }
            let death = random.choice([Stopped, Killed, Vanished]).unwrap();
            self.end(router, death).await;
            self.watch((end - Instant::now()).mul_f64(random.f64()))
                .await;
            if random.bool() {
                self.revive(router).await;
            }
        }
        self.watch(end - Instant::now()).await;
        self.revive_all().await;
        self.outlast_restarts().await;
        self.check_guarded_lsps();
    }
}
