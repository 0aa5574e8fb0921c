//! The context of every registry and control block: all that one may know, and all that it may do.
//!
//! Nothing here touches a socket or a clock. Effects are collected, and the shard sends no LDP
//! message before the switch has confirmed the operations collected with it. So a label is
//! advertised only once it is connected, and released only once it is out of use.
//!
//! Each file adds its own methods to [`Context`]. Start with `fec`, which is what blocks share;
//! they act through `outbox`, `labels` and `alarms`.

mod alarms;
mod fec;
mod labels;
mod outbox;
mod quotas;
mod restart;
mod setbacks;
mod stopwatch;
mod wildcards;

use std::sync::Arc;

use tracing::debug;

pub use self::alarms::{Tick, Timer, Timers};
pub use self::fec::{Fec, Offer, PendingRequest, Rare};
pub use self::labels::{Labels, OwnLabel};
pub use self::outbox::{HeldRelease, Outbox, Role, Signal, shard_of_request};
use self::quotas::Refusals;
use self::restart::Restart;
pub use self::restart::quarantine;
use self::setbacks::LastRefusals;
pub use self::setbacks::Refusal;
pub use self::stopwatch::Stopwatch;
use self::wildcards::Review;
use super::actor::Queue;
use super::attributes::LoopRules;
use super::block::MACHINES;
use super::census::{BlockStats, Observer};
use super::filters::Filters;
use super::peer::Peer;
use super::peers::{Peers, SessionId};
use super::route::{PeerHop, Route};
use crate::config::{Config, Control, Merge, Retention};
use crate::switch::{Allocator, DriverCapabilities, Operation};
use crate::telemetry::Metrics;
use crate::wire::{Advertisement, Prefix};

pub struct Context {
    pub capabilities: DriverCapabilities,
    pub config: Arc<Config>,
    pub loops: LoopRules,
    pub filters: Filters,
    pub peers: Peers,
    /// The FEC at hand.
    pub prefix: Prefix,
    pub fec: Fec,
    /// Whose typed wildcard Request is being answered for it, and the Message ID.
    pub wildcard_request: Option<(SessionId, u32)>,
    pub queue: Queue,
    pub alarms: Timers,
    pub labels: Labels,
    pub outbox: Outbox,
    pub operations: Vec<Operation>,
    pub census: BlockStats,
    pub last_refusals: LastRefusals,
    pub restart: Restart,
    refusals: Refusals,
    review: Review,
    proposes_unsolicited: bool,
}

/// What a shard needs from the rest of its router.
#[derive(Clone)]
pub struct ShardSetup {
    pub config: Arc<Config>,
    pub allocator: Allocator,
    pub capabilities: DriverCapabilities,
    pub metrics: Metrics,
    pub observer: Option<Observer>,
    pub partition: Partition,
}

/// Which of how many shards this one is.
#[derive(Clone, Copy)]
pub struct Partition {
    pub number: usize,
    pub count: usize,
}

impl Partition {
    pub fn owns(self, prefix: Prefix) -> bool {
        prefix.shard(self.count) == self.number
    }
}

fn proposes_unsolicited(config: &Config) -> bool {
    let own = config.interfaces.iter().map(|each| each.advertisement);
    let mut modes = own.chain([config.labels.advertisement]);
    modes.any(|mode| mode == Advertisement::Unsolicited)
}

impl Context {
    pub fn new(setting: ShardSetup) -> Self {
        let config = setting.config;
        Self {
            capabilities: setting.capabilities,
            proposes_unsolicited: proposes_unsolicited(&config),
            filters: Filters::new(config.clone()),
            loops: LoopRules::new(&config),
            peers: Peers::new(config.clone()),
            prefix: Prefix::host(config.router_id.into()),
            fec: Fec::default(),
            wildcard_request: None,
            queue: Queue::default(),
            alarms: Timers::default(),
            labels: Labels::new(setting.allocator),
            outbox: Outbox::new(setting.partition),
            operations: Vec::new(),
            last_refusals: LastRefusals::default(),
            restart: Restart::default(),
            census: BlockStats::new(MACHINES, &setting.metrics, setting.observer),
            refusals: Refusals::new(&setting.metrics),
            review: Review::default(),
            config,
        }
    }

    pub fn reconfigure(&mut self, config: Arc<Config>) {
        self.proposes_unsolicited = proposes_unsolicited(&config);
        self.loops = LoopRules::new(&config);
        self.filters = Filters::new(config.clone());
        self.peers.reconfigure(config.clone());
        let old = std::mem::replace(&mut self.config, config);
        self.review_discards(&old);
    }

    /// Whether policy permits this peer the FEC's label, and its labelled packets can reach us.
    pub fn gives_to(&self, peer: &Peer) -> bool {
        let obstacle = (self.peers.devices()).obstacle_from(peer, self.prefix.family());
        obstacle.is_none() && self.filters.gives(peer, self.prefix)
    }

    pub fn withholds_from(&self, session: SessionId) -> bool {
        (self.peers.get(session)).is_some_and(|peer| !self.gives_to(peer))
    }

    /// Whether the FEC is of a family that this session does not carry.
    pub fn is_foreign_to(&self, session: SessionId) -> bool {
        let peer = self.peers.get(session);
        peer.is_some_and(|peer| !peer.families.has(self.prefix.family()))
    }

    pub fn route(&self) -> Option<&Route> {
        self.fec.route.as_deref()
    }

    /// Whether this peer is a next hop of the FEC, on any of its sessions.
    pub fn is_next_hop(&self, session: SessionId) -> bool {
        let peer = self.peers.get(session);
        (self.route().zip(peer)).is_some_and(|(route, peer)| route.leads_to(peer.id.lsr))
    }

    /// Whether this hop still has a session, an adjacency and an accepted label.
    pub fn reaches(&self, hop: &PeerHop) -> bool {
        let owner = self.peers.carrier(&hop.next_hop, self.prefix.family());
        owner.is_some_and(|(session, _)| session == self.peers.successor_of(hop.session))
            && self.filters.accepts(hop.lsr, self.prefix)
    }

    /// The label space from which this peer's labels come.
    pub fn space_of(&self, session: SessionId) -> u16 {
        self.peers.get(session).map_or(0, |peer| peer.space)
    }

    pub fn merges(&self) -> bool {
        self.config.labels.merge != Merge::No
    }

    pub fn is_conservative(&self) -> bool {
        self.config.labels.retention == Retention::Conservative
    }

    pub fn is_ordered(&self) -> bool {
        self.config.labels.control == Control::Ordered
    }

    /// Whether routed FECs need the blocks of RFC 3215 section 3.
    pub fn serves_unsolicited(&self) -> bool {
        let has_peer = || self.peers.unsolicited_count() > 0 || self.peers.has_stale();
        self.merges() && (self.proposes_unsolicited || has_peer() || self.restart.is_holding)
    }

    /// A peer sent what the state of its LSP does not allow.
    pub fn protocol_error(&self, session: SessionId, what: &'static str) {
        self.census.protocol_errors.increment(1);
        let peer = self.peers.get(session).map(|peer| peer.id.to_string());
        debug!(peer, fec = %self.prefix, "protocol error: {what}");
    }

    /// A cell that RFC 3215 calls an internal implementation error. The event is ignored.
    pub fn unexpected(&self) {
        let block = self.queue.current().number();
        debug!(fec = %self.prefix, block, "a control block ignored an unexpected event");
    }
}
