//! The entries that the driver has refused, until it accepts them or they are no longer wanted.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::driver::{Refusal, RefusalKind};
use super::entry::{Entry, Forwarding, Key, LocalLabel};
use crate::wire::Prefix;

/// What the switch tells the owner of an entry that has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntryReport {
    pub fec: Prefix,
    pub from: Option<LocalLabel>,
    pub result: InstallResult,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InstallResult {
    Failed(EntryFailure),
    Installed,
    /// The entry is no longer wanted, and its label has been freed.
    Gone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryFailure {
    /// The entry was not forwarding before, or only waits for its link.
    NotInstalled,
    /// The entry was forwarding, so peers are using its label.
    Lost,
    /// No entry can have this label, though another label would work.
    LabelUnusable,
}

struct FailedEntry {
    /// The entry as it should be.
    entry: Entry,
    /// The failure and its reason, or None once the entry has been removed. A removed entry's label
    /// stays on record until it is used again or freed, because its Mappings may still be held
    /// back.
    refusal: Option<(EntryFailure, Arc<str>)>,
    was_forwarding: bool,
    /// Whether the label was freed before the driver had removed its entry.
    is_freed: bool,
}

#[derive(Default)]
pub struct FailedEntries {
    entries: BTreeMap<Key, FailedEntry>,
    reports: Vec<EntryReport>,
    freed: Vec<LocalLabel>,
}

impl FailedEntries {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn reason(&self, key: Key) -> Option<Arc<str>> {
        let (_, reason) = self.entries.get(&key)?.refusal.as_ref()?;
        Some(reason.clone())
    }

    pub fn to_retry(&self) -> impl Iterator<Item = &Entry> {
        let refused = self.entries.values().filter(|it| it.refusal.is_some());
        refused.map(|it| &it.entry)
    }

    pub fn take_reports(&mut self) -> Vec<EntryReport> {
        std::mem::take(&mut self.reports)
    }

    /// Returns the labels that may go back to their label spaces.
    pub fn take_freed(&mut self) -> Vec<LocalLabel> {
        std::mem::take(&mut self.freed)
    }

    /// Records a refusal, and returns whether its reason is new. `is_in_table` says whether the VC
    /// table has an earlier version of the entry.
    pub fn refused(&mut self, entry: &Entry, refusal: &Refusal, is_in_table: bool) -> bool {
        let failed = self.entries.entry(entry.key()).or_insert(FailedEntry {
            entry: entry.clone(),
            refusal: None,
            was_forwarding: is_in_table,
            is_freed: false,
        });
        failed.entry = entry.clone();
        failed.was_forwarding &= entry.to != Forwarding::Nowhere;
        let failure = match refusal.kind {
            RefusalKind::LabelUnusable => EntryFailure::LabelUnusable,
            RefusalKind::Other if failed.was_forwarding => EntryFailure::Lost,
            RefusalKind::Other | RefusalKind::LinkDown => EntryFailure::NotInstalled,
        };
        let old = failed.refusal.replace((failure, refusal.reason[..].into()));
        let (old_failure, old_reason) = old.unzip();
        if old_failure != Some(failure) {
            self.report(entry, InstallResult::Failed(failure));
        }
        old_reason.as_deref() != Some(&refusal.reason)
    }

    pub fn applied(&mut self, entry: &Entry) {
        let Some(failed) = self.entries.get_mut(&entry.key()) else {
            return;
        };
        (failed.refusal, failed.was_forwarding) = (None, false);
        let result = match (entry.from, &entry.to) {
            (Some(label), _) if failed.is_freed => return self.free(label),
            (Some(_), Forwarding::Nowhere) => return,
            (None, Forwarding::Nowhere) => InstallResult::Gone,
            _ => InstallResult::Installed,
        };
        self.entries.remove(&entry.key());
        self.report(entry, result);
    }

    pub fn free(&mut self, label: LocalLabel) {
        let key = Key::Labelled(label);
        if let Some(failed) = self.entries.get_mut(&key)
            && failed.refusal.is_some()
        {
            failed.is_freed = true;
            return;
        }
        if let Some(failed) = self.entries.remove(&key) {
            self.report(&failed.entry, InstallResult::Gone);
        }
        self.freed.push(label);
    }

    fn report(&mut self, &Entry { fec, from, .. }: &Entry, result: InstallResult) {
        self.reports.push(EntryReport { fec, from, result });
    }
}
