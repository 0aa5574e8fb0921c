//! The pings of watched LSPs, over each of their equal-cost first hops.
//!
//! Pings leave in a `series`, and the [`Records`] judge each path by its results. A path that fails
//! gets a traceroute, whose `finding` says where its packets are lost. Start at [`Watcher::run`].

mod finding;
mod records;
mod series;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use self::records::Records;
pub use self::records::{PingSummary, PingVerdict};
use self::series::Pinger;
use super::Prober;
use crate::config::Config;
use crate::net::NextHop;
use crate::wire::Prefix;

/// How often the watcher looks for work while it has none.
const IDLE_TIME: Duration = Duration::from_millis(200);

type Configs = watch::Receiver<Arc<Config>>;

#[derive(Default)]
pub struct Watcher(RefCell<Records>);

impl Watcher {
    /// Sets the watched FECs, each with the next hops of its LSP. An LSP that is down has none.
    pub fn set_lsps(&self, lsps: BTreeMap<Prefix, Vec<Arc<NextHop>>>) {
        self.0.borrow_mut().set_lsps(lsps, Instant::now());
    }

    pub fn summary(&self, fec: Prefix) -> PingSummary {
        self.0.borrow().summary(fec)
    }

    /// Forgets which routers have answered, so that a router's silence is no longer a fault.
    pub fn forget_answers(&self) {
        self.0.borrow_mut().forget_answers();
    }

    /// Pings and traces without end.
    pub async fn run(&self, prober: Prober, configs: Configs) {
        let prober = prober.with_own_limit();
        let pings = self.ping(prober.clone(), configs.clone());
        tokio::join!(pings, self.trace(prober, configs));
    }

    async fn ping(&self, prober: Prober, mut configs: Configs) {
        let mut pinger = Pinger::new(prober.clone(), configs.borrow_and_update().clone());
        loop {
            if configs.has_changed().unwrap_or(false) {
                pinger = Pinger::new(prober.clone(), configs.borrow_and_update().clone());
            }
            if configs.borrow().watch.fecs.is_empty() {
                if configs.changed().await.is_err() {
                    return;
                }
                configs.mark_changed();
                continue;
            }
            let (start, interval) = (Instant::now(), configs.borrow().watch.interval);
            let due = self.0.borrow().due_pings(interval, start);
            if due.is_empty() {
                sleep(IDLE_TIME).await;
                continue;
            }
            let results = pinger.ping_each(due).await;
            self.0.borrow_mut().note_series(results, start);
            pinger.pause().await;
        }
    }

    /// One traceroute runs at a time, which bounds the load of a failure that breaks many LSPs.
    async fn trace(&self, prober: Prober, configs: Configs) {
        loop {
            let due = self.0.borrow().due_trace(Instant::now());
            let Some(path) = due else {
                sleep(series::TIMEOUT).await;
                continue;
            };
            let config = configs.borrow().clone();
            let finding = finding::find(&path, &prober, &config).await;
            (self.0.borrow_mut()).note_finding(&path, finding, Instant::now());
            sleep(IDLE_TIME).await;
        }
    }
}
