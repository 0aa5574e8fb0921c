//! A session's handles on the shards: their addresses, and the lease on the session's labels.

use std::sync::Arc;

use actix::Addr;
use tokio::sync::Semaphore;

use super::actor::Shard;
use super::messages::Detach;
use crate::lsp::services::SessionId;

const BATCHES_IN_FLIGHT: usize = 8;

/// A shard, and the permits for batches on their way to it. A batch holds its permit until the
/// sessions have taken everything that it caused, so a fast peer is slowed by TCP and not buffered.
pub struct ShardHandle {
    pub shard: Addr<Shard>,
    pub permits: Arc<Semaphore>,
}

impl ShardHandle {
    pub fn new(shard: Addr<Shard>) -> Self {
        let permits = Arc::new(Semaphore::new(BATCHES_IN_FLIGHT));
        Self { shard, permits }
    }
}

/// The shards keep a session's labels until its lease is dropped, even if the session has ended.
pub struct LabelLease {
    pub(super) session: SessionId,
    pub(super) handles: Arc<[ShardHandle]>,
}

impl Drop for LabelLease {
    fn drop(&mut self) {
        for ShardHandle { shard, .. } in &*self.handles {
            shard.do_send(Detach(self.session));
        }
    }
}
