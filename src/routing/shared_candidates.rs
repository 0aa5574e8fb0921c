//! The distinct lists of candidates, each with the table entries that have it.
//!
//! A million prefixes have few distinct lists. The lists are indexed by what they depend on, so a
//! change to a link, an address or a nexthop object finds its routes without a walk of the table.

use std::collections::BTreeSet;

use roaring::RoaringBitmap;

use super::candidate::Candidates;
use super::dependency::{Dependency, SilentChange};
use crate::runtime::interner::Id;
use crate::runtime::table::Table;

#[derive(Default)]
pub struct SharedCandidates {
    /// Each list with the positions of its entries. A list is removed with its last entry.
    lists: Table<Candidates, RoaringBitmap>,
    dependents: BTreeSet<(Dependency, usize)>,
}

impl SharedCandidates {
    pub fn get(&self, id: Option<Id>) -> Option<&Candidates> {
        Some(self.lists.at(id?.position())?.0)
    }

    /// Gives the entry at `position` the list `new` in place of `old`, and returns the list's ID.
    pub fn assign(&mut self, position: usize, old: Option<Id>, new: Candidates) -> Option<Id> {
        let new = self.intern(new);
        if new != old {
            if let Some(entries) = self.entries_mut(new) {
                entries.insert(position as u32);
            }
            if let Some((id, entries)) = old.zip(self.entries_mut(old)) {
                entries.remove(position as u32);
                if entries.is_empty() {
                    self.remove(id.position());
                }
            }
        }
        new
    }

    /// The positions of the entries that have a route with this dependency.
    pub fn entries_using(&self, dependency: Dependency) -> impl Iterator<Item = usize> {
        let lists = self.lists_using(dependency);
        let entries = lists.filter_map(|list| Some(self.lists.at(list)?.1));
        entries.flatten().map(|position| position as usize)
    }

    /// Changes each list concerned once, and calls `moved` with each of its entries and the new ID.
    pub fn follow(&mut self, change: SilentChange, mut moved: impl FnMut(usize, Option<Id>)) {
        for list in Vec::from_iter(self.lists_using(change.dependency())) {
            let Some((old, _)) = self.lists.at(list) else {
                continue;
            };
            let mut new = old.clone();
            new.follow(change);
            if new != *old {
                let entries = self.remove(list);
                let id = self.intern(new);
                for position in &entries {
                    moved(position as usize, id);
                }
                if let Some(others) = self.entries_mut(id) {
                    *others |= entries;
                }
            }
        }
    }

    fn lists_using(&self, dependency: Dependency) -> impl Iterator<Item = usize> {
        let range = (dependency, 0)..(dependency, usize::MAX);
        self.dependents.range(range).map(|&(_, list)| list)
    }

    fn entries_mut(&mut self, id: Option<Id>) -> Option<&mut RoaringBitmap> {
        Some(self.lists.at_mut(id?.position())?.1)
    }

    /// Returns the list's ID, or None for an empty list.
    fn intern(&mut self, candidates: Candidates) -> Option<Id> {
        if candidates.is_empty() {
            return None;
        }
        let list = (self.lists).position_or_insert_with(candidates, RoaringBitmap::new);
        let (candidates, entries) = self.lists.at(list)?;
        if entries.is_empty() {
            let dependencies = candidates.dependencies();
            self.dependents.extend(dependencies.map(|it| (it, list)));
        }
        Some(Id::at(list))
    }

    fn remove(&mut self, list: usize) -> RoaringBitmap {
        if let Some((candidates, _)) = self.lists.at(list) {
            for dependency in candidates.dependencies() {
                self.dependents.remove(&(dependency, list));
            }
        }
        self.lists.remove_at(list).unwrap_or_default()
    }
}
