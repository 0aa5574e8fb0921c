//! What a FEC's registry shares with its control blocks, and the two entries that follow from it:
//! the entry that switches the shared label, and the entry that imposes a label.

use std::rc::Rc;
use std::sync::LazyLock;

use super::attributes::Path;
use super::circuit_labels::CircuitLabels;
use super::deadlines::Deadlines;
use super::host_address::HostAddressPeers;
use super::ingress::Ingress;
use super::releases::HeldReleases;
use super::requests::PendingRequests;
use super::route::{Match, ResolvedRoute};
use super::shared_label::{RetiredLabels, SharedLabel, platform_label};
use crate::lsp::services::{Epoch, Peers, Timer, TimerOwner, Timers};
use crate::runtime::push_and_prefetch;
use crate::switch::{Entry, Forwarding, LocalLabel, Operation};
use crate::wire::{Label, Prefix};

/// Returns the operation that writes an entry, or removes it if `to` leads nowhere.
#[inline(always)]
pub fn connect(fec: Prefix, from: Option<LocalLabel>, to: Forwarding) -> Operation {
    Operation::Connect(Entry { fec, from, to })
}

#[derive(Default, getset::CopyGetters, getset::Getters)]
pub struct Fec {
    route: Option<Rc<ResolvedRoute>>,
    /// The labels of the present next hops, as the unsolicited downstream block last reported them.
    #[getset(get = "pub")]
    out_set: Path,
    pub shared_label: SharedLabel,
    /// How many on-demand peers have a label that is not connected.
    unconnected_labels: u32,
    /// Whether the switch has the shared label's entry.
    #[getset(get_copy = "pub")]
    is_switching: bool,
    /// Whether the switch has the entry that imposes a label.
    #[getset(get_copy = "pub")]
    is_imposing: bool,
    /// Whether either entry may have to lead somewhere else.
    is_outdated: bool,
    /// Whether the FEC is counted in the metric `lsrd_lsps_broken`.
    #[getset(get_copy = "pub")]
    is_broken: bool,
    /// The last epoch that the registry has caught up with.
    #[getset(get_copy = "pub")]
    epoch: Epoch,
    rare: Option<Box<Rare>>,
}

/// Declares the parts that are empty for most FECs. They share one allocation, which a FEC has only
/// while some part is not empty.
macro_rules! rare_parts {
    ($($part:ident, $part_mut:ident: $type:ty;)*) => {
        #[derive(Default, PartialEq)]
        struct Rare {
            $($part: $type,)*
            retired_labels: RetiredLabels,
            /// Where the shared label leads while the new next hops may still route through us.
            old_path: Forwarding,
            /// The incoming labels of the entries that the driver refuses.
            failed_entries: Vec<Option<LocalLabel>>,
            timer: Timer,
        }

        impl Fec {$(
            pub fn $part(&self) -> &$type {
                &self.rare().$part
            }

            pub fn $part_mut(&mut self) -> &mut $type {
                &mut self.rare_mut().$part
            }
        )*}
    };
}

rare_parts! {
    requests, requests_mut: PendingRequests;
    releases, releases_mut: HeldReleases;
    host_address, host_address_mut: HostAddressPeers;
    ingress, ingress_mut: Ingress;
    deadlines, deadlines_mut: Deadlines;
    circuit_labels, circuit_labels_mut: CircuitLabels;
}

static EMPTY: LazyLock<Rare> = LazyLock::new(Rare::default);

impl Fec {
    pub fn new(route: Option<Rc<ResolvedRoute>>, epoch: Epoch) -> Self {
        Self {
            route,
            epoch,
            ..Self::default()
        }
    }

    fn rare(&self) -> &Rare {
        self.rare.as_deref().unwrap_or_else(|| &EMPTY)
    }

    fn rare_mut(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    /// Sets the FEC's epoch. Returns the previous epoch, or None if the FEC was up to date.
    pub fn advance_to(&mut self, epoch: Epoch) -> Option<Epoch> {
        Some(std::mem::replace(&mut self.epoch, epoch)).filter(|&old| old != epoch)
    }

    pub fn route(&self) -> Option<&Rc<ResolvedRoute>> {
        self.route.as_ref()
    }

    /// Replaces the route, and returns whether the new route differs.
    pub fn set_route(&mut self, route: Option<Rc<ResolvedRoute>>) -> bool {
        let deaggregated = self.deaggregates();
        let old = std::mem::replace(&mut self.route, route);
        self.is_outdated |= deaggregated != self.deaggregates();
        old != self.route
    }

    pub fn is_egress(&self) -> bool {
        self.route().is_some_and(|route| route.egress)
    }

    pub fn has_exact_route(&self) -> bool {
        self.route().is_some_and(|it| it.matched != Match::Longest)
    }

    pub fn has_igp_route(&self) -> bool {
        self.route().is_some_and(|it| it.source.is_from_igp())
    }

    /// Whether LSPs from unsolicited peers end here, although the route leads on and a label is
    /// imposed for it (RFC 3031 4.1.4).
    pub fn deaggregates(&self) -> bool {
        (self.route()).is_some_and(|it| it.matched == Match::Exact && it.source.deaggregates())
    }

    /// Whether the FEC is waiting out the delay after a panic.
    pub fn is_paused(&self) -> bool {
        self.deadlines().is_paused() && self.route.is_some()
    }

    /// Replaces the out set, and returns the old out set.
    #[inline(always)]
    pub fn set_out_set(&mut self, out_set: Path) -> Path {
        self.is_outdated |= self.out_set.forwarding != out_set.forwarding;
        std::mem::replace(&mut self.out_set, out_set)
    }

    /// Returns where the packets go that arrive with the shared label.
    pub fn shared_path(&self) -> &Path {
        static LOCAL: LazyLock<Path> = LazyLock::new(Path::local);
        if self.deaggregates() {
            &LOCAL
        } else {
            &self.out_set
        }
    }

    /// Returns the path that the shared label keeps in place of the out set. It usually leads nowhere.
    pub fn old_path(&self) -> &Forwarding {
        &self.rare().old_path
    }

    /// Has the shared label keep its present path, whatever becomes of the out set.
    pub fn keep_old_path(&mut self) {
        if !self.old_path().is_labelled() {
            self.rare_mut().old_path = self.out_set.forwarding.clone();
        }
    }

    pub fn leave_old_path(&mut self) {
        if let Some(rare) = &mut self.rare {
            self.is_outdated |= std::mem::take(&mut rare.old_path).is_labelled();
        }
    }

    /// Returns where unlabelled packets go: down the LSP that starts here, or else by the out set.
    pub fn imposition(&self) -> Option<&Forwarding> {
        let out_set = Some(&self.out_set.forwarding).filter(|to| to.is_labelled());
        self.ingress().forwarding().or(out_set)
    }

    /// Connects the LSP that starts here, or disconnects it if `to` leads nowhere.
    pub fn connect_ingress(&mut self, to: Forwarding) {
        self.ingress_mut().connect(to);
        self.is_outdated = true;
    }

    /// Adds a holder of a label, shared or retired, whose peer has been sent a Withdraw.
    pub fn hold_withdrawn_label(&mut self, label: Label) {
        if !self.shared_label.add_holder(label) {
            self.rare_mut().retired_labels.add_holders(label, 1);
        }
    }

    /// Removes a holder of a shared or retired label.
    pub fn release_label(&mut self, label: Label, operations: &mut Vec<Operation>) {
        if self.shared_label.get() == Some(label) {
            self.shared_label.remove_holder();
        } else if self.rare_mut().retired_labels.remove_holder(label) {
            operations.push(Operation::Free(platform_label(label)));
        }
    }

    /// Moves the FEC away from its shared label. Each peer gets a fresh label as soon as it has
    /// released the old one, so a slow peer delays no other.
    pub fn retire_shared_label(&mut self, fec: Prefix, operations: &mut Vec<Operation>) {
        let Some((label, holders)) = self.shared_label.retire() else {
            return;
        };
        (self.is_switching, self.is_outdated) = (false, true);
        let local = platform_label(label);
        operations.push(connect(fec, Some(local), Forwarding::Nowhere));
        match holders {
            0 => operations.push(Operation::Free(local)),
            _ => self.rare_mut().retired_labels.add_holders(label, holders),
        }
    }

    /// Records which entries the switch has from before a restart.
    pub fn assume_entries(&mut self, switched: &Forwarding, imposed: &Forwarding) {
        self.is_switching = *switched != Forwarding::Nowhere;
        self.is_imposing = imposed.is_labelled();
    }

    /// Has `write_entries` write both entries, whether or not anything has changed.
    pub fn invalidate_entries(&mut self) {
        self.is_outdated = true;
    }

    /// Writes the entries if they have changed. The registry calls this once all blocks have run,
    /// so the switch never sees an intermediate state.
    pub fn write_entries(&mut self, fec: Prefix, operations: &mut Vec<Operation>) {
        let label = self.shared_label.local();
        let released = self.shared_label.take_if_released();
        let is_used = self.shared_label.users() > 0 && !self.shared_path().leads_nowhere();
        if std::mem::take(&mut self.is_outdated) || is_used != self.is_switching {
            let imposed = self.imposition();
            let old_path = Some(self.old_path()).filter(|to| to.is_labelled());
            let switched = is_used.then(|| old_path.unwrap_or(&self.shared_path().forwarding));
            let mut write = |from, to: Option<&Forwarding>, is_present| match to {
                Some(to) => push_and_prefetch(operations, connect(fec, from, to.clone())),
                None if is_present => {
                    push_and_prefetch(operations, connect(fec, from, Forwarding::Nowhere))
                }
                None => {}
            };
            write(None, imposed, self.is_imposing);
            write(label, switched, self.is_switching);
            (self.is_imposing, self.is_switching) = (imposed.is_some(), is_used);
        }
        if let Some(label) = released {
            operations.push(Operation::Free(label));
        }
    }

    pub fn count_unconnected_labels(&mut self, change: i32) {
        self.unconnected_labels = self.unconnected_labels.wrapping_add_signed(change);
    }

    pub fn set_entry_failed(&mut self, from: Option<LocalLabel>, has_failed: bool) {
        let failed = &mut self.rare_mut().failed_entries;
        failed.retain(|&other| other != from);
        failed.extend(has_failed.then_some(from));
    }

    /// Whether a peer has a label that does not forward. `exempt_users` is the number of the shared
    /// label's users that are not peers: 1 while a graceful restart preserves the label.
    pub fn drops_labelled_packets(&self, exempt_users: u32) -> bool {
        self.unconnected_labels > 0
            || !self.rare().failed_entries.is_empty()
            || self.circuit_labels().is_any_unconnected()
            || !self.is_switching && self.shared_label.users() > exempt_users
    }

    /// Sets the flag, and returns the change to the number of broken FECs: -1, 0 or 1.
    pub fn set_broken(&mut self, is_broken: bool) -> i8 {
        i8::from(is_broken) - i8::from(std::mem::replace(&mut self.is_broken, is_broken))
    }

    pub fn forget_lost(&mut self, peers: &Peers) {
        if let Some(rare) = &mut self.rare {
            rare.requests.forget_lost(peers);
            rare.host_address.forget_lost(peers);
        }
    }

    /// Sets the registry's timer to the earliest deadline, and drops what is no longer needed.
    pub fn tidy(&mut self, has_blocks: bool, timers: &mut Timers, registry: TimerOwner) {
        let Some(rare) = &mut self.rare else { return };
        if !has_blocks && rare.requests.is_empty() && rare.releases.is_empty() {
            rare.host_address = HostAddressPeers::default();
        }
        if self.route.is_none() {
            rare.deadlines.resume_if(|_| true);
            rare.deadlines.set_offer_at(None);
        }
        let deadlines = [rare.deadlines.earliest(), rare.releases.deadline()];
        let earliest = deadlines.into_iter().flatten().min();
        timers.set(&mut rare.timer, earliest, registry);
        self.rare.take_if(|rare| **rare == *EMPTY);
    }

    /// Whether the FEC has nothing that its registry would have to keep.
    pub fn is_empty(&self) -> bool {
        self.rare.is_none()
            && !self.has_exact_route()
            && self.shared_label.get().is_none()
            && !self.is_imposing
    }

    /// Starts afresh after a panic, and returns the old state. What the peers and the operator have
    /// asked for is kept.
    pub fn reset(&mut self, route: Option<Rc<ResolvedRoute>>, peers: &Peers) -> Self {
        let mut old = std::mem::replace(self, Self::new(route, peers.epochs.current()));
        *self.requests_mut() = std::mem::take(old.requests_mut());
        *self.host_address_mut() = std::mem::take(old.host_address_mut());
        self.ingress_mut().configure(old.ingress().configured());
        self.forget_lost(peers);
        old
    }
}
