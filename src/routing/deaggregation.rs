//! Finds the prefixes for which this router is a deaggregation point (RFC 3031 4.1.3 and 4.1.4).
//!
//! A label stands for a whole prefix. If a longer route inside the prefix leads elsewhere, a router
//! upstream that lacks that route sends its packets under the prefix's label, and switching the
//! label would carry them past their way. So the LSP must end here, where the address is looked up.

use hashbrown::HashMap;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixSet;

use super::Route;
use crate::wire::Prefix;

#[derive(Default)]
pub struct Deaggregation {
    /// Every prefix that has a route.
    prefixes: JointPrefixSet<IpNet>,
    /// For each prefix that has any, the number of routes inside it that have other next hops.
    diverging: HashMap<Prefix, usize>,
}

impl Deaggregation {
    pub fn applies_to(&self, prefix: Prefix) -> bool {
        self.diverging.contains_key(&prefix)
    }

    /// Records the new route of `prefix`, and returns the shorter prefixes for which the answer of
    /// `applies_to` has changed. `route_of` gives the routes as they were last recorded.
    pub fn update<'a>(
        &mut self,
        prefix: Prefix,
        new: Option<&Route>,
        route_of: impl Fn(Prefix) -> Option<&'a Route>,
    ) -> Vec<Prefix> {
        let net = prefix.net();
        let was_recorded = match new {
            Some(_) => !self.prefixes.insert(net),
            None => self.prefixes.remove(&net),
        };
        let old = was_recorded.then(|| route_of(prefix)).flatten();
        let (old, new) = (old.map(Route::next_hops), new.map(Route::next_hops));
        if old == new {
            return Vec::new();
        }
        let hops_of = |prefix| route_of(prefix).map_or(&[][..], Route::next_hops);
        // Only `policy.allocate` gives a default route a label, and that label is meant as written.
        let is_switched = |prefix: Prefix, hops: &[_]| !hops.is_empty() && !prefix.is_default();

        self.diverging.remove(&prefix);
        if let Some(hops) = new.filter(|hops| is_switched(prefix, hops)) {
            let inside = self.prefixes.children(&net).map(Prefix::from);
            let count = inside
                .filter(|&it| it != prefix && hops_of(it) != hops)
                .count();
            self.diverging
                .extend((count > 0).then_some((prefix, count)));
        }

        let mut changed = Vec::new();
        let covers = self.prefixes.cover(&net).map(Prefix::from);
        for cover in covers.filter(|&it| it != prefix && is_switched(it, hops_of(it))) {
            let diverges =
                |hops: Option<_>| usize::from(hops.is_some_and(|it| it != hops_of(cover)));
            let before = self.diverging.remove(&cover).unwrap_or(0);
            let after = (before + diverges(new)).saturating_sub(diverges(old));
            self.diverging.extend((after > 0).then_some((cover, after)));
            changed.extend(((before > 0) != (after > 0)).then_some(cover));
        }
        changed
    }
}
