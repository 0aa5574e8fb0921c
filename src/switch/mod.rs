//! The switch actor: owner of the VC table and of the label spaces.
//!
//! Shards send it batches of operations. It confirms each batch, in order, once the driver has
//! applied it, and only then does a freed label become available again.

mod driver;
mod entry;
mod labels;
mod table;

use std::sync::Arc;

use actix::prelude::*;
use metrics::Gauge;

pub use self::driver::{Driver, Software};
#[cfg(test)]
pub use self::entry::InView;
pub use self::entry::{Entry, EntryView, Forwarding, LocalLabel, OutView};
pub use self::labels::{Allocator, LabelSpaces};
use crate::config::Config;
use crate::telemetry::{Metrics, metrics::CROSS_CONNECTS};
use crate::wire::Prefix;

pub enum Operation {
    /// Adds the entry, replaces it in one step, or with `Forwarding::Nowhere` removes it.
    Connect(Entry),
    /// Returns a label whose entry is gone to its label space.
    Free(LocalLabel),
}

#[derive(Message)]
#[rtype(result = "()")]
pub struct Commit {
    pub operations: Vec<Operation>,
    pub owner: Recipient<Committed>,
}

/// The owner's oldest unconfirmed `Commit` is in effect.
#[derive(Message)]
#[rtype(result = "()")]
pub struct Committed;

/// Asks to be sent `LabelsAvailable`.
#[derive(Message)]
#[rtype(result = "()")]
pub struct WatchLabels(pub Recipient<LabelsAvailable>);

/// A label space that had to refuse someone has labels again.
#[derive(Message)]
#[rtype(result = "()")]
pub struct LabelsAvailable;

/// The entries of one FEC, or of all, in no order.
#[derive(Message)]
#[rtype(result = "Vec<Entry>")]
pub struct ListEntries(pub Option<Prefix>);

pub struct Switch {
    driver: Box<dyn Driver>,
    spaces: LabelSpaces,
    watchers: Vec<Recipient<LabelsAvailable>>,
    cross_connects: Gauge,
}

impl Switch {
    pub fn new(config: &Arc<Config>, driver: Box<dyn Driver>, metrics: &Metrics) -> Self {
        Self {
            driver,
            spaces: LabelSpaces::new(config, metrics),
            watchers: Vec::new(),
            cross_connects: metrics.gauge(&CROSS_CONNECTS, []),
        }
    }

    pub fn allocator(&self) -> Allocator {
        self.spaces.allocator()
    }
}

impl Actor for Switch {
    type Context = Context<Self>;
}

impl Handler<Commit> for Switch {
    type Result = ();

    fn handle(&mut self, commit: Commit, _: &mut Context<Self>) {
        let mut freed = Vec::new();
        for operation in commit.operations {
            match operation {
                Operation::Connect(entry) => self.driver.connect(entry),
                Operation::Free(label) => freed.push(label),
            }
        }
        self.cross_connects.set(self.driver.table().len() as f64);
        let awaited = self.spaces.free(freed);
        commit.owner.do_send(Committed);
        if awaited {
            for watcher in &self.watchers {
                watcher.do_send(LabelsAvailable);
            }
        }
    }
}

impl Handler<WatchLabels> for Switch {
    type Result = ();

    fn handle(&mut self, WatchLabels(watcher): WatchLabels, _: &mut Context<Self>) {
        self.watchers.push(watcher);
    }
}

impl Handler<ListEntries> for Switch {
    type Result = Vec<Entry>;

    fn handle(&mut self, ListEntries(only): ListEntries, _: &mut Context<Self>) -> Vec<Entry> {
        let wanted = |entry: &Entry| only.is_none_or(|fec| fec == entry.fec);
        self.driver.table().entries().filter(wanted).collect()
    }
}
