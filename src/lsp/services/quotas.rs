//! What one peer may make us keep. A peer at a limit is refused, and other peers are not affected.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use metrics::Counter;
use rustc_hash::FxHashMap;
use tracing::warn;

use super::peer::{Peer, SessionId, Usage};
use crate::config::{Config, Limit};
use crate::telemetry::Metrics;
use crate::wire::LdpId;

pub(super) fn binding_limit(peer: LdpId, config: &Config) -> usize {
    let neighbor = config.neighbor(peer.lsr);
    neighbor.map_or(config.limits.bindings, |neighbor| neighbor.max_bindings)
}

fn take_one(count: &AtomicUsize, limit: usize) -> bool {
    let one_more = |count| (count < limit).then_some(count + 1);
    count.fetch_update(Relaxed, Relaxed, one_more).is_ok()
}

struct Quota {
    peer: LdpId,
    usage: Arc<Usage>,
    binding_limit: usize,
    /// An on-demand peer's labels are not counted, since we asked for each of them.
    counts_bindings: bool,
}

/// A limit at which something of a peer's present session was refused.
pub struct LimitHit {
    pub peer: LdpId,
    pub limit: Limit,
    /// Whether what was refused is known to be still missing.
    pub persists: bool,
}

pub struct Quotas {
    config: Arc<Config>,
    sessions: FxHashMap<SessionId, Quota>,
    /// The number of refusals, by limit.
    refusals: Vec<Counter>,
}

impl Quotas {
    pub(super) fn new(config: Arc<Config>, metrics: &Metrics) -> Self {
        Self {
            config,
            sessions: FxHashMap::default(),
            refusals: Vec::from_iter(Limit::ALL.iter().map(|limit| limit.refusals(metrics))),
        }
    }

    pub(super) fn reconfigure(&mut self, config: Arc<Config>) {
        for quota in self.sessions.values_mut() {
            quota.binding_limit = binding_limit(quota.peer, &config);
        }
        self.config = config;
    }

    pub(super) fn attach(&mut self, session: SessionId, peer: &Peer) {
        let quota = Quota {
            peer: peer.id,
            usage: peer.usage.clone(),
            binding_limit: binding_limit(peer.id, &self.config),
            counts_bindings: peer.is_unsolicited(),
        };
        self.sessions.insert(session, quota);
    }

    pub(super) fn detach(&mut self, session: SessionId) {
        self.sessions.remove(&session);
    }

    /// Counts a refusal, and logs the first one of each session and limit.
    pub fn note_refusal(&self, session: SessionId, limit: Limit) {
        let index = limit as usize;
        self.refusals[index].increment(1);
        if let Some(Quota { peer, usage, .. }) = self.sessions.get(&session)
            && !usage.warned[index].swap(true, Relaxed)
        {
            warn!(%peer, limit = limit.key(), "a peer is at a limit; more is refused");
        }
    }

    pub fn limits_hit(&self) -> Vec<LimitHit> {
        let mut hits = Vec::new();
        for quota in self.sessions.values() {
            let was_hit = |limit: &&Limit| quota.usage.warned[**limit as usize].load(Relaxed);
            hits.extend(Limit::ALL.iter().filter(was_hit).map(|&limit| LimitHit {
                peer: quota.peer,
                limit,
                persists: match limit {
                    Limit::Bindings => quota.usage.bindings.load(Relaxed) >= quota.binding_limit,
                    _ => limit == Limit::Addresses,
                },
            }));
        }
        hits
    }

    /// Counts one more of this peer's labels, or returns false if the peer is at its limit.
    pub fn admit_binding(&self, session: SessionId) -> bool {
        let quota = self.sessions.get(&session);
        let admitted = quota.is_some_and(|it| take_one(&it.usage.bindings, it.binding_limit));
        if !admitted {
            self.note_refusal(session, Limit::Bindings);
        }
        admitted
    }

    /// Whether a reload has left this peer with more labels than it may have.
    pub fn has_excess_bindings(&self, session: SessionId) -> bool {
        let quota = self.sessions.get(&session);
        quota.is_some_and(|it| it.usage.bindings.load(Relaxed) > it.binding_limit)
    }

    pub fn binding_dropped(&self, session: SessionId) {
        if let Some(quota) = self.sessions.get(&session).filter(|it| it.counts_bindings) {
            quota.usage.bindings.fetch_sub(1, Relaxed);
        }
    }

    pub fn has_room_for_request(&self, session: SessionId) -> bool {
        let quota = self.sessions.get(&session);
        quota.is_some_and(|it| it.usage.requests.load(Relaxed) < self.config.limits.requests)
    }

    /// Counts a request of a peer that has `others` for the same FEC, or returns false at a limit.
    /// The caller then refuses with No Route, because No Label Resources would stop the peer from
    /// asking for any FEC (RFC 5036 3.5.8.1).
    pub fn admit_request(&self, session: SessionId, others: usize) -> bool {
        let (limits, quota) = (&self.config.limits, self.sessions.get(&session));
        let limit = if others >= limits.requests_per_fec {
            Limit::RequestsPerFec
        } else if quota.is_some_and(|it| take_one(&it.usage.requests, limits.requests)) {
            return true;
        } else {
            Limit::Requests
        };
        self.note_refusal(session, limit);
        false
    }

    /// Notes that an admitted request has been answered, refused or aborted.
    pub fn request_ended(&self, session: SessionId) {
        if let Some(quota) = self.sessions.get(&session) {
            quota.usage.requests.fetch_sub(1, Relaxed);
        }
    }
}
