//! For each prefix, the routes that its source states, and the route that was last sent to the
//! shards.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tokio::time::Instant;

use super::candidate::{Candidate, Candidates, Edit};
use super::covers::Covers;
use super::deaggregation::Deaggregation;
use super::dependency::SilentChange;
use super::dirty_set::DirtySet;
use super::event::Event;
use super::exclusion::is_fec;
use super::held_deletions::HeldDeletions;
use super::ignored_routes::IgnoredRoutes;
use super::own_labels::OwnLabelTable;
use super::prefix_set::PrefixSet;
use super::shared_candidates::SharedCandidates;
use super::topology::{Affected, InZebra, Topology};
use super::zebra_hops::{ZebraHop, ZebraHops};
use super::{LongerRoutes, Route, RouteChange, Via};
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
    zebra_hops: ZebraHops,
    /// The prefixes in here have no entry.
    ignored: IgnoredRoutes,
    /// These prefixes are sorted, and are never put in `ignored`.
    always_sent: Vec<Prefix>,
    covers: Covers,
    held: HeldDeletions,
    /// The number of the kernel's latest dump.
    generation: u16,
    sweep: Option<Sweep>,
}

/// The routes that one call of `resolve_dirty` has worked out. Entries with equal candidates resolve
/// alike, unless they are our addresses, or have labels or next hops in zebra.
type Resolved = FxHashMap<(bool, Option<Id>, Option<usize>), Option<Arc<Route>>>;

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

    pub fn set_zebra_hops(&mut self, prefix: Prefix, hops: &[ZebraHop]) {
        if self.zebra_hops.set(prefix, hops)
            && let Some(position) = self.entries.position(&prefix)
        {
            self.dirty.mark(position);
        }
    }

    /// The labels that count as ours in the prefix's route.
    pub fn own_labels(&self, prefix: Prefix) -> &[Label] {
        self.own_labels.of(prefix)
    }

    /// Makes the shards hear of the routes of these prefixes, even if those routes are ignored.
    pub fn always_send(&mut self, mut prefixes: Vec<Prefix>) {
        prefixes.sort_unstable();
        self.always_sent = prefixes;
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

    /// Returns the route that was last sent to the shards, or the ignored route that they need not
    /// know.
    pub fn route(&self, prefix: Prefix, topology: &Topology) -> Option<Route> {
        match self.sent(prefix) {
            Some(route) => Some(route.clone()),
            None => topology.resolve(
                self.candidates_of(prefix)
                    .filter(|it| topology.ignores(it))?,
                InZebra::default(),
            ),
        }
    }

    /// The kernel's routes for `prefix`, the preferred first.
    pub fn in_kernel(&self, prefix: Prefix) -> &[Candidate] {
        self.candidates_of(prefix)
            .map_or(&[], Candidates::in_kernel)
    }

    fn candidates_of(&self, prefix: Prefix) -> Option<&Candidates> {
        match self.entries.get(&prefix) {
            Some(entry) => self.candidates.get(entry.candidates),
            None => self.ignored.get(prefix),
        }
    }

    /// The host prefixes that are FECs, once with each of their next hops.
    pub fn hosts(&self) -> impl Iterator<Item = (Prefix, &NextHop)> {
        let entries = (0..self.entries.end()).filter_map(|position| self.entries.at(position));
        entries.flat_map(|(prefix, entry)| {
            let route = self.routes.get(entry.sent).filter(|_| prefix.is_host());
            let next_hops = route.map_or(&[][..], |route| route.next_hops());
            next_hops.iter().map(move |next_hop| (prefix, &**next_hop))
        })
    }

    /// The next hops of all FECs, with repeats. This visits each distinct route, and no prefix.
    pub fn next_hops(&self) -> impl Iterator<Item = &Arc<NextHop>> {
        self.routes.values().flat_map(|route| route.next_hops())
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
                self.ignored
                    .sweep(self.generation, |it| verified.contains(it));
                let position = 0;
                self.sweep = Some(Sweep { position, verified });
            }
            _ => {}
        }
    }

    fn follow(&mut self, change: SilentChange) {
        self.ignored.follow(change);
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
        let position = self.position_of(prefix);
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
        if end >= self.entries.end() && self.ignored.len() > 0 {
            // Some entries may have become ignored routes before the sweep reached them.
            self.ignored
                .sweep(self.generation, |it| verified.contains(it));
        }
        let position = end;
        self.sweep = (end < self.entries.end()).then_some(Sweep { position, verified });
    }

    /// Returns the position of the prefix's entry, which is created if there is none. A prefix that
    /// was among the ignored routes is marked dirty.
    fn position_of(&mut self, prefix: Prefix) -> usize {
        let position = self.entries.position_or_insert_with(prefix, Entry::default);
        if let Some((stored, generation)) = self.ignored.remove(prefix) {
            self.edit_at(position, |entry, candidates| {
                (entry.generation, *candidates) = (generation, stored);
            });
        }
        position
    }

    /// Marks these prefixes, so that they are resolved again.
    fn mark_prefixes(&mut self, prefixes: Vec<Prefix>) {
        for prefix in prefixes {
            let position = self.position_of(prefix);
            self.dirty.mark(position);
        }
    }

    /// Marks the stored routes that are ignored no longer, so that they are resolved.
    pub fn review_ignored(&mut self, topology: &Topology) {
        self.mark_prefixes(self.ignored.matching(|it| !topology.ignores(it)));
    }

    /// The kernel has deleted a route of this prefix. If that leaves the packets no other route,
    /// the shards keep the old one until then.
    pub fn hold_deletion(&mut self, prefix: Prefix, until: Instant) {
        if self
            .sent(prefix)
            .is_some_and(|it| !it.next_hops().is_empty())
        {
            self.held.hold(prefix, until);
        }
    }

    /// Ends the holds that are due, and returns when the next one is.
    pub fn expire_holds(&mut self, now: Instant) -> Option<Instant> {
        let ended = self.held.expire(now);
        self.mark_prefixes(ended);
        self.held.next_deadline()
    }

    /// Marks the held routes, since a link of theirs may have failed.
    pub fn review_holds(&mut self) {
        self.mark_prefixes(self.held.all());
    }

    fn update(&mut self, prefix: Prefix, change: impl FnOnce(&mut Entry, &mut Candidates)) {
        let position = self.position_of(prefix);
        self.edit_at(position, change);
        if self.entries.at(position).is_some_and(|it| it.1.is_unused()) {
            self.covers.set(position, prefix, false);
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
                for dependency in dependencies {
                    let in_zebra = self.zebra_hops.using(dependency);
                    let in_zebra = in_zebra.filter_map(|prefix| self.entries.position(prefix));
                    let entries = self.candidates.entries_using(dependency).chain(in_zebra);
                    entries.for_each(|position| self.dirty.mark(position));
                }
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
        // A cover may bring every ignored route back, and then comes behind them once more.
        2 * self.dirty.cycle_length() + self.ignored.len()
    }

    /// Resolves up to `limit` entries that may have changed, and reports those that have.
    pub fn resolve_dirty(
        &mut self,
        limit: usize,
        topology: &Topology,
        mut report: impl FnMut(RouteChange),
    ) {
        let mut resolved = Resolved::default();
        for _ in 0..limit {
            let Some(position) = self.dirty.take() else {
                return;
            };
            let Some((prefix, entry)) = self.entries.at(position) else {
                continue;
            };
            if entry.own || entry.candidates.is_some() {
                // Plain IP now has a route for these prefixes, which their old LSPs must not hide.
                let mut ended = self.held.end_within(prefix);
                ended.retain(|&it| it != prefix);
                self.mark_prefixes(ended);
            } else if self.keeps_hold(prefix, topology) {
                continue;
            }
            if self.store_if_ignored(position, topology).is_some() {
                continue;
            }
            let route = self.resolve(position, topology, &mut resolved);
            if self.recall_ignored(position, prefix, route.as_deref()) {
                // The IDs of the candidates may now stand for other lists.
                resolved.clear();
                continue;
            }
            let route = self.deaggregate(prefix, route.as_deref()).or(route);
            let Some((_, entry)) = self.entries.at_mut(position) else {
                continue;
            };
            if std::mem::take(&mut entry.must_resend)
                || self.routes.get(entry.sent) != route.as_ref()
            {
                self.routes.assign(&mut entry.sent, route);
                report((prefix, self.routes.get(entry.sent).cloned()));
            }
            if entry.is_unused() {
                self.entries.remove_at(position);
            }
        }
    }

    fn resolve(
        &mut self,
        position: usize,
        topology: &Topology,
        resolved: &mut Resolved,
    ) -> Option<Arc<Route>> {
        let (prefix, entry) = self.entries.at(position)?;
        let in_zebra = InZebra {
            labels: self.own_labels.of(prefix),
            hops: self.zebra_hops.of(prefix),
        };
        let has_own_labels = !in_zebra.labels.is_empty();
        let is_unique = has_own_labels || !in_zebra.hops.is_empty();
        let key = (entry.own, entry.candidates, is_unique.then_some(position));
        let route = resolved.entry(key).or_insert_with(|| match entry.own {
            true => Some(Arc::new(Route::Local)),
            false => {
                let candidates = self.candidates.get(entry.candidates)?;
                topology.resolve(candidates, in_zebra).map(Arc::new)
            }
        });
        if has_own_labels && !route.as_deref().is_some_and(Route::pushes_own_labels) {
            self.own_labels.note_unlabelled(prefix);
        }
        let route = route
            .as_ref()
            .filter(|_| topology.families.has(prefix.family()))?;
        Some(match topology.is_connected(prefix, route) {
            true => Arc::new(Route::Local),
            false => route.clone(),
        })
    }

    /// Whether the shards keep the deleted route of `prefix` for now. If they do not, its hold ends.
    fn keeps_hold(&mut self, prefix: Prefix, topology: &Topology) -> bool {
        if !self.held.contains(prefix) {
            return false;
        }
        let keeps = self.sent(prefix).is_some_and(|it| topology.is_whole(it))
            && prefix
                .with_covering()
                .all(|it| self.candidates_of(it).is_none());
        if !keeps {
            self.held.end(prefix);
        }
        keeps
    }

    /// Moves the entry to the ignored routes, if the shards neither know nor need its route.
    fn store_if_ignored(&mut self, position: usize, topology: &Topology) -> Option<()> {
        let (prefix, entry) = self.entries.at(position)?;
        let candidates = self.candidates.get(entry.candidates)?;
        let is_unknown = entry.sent.is_none() && !entry.own && !entry.must_resend;
        let is_needed = || {
            self.covers.hide(prefix, |it| self.entries.position(it))
                || self.always_sent.binary_search(&prefix).is_ok()
        };
        (is_unknown && topology.ignores(candidates) && !is_needed()).then_some(())?;
        (self.ignored).insert(prefix, candidates.clone(), entry.generation);
        (self.candidates).assign(position, entry.candidates, Candidates::default());
        self.covers.set(position, prefix, false);
        self.entries.remove_at(position).map(drop)
    }

    /// If `route` is about to hide ignored routes, marks those and then the entry itself, so that the
    /// shards hear of them first. Returns whether there were any.
    fn recall_ignored(&mut self, position: usize, prefix: Prefix, route: Option<&Route>) -> bool {
        let is_cover =
            !prefix.is_host() && route.is_some_and(|it| !matches!(it, Route::Excluded(_)));
        if !self.covers.set(position, prefix, is_cover) || self.ignored.len() == 0 {
            return false;
        }
        let hidden = self.ignored.within(prefix);
        let has_any = !hidden.is_empty();
        self.mark_prefixes(hidden);
        if has_any {
            self.dirty.mark(position);
        }
        has_any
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
            Route::Via(via) if deaggregation.applies_to(prefix) => {
                Some(Arc::new(Route::Via(Via {
                    longer_routes: LongerRoutes::Diverge,
                    ..via.clone()
                })))
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests;
