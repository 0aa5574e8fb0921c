//! Changes on their way to the shards, in batches of which only a few are in flight.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll};

use actix::Recipient;
use tokio::sync::Semaphore;
use tokio_util::sync::PollSemaphore;

use super::{RouteBatch, RouteChange};

pub const BATCH: usize = 256;
pub const IN_FLIGHT: usize = 4;

pub struct Outbox {
    queues: Vec<ShardQueue>,
    /// Whether every shard gets every change. With longest match, a route may serve a FEC of any
    /// shard (RFC 5283 5).
    to_all: bool,
}

struct ShardQueue {
    shard: Recipient<RouteBatch>,
    permits: PollSemaphore,
    waiting: VecDeque<RouteChange>,
}

impl Outbox {
    pub fn new(shards: Vec<Recipient<RouteBatch>>, to_all: bool) -> Self {
        let queue = |shard| ShardQueue {
            shard,
            permits: PollSemaphore::new(Arc::new(Semaphore::new(IN_FLIGHT))),
            waiting: VecDeque::new(),
        };
        let queues = shards.into_iter().map(queue).collect();
        Self { queues, to_all }
    }

    pub fn push(&mut self, change: RouteChange) {
        let owner = change.0.shard(self.queues.len());
        if self.to_all {
            for queue in &mut self.queues {
                queue.waiting.push_back(change.clone());
            }
        } else if let Some(queue) = self.queues.get_mut(owner) {
            queue.waiting.push_back(change);
        }
    }

    pub fn has_room(&self) -> bool {
        self.queues.iter().all(|queue| queue.waiting.len() < BATCH)
    }

    pub fn is_empty(&self) -> bool {
        self.queues.iter().all(|queue| queue.waiting.is_empty())
    }

    /// Whether the shards are done with all that was pushed.
    pub fn is_idle(&self) -> bool {
        let all_back = |queue: &ShardQueue| queue.permits.available_permits() == IN_FLIGHT;
        self.is_empty() && self.queues.iter().all(all_back)
    }

    /// Sends batches of `least` changes or more. A queue that lacks a permit wakes `task` when it
    /// gets one.
    pub fn send(&mut self, least: usize, task: &mut Context) {
        for queue in &mut self.queues {
            while queue.waiting.len() >= least
                && let Poll::Ready(Some(permit)) = queue.permits.poll_acquire(task)
            {
                let size = queue.waiting.len().min(BATCH);
                let changes = queue.waiting.drain(..size).collect();
                queue.shard.do_send(RouteBatch { changes, permit });
            }
        }
    }
}
