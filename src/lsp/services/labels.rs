//! Local labels: which one a FEC may take, and who waits for one when none is free.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::time::Duration;

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use super::fec_id::FecId;
use super::outbox::Outbox;
use super::peer::SessionId;
use super::peers::Peers;
use super::timers::Tick;
use crate::config::GracefulRestart;
use crate::lsp::actor::ActorId;
use crate::switch::Allocator;
use crate::wire::{Body, FecElement, Label, RestartTimers, Status, StatusCode};

/// How long a second Release for a binding may still be on its way.
const LATE_RELEASE: Duration = Duration::from_secs(5);
/// The shortest time between two passes over the bindings that may get a late Release.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(1);

/// Returns how long a freed label may still be sent to us: by a helper that waits for us, or by
/// this peer as it restarts (RFC 3478 3.3).
pub fn quarantine(own: &GracefulRestart, peer: Option<RestartTimers>) -> Duration {
    let ours = own.enabled.then(|| own.reconnect_time + own.recovery_time);
    let theirs = peer.filter(|it| !it.reconnect.is_zero()).map(|peer| {
        // A peer announces no Recovery Time until it has restarted, so we assume its Reconnect Time.
        let recovery = peer.recovery.max(peer.reconnect);
        peer.reconnect.min(own.max_reconnect_time) + recovery.min(own.max_recovery_time)
    });
    ours.max(theirs).unwrap_or_default()
}

/// A label space, and a block in RESOURCE_AWAITED. Older blocks have lower IDs.
type Waiter = (u16, ActorId);
/// A label, with the FEC and the peer that it was given for.
type Binding = (FecElement, SessionId, Label);

#[derive(getset::CopyGetters)]
pub struct Labels {
    allocator: Allocator,
    waiters: BTreeMap<Waiter, FecId>,
    /// The peers that were sent No Label Resources, and not yet Label Resources Available.
    refused: BTreeSet<SessionId>,
    /// Until when each binding may get a late Release. The key is a hash, since a collision only
    /// makes the allocator pass over one label.
    late_releases: HashMap<u64, Tick>,
    #[getset(get_copy = "pub")]
    next_expiry: Option<Tick>,
}

impl Labels {
    pub(super) fn new(allocator: Allocator) -> Self {
        Self {
            allocator,
            waiters: BTreeMap::new(),
            refused: BTreeSet::new(),
            late_releases: HashMap::default(),
            next_expiry: None,
        }
    }

    pub fn take(&self, space: u16, fec: FecElement, session: SessionId) -> Option<Label> {
        let is_held = |label| self.expects_late_release((fec, session, label));
        self.allocator.take(space, is_held)
    }

    /// A Release that crossed our Withdraw or Mapping is followed by a second Release. For a while
    /// the label is not given to this FEC and peer again, because that Release would end it.
    pub fn expect_late_release(&mut self, binding: Binding, now: Tick) {
        (self.late_releases).insert(FxBuildHasher.hash_one(binding), now + LATE_RELEASE);
        self.next_expiry.get_or_insert(now + LATE_RELEASE);
    }

    pub fn expects_late_release(&self, binding: Binding) -> bool {
        !self.late_releases.is_empty()
            && (self.late_releases).contains_key(&FxBuildHasher.hash_one(binding))
    }

    /// Stops expecting the late Releases whose time has passed, and returns whether there were any.
    pub fn expire(&mut self, now: Tick) -> bool {
        if self.next_expiry.is_none_or(|at| at > now) {
            return false;
        }
        let expected = &mut self.late_releases;
        let before = expected.len();
        expected.retain(|_, until| *until > now);
        expected.shrink_to(2 * expected.len());
        let earliest = expected.values().min();
        self.next_expiry = earliest.map(|&until| until.max(now + EXPIRY_INTERVAL));
        expected.len() < before
    }

    pub fn add_waiter(&mut self, waiter: Waiter, fec: FecId) {
        self.waiters.insert(waiter, fec);
    }

    pub fn remove_waiter(&mut self, waiter: Waiter) {
        self.waiters.remove(&waiter);
    }

    pub fn has_waiters(&self) -> bool {
        !self.waiters.is_empty()
    }

    /// Returns the first waiter after `previous` whose label space has a free label.
    pub fn next_waiter(&self, previous: Waiter) -> Option<(Waiter, FecId)> {
        let mut from = previous;
        loop {
            let mut later = self.waiters.range(from..);
            let (&waiter, &fec) = later.find(|(waiter, _)| **waiter != previous)?;
            if self.allocator.has_free(waiter.0) {
                return Some((waiter, fec));
            }
            from = (waiter.0.checked_add(1)?, ActorId::REGISTRY);
        }
    }

    pub(super) fn forget_waiters(&mut self, fec: FecId) {
        self.waiters.retain(|_, other| *other != fec);
    }

    pub fn note_refused(&mut self, session: SessionId) {
        self.refused.insert(session);
    }

    pub fn is_refused(&self, session: SessionId) -> bool {
        self.refused.contains(&session)
    }

    /// Tells each refused peer whose label space has a free label again (RFC 5036 A.1.13).
    pub fn announce_available(&mut self, peers: &Peers, outbox: &mut Outbox) {
        let has_free = |&session: &SessionId| self.allocator.has_free(peers.space_of(session));
        for session in self.refused.extract_if(.., has_free) {
            let status = Status::new(StatusCode::LABEL_RESOURCES_AVAILABLE);
            outbox.send(session, Body::Notification(status.into()));
        }
    }

    pub(super) fn forget(&mut self, session: SessionId) {
        self.refused.remove(&session);
    }
}
