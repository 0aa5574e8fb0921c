//! Finds the prefixes for which this router is a deaggregation point (RFC 3031 4.1.3 and 4.1.4).
//!
//! A label stands for a whole prefix. Suppose that a longer route inside the prefix leads
//! elsewhere. An upstream router that lacks the longer route sends its packets under the prefix's
//! label, and switching that label would send them the wrong way. So the LSP must end here, where
//! the address is looked up.

use hashbrown::HashMap;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixSet;

use super::Route;
use crate::wire::Prefix;

#[derive(Default)]
pub struct Deaggregation {
    /// Every prefix that has a route.
    prefixes: JointPrefixSet<IpNet>,
    /// For each prefix, the number of routes inside it that have other next hops. Zeros are not
    /// stored.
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
        // A default route has a label only if `policy.allocate` asks for it, and that label is
        // always switched.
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
