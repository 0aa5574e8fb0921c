//! What one peer may make us keep. Past a limit it is refused, and other peers are not affected.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use metrics::Counter;
use tracing::warn;

use super::Context;
use crate::config::Limit;
use crate::lsp::peers::SessionId;
use crate::telemetry::Metrics;
use crate::wire::{Advertisement, StatusCode};

/// A counter for each limit.
pub struct Refusals(Vec<Counter>);

impl Refusals {
    pub fn new(metrics: &Metrics) -> Self {
        Self(Vec::from_iter(
            Limit::ALL.iter().map(|limit| limit.refusals(metrics)),
        ))
    }
}

fn take_one(count: &AtomicUsize, limit: usize) -> bool {
    let one_more = |count| (count < limit).then_some(count + 1);
    count.fetch_update(Relaxed, Relaxed, one_more).is_ok()
}

impl Context {
    /// Counts a refusal, and logs each session's first.
    pub fn note_refusal(&self, session: SessionId, limit: Limit) {
        let index = limit as usize;
        self.refusals.0[index].increment(1);
        if let Some(peer) = self.peers.get(session)
            && !peer.usage.warned[index].swap(true, Relaxed)
        {
            warn!(peer = %peer.id, limit = limit.key(), "a peer is at a limit; more is refused");
        }
    }

    /// Whether there is room for one more of this peer's labels. If so, it is counted.
    pub fn admit_binding(&self, session: SessionId) -> bool {
        let room = self.peers.with_binding_limit(session);
        let admitted = room.is_some_and(|(peer, limit)| take_one(&peer.usage.bindings, limit));
        if !admitted {
            self.note_refusal(session, Limit::Bindings);
            self.note_discard(session);
        }
        admitted
    }

    /// Whether a reload has left this peer with more labels than it may have.
    pub fn has_excess_bindings(&self, session: SessionId) -> bool {
        let room = self.peers.with_binding_limit(session);
        room.is_some_and(|(peer, limit)| peer.usage.bindings.load(Relaxed) > limit)
    }

    /// An on-demand peer's labels are not counted, since we asked for each.
    pub fn binding_dropped(&self, session: SessionId) {
        if let Some(peer) = self.peers.get(session)
            && peer.advertisement == Advertisement::Unsolicited
        {
            peer.usage.bindings.fetch_sub(1, Relaxed);
        }
    }

    pub fn has_room_for_request(&self, session: SessionId) -> bool {
        let peer = self.peers.get(session);
        peer.is_some_and(|peer| peer.usage.requests.load(Relaxed) < self.config.limits.requests)
    }

    /// Counts or refuses a request of a peer that has `others` for this FEC. No Label Resources
    /// would stop the peer asking for any FEC (RFC 5036 3.5.8.1), so the refusal is No Route.
    pub fn admit_request(&mut self, session: SessionId, id: u32, others: usize) -> bool {
        let (limits, peer) = (&self.config.limits, self.peers.get(session));
        let limit = if others >= limits.requests_per_fec {
            Limit::RequestsPerFec
        } else if peer.is_some_and(|peer| take_one(&peer.usage.requests, limits.requests)) {
            return true;
        } else {
            Limit::Requests
        };
        self.note_refusal(session, limit);
        self.refuse(session, id, StatusCode::NO_ROUTE);
        false
    }

    /// An admitted request has been answered, refused or aborted.
    pub fn request_ended(&self, session: SessionId) {
        if let Some(peer) = self.peers.get(session) {
            peer.usage.requests.fetch_sub(1, Relaxed);
        }
    }
}
