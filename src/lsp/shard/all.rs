//! How sessions and discovery reach all the shards of an LSR.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use actix::{Addr, Recipient};
use metrics::Gauge;

use super::actor::Shard;
use super::handle::ShardHandle;
use super::messages::{Attach, Links, Transmit};
use super::sender::ShardSender;
use crate::lsp::services::{Link, Peer, SessionId};
use crate::switch::Allocator;
use crate::telemetry::metrics::{Metrics, QUEUE_DEPTH};

/// All the shards of one LSR.
#[derive(Clone)]
pub struct Shards {
    handles: Arc<[ShardHandle]>,
    allocator: Allocator,
    sessions: Arc<AtomicU32>,
    /// Each `ShardSender` has a clone of this, so its reference count is the number of sessions.
    senders: Arc<()>,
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
        Self {
            handles: shards.iter().cloned().map(ShardHandle::new).collect(),
            allocator,
            sessions: Arc::default(),
            senders: Arc::default(),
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

    pub fn attach(&self, peer: Peer, session_actor: Recipient<Transmit>) -> ShardSender {
        let number = self.sessions.fetch_add(1, Ordering::Relaxed);
        let session = SessionId(NonZeroU32::MIN.saturating_add(number));
        if let Some(labels) = &peer.circuits {
            self.allocator.narrow(peer.space, labels);
        }
        for ShardHandle { shard, .. } in &*self.handles {
            shard.do_send(Attach {
                session,
                peer: peer.clone(),
                session_actor: session_actor.clone(),
            });
        }
        let (handles, queued) = (self.handles.clone(), self.queued.clone());
        ShardSender::new(session, handles, self.senders.clone(), queued)
    }

    pub fn fec_count(&self) -> usize {
        self.fec_count.load(Ordering::Relaxed)
    }
}
