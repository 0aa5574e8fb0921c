//! The entries that the driver has refused, until it takes them or they are no longer wanted.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::entry::{Entry, Forwarding, Key, LocalLabel};

/// What has become of a label whose entry was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Refused,
    Installed,
    Freed,
}

struct Trouble {
    /// As it should be.
    entry: Entry,
    /// None once it has been removed. Its label then stays on record until it is used or freed.
    reason: Option<Arc<str>>,
    /// Its label was given back before the driver had let go of it.
    freed: bool,
}

#[derive(Default)]
pub struct Troubles {
    troubles: BTreeMap<Key, Trouble>,
    /// For the shards, and for the label spaces.
    pub fates: Vec<(LocalLabel, Fate)>,
    pub freed: Vec<LocalLabel>,
}

impl Troubles {
    pub fn reason(&self, key: Key) -> Option<Arc<str>> {
        self.troubles.get(&key)?.reason.clone()
    }

    pub fn to_retry(&self) -> impl Iterator<Item = &Entry> {
        let refused = self
            .troubles
            .values()
            .filter(|trouble| trouble.reason.is_some());
        refused.map(|trouble| &trouble.entry)
    }

    /// Returns whether this is news.
    pub fn refused(&mut self, entry: &Entry, reason: Arc<str>) -> bool {
        let old = self.troubles.remove(&entry.key());
        let is_news = old
            .as_ref()
            .is_none_or(|old| old.reason.as_ref() != Some(&reason));
        self.fates.extend(
            entry
                .from
                .filter(|_| old.is_none())
                .map(|label| (label, Fate::Refused)),
        );
        let freed = old.is_some_and(|old| old.freed);
        let trouble = Trouble {
            entry: entry.clone(),
            reason: Some(reason),
            freed,
        };
        self.troubles.insert(entry.key(), trouble);
        is_news
    }

    pub fn applied(&mut self, entry: &Entry) {
        let Some(trouble) = self.troubles.get_mut(&entry.key()) else {
            return;
        };
        trouble.reason = None;
        match entry.from {
            Some(label) if trouble.freed => self.free(label),
            Some(_) if entry.to == Forwarding::Nowhere => {}
            label => {
                self.troubles.remove(&entry.key());
                self.fates
                    .extend(label.map(|label| (label, Fate::Installed)));
            }
        }
    }

    pub fn free(&mut self, label: LocalLabel) {
        let key = Key::Labelled(label);
        match self.troubles.get_mut(&key) {
            Some(trouble) if trouble.reason.is_some() => return trouble.freed = true,
            Some(_) => {
                self.troubles.remove(&key);
                self.fates.push((label, Fate::Freed));
            }
            None => {}
        }
        self.freed.push(label);
    }
}
