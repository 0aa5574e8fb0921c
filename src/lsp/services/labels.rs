//! Local labels: which one a FEC may take, and who waits for one when none is free.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::fec_id::FecId;
use super::late_releases::{Binding, LateReleases};
use super::outbox::Outbox;
use super::peer::SessionId;
use super::peers::Peers;
use super::timers::Tick;
use crate::config::GracefulRestart;
use crate::lsp::actor::ActorId;
use crate::switch::{Allocator, Lease, SpaceUsage};
use crate::wire::{Body, FecElement, Label, RestartTimers, Status, StatusCode};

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

pub struct Labels {
    allocator: Allocator,
    lease: Lease,
    waiters: BTreeMap<Waiter, FecId>,
    /// The peers that were sent No Label Resources, and not yet Label Resources Available.
    refused: BTreeSet<SessionId>,
    late_releases: LateReleases,
}

impl Labels {
    pub(super) fn new(allocator: Allocator) -> Self {
        Self {
            lease: Lease::new(allocator.clone()),
            allocator,
            waiters: BTreeMap::new(),
            refused: BTreeSet::new(),
            late_releases: LateReleases::default(),
        }
    }

    pub fn usage(&self) -> Vec<SpaceUsage> {
        self.allocator.usage()
    }

    pub fn take(&mut self, space: u16, fec: FecElement, session: SessionId) -> Option<Label> {
        let is_held = |label| self.late_releases.is_expected((fec, session, label));
        match space {
            0 => self.lease.take(is_held),
            _ => self.allocator.take(space, is_held),
        }
    }

    pub(super) fn end_lease(&mut self) {
        self.lease.end();
    }

    /// A Release that crossed our Withdraw or Mapping is followed by a second Release. For a while
    /// the label is not given to this FEC and peer again, because that Release would end it.
    pub fn expect_late_release(&mut self, binding: Binding, now: Tick) {
        self.late_releases.expect(binding, now);
    }

    pub fn expects_late_release(&self, binding: Binding) -> bool {
        self.late_releases.is_expected(binding)
    }

    pub fn next_expiry(&self) -> Option<Tick> {
        self.late_releases.next_expiry()
    }

    /// Stops expecting the late Releases whose time has passed, and returns whether there were any.
    pub fn expire(&mut self, now: Tick) -> bool {
        self.late_releases.expire(now)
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
