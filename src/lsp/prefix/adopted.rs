//! Our own graceful restart (RFC 3478 3.1): the labels and entries that the last run left.
//!
//! Until the holding time ends, the last run counts as one more peer that uses a FEC's label. So
//! the same label is advertised again, and stays connected, in whatever order the real peers return.
//!
//! A stale entry stays as it is until its next hops have sent their labels again. But a next hop is
//! removed from the entry at once if the route no longer has it, or if it has dropped its label.

use hashbrown::{HashMap, HashSet};

use super::fec::{Fec, connect};
use crate::lsp::services::{Peers, Services, SessionId};
use crate::net::NextHop;
use crate::routing::{Exclusion, Route};
use crate::switch::{Forwarding, Operation, Out, Preserved};
use crate::wire::{Family, Label, Prefix};

#[derive(Default, getset::CopyGetters)]
pub struct Adopted {
    fecs: HashMap<Prefix, AdoptedFec>,
    /// How many FECs still have stale entries.
    unconfirmed: usize,
    #[getset(get_copy = "pub")]
    is_holding: bool,
    /// Whether the first routes have all arrived, so that a FEC which has no route will get none.
    knows_routes: bool,
    /// The sessions that have sent End-of-LIB, and for which family.
    complete: HashSet<(SessionId, Family)>,
    /// For each adopted label that is not offered, the sessions that have been sent its Withdraw.
    withdrawn: HashMap<Prefix, Vec<SessionId>>,
}

struct AdoptedFec {
    has_label: bool,
    /// Whether the prefix has a route that this run excludes, for its protocol or its
    /// encapsulation.
    is_ignored: bool,
    stale: Option<StaleEntries>,
}

/// Where a FEC's two entries lead, until they are written again.
struct StaleEntries {
    switched: Forwarding,
    imposed: Forwarding,
}

impl StaleEntries {
    /// Whether the FEC's present state may replace the entries. It may once the route is known, and
    /// each old next hop that is still in the route has sent a label, or any has changed its label.
    fn are_confirmed(&self, fec: &Fec, knows_routes: bool) -> bool {
        // Both entries are judged by the one that depends on a next hop's label.
        let old = match self.switched {
            Forwarding::Local if fec.deaggregates() && self.imposed.is_labelled() => &self.imposed,
            Forwarding::Nowhere => &self.imposed,
            _ => &self.switched,
        };
        let new = match fec.is_switching() {
            true => Some(&fec.out_set().forwarding).filter(|to| to.is_labelled()),
            false => fec.imposition(),
        };
        let is_known = |new: &Forwarding| {
            let is_replaced = |old: Out| {
                (new.outs())
                    .any(|new| is_same(old.next_hop, new.next_hop) && old.label != new.label)
            };
            old.outs().any(is_replaced)
                || (old.outs()).all(|out| has_next_hop(new, out.next_hop) || !is_routed(fec, out))
        };
        let has_ceased_to_be_egress = knows_routes && *old == Forwarding::Local;
        fec.is_egress()
            || has_ceased_to_be_egress
            || fec.route().is_some() && new.is_some_and(is_known)
    }

    /// Returns the switching entry and the imposing entry, each without its wrong next hops. An
    /// entry that has no wrong next hop is returned as None.
    fn without(&self, is_wrong: impl Fn(Out) -> bool) -> [Option<Forwarding>; 2] {
        [&self.switched, &self.imposed].map(|to| {
            let right = to.outs().filter(|&out| !is_wrong(out));
            (to.outs().any(&is_wrong)).then(|| Forwarding::from_iter(right))
        })
    }
}

fn is_same(a: &NextHop, b: &NextHop) -> bool {
    (&a.interface, a.gateway) == (&b.interface, b.gateway)
}

fn has_next_hop(forwarding: &Forwarding, hop: &NextHop) -> bool {
    forwarding.outs().any(|out| is_same(hop, out.next_hop))
}

fn is_routed(fec: &Fec, out: Out) -> bool {
    let mut next_hops = fec.route().into_iter().flat_map(|it| it.source.next_hops());
    next_hops.any(|hop| is_same(hop, out.next_hop))
}

impl Adopted {
    pub fn adopt(&mut self, preserved: Preserved, fec: &mut Fec) {
        let (label, switched) = preserved.label.unzip();
        let (switched, imposed) = (switched.unwrap_or_default(), preserved.imposed);
        fec.assume_entries(&switched, &imposed);
        let has_entry = fec.is_switching() || fec.is_imposing();
        self.unconfirmed += usize::from(has_entry);
        self.is_holding = true;
        let adopted = AdoptedFec {
            has_label: fec.shared_label.add_user(|| label).is_some(),
            is_ignored: false,
            stale: has_entry.then_some(StaleEntries { switched, imposed }),
        };
        self.fecs.insert(preserved.fec, adopted);
    }

    pub fn end_holding_time(&mut self) {
        self.is_holding = false;
    }

    /// Whether some entry still waits to be confirmed or removed.
    pub fn is_recovering(&self) -> bool {
        self.unconfirmed > 0
    }

    pub fn holds_label(&self, prefix: Prefix) -> bool {
        !self.fecs.is_empty() && self.fecs.get(&prefix).is_some_and(|it| it.has_label)
    }

    pub fn note_route(&mut self, prefix: Prefix, route: Option<&Route>) {
        if self.is_recovering()
            && let Some(adopted) = self.fecs.get_mut(&prefix)
        {
            use Exclusion::{Encapsulation, Metric, Protocol};
            adopted.is_ignored = matches!(
                route.and_then(Route::exclusion),
                Some(Protocol(_) | Metric(_) | Encapsulation)
            );
        }
    }

    /// Returns whether any FEC must be looked at again.
    pub fn note_routes_known(&mut self) -> bool {
        self.knows_routes = true;
        !self.fecs.is_empty()
    }

    /// Returns whether any FEC must be looked at again.
    pub fn note_end_of_lib(&mut self, session: SessionId, family: Family) -> bool {
        self.is_recovering() && self.complete.insert((session, family))
    }

    fn stale(&self, prefix: Prefix) -> Option<&StaleEntries> {
        let adopted = self.is_recovering().then(|| self.fecs.get(&prefix))??;
        adopted.stale.as_ref()
    }

    /// Whether the label's entry is stale, and its route is ignored. Such a route does not
    /// contradict the entry, so the entry forwards while the helpers are sent their Withdraws.
    fn is_stale_and_ignored(&self, prefix: Prefix) -> bool {
        let is_switching = |stale: &StaleEntries| stale.switched != Forwarding::Nowhere;
        self.stale(prefix).is_some_and(is_switching) && self.fecs[&prefix].is_ignored
    }

    /// Corrects the FEC's stale entries, and returns whether its entries may now be written anew.
    pub fn confirm(&mut self, prefix: Prefix, fec: &mut Fec, services: &mut Services) -> bool {
        let (Some(stale), operations) = (self.stale(prefix), &mut services.operations) else {
            return true;
        };
        if self.is_stale_and_ignored(prefix) {
            let imposed = fec.is_imposing().then_some(Forwarding::Nowhere);
            self.rewrite(prefix, [None, imposed], fec, operations);
            return false;
        }
        if self.knows_routes {
            let peers = &services.peers;
            let is_wrong =
                |out: Out| !is_routed(fec, out) || self.is_dropped(prefix, out, fec, peers);
            self.correct(prefix, stale.without(is_wrong), fec, operations);
        }
        if (self.stale(prefix)).is_some_and(|stale| stale.are_confirmed(fec, self.knows_routes)) {
            self.stop_preserving(prefix, fec);
        }
        self.stale(prefix).is_none()
    }

    /// Whether the next hop has advertised all its labels (RFC 5919 4), and none for this FEC. It
    /// then drops the old label. A null label does no harm, since the next hop routes the packet.
    fn is_dropped(&self, prefix: Prefix, out: Out, fec: &Fec, peers: &Peers) -> bool {
        let is_complete = |(session, _)| self.complete.contains(&(session, prefix.family()));
        !self.complete.is_empty()
            && !out.label.is_reserved()
            && !has_next_hop(&fec.out_set().forwarding, out.next_hop)
            && peers.owner(out.next_hop).is_some_and(is_complete)
    }

    /// Takes a withdrawn label out of the stale entries, since our Release frees it at the peer.
    pub fn withdraw(
        &mut self,
        prefix: Prefix,
        (session, label): (SessionId, Option<Label>),
        fec: &mut Fec,
        services: &mut Services,
    ) {
        let is_withdrawn = |out: Out| {
            let owner = services.peers.owner(out.next_hop);
            owner.is_some_and(|(owner, _)| owner == session)
                && label.is_none_or(|label| label == out.label)
        };
        if let Some(left) = self.stale(prefix).map(|stale| stale.without(is_withdrawn)) {
            self.correct(prefix, left, fec, &mut services.operations);
        }
    }

    /// Reduces the stale entries to the next hops in `left`, which go on forwarding. The FEC stops
    /// being preserved if no next hop is left.
    fn correct(
        &mut self,
        prefix: Prefix,
        left: [Option<Forwarding>; 2],
        fec: &mut Fec,
        operations: &mut Vec<Operation>,
    ) {
        match left {
            [Some(Forwarding::Nowhere), _] => self.stop_preserving(prefix, fec),
            [_, Some(Forwarding::Nowhere)] if !fec.is_switching() => {
                self.stop_preserving(prefix, fec)
            }
            left => self.rewrite(prefix, left, fec, operations),
        }
    }

    fn rewrite(
        &mut self,
        prefix: Prefix,
        [switched, imposed]: [Option<Forwarding>; 2],
        fec: &mut Fec,
        operations: &mut Vec<Operation>,
    ) {
        let Some(stale) = self.fecs.get_mut(&prefix).and_then(|it| it.stale.as_mut()) else {
            return;
        };
        for (from, old, new) in [
            (None, &mut stale.imposed, imposed),
            (fec.shared_label.local(), &mut stale.switched, switched),
        ] {
            if let Some(to) = new {
                old.clone_from(&to);
                operations.push(connect(prefix, from, to));
            }
        }
        fec.assume_entries(&stale.switched, &stale.imposed);
    }

    fn stop_preserving(&mut self, prefix: Prefix, fec: &mut Fec) {
        self.fecs.entry(prefix).and_modify(|it| it.stale = None);
        self.unconfirmed -= 1;
        fec.invalidate_entries();
    }

    /// Whether helpers would wait in vain for a Mapping of the FEC's adopted label.
    pub fn is_abandoned(&self, prefix: Prefix, is_offered: bool, is_allocated: bool) -> bool {
        let is_lost = self.stale(prefix).is_none() && !is_offered;
        self.knows_routes
            && self.holds_label(prefix)
            && (is_lost || self.is_stale_and_ignored(prefix) || !is_allocated)
    }

    /// Records a Withdraw of the adopted label to this session. Returns false if the session has
    /// been sent that Withdraw before.
    pub fn note_withdraw(&mut self, prefix: Prefix, session: SessionId, peers: &Peers) -> bool {
        let told = self.withdrawn.entry(prefix).or_default();
        let is_new = !told.contains(&session);
        told.retain(|&other| !peers.is_lost(other));
        told.extend(is_new.then_some(session));
        is_new
    }

    /// Ends the last run's use of the FEC's label, and has the FEC's entries written anew.
    pub fn forget(&mut self, prefix: Prefix, fec: &mut Fec) {
        let Some(adopted) = (!self.fecs.is_empty())
            .then(|| self.fecs.remove(&prefix))
            .flatten()
        else {
            return;
        };
        self.unconfirmed -= usize::from(adopted.stale.is_some());
        self.withdrawn.remove(&prefix);
        self.withdrawn.shrink_to(2 * self.withdrawn.len());
        self.fecs.shrink_to(2 * self.fecs.len());
        if adopted.has_label {
            fec.shared_label.remove_user();
            fec.shared_label.remove_holder();
        }
        fec.invalidate_entries();
    }
}
