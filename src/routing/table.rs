//! For each prefix, the routes that its source states, and the route that was last sent to the
//! shards.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::candidate::{Candidate, Candidates, Edit};
use super::deaggregation::Deaggregation;
use super::dependency::SilentChange;
use super::dirty_set::DirtySet;
use super::event::Event;
use super::exclusion::is_fec;
use super::own_labels::OwnLabelTable;
use super::prefix_set::PrefixSet;
use super::shared_candidates::SharedCandidates;
use super::topology::{Affected, Topology};
use super::{LongerRoutes, Route, RouteChange};
use crate::config::Gateway;
use crate::net::NextHop;
use crate::runtime::interner::{Id, Interner};
use crate::runtime::table::PrefixMap;
use crate::wire::{Label, Prefix};

#[derive(Default)]
pub struct RouteTable {
    entries: PrefixMap<Entry>,
    candidates: SharedCandidates,
    routes: Interner<Arc<Route>>,
    dirty: DirtySet,
    deaggregation: Option<Deaggregation>,
    own_labels: OwnLabelTable,
    /// The number of the kernel's latest dump.
    generation: u16,
    sweep: Option<Sweep>,
}

/// The search for the routes that the last dump left out.
struct Sweep {
    position: usize,
    /// The prefixes that the dump cannot have skipped.
    verified: PrefixSet,
}

#[derive(Default)]
struct Entry {
    candidates: Option<Id>,
    sent: Option<Id>,
    /// The number of the last dump that listed the prefix.
    generation: u16,
    /// Whether the prefix is an address of ours, which is local whatever the routes say.
    own: bool,
    /// Whether the route must be sent again, because the shards may have missed `sent`.
    must_resend: bool,
}

// Each route takes this much, besides its prefix and about six bytes of index.
const _: () = assert!(size_of::<Option<Entry>>() <= 12);

impl Entry {
    fn is_unused(&self) -> bool {
        self.candidates.is_none() && self.sent.is_none() && !self.own && !self.must_resend
    }
}

impl RouteTable {
    pub fn new(deaggregates: bool) -> Self {
        Self {
            deaggregation: deaggregates.then(Deaggregation::default),
            ..Self::default()
        }
    }

    pub fn set_own(&mut self, prefix: Prefix, own: bool) {
        self.update(prefix, |entry, _| entry.own = own);
    }

    /// Records the labels that zebra has been given for `prefix`.
    pub fn set_own_labels(&mut self, prefix: Prefix, labels: Vec<Label>) {
        if self.own_labels.set(prefix, labels) {
            match self.entries.position(&prefix) {
                Some(position) => self.dirty.mark(position),
                None => self.own_labels.note_unlabelled(prefix),
            }
        }
    }

    /// These labels count as ours if the first route that is read for `prefix` has them.
    pub fn presume_own_labels(&mut self, prefix: Prefix, labels: Vec<Label>) {
        self.own_labels.set(prefix, labels);
        self.own_labels.set(prefix, Vec::new());
    }

    /// Sets or removes the static route for `prefix`.
    pub fn configure(&mut self, prefix: Prefix, gateways: Option<Vec<Gateway>>) {
        self.update(prefix, |_, candidates| candidates.configured = gateways);
    }

    /// The gateways of the static route for `prefix`.
    pub fn configured(&self, prefix: Prefix) -> Option<&Vec<Gateway>> {
        let candidates = self.candidates.get(self.entries.get(&prefix)?.candidates)?;
        candidates.configured.as_ref()
    }

    /// Returns the route that was last sent to the shards.
    pub fn sent(&self, prefix: Prefix) -> Option<&Route> {
        Some(self.routes.get(self.entries.get(&prefix)?.sent)?)
    }

    /// The kernel's routes for `prefix`, the preferred first.
    pub fn in_kernel(&self, prefix: Prefix) -> &[Candidate] {
        let id = self.entries.get(&prefix).and_then(|entry| entry.candidates);
        self.candidates.get(id).map_or(&[], Candidates::in_kernel)
    }

    /// The host prefixes that are FECs with this next hop.
    pub fn hosts_by(&self, next_hop: &NextHop) -> impl Iterator<Item = Prefix> {
        let entries = (0..self.entries.end()).filter_map(|position| self.entries.at(position));
        entries.filter_map(move |(prefix, entry)| {
            let route = self.routes.get(entry.sent).filter(|_| prefix.is_host())?;
            (route.next_hops().iter().any(|it| **it == *next_hop)).then_some(prefix)
        })
    }

    /// Applies an event from a source. The caller must not apply any while the table is sweeping.
    pub fn apply(&mut self, event: Event) {
        match event {
            Event::Route(prefix, edit, route) if is_fec(prefix) => {
                self.update(prefix, |_, candidates| candidates.apply(edit, route));
            }
            Event::Silent(change) => self.follow(change),
            Event::DumpBegun => self.generation = self.generation.wrapping_add(1),
            Event::Listed(prefix, route) if is_fec(prefix) => self.list(prefix, route),
            Event::DumpEnded(verified) => {
                (self.own_labels).prune(|prefix| self.entries.position(prefix).is_some());
                let position = 0;
                self.sweep = Some(Sweep { position, verified });
            }
            _ => {}
        }
    }

    fn follow(&mut self, change: SilentChange) {
        self.candidates.follow(change, |position, candidates| {
            if let Some((_, entry)) = self.entries.at_mut(position) {
                entry.candidates = candidates;
                self.dirty.mark(position);
            }
        });
    }

    fn list(&mut self, prefix: Prefix, candidate: Option<Candidate>) {
        let generation = self.generation;
        // Even an entry without routes is created and given the generation, for the notice that
        // follows.
        let position = self.entries.position_or_insert_with(prefix, Entry::default);
        self.edit_at(position, |entry, candidates| {
            if std::mem::replace(&mut entry.generation, generation) != generation {
                candidates.forget_kernel();
            }
            if let Some(candidate) = candidate {
                candidates.apply(Edit::Append, candidate);
            }
        });
    }

    pub fn is_sweeping(&self) -> bool {
        self.sweep.is_some()
    }

    /// Forgets routes that the last dump left out, looking at no more than `limit` entries.
    pub fn sweep(&mut self, limit: usize) {
        let Some(Sweep { position, verified }) = self.sweep.take() else {
            return;
        };
        let end = position + limit;
        for position in position..end.min(self.entries.end()) {
            if let Some((prefix, entry)) = self.entries.at(position)
                && entry.generation != self.generation
                && verified.contains(prefix)
            {
                self.edit_at(position, |_, candidates| candidates.forget_kernel());
            }
        }
        let position = end;
        self.sweep = (end < self.entries.end()).then_some(Sweep { position, verified });
    }

    fn update(&mut self, prefix: Prefix, change: impl FnOnce(&mut Entry, &mut Candidates)) {
        let position = self.entries.position_or_insert_with(prefix, Entry::default);
        self.edit_at(position, change);
        if self.entries.at(position).is_some_and(|it| it.1.is_unused()) {
            self.entries.remove_at(position);
        }
    }

    /// Changes an entry and marks it dirty. If the entry is now unused, it stays until it is
    /// resolved.
    fn edit_at(&mut self, position: usize, change: impl FnOnce(&mut Entry, &mut Candidates)) {
        if let Some((_, entry)) = self.entries.at_mut(position) {
            let held = self.candidates.get(entry.candidates);
            let mut candidates = held.cloned().unwrap_or_default();
            change(entry, &mut candidates);
            entry.candidates = (self.candidates).assign(position, entry.candidates, candidates);
            self.dirty.mark(position);
        }
    }

    /// Marks the routes that a change of the topology affects, so that they are resolved again.
    pub fn mark_dirty(&mut self, affected: Affected) {
        match affected {
            Affected::All => self.mark_all_dirty(),
            Affected::Using(dependencies) => {
                let entries = dependencies
                    .into_iter()
                    .flat_map(|it| self.candidates.entries_using(it));
                entries.for_each(|position| self.dirty.mark(position));
            }
        }
    }

    /// Marks every route, so that it is resolved again.
    pub fn mark_all_dirty(&mut self) {
        self.dirty.mark_all(self.entries.end());
    }

    /// Marks every route, so that it is sent again even if it has not changed.
    pub fn resend_all(&mut self) {
        self.deaggregation = self.deaggregation.take().map(|_| Deaggregation::default());
        for position in 0..self.entries.end() {
            if let Some((_, entry)) = self.entries.at_mut(position) {
                entry.must_resend = true;
            }
        }
        self.mark_all_dirty();
    }

    pub fn has_dirty(&self) -> bool {
        !self.dirty.is_empty()
    }

    /// Resolving this many entries covers all that are dirty now, whatever changes meanwhile.
    pub fn cycle_length(&self) -> usize {
        self.dirty.cycle_length()
    }

    /// Resolves up to `limit` entries that may have changed, and reports those that have.
    pub fn resolve_dirty(
        &mut self,
        limit: usize,
        topology: &Topology,
        mut report: impl FnMut(RouteChange),
    ) {
        let mut resolved = FxHashMap::default();
        for _ in 0..limit {
            let Some(position) = self.dirty.take() else {
                return;
            };
            let Some((prefix, entry)) = self.entries.at(position) else {
                continue;
            };
            // Entries with equal candidates resolve alike, unless they have labels of ours.
            let own_labels = self.own_labels.of(prefix);
            let has_own_labels = !own_labels.is_empty();
            let key = (
                entry.own,
                entry.candidates,
                has_own_labels.then_some(position),
            );
            let route = resolved.entry(key).or_insert_with(|| match entry.own {
                true => Some(Arc::new(Route::Local)),
                false => {
                    let candidates = self.candidates.get(entry.candidates)?;
                    topology.resolve(candidates, own_labels).map(Arc::new)
                }
            });
            if has_own_labels && !route.as_deref().is_some_and(Route::pushes_own_labels) {
                self.own_labels.note_unlabelled(prefix);
            }
            let connected = route
                .as_ref()
                .filter(|it| topology.is_connected(prefix, it));
            let local = connected.map(|_| Arc::new(Route::Local));
            let route = (local.as_ref().or(route.as_ref()))
                .filter(|_| topology.families.has(prefix.family()));
            let deaggregated = self.deaggregate(prefix, route.map(Arc::as_ref));
            let route = deaggregated.as_ref().or(route);
            let Some((_, entry)) = self.entries.at_mut(position) else {
                continue;
            };
            if std::mem::take(&mut entry.must_resend) || self.routes.get(entry.sent) != route {
                self.routes.assign(&mut entry.sent, route.cloned());
                report((prefix, self.routes.get(entry.sent).cloned()));
            }
            if entry.is_unused() {
                self.entries.remove_at(position);
            }
        }
    }

    /// Returns the route to report in place of `route`, if longer routes diverge from it. A shorter
    /// route is marked dirty if this change makes it start or stop diverging.
    fn deaggregate(&mut self, prefix: Prefix, route: Option<&Route>) -> Option<Arc<Route>> {
        let deaggregation = self.deaggregation.as_mut()?;
        let sent = |prefix| Some(&**self.routes.get(self.entries.get(&prefix)?.sent)?);
        for shorter in deaggregation.update(prefix, route, sent) {
            self.dirty.mark(self.entries.position(&shorter)?);
        }
        match route? {
            Route::Via(next_hops, options, _) if deaggregation.applies_to(prefix) => {
                let route = Route::Via(next_hops.clone(), options.clone(), LongerRoutes::Diverge);
                Some(Arc::new(route))
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests;
