//! One session's way into the shards, and the order in which their answers may leave.
//!
//! Each message goes to the shard that owns its FEC. A wildcard goes to all, and holds up input and
//! output until all have applied it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::task::{self, Poll, ready};

use actix::Addr;
use futures_util::FutureExt;
use metrics::Gauge;
use rustc_hash::FxHashSet;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio_util::sync::PollSemaphore;

use super::{LabelLease, ShardHandle, Shards};
use crate::lsp::context::{Signal, shard_of_request};
use crate::lsp::peers::SessionId;
use crate::lsp::shard::{AwaitSweep, Batch, SetFamilies, Shard, Suspend, Transmit, Wildcard};
use crate::telemetry::metrics::Share;
use crate::wire::{
    Attributes, Body, Families, Family, FecElement, Mapping, Message, Release, Request, StatusCode,
};

const LARGEST_BATCH: usize = 512;
/// A Mapping may cause one for every session, so with many sessions batches are smaller.
const LARGEST_OUTPUT: usize = 16_384;
const SMALLEST_BATCH: usize = 64;

/// What is bound for one shard.
struct Lane {
    shard: Addr<Shard>,
    permits: PollSemaphore,
    messages: Vec<Message>,
}

impl Lane {
    fn hand_over(
        &mut self,
        session: SessionId,
        queued: &Gauge,
        permit: Option<OwnedSemaphorePermit>,
    ) {
        self.shard.do_send(Batch {
            session,
            _queued: Share::of(queued, self.messages.len()),
            messages: std::mem::take(&mut self.messages),
            permit,
        });
    }
}

/// A wildcard Withdraw or Release that the shards are applying.
struct Sweep {
    /// Closes when the last shard has finished, and the switch has confirmed.
    done: oneshot::Receiver<()>,
    answer: Option<Release>,
}

/// One session's way into the shards. Dropping it tells them that the session is lost.
pub struct ShardSender {
    session: SessionId,
    lease: Arc<LabelLease>,
    lanes: Vec<Lane>,
    alive: Arc<()>,
    queued: Gauge,
    /// Waits for the messages before it to be flushed.
    wildcard: Option<Message>,
    sweep: Option<Sweep>,
    /// Output that waits for the end of the sweep.
    deferred: Vec<Message>,
    /// While the peer is out of labels, the Requests that we may not send (RFC 5036 3.5.8.1).
    unasked: Option<BTreeMap<u32, Message>>,
    /// How many shards have yet to finish each family's advertisement.
    advertising: BTreeMap<Family, usize>,
    /// The families for which a typed wildcard Request is to go.
    wanted: BTreeSet<Family>,
}

impl ShardSender {
    pub(super) fn new(session: SessionId, shards: &Shards) -> Self {
        let lane = |ShardHandle { shard, permits }: &ShardHandle| Lane {
            shard: shard.clone(),
            permits: PollSemaphore::new(permits.clone()),
            messages: Vec::new(),
        };
        let handles = shards.handles.clone();
        Self {
            session,
            lanes: handles.iter().map(lane).collect(),
            lease: Arc::new(LabelLease { session, handles }),
            queued: shards.queued.clone(),
            alive: shards.inlets.clone(),
            wildcard: None,
            sweep: None,
            deferred: Vec::new(),
            unasked: None,
            advertising: BTreeMap::new(),
            wanted: BTreeSet::new(),
        }
    }

    /// A typed wildcard Request goes to `advertise` instead.
    pub fn push(&mut self, message: Message) {
        let element = match &message.body {
            Body::Mapping(mapping) => return self.push_mapping(message.id, mapping),
            Body::Notification(notification) if notification.ended_family().is_none() => {
                let request = notification.request_id;
                self.note_resources(notification.status.code);
                let request = request.unwrap_or(notification.status.message_id);
                self.retract(request);
                let lane = shard_of_request(request, self.lanes.len());
                return self.lanes[lane].messages.push(message);
            }
            Body::Address(_)
            | Body::AddressWithdraw(_)
            | Body::Capability(_)
            | Body::Notification(_) => {
                let lanes = self.lanes.iter_mut();
                return lanes.for_each(|lane| lane.messages.push(message.clone()));
            }
            Body::Request(request) => request.fec,
            Body::Withdraw(withdraw) => withdraw.fec,
            Body::Release(release) => release.fec,
            Body::Abort(abort) => abort.fec,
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
        for lane in &self.lanes {
            lane.shard.do_send(SetFamilies(self.session, families));
        }
    }

    /// Each element may belong to another shard (RFC 5036 3.4.1).
    fn push_mapping(&mut self, id: u32, mapping: &Mapping) {
        if let (Some(unasked), Some(id)) = (&mut self.unasked, mapping.request_id)
            && let Some(Body::Request(request)) = unasked.get(&id).map(|held| &held.body)
            && mapping.fec.iter().any(|element| element == request.fec)
        {
            unasked.remove(&id);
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

    fn push_for(&mut self, element: FecElement, message: Message) {
        if let Some(prefix) = element.prefix() {
            let lane = prefix.shard(self.lanes.len());
            self.lanes[lane].messages.push(message);
        }
    }

    fn retract(&mut self, request: u32) {
        if let Some(unasked) = &mut self.unasked {
            unasked.remove(&request);
        }
    }

    fn note_resources(&mut self, code: StatusCode) {
        if code == StatusCode::NO_LABEL_RESOURCES {
            self.unasked.get_or_insert_default();
        } else if code == StatusCode::LABEL_RESOURCES_AVAILABLE {
            let requests = self.unasked.take().unwrap_or_default();
            self.deferred.extend(requests.into_values());
        }
    }

    /// If so, push nothing more until a flush completes.
    pub fn is_full(&self) -> bool {
        let size = LARGEST_OUTPUT / Arc::strong_count(&self.alive);
        let full = |lane: &Lane| lane.messages.len() >= size.clamp(SMALLEST_BATCH, LARGEST_BATCH);
        self.wildcard.is_some() || self.sweep.is_some() || self.lanes.iter().any(full)
    }

    /// Hands over what was pushed. Nothing passes a wildcard, so no sweep undoes a later message.
    pub fn poll_flush(&mut self, task: &mut task::Context) -> Poll<()> {
        let lanes = self.lanes.iter_mut();
        for lane in lanes.filter(|lane| !lane.messages.is_empty()) {
            if let Some(permit) = ready!(lane.permits.poll_acquire(task)) {
                lane.hand_over(self.session, &self.queued, Some(permit));
            }
        }
        if let Some(wildcard) = self.wildcard.take() {
            self.sweep = Some(self.start_sweep(wildcard));
        }
        if let Some(sweep) = &mut self.sweep {
            let _closed = ready!(sweep.done.poll_unpin(task));
            // First, or it would also release what a Request made during the sweep obtains.
            let answer = sweep.answer.take().map(Body::Release);
            let answer = answer.map(|body| Message { id: 0, body });
            self.deferred.splice(..0, answer);
            self.sweep = None;
        }
        Poll::Ready(())
    }

    fn start_sweep(&self, message: Message) -> Sweep {
        let (token, done) = oneshot::channel();
        let token = Arc::new(token);
        for lane in &self.lanes {
            lane.shard.do_send(Wildcard {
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
        Sweep { done, answer }
    }

    /// Has the shards answer a typed wildcard Request, or with none finish the advertisement that
    /// they began by themselves. Input goes on meanwhile. The family must be `advertised` before
    /// this is called for it again.
    pub fn advertise(&mut self, family: Family, request: Option<Message>) {
        self.advertising.insert(family, self.lanes.len());
        let session = self.session;
        for lane in &self.lanes {
            match request.clone() {
                Some(message) => lane.shard.do_send(Wildcard {
                    session,
                    message,
                    _token: None,
                }),
                None => lane.shard.do_send(AwaitSweep { session, family }),
            }
        }
    }

    /// A family whose last Mapping has come out of `outgoing`, which must just have been called.
    pub fn advertised(&mut self) -> Option<Family> {
        let is_done = |_: &Family, shards: &mut usize| *shards == 0 && self.sweep.is_none();
        let (family, _) = self.advertising.extract_if(.., is_done).next()?;
        Some(family)
    }

    pub fn ask_again(&mut self, family: Family) {
        self.wanted.insert(family);
    }

    /// A typed wildcard Request that may go now. It waits for whatever other Requests wait for.
    pub fn wildcard_request(&mut self) -> Option<(Family, Message)> {
        if self.sweep.is_some() || self.unasked.is_some() {
            return None;
        }
        let family = self.wanted.pop_first()?;
        let request = Request {
            fec: FecElement::TypedWildcard(family),
            // In case the peer detects loops (RFC 5036 2.8.1).
            attributes: Attributes::new(Some(1), Vec::new(), Vec::new()),
            queue: false,
        };
        Some((family, Body::Request(request).into()))
    }

    /// What to write now. The session numbers the messages whose ID is 0, below 2^31. After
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
        if self.sweep.is_some() {
            self.deferred.append(&mut messages);
        } else if !self.deferred.is_empty() {
            messages.splice(..0, std::mem::take(&mut self.deferred));
        }
        if let Some(unasked) = &mut self.unasked {
            messages.retain(|message| match &message.body {
                Body::Request(_) => {
                    unasked.insert(message.id, message.clone());
                    false
                }
                Body::Abort(abort) => unasked.remove(&abort.request_id).is_none(),
                _ => true,
            });
        }
        messages
    }
}

impl Drop for ShardSender {
    /// The peer's labels may outlive the session (RFC 3478 3.3), so its last words still count.
    fn drop(&mut self) {
        let lanes = self.lanes.iter_mut();
        for lane in lanes.filter(|lane| !lane.messages.is_empty()) {
            lane.hand_over(self.session, &self.queued, None);
        }
        if let Some(wildcard) = self.wildcard.take() {
            self.start_sweep(wildcard);
        }
        for lane in &self.lanes {
            lane.shard.do_send(Suspend(self.session));
        }
    }
}
