//! Our own graceful restart (RFC 3478 3.1): the labels and entries that the last run left.
//!
//! Until the holding time ends, the last run counts as one more peer that uses a FEC's label. So the
//! label is given again, and stays connected, in whatever order the real peers return.

use rustc_hash::FxHashMap;

use super::{Context, Fec};
use crate::net::NextHop;
use crate::routing::Route;
use crate::switch::{Forwarding, Preserved};
use crate::wire::Prefix;

#[derive(Default)]
pub struct Restart {
    fecs: FxHashMap<Prefix, Held>,
    /// How many of them have `stale` entries.
    unconfirmed: usize,
    pub is_over: bool,
}

struct Held {
    has_label: bool,
    /// Where its entries lead, until they are written again.
    stale: Option<Forwarding>,
}

impl Restart {
    pub fn adopt(&mut self, preserved: Preserved, fec: &mut Fec) {
        let (label, switched) = preserved.label.unzip();
        let switched = switched.filter(|to| *to != Forwarding::Nowhere);
        (fec.switching, fec.imposing) = (switched.is_some(), preserved.imposed.is_labelled());
        if label.is_some() {
            (fec.shared_label, fec.holders, fec.users) = (label, 1, 1);
        }
        let stale = switched.or(fec.imposing.then_some(preserved.imposed));
        self.unconfirmed += usize::from(stale.is_some());
        let has_label = label.is_some();
        self.fecs.insert(preserved.fec, Held { has_label, stale });
    }

    pub fn holds_label(&self, prefix: Prefix) -> bool {
        !self.fecs.is_empty() && self.fecs.get(&prefix).is_some_and(|held| held.has_label)
    }

    /// Whether some entry still waits to be confirmed or swept.
    pub fn is_recovering(&self) -> bool {
        self.unconfirmed > 0
    }

    /// If the FEC had been adopted, returns whether that was with a label.
    pub fn forget(&mut self, prefix: Prefix) -> Option<bool> {
        let held = self.fecs.remove(&prefix)?;
        self.unconfirmed -= usize::from(held.stale.is_some());
        self.fecs.shrink_to(2 * self.fecs.len());
        Some(held.has_label)
    }
}

fn is_same(a: &NextHop, b: &NextHop) -> bool {
    (&a.interface, a.address) == (&b.interface, b.address)
}

impl Context {
    /// Whether the entries of the FEC at hand may be written: its route is known, and so is a label
    /// for each of their ways out that the route still has.
    pub(super) fn confirm_entries(&mut self) -> bool {
        if !self.restart.is_recovering() {
            return true;
        }
        let Some(Held {
            stale: Some(old), ..
        }) = self.restart.fecs.get(&self.prefix)
        else {
            return true;
        };
        let Some(route) = self.route() else {
            return false;
        };
        let next_hops = match &*route.source {
            Route::Via(next_hops) => &next_hops[..],
            Route::Local | Route::Discard => &[],
        };
        let new = self.fec.imposition();
        let is_routed = |hop: &NextHop| next_hops.iter().any(|other| is_same(hop, other));
        let is_known = |new: &Forwarding| {
            let has_label = |hop: &NextHop| new.outs().any(|out| is_same(hop, out.next_hop));
            old.outs()
                .all(|out| has_label(out.next_hop) || !is_routed(out.next_hop))
        };
        let confirmed = route.egress || new.is_some_and(is_known);
        if confirmed {
            self.restart
                .fecs
                .entry(self.prefix)
                .and_modify(|held| held.stale = None);
            self.restart.unconfirmed -= 1;
            self.fec.stale = true;
        }
        confirmed
    }

    /// After the holding time, what has not been confirmed goes.
    pub fn sweep_preserved(&mut self) {
        if self.restart.is_over
            && !self.restart.fecs.is_empty()
            && let Some(has_label) = self.restart.forget(self.prefix)
        {
            if has_label {
                self.stop_using_shared_label();
                self.stop_holding_shared_label();
            }
            self.fec.stale = true;
        }
    }
}
