//! What label distribution is told of a peer: its links, and the terms of its session.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::config::Limit;
use crate::wire::{Advertisement, Capabilities, Families, LabelSet, LdpId, RestartTimers};

/// A link Hello adjacency. A peer's labels are used only over these.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Link {
    pub interface: Arc<str>,
    pub peer: LdpId,
    /// Our label space on it.
    pub space: u16,
    /// Of the peer's Hellos.
    pub source: IpAddr,
}

/// What an operational session negotiated.
#[derive(Clone, Debug)]
pub struct Peer {
    pub id: LdpId,
    /// Our label space toward it.
    pub space: u16,
    pub advertisement: Advertisement,
    /// On an ATM or Frame Relay link, the labels that we may assign.
    pub circuits: Option<LabelSet>,
    /// And those that either end may.
    pub common_circuits: Option<LabelSet>,
    pub max_pdu_length: u16,
    /// What it may be sent (RFC 7552 7). It follows its Hellos, so it may change.
    pub families: Families,
    /// As the session began. Capability messages then reach each shard.
    pub capabilities: Capabilities,
    pub restart: Option<RestartTimers>,
    /// Starts empty.
    pub usage: Arc<Usage>,
}

/// What all shards together keep for one session. It ends with the session, so what is torn down
/// after that need not be counted.
#[derive(Debug, Default)]
pub struct Usage {
    /// Unsolicited Mappings that are retained.
    pub(super) bindings: AtomicUsize,
    /// Label Requests that are not yet answered.
    pub(super) requests: AtomicUsize,
    /// By family, whether `accept` or the limit has cost us labels since we last asked for all.
    pub(super) discarded: [AtomicBool; 2],
    pub(super) warned: [AtomicBool; Limit::ALL.len()],
}
