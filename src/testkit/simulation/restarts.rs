//! Graceful restart (RFC 3478): routers stop and return while their entries go on forwarding.

use std::sync::atomic::Ordering;
use std::time::Duration;

use fastrand::Rng;
use tokio::time::Instant;

use super::network::Network;
use super::plan::name;
use super::restart_checks::{GuardedLsps, StaleLabels};
use super::test_driver::TestDriver;

/// This is longer than an adjacency's hold time, and short enough to leave time for reconnecting.
const LONGEST_DOWNTIME_MS: u64 = 18_000;

#[derive(Clone, Copy, Debug)]
pub enum Shutdown {
    Stopped,
    Killed,
    /// The router's peers notice only when they next send.
    KilledSilently,
    Flushed,
    /// The router's tables are lost, and its peers only see their connections reset.
    Rebooted,
}

use Shutdown::*;

/// Stops and starts a network's routers.
pub struct Restarts<'a>(pub &'a mut Network);

impl Restarts<'_> {
    /// Stops a router. Without graceful restart, it flushes its entries unless it reboots.
    pub async fn shut_down(&mut self, router: usize, shutdown: Shutdown) {
        let preserves = self.0.plan.routers[router].preserves;
        let is_possible = preserves || matches!(shutdown, Rebooted);
        let (node, shutdown) = (
            &self.0.nodes[router],
            if is_possible { shutdown } else { Flushed },
        );
        (self.0.wire()).note(format!("-- {} is down: {shutdown:?}", name(router)));
        for (_, peer) in self.0.plan.links_of(router) {
            match shutdown {
                Killed | Rebooted => self.0.fabric.reset(&node.host, &self.0.nodes[peer].host),
                KilledSilently => self.0.fabric.forget(&node.host, &self.0.nodes[peer].host),
                Stopped | Flushed => {}
            }
        }
        if let Killed | KilledSilently = shutdown {
            node.driver.state().detach();
        }
        if let Flushed | Rebooted = shutdown {
            let next = match shutdown {
                Rebooted => node.driver.rebooted(),
                _ => TestDriver::default(),
            };
            node.handle.flush().await;
            self.0.nodes[router].driver = next;
        } else {
            node.handle.stop().await;
            node.driver.state().detach();
        }
        self.0.nodes[router].is_down = true;
    }

    pub async fn start_up(&mut self, router: usize) {
        self.0.wire().note(format!("-- {} is back", name(router)));
        let driver = self.0.nodes[router].driver.clone();
        self.0.start_again(router, driver).await;
    }

    pub async fn start_all(&mut self) {
        for router in 0..self.0.nodes.len() {
            self.0.nodes[router]
                .panic_countdown
                .store(0, Ordering::Relaxed);
            if self.0.nodes[router].is_down {
                self.start_up(router).await;
            }
        }
    }

    /// Starts some stopped routers, and may stop one. A router may stay down for longer than it
    /// asked.
    pub async fn at_random(&mut self, random: &mut Rng) {
        let router = random.usize(..self.0.nodes.len());
        for other in 0..self.0.nodes.len() {
            if self.0.nodes[other].is_down && random.bool() {
                self.start_up(other).await;
            }
        }
        let longest = [100, 100, 1_000, 8_000, 45_000][random.usize(..5)];
        StaleLabels(self.0)
            .watch(Duration::from_millis(random.u64(..longest)))
            .await;
        let shutdown = random.choice([Stopped, Killed, Killed, KilledSilently, Flushed]);
        match random.u8(..8) {
            _ if self.0.nodes[router].is_down => {}
            0 => (self.0.nodes[router].panic_countdown).store(random.u64(1..12), Ordering::Relaxed),
            1 | 2 => {}
            _ => self.shut_down(router, shutdown.unwrap()).await,
        }
    }

    /// Checks that up to three restarts in a settled network change no entry of an unsolicited LSP
    /// at any moment. The restarts may overlap, or hit one router twice.
    pub async fn check_unnoticed(&mut self, random: &mut Rng) {
        let preserves = |&router: &usize| self.0.plan.routers[router].preserves;
        let able = Vec::from_iter((0..self.0.nodes.len()).filter(preserves));
        if able.is_empty() {
            return;
        }
        GuardedLsps(self.0).guard();
        let end = Instant::now() + Duration::from_millis(random.u64(..LONGEST_DOWNTIME_MS));
        for _ in 0..3 {
            let router = able[random.usize(..able.len())];
            if self.0.nodes[router].is_down {
                self.start_up(router).await;
                let moment = Duration::from_millis(random.u64(..600));
                StaleLabels(self.0)
                    .watch(moment.min(end - Instant::now()))
                    .await;
            }
            let shutdown = random.choice([Stopped, Killed, KilledSilently]).unwrap();
            self.shut_down(router, shutdown).await;
            StaleLabels(self.0)
                .watch((end - Instant::now()).mul_f64(random.f64()))
                .await;
            if random.bool() {
                self.start_up(router).await;
            }
        }
        StaleLabels(self.0).watch(end - Instant::now()).await;
        self.start_all().await;
        StaleLabels(self.0).outlast_restarts().await;
        GuardedLsps(self.0).check();
    }
}
