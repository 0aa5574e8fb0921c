//! How sessions and discovery reach the [`Shards`]. Each session does so by its own [`ShardSender`].
//!
//! Messages cross threads in batches. A batch holds one of its shard's few permits until the
//! sessions have taken everything that it caused, so a fast peer is slowed by TCP, not buffered.

mod sender;

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use actix::{Addr, Recipient};
use metrics::Gauge;
use tokio::sync::Semaphore;

pub use self::sender::ShardSender;
use super::peer::{Link, Peer};
use super::peers::SessionId;
use super::shard::{Attach, Detach, Links, Shard, Transmit};
use crate::switch::Allocator;
use crate::telemetry::metrics::{Metrics, QUEUE_DEPTH};

const BATCHES_IN_FLIGHT: usize = 8;

/// A shard, and the permits for batches on their way to it.
struct ShardHandle {
    shard: Addr<Shard>,
    permits: Arc<Semaphore>,
}

/// All the shards of one LSR.
#[derive(Clone)]
pub struct Shards {
    handles: Arc<[ShardHandle]>,
    allocator: Allocator,
    sessions: Arc<AtomicU32>,
    /// Each inlet holds it, and so it counts them.
    inlets: Arc<()>,
    fec_count: Arc<AtomicUsize>,
    queued: Gauge,
}

impl Shards {
    pub fn new(
        shards: &[Addr<Shard>],
        allocator: Allocator,
        fec_count: Arc<AtomicUsize>,
        metrics: &Metrics,
    ) -> Self {
        let handle = |shard: &Addr<Shard>| ShardHandle {
            shard: shard.clone(),
            permits: Arc::new(Semaphore::new(BATCHES_IN_FLIGHT)),
        };
        Self {
            handles: shards.iter().map(handle).collect(),
            allocator,
            sessions: Arc::default(),
            inlets: Arc::default(),
            fec_count,
            queued: metrics.gauge(&QUEUE_DEPTH, ["shard"]),
        }
    }

    /// Replaces the list of link adjacencies.
    pub fn links(&self, links: Vec<Link>) {
        for ShardHandle { shard, .. } in &*self.handles {
            shard.do_send(Links(links.clone()));
        }
    }

    pub fn attach(&self, peer: Peer, outlet: Recipient<Transmit>) -> ShardSender {
        let number = self.sessions.fetch_add(1, Ordering::Relaxed);
        let session = SessionId(NonZeroU32::MIN.saturating_add(number));
        if let Some(labels) = &peer.circuits {
            self.allocator.narrow(peer.space, labels);
        }
        for ShardHandle { shard, .. } in &*self.handles {
            shard.do_send(Attach {
                session,
                peer: peer.clone(),
                outlet: outlet.clone(),
            });
        }
        ShardSender::new(session, self)
    }

    pub fn fec_count(&self) -> usize {
        self.fec_count.load(Ordering::Relaxed)
    }
}

/// For as long as it lasts, the shards keep the labels of a session, even one that has ended.
pub struct LabelLease {
    session: SessionId,
    handles: Arc<[ShardHandle]>,
}

impl Drop for LabelLease {
    fn drop(&mut self) {
        for ShardHandle { shard, .. } in &*self.handles {
            shard.do_send(Detach(self.session));
        }
    }
}
