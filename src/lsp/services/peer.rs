//! What label distribution is told of a peer: its links, and the terms of its session.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::config::Limit;
use crate::wire::{Advertisement, Capabilities, Families, Family, LabelSet, LdpId, RestartTimers};

/// Names one session. A peer that returns gets a new ID, so nothing that was meant for its old
/// session can affect the new one. While the peer restarts gracefully, the old session is *stale*.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub NonZeroU32);

/// A Hello adjacency. These decide over which links a peer's labels are used.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Link {
    /// None for a targeted adjacency.
    pub interface: Option<Arc<str>>,
    pub peer: LdpId,
    /// Our label space on the link.
    pub space: u16,
    /// The source address of the peer's Hellos.
    pub source: IpAddr,
}

/// What an operational session negotiated.
#[derive(Clone, Debug)]
pub struct Peer {
    pub id: LdpId,
    /// Our label space toward the peer.
    pub space: u16,
    pub advertisement: Advertisement,
    /// On an ATM or Frame Relay link, the labels that we may assign.
    pub circuits: Option<LabelSet>,
    /// On such a link, the labels that either end may assign.
    pub common_circuits: Option<LabelSet>,
    pub max_pdu_length: u16,
    /// The families whose labels the peer may be sent (RFC 7552 7). They change with its Hellos.
    pub families: Families,
    /// The capabilities with which the session began. Each shard applies later changes to its copy.
    pub capabilities: Capabilities,
    pub restart: Option<RestartTimers>,
    pub usage: Arc<Usage>,
}

impl Peer {
    pub fn is_unsolicited(&self) -> bool {
        self.advertisement == Advertisement::Unsolicited
    }

    /// Notes that we released one of the peer's labels because of `accept` or `max-bindings`.
    pub fn note_discard(&self, family: Family) {
        self.discarded(family).store(true, Relaxed);
    }

    pub fn has_discarded(&self, family: Family) -> bool {
        self.discarded(family).load(Relaxed)
    }

    pub(super) fn discarded(&self, family: Family) -> &AtomicBool {
        &self.usage.discarded[usize::from(family == Family::Ipv6)]
    }
}

/// What all shards together keep for one session. The counts end with the session, so whatever is
/// torn down after that need not be subtracted.
#[derive(Debug, Default)]
pub struct Usage {
    /// Unsolicited Mappings that are retained.
    pub(in crate::lsp) bindings: AtomicUsize,
    /// Label Requests that are not yet answered.
    pub(in crate::lsp) requests: AtomicUsize,
    /// By family, whether `accept` or the limit has cost us labels since we last asked for all.
    discarded: [AtomicBool; 2],
    /// By limit, whether a refusal has been logged.
    pub(super) warned: [AtomicBool; Limit::ALL.len()],
}
