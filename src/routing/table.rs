//! For each prefix, the routes that its source states and the one that the shards last heard of.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::candidate::{Candidate, Candidates, Edit};
use super::marks::Marks;
use super::pool::{Id, Pool};
use super::topology::Topology;
use super::{Route, RouteChange};
use crate::table::Table;
use crate::wire::Prefix;

#[derive(Default)]
pub struct RouteTable {
    entries: Table<Prefix, Entry>,
    candidates: Pool<Candidates>,
    routes: Pool<Arc<Route>>,
    marks: Marks,
    /// Counts the kernel's dumps.
    generation: u16,
    /// How far the search has come for what the last dump left out.
    sweep: Option<usize>,
    /// That dump may have skipped IPv6 routes.
    spares_ipv6: bool,
}

#[derive(Default)]
struct Entry {
    candidates: Option<Id>,
    sent: Option<Id>,
    /// Of the last dump that listed it.
    generation: u16,
    /// An address of ours is local whatever the routes say.
    own: bool,
    /// The shards may not have heard of `sent`.
    in_doubt: bool,
}

// Each route takes this, and five to ten bytes of index.
const _: () = assert!(size_of::<Option<(Prefix, Entry)>>() <= 32);

impl Entry {
    fn is_unused(&self) -> bool {
        self.candidates.is_none() && self.sent.is_none() && !self.own && !self.in_doubt
    }
}

impl RouteTable {
    pub fn set_own(&mut self, prefix: Prefix, own: bool) {
        self.update(prefix, |entry, _| entry.own = own);
    }

    /// Gives `prefix` one route, or none.
    pub fn set(&mut self, prefix: Prefix, candidate: Option<Candidate>) {
        self.update(prefix, |_, candidates| {
            *candidates = Candidates::default();
            if let Some(candidate) = candidate {
                candidates.apply(Edit::Create, candidate);
            }
        });
    }

    /// The preferred one of the routes that the source states for `prefix`.
    pub fn stated(&self, prefix: Prefix) -> Option<&Candidate> {
        let candidates = self.candidates.get(self.entries.get(&prefix)?.candidates)?;
        candidates.as_slice().first()
    }

    /// The route that the shards last heard of.
    pub fn sent(&self, prefix: Prefix) -> Option<&Route> {
        Some(self.routes.get(self.entries.get(&prefix)?.sent)?)
    }

    pub fn edit(&mut self, prefix: Prefix, edit: Edit, candidate: Candidate) {
        self.update(prefix, |_, candidates| candidates.apply(edit, candidate));
    }

    pub fn begin_dump(&mut self) {
        self.generation = self.generation.wrapping_add(1);
        self.spares_ipv6 = false;
    }

    /// The IPv6 routes that this dump leaves out stay until the next.
    pub fn spare_ipv6(&mut self) {
        self.spares_ipv6 = true;
    }

    /// Takes a route from a dump, which lists those of a prefix in order.
    pub fn list(&mut self, prefix: Prefix, candidate: Candidate) {
        let generation = self.generation;
        self.update(prefix, |entry, candidates| {
            if std::mem::replace(&mut entry.generation, generation) != generation {
                *candidates = Candidates::default();
            }
            candidates.apply(Edit::Append, candidate);
        });
    }

    /// No route may be edited or listed until the sweep that this starts is over.
    pub fn end_dump(&mut self) {
        self.sweep = Some(0);
    }

    pub fn is_sweeping(&self) -> bool {
        self.sweep.is_some()
    }

    /// Forgets routes that the last dump left out, looking at no more than `limit` entries.
    pub fn sweep(&mut self, limit: usize) {
        let Some(start) = self.sweep else { return };
        let end = start + limit;
        for position in start..end.min(self.entries.end()) {
            if let Some((&prefix, entry)) = self.entries.at(position)
                && entry.generation != self.generation
                && (prefix.is_ipv4() || !self.spares_ipv6)
            {
                self.set(prefix, None);
            }
        }
        self.sweep = (end < self.entries.end()).then_some(end);
    }

    fn update(&mut self, prefix: Prefix, change: impl FnOnce(&mut Entry, &mut Candidates)) {
        let position = self.entries.position_or_insert_with(prefix, Entry::default);
        let Some((_, entry)) = self.entries.at_mut(position) else {
            return;
        };
        let held = self.candidates.get(entry.candidates);
        let mut candidates = held.cloned().unwrap_or_default();
        change(entry, &mut candidates);
        let candidates = Some(candidates).filter(|list| !list.as_slice().is_empty());
        self.candidates.assign(&mut entry.candidates, candidates);
        if entry.is_unused() {
            self.entries.remove_at(position);
        } else {
            self.marks.mark(position);
        }
    }

    /// Has every route resolved afresh, because the topology has changed.
    pub fn reconsider_all(&mut self) {
        self.marks.mark_all(self.entries.end());
    }

    /// Has every route reported again, changed or not.
    pub fn repeat_all(&mut self) {
        for position in 0..self.entries.end() {
            if let Some((_, entry)) = self.entries.at_mut(position) {
                entry.in_doubt = true;
            }
        }
        self.reconsider_all();
    }

    pub fn needs_review(&self) -> bool {
        !self.marks.is_empty()
    }

    /// Reviewing this many entries covers all that need it now, whatever changes meanwhile.
    pub fn round(&self) -> usize {
        self.marks.round()
    }

    /// Resolves up to `limit` entries that may have changed, and reports those that have.
    pub fn review(
        &mut self,
        limit: usize,
        topology: &Topology,
        mut report: impl FnMut(RouteChange),
    ) {
        let mut resolved = FxHashMap::default();
        for position in std::iter::from_fn(|| self.marks.take()).take(limit) {
            let Some((&prefix, entry)) = self.entries.at_mut(position) else {
                continue;
            };
            let route = resolved.entry((entry.own, entry.candidates));
            let route = route.or_insert_with(|| match entry.own {
                true => Some(Arc::new(Route::Local)),
                false => (topology.resolve(self.candidates.get(entry.candidates)?)).map(Arc::new),
            });
            let route = route
                .as_ref()
                .filter(|_| topology.families.has(prefix.family()));
            if std::mem::take(&mut entry.in_doubt) || self.routes.get(entry.sent) != route {
                self.routes.assign(&mut entry.sent, route.cloned());
                report((prefix, self.routes.get(entry.sent).cloned()));
            }
            if entry.is_unused() {
                self.entries.remove_at(position);
            }
        }
    }
}

#[cfg(test)]
mod tests;
