//! The labels that lsrd has given to zebra, and that come back in the kernel's routes.
//!
//! A route that pushes a label is no FEC, unless the label is one that we gave for that very
//! prefix. A route that zebra resolves over the FEC pushes the same label, but for another prefix.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::wire::{Label, Prefix};

/// The kernel lags behind what zebra is told, so this many earlier versions of a prefix's labels
/// still count.
const EARLIER_VERSIONS: usize = 2;

#[derive(Default)]
pub struct OwnLabelTable(HashMap<Prefix, Record>);

#[derive(Default)]
struct Record {
    /// The labels, the newest first.
    labels: SmallVec<[Label; 2]>,
    /// Whether zebra still has the labels. Labels that were taken back count only until the route
    /// is seen without them.
    is_given: bool,
}

impl OwnLabelTable {
    pub fn of(&self, prefix: Prefix) -> &[Label] {
        match self.0.is_empty() {
            true => &[],
            false => self.0.get(&prefix).map_or(&[], |record| &record.labels),
        }
    }

    /// Records the labels that zebra now has for the prefix. Returns whether they have changed.
    pub fn set(&mut self, prefix: Prefix, mut labels: Vec<Label>) -> bool {
        labels.retain(|&label| label != Label::IMPLICIT_NULL);
        if labels.is_empty() {
            let record = self.0.get_mut(&prefix);
            return record.is_some_and(|record| std::mem::take(&mut record.is_given));
        }
        let record = self.0.entry(prefix).or_default();
        let is_change = !record.labels.starts_with(&labels);
        if is_change {
            let most = record
                .labels
                .len()
                .max(labels.len() * (1 + EARLIER_VERSIONS));
            record.labels.retain(|label| !labels.contains(label));
            record.labels.insert_from_slice(0, &labels);
            record.labels.truncate(most);
        }
        record.is_given = true;
        is_change
    }

    /// Records that the prefix's route has none of our labels, or is gone.
    pub fn note_unlabelled(&mut self, prefix: Prefix) {
        if self.0.get(&prefix).is_some_and(|record| !record.is_given) {
            self.0.remove(&prefix);
            self.0.shrink_to(2 * self.0.len());
        }
    }

    /// Forgets the labels that were taken back from prefixes that have no route.
    pub fn prune(&mut self, has_route: impl Fn(&Prefix) -> bool) {
        (self.0).retain(|prefix, record| record.is_given || has_route(prefix));
    }
}
