//! The LDP messages that blocks send, collected by session, and our requests that are still open.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::fec_id::{FecId, Partition};
use super::peer::SessionId;
use crate::runtime::push_and_prefetch;
use crate::wire::{Body, Family, Message, Request};

/// This bit is set in the IDs of our Label Requests. Sessions give other messages lower IDs.
const REQUEST_BIT: u32 = 1 << 31;

const LARGEST_BATCH: usize = 512;
const SMALLEST_BATCH: usize = 64;
const LARGEST_OUTPUT: usize = 32_768;

/// Returns how many FECs a batch should have. Each may cause a message to every session. A write
/// to a socket costs as much as a hundred messages, so batches shrink only to bound the memory.
pub fn batch_size(sessions: usize) -> usize {
    (LARGEST_OUTPUT / sessions.max(1)).clamp(SMALLEST_BATCH, LARGEST_BATCH)
}

/// A Notification names no FEC, so the ID of a request tells which shard made it.
pub fn shard_of_request(id: u32, shards: usize) -> usize {
    (id & !REQUEST_BIT) as usize % shards
}

/// What a shard tells a session about all its labels. It follows the messages sent so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// The shard has done its part of `ShardSender::advertise`.
    Advertised(Family),
    /// Labels that we released are wanted after all.
    AskAgain(Family),
    /// The shard has done its part of `ShardSender::await_installed`.
    Installed,
}

/// Everything that has been collected for the sessions.
#[derive(Default)]
pub struct Output {
    pub messages: FxHashMap<SessionId, Vec<Message>>,
    /// The IDs of requests that a session must drop if it has not sent them yet.
    pub retracted: FxHashMap<SessionId, Vec<u32>>,
    pub signals: Vec<(SessionId, Signal)>,
}

pub struct Outbox {
    output: Output,
    count: usize,
    /// How many messages each session had in the last batch, and so probably has in the next.
    last_average: usize,
    open_requests: FxHashMap<u32, FecId>,
    next_request: u32,
    partition: Partition,
}

impl Outbox {
    pub(super) fn new(partition: Partition) -> Self {
        Self {
            output: Output::default(),
            count: 0,
            last_average: 0,
            open_requests: FxHashMap::default(),
            next_request: partition.number as u32,
            partition,
        }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn take(&mut self) -> Output {
        let sessions = self.output.messages.len().max(1);
        self.last_average = (std::mem::take(&mut self.count).div_ceil(sessions)).min(LARGEST_BATCH);
        self.open_requests
            .shrink_to(4 * self.open_requests.len() + 4096);
        std::mem::take(&mut self.output)
    }

    /// Queues a message without an ID. The session assigns the ID.
    #[inline(always)]
    pub fn send(&mut self, session: SessionId, body: Body) {
        self.push(session, body.into());
    }

    /// Sends a message unless it is the same as the last one that waits for this session.
    pub fn send_once(&mut self, session: SessionId, body: Body) {
        let queued = self.output.messages.get(&session);
        let last = queued.and_then(|messages| messages.last());
        if last.is_none_or(|last| last.body != body) {
            self.send(session, body);
        }
    }

    #[inline(always)]
    fn push(&mut self, session: SessionId, message: Message) {
        self.count += 1;
        let messages = self.output.messages.entry(session);
        let messages = messages.or_insert_with(|| Vec::with_capacity(self.last_average));
        push_and_prefetch(messages, message);
    }

    pub fn signal(&mut self, session: SessionId, signal: Signal) {
        self.output.signals.push((session, signal));
    }

    /// Returns the ID of the request, which the caller must close in the end. An ID is used again
    /// only after 2^31 others, so an aborted request needs no record (RFC 5036 3.5.9.1).
    pub fn send_request(&mut self, session: SessionId, fec: FecId, request: Request) -> u32 {
        loop {
            let id = self.next_request | REQUEST_BIT;
            self.next_request += self.partition.count as u32;
            if self.next_request >= REQUEST_BIT {
                self.next_request = self.partition.number as u32;
            }
            if let Entry::Vacant(place) = self.open_requests.entry(id) {
                place.insert(fec);
                let body = Body::Request(request);
                self.push(session, Message { id, body });
                return id;
            }
        }
    }

    pub fn fec_of_request(&self, id: u32) -> Option<FecId> {
        self.open_requests.get(&id).copied()
    }

    pub fn close_request(&mut self, id: u32) {
        self.open_requests.remove(&id);
    }

    /// Closes a request that the session may still be holding, because the peer was out of labels.
    pub fn retract_request(&mut self, session: SessionId, id: u32) {
        self.close_request(id);
        self.output.retracted.entry(session).or_default().push(id);
    }

    pub(super) fn close_requests_for(&mut self, fec: FecId) {
        self.open_requests.retain(|_, other| *other != fec);
    }
}
