//! How one session sends its peer's messages to the shards, and the order in which their answers leave.
//!
//! Each message goes to the shard that owns its FEC, which for a pseudowire is the first. A wildcard
//! for prefixes goes to all, and holds up input and output until all have applied it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::task::{self, Poll, ready};

use actix::Addr;
use futures_util::FutureExt;
use metrics::Gauge;
use rustc_hash::FxHashSet;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio_util::sync::PollSemaphore;

use super::actor::Shard;
use super::handle::{LabelLease, ShardHandle};
use super::messages::{AwaitSweep, Batch, SetFamilies, Suspend, Transmit, Wildcard};
use crate::lsp::services::{SessionId, Signal, batch_size, shard_of_request};
use crate::runtime::push_and_prefetch;
use crate::telemetry::metrics::Share;
use crate::wire::{
    Attributes, Body, Families, Family, FecElement, Mapping, Message, Release, Request, StatusCode,
};

/// The messages that wait to be sent to one shard.
struct ShardBatch {
    shard: Addr<Shard>,
    permits: PollSemaphore,
    messages: Vec<Message>,
}

impl ShardBatch {
    fn send(&mut self, session: SessionId, queued: &Gauge, permit: Option<OwnedSemaphorePermit>) {
        self.shard.do_send(Batch {
            session,
            _queued: Share::of(queued, self.messages.len()),
            messages: std::mem::take(&mut self.messages),
            permit,
        });
    }
}

/// A wildcard Withdraw or Release that the shards are applying.
struct PendingWildcard {
    /// This closes when the last shard has finished, and the switch has confirmed.
    done: oneshot::Receiver<()>,
    answer: Option<Release>,
}

/// Sends one session's messages to the shards. Dropping it tells the shards that the session is lost.
pub struct ShardSender {
    session: SessionId,
    lease: Arc<LabelLease>,
    batches: Vec<ShardBatch>,
    senders: Arc<()>,
    /// The size of a full batch, for the number of senders at the last flush.
    batch_size: usize,
    queued: Gauge,
    /// Whether the batch ends with a wildcard for pseudowires. Each may cause a message for every
    /// pseudowire, so it gets a permit of its own.
    must_flush: bool,
    /// A wildcard that waits until the messages before it are flushed.
    wildcard: Option<Message>,
    pending_wildcard: Option<PendingWildcard>,
    /// Output that waits until the shards have applied the wildcard.
    deferred: Vec<Message>,
    /// While the peer is out of labels, the Requests that we may not send (RFC 5036 3.5.8.1).
    held_requests: Option<BTreeMap<u32, Message>>,
    /// How many shards have yet to finish each family's advertisement.
    advertising: BTreeMap<Family, usize>,
    /// The families for which we have yet to send a typed wildcard Request.
    wanted: BTreeSet<Family>,
    /// How many shards have yet to answer `await_installed`.
    installing: usize,
}

impl ShardSender {
    pub(super) fn new(
        session: SessionId,
        handles: Arc<[ShardHandle]>,
        senders: Arc<()>,
        queued: Gauge,
    ) -> Self {
        let batch = |ShardHandle { shard, permits }: &ShardHandle| ShardBatch {
            shard: shard.clone(),
            permits: PollSemaphore::new(permits.clone()),
            messages: Vec::new(),
        };
        Self {
            session,
            batches: handles.iter().map(batch).collect(),
            lease: Arc::new(LabelLease { session, handles }),
            queued,
            batch_size: batch_size(Arc::strong_count(&senders)),
            senders,
            must_flush: false,
            wildcard: None,
            pending_wildcard: None,
            deferred: Vec::new(),
            held_requests: None,
            advertising: BTreeMap::new(),
            wanted: BTreeSet::new(),
            installing: 0,
        }
    }

    /// Adds a peer's message to the batch of each shard that it concerns. The caller must give a
    /// typed wildcard Request to `advertise` instead.
    pub fn push(&mut self, message: Message) {
        let element = match &message.body {
            Body::Mapping(mapping)
                if mapping.fec.iter().len() > 1 || self.held_requests.is_some() =>
            {
                return self.push_mapping(message.id, mapping);
            }
            Body::Notification(notification) if notification.ended_family().is_none() => {
                let request = notification.request_id;
                self.note_resources(notification.status.code);
                let request = request.unwrap_or(notification.status.message_id);
                self.retract(request);
                let batch = shard_of_request(request, self.batches.len());
                return self.batches[batch].messages.push(message);
            }
            Body::Address(_)
            | Body::AddressWithdraw(_)
            | Body::Capability(_)
            | Body::Notification(_) => {
                let batches = self.batches.iter_mut();
                return batches.for_each(|batch| batch.messages.push(message.clone()));
            }
            Body::Pseudowire(it) => {
                self.must_flush |= it.element().is_wildcard();
                return self.batches[0].messages.push(message);
            }
            body if let Some(element) = body.fec() => element,
            _ => return,
        };
        match element {
            FecElement::Wildcard | FecElement::TypedWildcard(_) => self.wildcard = Some(message),
            _ => self.push_for(element, message),
        }
    }

    pub fn lease(&self) -> Arc<LabelLease> {
        self.lease.clone()
    }

    pub fn set_families(&self, families: Families) {
        for batch in &self.batches {
            batch.shard.do_send(SetFamilies(self.session, families));
        }
    }

    /// Splits a Mapping, since each FEC element may belong to another shard (RFC 5036 3.4.1).
    fn push_mapping(&mut self, id: u32, mapping: &Mapping) {
        if let (Some(held_requests), Some(id)) = (&mut self.held_requests, mapping.request_id)
            && let Some(Body::Request(request)) = held_requests.get(&id).map(|held| &held.body)
            && mapping.fec.iter().any(|element| element == request.fec)
        {
            held_requests.remove(&id);
        }
        for element in mapping.fec.iter() {
            let body = Body::Mapping(Mapping {
                fec: element.into(),
                attributes: mapping.attributes.clone(),
                ..*mapping
            });
            self.push_for(element, Message { id, body });
        }
    }

    #[inline(always)]
    fn push_for(&mut self, element: FecElement, message: Message) {
        if let Some(prefix) = element.prefix() {
            let batch = prefix.shard(self.batches.len());
            push_and_prefetch(&mut self.batches[batch].messages, message);
        }
    }

    fn retract(&mut self, request: u32) {
        if let Some(held_requests) = &mut self.held_requests {
            held_requests.remove(&request);
        }
    }

    fn note_resources(&mut self, code: StatusCode) {
        if code == StatusCode::NO_LABEL_RESOURCES {
            self.held_requests.get_or_insert_default();
        } else if code == StatusCode::LABEL_RESOURCES_AVAILABLE {
            let requests = self.held_requests.take().unwrap_or_default();
            self.deferred.extend(requests.into_values());
        }
    }

    /// Whether the batch is full. The caller must then flush before it pushes again.
    pub fn is_full(&self) -> bool {
        let full = |batch: &ShardBatch| batch.messages.len() >= self.batch_size;
        self.must_flush
            || self.wildcard.is_some()
            || self.pending_wildcard.is_some()
            || self.batches.iter().any(full)
    }

    /// Sends the batches to the shards. No later message overtakes a wildcard, which would undo it.
    pub fn poll_flush(&mut self, task: &mut task::Context) -> Poll<()> {
        self.batch_size = batch_size(Arc::strong_count(&self.senders));
        let batches = self.batches.iter_mut();
        for batch in batches.filter(|batch| !batch.messages.is_empty()) {
            if let Some(permit) = ready!(batch.permits.poll_acquire(task)) {
                batch.send(self.session, &self.queued, Some(permit));
            }
        }
        self.must_flush = false;
        if let Some(wildcard) = self.wildcard.take() {
            self.pending_wildcard = Some(self.send_wildcard(wildcard));
        }
        if let Some(sweep) = &mut self.pending_wildcard {
            let _closed = ready!(sweep.done.poll_unpin(task));
            // The Release goes first, or it would also release the labels that newer Requests obtain.
            let answer = sweep.answer.take().map(Body::Release);
            let answer = answer.map(|body| Message { id: 0, body });
            self.deferred.splice(..0, answer);
            self.pending_wildcard = None;
        }
        Poll::Ready(())
    }

    fn send_wildcard(&self, message: Message) -> PendingWildcard {
        let (token, done) = oneshot::channel();
        let token = Arc::new(token);
        for batch in &self.batches {
            batch.shard.do_send(Wildcard {
                session: self.session,
                message: message.clone(),
                _token: Some(token.clone()),
            });
        }
        let answer = match message.body {
            Body::Withdraw(withdraw) => Some(Release {
                fec: withdraw.fec,
                label: withdraw.label,
                status: None,
            }),
            _ => None,
        };
        PendingWildcard { done, answer }
    }

    /// Has the shards answer a typed wildcard `request`. Without a request, it has them report when
    /// they have offered every FEC. `advertised` must return the family before this is called for
    /// it again.
    pub fn advertise(&mut self, family: Family, request: Option<Message>) {
        self.advertising.insert(family, self.batches.len());
        let (session, signal) = (self.session, Signal::Advertised(family));
        for batch in &self.batches {
            match request.clone() {
                Some(message) => batch.shard.do_send(Wildcard {
                    session,
                    message,
                    _token: None,
                }),
                None => batch.shard.do_send(AwaitSweep { session, signal }),
            }
        }
    }

    /// Returns a family whose last Mapping `outgoing` has returned. Call it right after `outgoing`.
    pub fn advertised(&mut self) -> Option<Family> {
        let is_done =
            |_: &Family, shards: &mut usize| *shards == 0 && self.pending_wildcard.is_none();
        let (family, _) = self.advertising.extract_if(.., is_done).next()?;
        Some(family)
    }

    /// Has the shards report when the switch has confirmed all that the flushed messages cause.
    pub fn await_installed(&mut self) {
        self.installing += self.batches.len();
        let (session, signal) = (self.session, Signal::Installed);
        for batch in &self.batches {
            batch.shard.do_send(AwaitSweep { session, signal });
        }
    }

    /// Whether some shard has yet to answer `await_installed`.
    pub fn is_installing(&self) -> bool {
        self.installing > 0
    }

    pub fn ask_again(&mut self, family: Family) {
        self.wanted.insert(family);
    }

    /// Returns a typed wildcard Request that may be sent now. It waits whenever other Requests do.
    pub fn wildcard_request(&mut self) -> Option<(Family, Message)> {
        if self.pending_wildcard.is_some() || self.held_requests.is_some() {
            return None;
        }
        let family = self.wanted.pop_first()?;
        let request = Request {
            fec: FecElement::TypedWildcard(family),
            // The hop count is there in case the peer detects loops (RFC 5036 2.8.1).
            attributes: Attributes::new(Some(1), Vec::new(), Vec::new()),
            queue: false,
        };
        Some((family, Body::Request(request).into()))
    }

    /// Returns the messages to write now. The session gives an ID below 2^31 to those with ID 0. After
    /// `push` or `poll_flush`, even an empty `Transmit` may yield some.
    pub fn outgoing(&mut self, transmit: Transmit) -> Vec<Message> {
        let Transmit {
            mut messages,
            retracted,
            signal,
            ..
        } = transmit;
        match signal {
            Some(Signal::Advertised(family)) => {
                self.advertising
                    .entry(family)
                    .and_modify(|shards| *shards -= 1);
            }
            Some(Signal::AskAgain(family)) => self.ask_again(family),
            Some(Signal::Installed) => self.installing -= 1,
            None => {}
        }
        if !retracted.is_empty() {
            let retracted = FxHashSet::from_iter(retracted);
            self.deferred
                .retain(|message| !retracted.contains(&message.id));
            for request in retracted {
                self.retract(request);
            }
        }
        if self.pending_wildcard.is_some() {
            self.deferred.append(&mut messages);
        } else if !self.deferred.is_empty() {
            messages.splice(..0, std::mem::take(&mut self.deferred));
        }
        if let Some(held_requests) = &mut self.held_requests {
            messages.retain(|message| match &message.body {
                Body::Request(_) => {
                    held_requests.insert(message.id, message.clone());
                    false
                }
                Body::Abort(abort) => held_requests.remove(&abort.request_id).is_none(),
                _ => true,
            });
        }
        messages
    }
}

impl Drop for ShardSender {
    /// The peer's labels may outlive the session (RFC 3478 3.3), so its last messages still count.
    fn drop(&mut self) {
        let batches = self.batches.iter_mut();
        for batch in batches.filter(|batch| !batch.messages.is_empty()) {
            batch.send(self.session, &self.queued, None);
        }
        if let Some(wildcard) = self.wildcard.take() {
            self.send_wildcard(wildcard);
        }
        for batch in &self.batches {
            batch.shard.do_send(Suspend(self.session));
        }
    }
}
