//! What a FEC's registry shares with its control blocks: the route, and what follows from it.

use std::rc::Rc;
use std::sync::Arc;

use super::outbox::{HeldRelease, Role};
use super::{Context, Tick, Timer};
use crate::lsp::attributes::{Loop, Path};
use crate::lsp::mail::OfferChanged;
use crate::lsp::on_demand::Ingress;
use crate::lsp::peer::Peer;
use crate::lsp::peers::{Epoch, Peers, SessionId};
use crate::lsp::registry::REGISTRY;
use crate::lsp::route::{Match, Route};
use crate::net::NextHop;
use crate::switch::{Entry, Forwarding, LocalLabel, Operation};
use crate::wire::{Attributes, Label};

#[derive(Default)]
pub struct Fec {
    pub route: Option<Rc<Route>>,
    /// The unsolicited downstream block's out set.
    pub path: Path,
    /// The one label that all unsolicited peers on generic links get (RFC 5036 3.5.7.1).
    pub shared_label: Option<Label>,
    /// How many of them have not released it, and how many may still use it.
    pub holders: u32,
    pub users: u32,
    /// Labels of their own, advertised and not connected.
    pub dangling: u32,
    /// Whether the switch has the entry of the shared label, and the entry that imposes a label.
    pub(super) switching: bool,
    pub(super) imposing: bool,
    /// Either entry may be out of date.
    pub stale: bool,
    broken: bool,
    /// How much of the sessions' history the registry has taken in.
    pub epoch: Epoch,
    pub rare: Option<Box<Rare>>,
}

/// What few FECs need, kept apart so that the others stay small.
#[derive(Default, PartialEq)]
pub struct Rare {
    /// Unsolicited peers that released their label unprompted (RFC 5036 A.1.4, note 1).
    pub declined: Vec<SessionId>,
    pub requests: Vec<PendingRequest>,
    pub held: Vec<HeldRelease>,
    /// Open requests, each with a label that was released behind it.
    pub overtaken: Vec<(u32, Label)>,
    /// Peers that name this FEC by RFC 3036's Host Address element.
    pub host_address: Vec<(SessionId, Role)>,
    pub ingress: Ingress,
    /// After a panic, when the FEC is advertised again.
    pub resume_at: Option<Tick>,
    /// After its links have failed, when the FEC's label is withdrawn unless a new route comes.
    pub withdraw_at: Option<Tick>,
    pub timer: Timer,
    /// The entries that the driver refuses, by their incoming labels.
    pub failed_entries: Vec<Option<LocalLabel>>,
    /// Former shared labels, each listed once for every peer that has yet to release it.
    pub retired_labels: Vec<Label>,
}

impl Rare {
    pub fn forget_lost(&mut self, peers: &Peers) {
        let is_up = |session| !peers.is_lost(session);
        self.declined.retain(|&session| is_up(session));
        self.requests.retain(|request| is_up(request.session));
        self.host_address.retain(|&(session, _)| is_up(session));
    }
}

/// An unanswered Label Request on an unsolicited session.
#[derive(Clone, Copy, PartialEq)]
pub struct PendingRequest {
    pub session: SessionId,
    pub id: u32,
    pub queue: bool,
}

/// What an unsolicited peer should be told.
pub struct Offer {
    pub egress: bool,
    pub attributes: Attributes,
}

impl Fec {
    pub fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    /// Some if an LSP is to start here, whatever the `request` filter says.
    pub fn pinned(&self) -> Option<bool> {
        self.rare.as_ref()?.ingress.pinned
    }

    /// Only after a restart does it have one without a block.
    pub fn has_label_or_entry(&self) -> bool {
        self.shared_label.is_some() || self.imposing
    }

    /// The way of unlabelled packets.
    pub fn imposition(&self) -> Option<&Forwarding> {
        let own = self.rare.as_ref().map(|rare| &rare.ingress.forwarding);
        own.into_iter()
            .chain([&self.path.forwarding])
            .find(|to| to.is_labelled())
    }

    pub fn is_broken(&self) -> bool {
        self.broken
    }

    pub fn is_resting(&self) -> bool {
        let rare = self.rare.as_ref();
        rare.is_some_and(|rare| rare.resume_at.is_some()) && self.route.is_some()
    }

    pub fn is_egress(&self) -> bool {
        self.route.as_ref().is_some_and(|route| route.egress)
    }

    /// Whether LSPs from unsolicited peers end here, although the route leads on and a label is
    /// imposed for it (RFC 3031 4.1.4).
    pub fn deaggregates(&self) -> bool {
        let route = self.route.as_ref();
        route.is_some_and(|route| route.matched == Match::Exact && route.source.deaggregates())
    }

    pub fn has_exact_route(&self) -> bool {
        let route = self.route.as_ref();
        route.is_some_and(|route| route.matched != Match::Longest)
    }
}

impl Context {
    /// Replaces the out set, and has the registry tell the unsolicited upstream blocks.
    pub fn set_path(&mut self, path: Path, route_changed: bool) {
        if route_changed || path != self.fec.path {
            let (old, new) = (&self.fec.path.forwarding, &path.forwarding);
            let rerouted = route_changed && old != new;
            self.fec.stale |= old != new;
            let old = std::mem::replace(&mut self.fec.path, path);
            if !self.awaits_route(&old.forwarding) {
                REGISTRY.do_send(OfferChanged { rerouted }, self);
            }
        }
    }

    /// Whether the label stays advertised for now, though the out set is empty. When its links have
    /// failed, the IGP soon has a new route, and to withdraw the label and advertise it again would
    /// lengthen the outage by a round trip for each hop upstream. The wait lasts only while plain
    /// IP has no way either.
    fn awaits_route(&mut self, old: &Forwarding) -> bool {
        let is_down = |next_hop: &Arc<NextHop>| self.peers.devices().is_down(next_hop);
        let has_no_way = self.fec.path.leads_nowhere()
            && (self.route())
                .is_none_or(|route| !route.egress && route.source.next_hops().iter().all(is_down));
        if !has_no_way {
            self.fec
                .rare
                .iter_mut()
                .for_each(|it| it.withdraw_at = None);
        } else if self.fec.users > 0
            && old.is_labelled()
            && old.outs().all(|it| is_down(it.next_hop))
        {
            self.fec.rare().withdraw_at = Some(self.now() + self.config.timers.route_wait);
        }
        (self.fec.rare.as_ref()).is_some_and(|rare| rare.withdraw_at.is_some())
    }

    pub fn stop_awaiting_route(&mut self) {
        if (self.fec.rare.as_mut()).is_some_and(|rare| rare.withdraw_at.take().is_some()) {
            REGISTRY.do_send(OfferChanged { rerouted: false }, self);
        }
    }

    /// The attributes of a Mapping to this peer for an LSP that goes on by `path`.
    pub fn attributes_for(&self, path: &Path, peer: Option<&Peer>) -> Result<Attributes, Loop> {
        let attributes = self.loops.for_mapping(path, peer)?;
        let devices = self.peers.devices();
        let mtu = peer.and_then(|peer| devices.mtu_to_signal(&path.forwarding, peer));
        Ok(match mtu {
            Some(mtu) => attributes.with_mtu(mtu),
            None => attributes,
        })
    }

    /// Whether any unsolicited peer should have a label (RFC 5036 3.5.7.1.1, 3.5.7.1.2).
    pub fn has_offer(&self) -> bool {
        let independent = !self.is_ordered();
        let is_offered =
            !self.fec.path.leads_nowhere() || independent && self.fec.has_exact_route();
        is_offered && !self.fec.is_resting()
    }

    pub fn offer_to(&self, session: SessionId) -> Option<Offer> {
        let peer = self.peers.get(session).filter(|_| self.has_offer())?;
        if !self.gives_to(peer) {
            return None;
        }
        // Split horizon (RFC 3215 3.9.1).
        if self.is_ordered() && self.route()?.leads_to(peer.id.lsr) {
            return None;
        }
        let local = self.fec.deaggregates().then(Path::local);
        let path = local.as_ref().unwrap_or(&self.fec.path);
        let attributes = self.attributes_for(path, Some(peer));
        Some(Offer {
            // A prefix that only deaggregates here keeps its real label. A null would expose an
            // inner label to this router, and each longer route would cost a Withdraw.
            egress: self.fec.path.is_local(),
            attributes: attributes.ok()?,
        })
    }

    /// Removes and returns the ID of one of this unsolicited peer's unanswered requests.
    pub fn take_request(&mut self, session: SessionId) -> Option<u32> {
        let requests = &mut self.fec.rare.as_mut()?.requests;
        let is_its = |request: &PendingRequest| request.session == session;
        let oldest = requests.iter().position(is_its)?;
        let request = requests.remove(oldest);
        self.request_ended(session);
        Some(request.id)
    }

    /// Whether this LSR wants an LSP of its own for the FEC.
    pub fn is_wanted(&self) -> bool {
        let next_hop = || Some(self.route()?.hops.first()?.lsr);
        self.fec.pinned().is_some()
            || self.fec.has_exact_route() && self.filters.requests(next_hop(), self.prefix)
    }

    /// Whether on-demand next hops are asked on behalf of unsolicited peers too.
    pub fn is_wanted_for_peers(&self) -> bool {
        self.is_wanted() && self.serves_unsolicited()
    }

    /// Whether the FEC needs its unsolicited downstream block even without a label in it. A route
    /// that only covers the FEC is a reason just while someone waits for a label.
    pub fn seeks_label(&self) -> bool {
        let rare = self.fec.rare.as_ref();
        let is_asked = rare.is_some_and(|rare| !rare.requests.is_empty());
        self.fec.has_exact_route() || self.route().is_some() && (is_asked || self.is_wanted())
    }

    /// Sends unlabelled packets down the LSP that starts here, rather than by the out set.
    pub fn impose(&mut self, to: Forwarding) {
        self.fec.rare().ingress.forwarding = to;
        self.fec.stale = true;
    }

    /// Writes the two entries that blocks share, once, when all of them have had their say.
    pub fn write_shared_entries(&mut self) {
        if !self.confirm_entries() || !std::mem::take(&mut self.fec.stale) {
            return;
        }
        let fec = &mut self.fec;
        let mut write = |from, to: Option<&Forwarding>, present: &mut bool| {
            if std::mem::replace(present, to.is_some()) || to.is_some() {
                let (fec, to) = (self.prefix, to.cloned().unwrap_or_default());
                let entry = Entry { fec, from, to };
                self.operations.push(Operation::Connect(entry));
            }
        };
        let mut imposing = fec.imposing;
        write(None, fec.imposition(), &mut imposing);
        fec.imposing = imposing;
        let local = fec.deaggregates().then(Path::local);
        let path = local.as_ref().unwrap_or(&fec.path);
        if let Some(label) = fec.shared_label {
            let label = LocalLabel { space: 0, label };
            let switched = fec.users > 0 && !path.leads_nowhere();
            write(
                Some(label),
                switched.then_some(&path.forwarding),
                &mut fec.switching,
            );
            if fec.holders == 0 {
                fec.shared_label = None;
                self.operations.push(Operation::Free(label));
            }
        }
    }

    /// Takes the FEC at hand out of the shard's queues and counts.
    pub fn forget_fec(&mut self, fec: &Fec) {
        self.alarms.forget(self.prefix);
        self.restart.forget(self.prefix);
        self.labels.forget_waiters(self.prefix);
        self.census.broken.decrement(u8::from(fec.broken));
    }

    /// Removes an entry of the FEC at hand, whether or not the switch has it.
    pub fn cut(&mut self, from: Option<LocalLabel>) {
        let (fec, to) = (self.prefix, Forwarding::Nowhere);
        self.operations
            .push(Operation::Connect(Entry { fec, from, to }));
    }

    pub fn free(&mut self, label: LocalLabel) {
        self.operations.push(Operation::Free(label));
    }

    pub fn count_if_broken(&mut self) {
        let fec = &self.fec;
        let broken = fec.dangling > 0
            || (fec.rare.as_ref()).is_some_and(|rare| !rare.failed_entries.is_empty())
            || !fec.switching && fec.users > u32::from(self.restart.holds_label(self.prefix))
            || !fec.imposing && !fec.is_egress() && self.is_wanted();
        if std::mem::replace(&mut self.fec.broken, broken) != broken {
            self.census.broken.increment(if broken { 1 } else { -1 });
        }
    }
}
