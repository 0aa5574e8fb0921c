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
    lanes: Vec<Lane>,
    /// With longest match, a route may serve a FEC of any shard (RFC 5283 5).
    to_all: bool,
}

struct Lane {
    shard: Recipient<RouteBatch>,
    permits: PollSemaphore,
    waiting: VecDeque<RouteChange>,
}

impl Outbox {
    pub fn new(shards: Vec<Recipient<RouteBatch>>, to_all: bool) -> Self {
        let lane = |shard| Lane {
            shard,
            permits: PollSemaphore::new(Arc::new(Semaphore::new(IN_FLIGHT))),
            waiting: VecDeque::new(),
        };
        let lanes = shards.into_iter().map(lane).collect();
        Self { lanes, to_all }
    }

    pub fn push(&mut self, change: RouteChange) {
        let owner = change.0.shard(self.lanes.len());
        if self.to_all {
            for lane in &mut self.lanes {
                lane.waiting.push_back(change.clone());
            }
        } else if let Some(lane) = self.lanes.get_mut(owner) {
            lane.waiting.push_back(change);
        }
    }

    pub fn has_room(&self) -> bool {
        self.lanes.iter().all(|lane| lane.waiting.len() < BATCH)
    }

    pub fn is_empty(&self) -> bool {
        self.lanes.iter().all(|lane| lane.waiting.is_empty())
    }

    /// Whether the shards are done with all that was pushed.
    pub fn is_idle(&self) -> bool {
        let all_back = |lane: &Lane| lane.permits.available_permits() == IN_FLIGHT;
        self.is_empty() && self.lanes.iter().all(all_back)
    }

    /// Sends batches of `least` changes or more. A lane that lacks a permit wakes `task` later.
    pub fn send(&mut self, least: usize, task: &mut Context) {
        for lane in &mut self.lanes {
            while lane.waiting.len() >= least
                && let Poll::Ready(Some(permit)) = lane.permits.poll_acquire(task)
            {
                let size = lane.waiting.len().min(BATCH);
                let changes = lane.waiting.drain(..size).collect();
                lane.shard.do_send(RouteBatch { changes, permit });
            }
        }
    }
}
