//! The VC table as a stream of changes, for agents that program other hardware.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::entry::{Entry, EntryStatus, EntryView, Forwarding};
use crate::config::Config;

/// The number of watchers is limited because each takes a copy of the table.
pub const MAX_WATCHERS: usize = 8;
/// How many changes a watcher may leave unread.
const BACKLOG: usize = 1 << 17;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "op", rename_all = "kebab-case")]
pub enum Change {
    /// Adds the entry, or replaces the one with the same `in` or, at an ingress, the same `fec`.
    Set(EntryView),
    Remove(EntryView),
    /// The snapshot is complete.
    Synced,
}

impl Change {
    pub fn of(entry: Entry, config: &Config) -> Self {
        let status = EntryStatus {
            stale: false,
            entry,
            error: None,
            counters: None,
        };
        match status.entry.to {
            Forwarding::Nowhere => Self::Remove(status.view(config)),
            _ => Self::Set(status.view(config)),
        }
    }
}

/// The changes of one commit, and their share of the backlog.
pub type Changes = (Vec<Entry>, OwnedSemaphorePermit);

pub struct Subscription {
    pub snapshot: Vec<Entry>,
    /// The changes after the snapshot. The channel closes if the watcher falls behind.
    pub changes: mpsc::UnboundedReceiver<Changes>,
}

#[derive(Default)]
pub struct Watchers(Vec<(mpsc::UnboundedSender<Changes>, Arc<Semaphore>)>);

impl Watchers {
    /// Returns None if there are too many watchers.
    pub fn add(&mut self, table: impl Iterator<Item = Entry>) -> Option<Subscription> {
        self.0.retain(|(watcher, _)| !watcher.is_closed());
        (self.0.len() < MAX_WATCHERS).then(|| {
            let (watcher, changes) = mpsc::unbounded_channel();
            self.0.push((watcher, Arc::new(Semaphore::new(BACKLOG))));
            Subscription {
                snapshot: table.collect(),
                changes,
            }
        })
    }

    pub fn publish<'a>(&mut self, entries: impl Iterator<Item = &'a Entry> + Clone) {
        self.0.retain(|(watcher, room)| {
            let entries = Vec::from_iter(entries.clone().cloned());
            let share = room.clone().try_acquire_many_owned(entries.len() as u32);
            entries.is_empty() || share.is_ok_and(|share| watcher.send((entries, share)).is_ok())
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_watcher_that_falls_behind_is_dropped_and_one_that_reads_is_not() {
        let mut watchers = Watchers::default();
        let [mut slow, mut quick] = [(); 2].map(|()| watchers.add([].into_iter()).unwrap().changes);
        let entry = Entry {
            fec: "10.0.0.0/8".parse().unwrap(),
            from: None,
            to: Forwarding::Local,
        };
        for _ in 0..3 {
            watchers.publish(std::iter::repeat_n(&entry, BACKLOG / 2));
            assert_eq!(quick.try_recv().unwrap().0.len(), BACKLOG / 2);
        }
        assert_eq!(std::iter::from_fn(|| slow.try_recv().ok()).count(), 2);
        assert!(slow.is_closed() && !quick.is_closed());
    }
}
