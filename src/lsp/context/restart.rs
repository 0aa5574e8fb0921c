//! Our own graceful restart (RFC 3478 3.1): the labels and entries that the last run left.
//!
//! Until the holding time ends, the last run counts as one more peer that uses a FEC's label. So
//! the label is given again, and stays connected, in whatever order the real peers return.
//!
//! A stale entry stays as it is until the next hops confirm it. A way out that the routes or its
//! next hop contradict goes at once.

use std::time::Duration;

use hashbrown::{HashMap, HashSet};

use super::{Context, Fec};
use crate::config::GracefulRestart;
use crate::lsp::peers::SessionId;
use crate::net::NextHop;
use crate::routing::{Exclusion, Route};
use crate::switch::{Entry, Forwarding, LocalLabel, Operation, Out, Preserved};
use crate::wire::{Family, Label, Prefix, RestartTimers};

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
    /// Whether the first routes have all arrived, so that a FEC without one has none.
    knows_routes: bool,
    /// The sessions that have sent End-of-LIB, and for which family.
    complete: HashSet<(SessionId, Family)>,
    /// For each adopted label that is not offered, the sessions that have been sent its Withdraw.
    withdrawn: HashMap<Prefix, Vec<SessionId>>,
}

struct Held {
    has_label: bool,
    /// Whether its route is there, but of a kind that gives no FEC in this run.
    is_ignored: bool,
    /// Where its entries lead, until they are written again.
    stale: Option<Stale>,
}

#[derive(Clone)]
struct Stale {
    switched: Forwarding,
    imposed: Forwarding,
}

impl Stale {
    /// The entry whose fate the other shares. It is the label's, if the label has one that
    /// depends on a next hop's label.
    fn leading(&self, deaggregates: bool) -> &Forwarding {
        match self.switched {
            Forwarding::Local if deaggregates && self.imposed.is_labelled() => &self.imposed,
            Forwarding::Nowhere => &self.imposed,
            _ => &self.switched,
        }
    }
}

impl Restart {
    pub fn adopt(&mut self, preserved: Preserved, fec: &mut Fec) {
        let (label, switched) = preserved.label.unzip();
        let (switched, imposed) = (switched.unwrap_or_default(), preserved.imposed);
        (fec.switching, fec.imposing) = (switched != Forwarding::Nowhere, imposed.is_labelled());
        if label.is_some() {
            (fec.shared_label, fec.holders, fec.users) = (label, 1, 1);
        }
        let stale = (fec.switching || fec.imposing).then_some(Stale { switched, imposed });
        self.unconfirmed += usize::from(stale.is_some());
        self.is_holding = true;
        let has_label = label.is_some();
        self.fecs.insert(
            preserved.fec,
            Held {
                has_label,
                is_ignored: false,
                stale,
            },
        );
    }

    pub fn note_route(&mut self, prefix: Prefix, route: Option<&Route>) {
        if self.is_recovering()
            && let Some(held) = self.fecs.get_mut(&prefix)
        {
            held.is_ignored = matches!(
                route,
                Some(Route::Excluded(
                    Exclusion::Protocol(_) | Exclusion::Encapsulation
                ))
            );
        }
    }

    /// Whether the label's entry is stale, and its route is ignored. Such a route does not
    /// contradict the entry, so the entry forwards while the helpers are told.
    fn outlives_its_fec(&self, prefix: Prefix) -> bool {
        let is_switching = |stale: &Stale| stale.switched != Forwarding::Nowhere;
        self.stale(prefix).is_some_and(is_switching) && self.fecs[&prefix].is_ignored
    }

    /// Returns whether that may decide the fate of some FEC.
    pub fn note_routes_known(&mut self) -> bool {
        self.knows_routes = true;
        !self.fecs.is_empty()
    }

    /// Returns whether that may decide the fate of some entry.
    pub fn note_end_of_lib(&mut self, session: SessionId, family: Family) -> bool {
        self.is_recovering() && self.complete.insert((session, family))
    }

    pub fn holds_label(&self, prefix: Prefix) -> bool {
        !self.fecs.is_empty() && self.fecs.get(&prefix).is_some_and(|held| held.has_label)
    }

    /// Whether some entry still waits to be confirmed or swept.
    pub fn is_recovering(&self) -> bool {
        self.unconfirmed > 0
    }

    fn stale(&self, prefix: Prefix) -> Option<&Stale> {
        let held = self.is_recovering().then(|| self.fecs.get(&prefix))??;
        held.stale.as_ref()
    }

    /// If the FEC had been adopted, returns whether that was with a label.
    pub fn forget(&mut self, prefix: Prefix) -> Option<bool> {
        let held = self.fecs.remove(&prefix)?;
        self.unconfirmed -= usize::from(held.stale.is_some());
        self.withdrawn.remove(&prefix);
        self.withdrawn.shrink_to(2 * self.withdrawn.len());
        self.fecs.shrink_to(2 * self.fecs.len());
        Some(held.has_label)
    }
}

fn is_same(a: &NextHop, b: &NextHop) -> bool {
    (&a.interface, a.address) == (&b.interface, b.address)
}

fn leads_by(forwarding: &Forwarding, hop: &NextHop) -> bool {
    forwarding.outs().any(|out| is_same(hop, out.next_hop))
}

impl Context {
    /// Judges the stale entries of the FEC at hand, and returns whether they may be written.
    pub fn confirm_entries(&mut self) -> bool {
        if self.restart.outlives_its_fec(self.prefix) {
            if self.fec.imposing {
                self.rewrite_stale(None, Some(Forwarding::Nowhere));
            }
            return false;
        }
        if self.restart.knows_routes {
            self.remove_stale_ways(|ctx, out| !ctx.is_routed(out) || ctx.is_disowned(out));
        }
        let Some(stale) = self.restart.stale(self.prefix) else {
            return true;
        };
        let is_decided = self.is_decided(stale.leading(self.fec.deaggregates()));
        if is_decided {
            self.thaw_entries();
        }
        is_decided
    }

    /// Whether the route is known, and so is a label for each old way out that the route still
    /// has, or else that one of those labels is wrong.
    fn is_decided(&self, old: &Forwarding) -> bool {
        let new = match self.fec.switching {
            true => Some(&self.fec.path.forwarding).filter(|to| to.is_labelled()),
            false => self.fec.imposition(),
        };
        let is_known = |new: &Forwarding| {
            let is_replaced = |old: Out| {
                (new.outs())
                    .any(|new| is_same(old.next_hop, new.next_hop) && old.label != new.label)
            };
            old.outs().any(is_replaced)
                || (old.outs()).all(|out| leads_by(new, out.next_hop) || !self.is_routed(out))
        };
        let has_ceased_to_be_egress = self.restart.knows_routes && *old == Forwarding::Local;
        self.fec.is_egress()
            || has_ceased_to_be_egress
            || self.route().is_some() && new.is_some_and(is_known)
    }

    fn is_routed(&self, out: Out) -> bool {
        let mut next_hops = self
            .route()
            .into_iter()
            .flat_map(|it| it.source.next_hops());
        next_hops.any(|hop| is_same(hop, out.next_hop))
    }

    /// Whether the next hop has advertised all its labels (RFC 5919 4), and none for this FEC. It
    /// then drops the old label. A null label does no harm, since the next hop routes the packet.
    fn is_disowned(&self, out: Out) -> bool {
        let is_complete =
            |(session, _)| (self.restart.complete).contains(&(session, self.prefix.family()));
        !self.restart.complete.is_empty()
            && !out.label.is_reserved()
            && !leads_by(&self.fec.path.forwarding, out.next_hop)
            && self.peers.owner(out.next_hop).is_some_and(is_complete)
    }

    /// A label that the last run used is released like any other, and so must go out of use.
    pub fn withdraw_preserved(&mut self, session: SessionId, label: Option<Label>) {
        self.remove_stale_ways(|ctx, out| {
            let owner = ctx.peers.owner(out.next_hop);
            owner.is_some_and(|(owner, _)| owner == session)
                && label.is_none_or(|label| label == out.label)
        });
    }

    /// Takes the wrong ways out of the stale entries. The others go on forwarding.
    fn remove_stale_ways(&mut self, is_wrong: impl Fn(&Self, Out) -> bool) {
        let Some(old) = self.restart.stale(self.prefix) else {
            return;
        };
        let remainder = |to: &Forwarding| {
            let right = to.outs().filter(|&out| !is_wrong(self, out));
            (to.outs().any(|out| is_wrong(self, out))).then(|| Forwarding::from_iter(right))
        };
        match (remainder(&old.switched), remainder(&old.imposed)) {
            (None, None) => {}
            (Some(Forwarding::Nowhere), _) => self.thaw_entries(),
            (_, Some(Forwarding::Nowhere)) if !self.fec.switching => self.thaw_entries(),
            (switched, imposed) => self.rewrite_stale(switched, imposed),
        }
    }

    fn rewrite_stale(&mut self, switched: Option<Forwarding>, imposed: Option<Forwarding>) {
        let fec = self.prefix;
        let held = self.restart.fecs.get_mut(&fec);
        let Some(stale) = held.and_then(|held| held.stale.as_mut()) else {
            return;
        };
        let label = (self.fec.shared_label).map(|label| LocalLabel { space: 0, label });
        for (from, old, new) in [
            (None, &mut stale.imposed, imposed),
            (label, &mut stale.switched, switched),
        ] {
            if let Some(to) = new {
                old.clone_from(&to);
                (self.operations).push(Operation::Connect(Entry { fec, from, to }));
            }
        }
        self.fec.imposing = stale.imposed.is_labelled();
    }

    fn thaw_entries(&mut self) {
        (self.restart.fecs.entry(self.prefix)).and_modify(|held| held.stale = None);
        self.restart.unconfirmed -= 1;
        self.fec.stale = true;
    }

    /// The adopted label of the FEC at hand, if helpers would wait in vain for its Mapping.
    pub fn abandoned_label(&self) -> Option<Label> {
        let is_lost = || self.restart.stale(self.prefix).is_none() && !self.has_offer();
        let is_abandoned = self.restart.knows_routes
            && self.restart.holds_label(self.prefix)
            && (is_lost()
                || self.restart.outlives_its_fec(self.prefix)
                || !self.config.policy.allocate.permits(self.prefix));
        self.fec.shared_label.filter(|_| is_abandoned)
    }

    /// Whether this peer may still send the adopted label, and has not been told to stop. It
    /// counts as told from here on.
    pub fn owes_withdraw(&mut self, session: SessionId) -> bool {
        let may_hold = self.peers.get(session).is_some_and(|peer| {
            peer.restart.is_some()
                && peer.families.has(self.prefix.family())
                && self.config.advertises(peer.id.lsr, self.prefix)
        });
        if !may_hold || self.is_next_hop(session) {
            return false;
        }
        let told = self.restart.withdrawn.entry(self.prefix).or_default();
        let is_new = !told.contains(&session);
        told.retain(|&other| !self.peers.is_lost(other));
        told.extend(is_new.then_some(session));
        is_new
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
