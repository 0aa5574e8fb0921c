//! What the FECs of one shard share, whatever their kind. Each service owns its state.
//!
//! No service touches a socket or a clock. Effects are collected, and the shard sends no LDP message
//! before the switch has confirmed the operations that were collected with it. So a label is
//! advertised only once it is connected, and released only once it is out of use.

mod fec_id;

mod peer;

mod devices;

mod links;

mod epochs;

mod peers;

mod timers;

mod outbox;

mod late_releases;

mod labels;

mod quotas;

mod discards;

mod last_refusals;

mod block_stats;

mod stopwatch;

mod sent_attributes;

use std::sync::Arc;

pub use self::block_stats::{BlockStats, MachineInfo};
pub use self::devices::Obstacle;
use self::discards::Discards;
pub use self::epochs::Epoch;
pub use self::fec_id::{FecId, FecKind, Partition};
pub use self::labels::{Labels, quarantine};
pub use self::last_refusals::{LastRefusals, Refusal};
pub use self::outbox::{Outbox, Output, Signal, batch_size, shard_of_request};
pub use self::peer::{Link, Peer, SessionId};
pub use self::peers::Peers;
pub use self::quotas::{LimitHit, Quotas};
pub use self::sent_attributes::{Sent, SentAttributes};
pub use self::stopwatch::Stopwatch;
pub use self::timers::{RetryTimeout, ShortTick, Tick, Timer, TimerOwner, Timers};
use crate::config::Config;
use crate::switch::{Allocator, Operation};
use crate::telemetry::Metrics;
use crate::wire::Family;

pub struct Services {
    pub peers: Peers,
    pub timers: Timers,
    pub outbox: Outbox,
    /// The changes to the VC table that the shard will send to the switch next.
    pub operations: Vec<Operation>,
    pub labels: Labels,
    pub quotas: Quotas,
    discards: Discards,
    pub last_refusals: LastRefusals,
    pub sent_attributes: SentAttributes,
    pub stats: BlockStats,
}

impl Services {
    pub fn new(
        config: &Arc<Config>,
        partition: Partition,
        allocator: Allocator,
        machines: &[MachineInfo],
        metrics: &Metrics,
    ) -> Self {
        Self {
            peers: Peers::new(config.clone()),
            timers: Timers::default(),
            outbox: Outbox::new(partition),
            operations: Vec::new(),
            labels: Labels::new(allocator),
            quotas: Quotas::new(config.clone(), metrics),
            discards: Discards::default(),
            last_refusals: LastRefusals::default(),
            sent_attributes: SentAttributes::default(),
            stats: BlockStats::new(machines, metrics),
        }
    }

    pub fn reconfigure(&mut self, old: &Config, new: &Arc<Config>) {
        self.peers.reconfigure(new.clone());
        self.quotas.reconfigure(new.clone());
        let now = self.timers.now();
        self.discards = Discards::review(old, new, now, &self.peers, &mut self.outbox);
    }

    pub fn attach(&mut self, session: SessionId, peer: Peer) {
        self.quotas.attach(session, &peer);
        self.peers.attach(session, peer);
    }

    /// Keeps the labels of a session that has ended, while its peer restarts gracefully.
    pub fn suspend(&mut self, session: SessionId) {
        self.labels.forget(session);
        self.peers.suspend(session);
    }

    pub fn detach(&mut self, session: SessionId) {
        self.labels.forget(session);
        self.quotas.detach(session);
        self.peers.detach(session);
    }

    /// Updates what the shards share. Doing that for each message would make them contend.
    pub fn end_batch(&mut self) {
        self.labels.end_lease();
        self.stats.publish();
    }

    /// Returns when to ask this next hop for one missing label of the family.
    pub fn time_to_ask(&mut self, session: SessionId, family: Family) -> Tick {
        let now = self.timers.now();
        (self.discards).time_to_ask(session, family, now, &self.peers, &mut self.outbox)
    }

    /// Drops the timers, waits and open requests of a FEC whose blocks are discarded after a panic.
    pub fn forget(&mut self, fec: FecId) {
        self.timers.forget(fec);
        self.labels.forget_waiters(fec);
        self.outbox.close_requests_for(fec);
    }
}
