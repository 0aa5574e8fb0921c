//! Our own graceful restart (RFC 3478 3.1): the labels and entries that the last run left.
//!
//! Until the holding time ends, the last run counts as one more peer that uses a FEC's label. So
//! the label is given again, and stays connected, in whatever order the real peers return.

use std::time::Duration;

use hashbrown::HashMap;

use super::{Context, Fec};
use crate::config::GracefulRestart;
use crate::lsp::peers::SessionId;
use crate::net::NextHop;
use crate::routing::Route;
use crate::switch::{Forwarding, Out, Preserved};
use crate::wire::{Label, Prefix, RestartTimers};

/// How long a freed label may still be sent to us: by a helper that waits for us, or by this peer
/// as it restarts (RFC 3478 3.3).
pub fn quarantine(own: &GracefulRestart, peer: Option<RestartTimers>) -> Duration {
    let ours = own.enabled.then(|| own.reconnect_time + own.recovery_time);
    let theirs = peer.filter(|it| !it.reconnect.is_zero()).map(|peer| {
        // Until a peer has restarted it announces no Recovery Time, so its other time stands in.
        let recovery = peer.recovery.max(peer.reconnect);
        peer.reconnect.min(own.max_reconnect_time) + recovery.min(own.max_recovery_time)
    });
    ours.max(theirs).unwrap_or_default()
}

#[derive(Default)]
pub struct Restart {
    fecs: HashMap<Prefix, Held>,
    /// How many of them have `stale` entries.
    unconfirmed: usize,
    pub is_holding: bool,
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
        self.is_holding = true;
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

    fn stale(&self, prefix: Prefix) -> Option<&Forwarding> {
        let held = self.is_recovering().then(|| self.fecs.get(&prefix))??;
        held.stale.as_ref()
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
    /// for each of their ways out that the route still has, or else that one of them is wrong.
    pub(super) fn confirm_entries(&mut self) -> bool {
        let Some(old) = self.restart.stale(self.prefix) else {
            return true;
        };
        let Some(route) = self.route() else {
            return false;
        };
        let next_hops = match &*route.source {
            Route::Via(next_hops) => &next_hops[..],
            Route::Local | Route::Discard => &[],
        };
        let new = match self.fec.switching {
            true => Some(&self.fec.path.forwarding).filter(|to| to.is_labelled()),
            false => self.fec.imposition(),
        };
        let is_routed = |hop: &NextHop| next_hops.iter().any(|other| is_same(hop, other));
        let is_known = |new: &Forwarding| {
            let has_label = |hop: &NextHop| new.outs().any(|out| is_same(hop, out.next_hop));
            let is_replaced = |old: Out| {
                (new.outs())
                    .any(|new| is_same(old.next_hop, new.next_hop) && old.label != new.label)
            };
            old.outs().any(is_replaced)
                || (old.outs()).all(|out| has_label(out.next_hop) || !is_routed(out.next_hop))
        };
        let confirmed = route.egress || new.is_some_and(is_known);
        if confirmed {
            self.thaw_entries();
        }
        confirmed
    }

    /// A label that the last run used is released like any other, and so must go out of use.
    pub fn withdraw_preserved(&mut self, session: SessionId, label: Option<Label>) {
        let is_named = |out: Out| {
            let owner = self.peers.owner(out.next_hop);
            owner.is_some_and(|(owner, _)| owner == session)
                && label.is_none_or(|label| label == out.label)
        };
        if (self.restart.stale(self.prefix)).is_some_and(|old| old.outs().any(is_named)) {
            self.thaw_entries();
        }
    }

    fn thaw_entries(&mut self) {
        (self.restart.fecs.entry(self.prefix)).and_modify(|held| held.stale = None);
        self.restart.unconfirmed -= 1;
        self.fec.stale = true;
    }

    /// After the holding time, what has not been confirmed goes.
    pub fn sweep_preserved(&mut self) {
        if !self.restart.is_holding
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
