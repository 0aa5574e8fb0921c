//! The LDP messages that blocks send, collected per session, and the requests that are still open.

use std::collections::hash_map::Entry;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::{Context, Partition, Tick};
use crate::lsp::peers::SessionId;
use crate::wire::{
    Abort, Attributes, Body, Family, FecElement, Label, Mapping, Message, MessageType,
    Notification, Prefix, Release, Request, Status, StatusCode, Withdraw,
};

/// Set in the IDs of our Label Requests. Sessions number other messages below it.
const REQUEST_BIT: u32 = 1 << 31;
/// How long a Release waits to see whether an open request is answered with the same label.
const RELEASE_HOLD: Duration = Duration::from_secs(1);

/// A Notification names no FEC, so the ID of a request tells which shard made it.
pub fn shard_of_request(id: u32, shards: usize) -> usize {
    (id & !REQUEST_BIT) as usize % shards
}

/// The side of an LSP on which a peer is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Upstream,
    Downstream,
}

/// What a shard tells a session about a whole family, behind the messages that it has sent so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// It has done its part of `ShardSender::advertise`.
    Advertised(Family),
    /// Labels that we released are wanted after all.
    AskAgain(Family),
}

/// A label that a block no longer needs. The registry releases it unless another block does.
#[derive(Clone, Copy, PartialEq)]
pub struct HeldRelease {
    pub session: SessionId,
    pub label: Label,
    pub status: Option<StatusCode>,
    /// None for a reserved label: it is bound to come again, and holding it costs nothing.
    pub until: Option<Tick>,
}

pub struct Outbox {
    messages: FxHashMap<SessionId, Vec<Message>>,
    count: usize,
    pub retracted: FxHashMap<SessionId, Vec<u32>>,
    pub signals: Vec<(SessionId, Signal)>,
    open_requests: FxHashMap<u32, Prefix>,
    next_request: u32,
    partition: Partition,
}

impl Outbox {
    pub fn new(partition: Partition) -> Self {
        Self {
            messages: FxHashMap::default(),
            count: 0,
            retracted: FxHashMap::default(),
            signals: Vec::new(),
            open_requests: FxHashMap::default(),
            next_request: partition.number as u32,
            partition,
        }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn take(&mut self) -> Vec<(SessionId, Vec<Message>)> {
        self.count = 0;
        self.open_requests
            .shrink_to(4 * self.open_requests.len() + 4096);
        self.messages.drain().collect()
    }

    pub fn signal(&mut self, session: SessionId, signal: Signal) {
        self.signals.push((session, signal));
    }

    pub fn fec_of_request(&self, id: u32) -> Option<Prefix> {
        self.open_requests.get(&id).copied()
    }

    pub fn close_requests_for(&mut self, fec: Prefix) {
        self.open_requests.retain(|_, prefix| *prefix != fec);
    }

    /// An ID comes round again only after 2^31 others, so an aborted request needs no record
    /// (RFC 5036 3.5.9.1).
    fn open_request(&mut self, prefix: Prefix) -> u32 {
        loop {
            let id = self.next_request | REQUEST_BIT;
            self.next_request += self.partition.count as u32;
            if self.next_request >= REQUEST_BIT {
                self.next_request = self.partition.number as u32;
            }
            if let Entry::Vacant(place) = self.open_requests.entry(id) {
                place.insert(prefix);
                return id;
            }
        }
    }

    /// The session gives it a Message ID.
    fn push(&mut self, session: SessionId, body: Body) {
        self.push_numbered(session, Message { id: 0, body });
    }

    fn push_numbered(&mut self, session: SessionId, message: Message) {
        self.count += 1;
        self.messages.entry(session).or_default().push(message);
    }
}

impl Context {
    /// The FEC as this peer names it.
    fn element(&self, session: SessionId, role: Role) -> FecElement {
        let rare = self.fec.rare.as_ref();
        match rare.is_some_and(|rare| rare.host_address.contains(&(session, role))) {
            true => FecElement::HostAddress(self.prefix.net().addr()),
            false => self.prefix.into(),
        }
    }

    fn element_upstream(&self, session: SessionId, is_reply: bool) -> FecElement {
        match self.fec.rare.is_some() && (is_reply || !self.peers.is_unsolicited(session)) {
            true => self.element(session, Role::Upstream),
            false => self.prefix.into(),
        }
    }

    pub fn send_mapping(
        &mut self,
        session: SessionId,
        label: Label,
        request_id: Option<u32>,
        attributes: Attributes,
    ) {
        let mapping = Mapping {
            fec: self.element_upstream(session, request_id.is_some()).into(),
            label,
            request_id,
            attributes,
        };
        self.outbox.push(session, Body::Mapping(mapping));
    }

    pub fn send_withdraw(&mut self, session: SessionId, label: Label) {
        let withdraw = Body::Withdraw(Withdraw {
            fec: self.element_upstream(session, false),
            label: Some(label),
        });
        // Several requests of one peer can have the same reserved label. One Withdraw ends them
        // all.
        let queued = self.outbox.messages.get(&session);
        let last = queued.and_then(|messages| messages.last());
        if last.is_none_or(|last| last.body != withdraw) {
            self.outbox.push(session, withdraw);
        }
    }

    /// Returns the request's ID. `close_request` or `send_abort` must follow.
    pub fn send_request(&mut self, session: SessionId, attributes: Attributes) -> u32 {
        let id = self.outbox.open_request(self.prefix);
        let request = Request {
            fec: self.prefix.into(),
            attributes,
            queue: self.config.labels.queue_requests && !self.peers.is_unsolicited(session),
        };
        let body = Body::Request(request);
        self.outbox.push_numbered(session, Message { id, body });
        id
    }

    pub fn close_request(&mut self, id: u32) {
        self.outbox.open_requests.remove(&id);
    }

    /// Closes a request that may not have left yet, because the peer was out of labels.
    pub fn retract_request(&mut self, session: SessionId, id: u32) {
        self.close_request(id);
        self.outbox.retracted.entry(session).or_default().push(id);
    }

    pub fn send_abort(&mut self, session: SessionId, request_id: u32) {
        self.close_request(request_id);
        let fec = self.prefix.into();
        let abort = Abort { fec, request_id };
        self.outbox.push(session, Body::Abort(abort));
    }

    pub fn send_release(
        &mut self,
        session: SessionId,
        label: Option<Label>,
        status: Option<StatusCode>,
    ) {
        let fec = self.element(session, Role::Downstream);
        let release = Release { fec, label, status };
        self.outbox.push(session, Body::Release(release));
    }

    /// Every Withdraw gets one Release that echoes it, whether or not we held the label (LWd.2).
    pub fn answer_withdraw(&mut self, session: SessionId, fec: FecElement, label: Option<Label>) {
        let status = None;
        let release = Release { fec, label, status };
        self.outbox.push(session, Body::Release(release));
    }

    /// Gives up a label from an on-demand peer, which may have given it for other requests too.
    pub fn give_up(&mut self, session: SessionId, label: Label, status: Option<StatusCode>) {
        let until = (!label.is_reserved()).then(|| self.now() + RELEASE_HOLD);
        let held = &mut self.fec.rare().held;
        let is_same = |other: &HeldRelease| (other.session, other.label) == (session, label);
        if !held.iter().any(is_same) {
            held.push(HeldRelease {
                session,
                label,
                status,
                until,
            });
        }
    }

    /// Answers a Label Request with the reason why it gets no label.
    pub fn refuse(&mut self, session: SessionId, request_id: u32, code: StatusCode) {
        if code == StatusCode::NO_LABEL_RESOURCES {
            self.owe_resources_available(session);
        }
        let status = Status::about(code, request_id, MessageType::Request.code());
        self.notify(session, status, None);
    }

    /// RFC 5036 3.5.9.1.
    pub fn acknowledge_abort(&mut self, session: SessionId, abort_id: u32, request_id: u32) {
        let code = StatusCode::LABEL_REQUEST_ABORTED;
        let status = Status::about(code, abort_id, MessageType::Abort.code());
        self.notify(session, status, Some(request_id));
    }

    pub(super) fn notify(&mut self, session: SessionId, status: Status, request_id: Option<u32>) {
        let mut notification = Notification::from(status);
        notification.request_id = request_id;
        let body = Body::Notification(notification);
        self.outbox.push(session, body);
    }
}
