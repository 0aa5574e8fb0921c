//! The LDP messages about the current FEC, as a block sends them to one peer.

use super::fec::Fec;
use super::host_address::Direction;
use super::tracer::Tracer;
use crate::lsp::services::{FecId, Refusal, Services, SessionId};
use crate::wire::{
    Abort, Attributes, Body, FecElement, Label, Mapping, MessageType, Notification, Prefix,
    Release, Request, Status, StatusCode, Withdraw,
};

/// Sends one LDP message about the current FEC to one peer. Get it from `Context::to`.
pub struct Sender<'a> {
    pub(super) session: SessionId,
    pub(super) id: FecId,
    pub(super) prefix: Prefix,
    pub(super) queues_requests: bool,
    pub(super) fec: &'a mut Fec,
    pub(super) services: &'a mut Services,
    pub(super) tracer: &'a mut Tracer,
}

impl Sender<'_> {
    #[inline]
    fn element(&self, direction: Direction) -> FecElement {
        (self.fec.host_address()).element(self.prefix, (self.session, direction))
    }

    /// An unsolicited peer gets the Host Address element only in a reply to its request.
    #[inline]
    fn upstream_element(&self, is_reply: bool) -> FecElement {
        match self.element(Direction::Upstream) {
            FecElement::HostAddress(_) if !is_reply && self.is_unsolicited() => self.prefix.into(),
            element => element,
        }
    }

    fn is_unsolicited(&self) -> bool {
        self.services.peers.is_unsolicited(self.session)
    }

    fn trace(&mut self, body: &Body) {
        (self.tracer).note_sent(self.session, body, &self.services.peers);
    }

    /// Says in a trace why the message is sent.
    pub fn because(self, reason: &'static str) -> Self {
        self.tracer.note_reason(reason);
        self
    }

    #[inline(always)]
    fn send(mut self, body: Body) {
        self.trace(&body);
        self.services.outbox.send(self.session, body);
    }

    #[inline]
    pub fn mapping(self, label: Label, request_id: Option<u32>, attributes: Attributes) {
        let fec = self.upstream_element(request_id.is_some()).into();
        self.send(Body::Mapping(Mapping {
            fec,
            label,
            request_id,
            attributes,
        }));
    }

    /// Several requests of one peer can have the same reserved label, and one Withdraw ends them all.
    pub fn withdraw(mut self, label: Label) {
        let (fec, label) = (self.upstream_element(false), Some(label));
        let body = Body::Withdraw(Withdraw { fec, label });
        self.trace(&body);
        self.services.outbox.send_once(self.session, body);
    }

    /// Returns the ID of the request, which the caller must close or abort in the end.
    pub fn request(mut self, attributes: Attributes) -> u32 {
        let request = Request {
            fec: self.prefix.into(),
            attributes,
            queue: self.queues_requests && !self.is_unsolicited(),
        };
        if self.tracer.is_on() {
            self.trace(&Body::Request(request.clone()));
        }
        (self.services.outbox).send_request(self.session, self.id, request)
    }

    pub fn abort(self, request_id: u32) {
        self.services.outbox.close_request(request_id);
        let fec = self.prefix.into();
        self.send(Body::Abort(Abort { fec, request_id }));
    }

    pub fn release(self, label: Option<Label>, status: Option<StatusCode>) {
        let fec = self.element(Direction::Downstream);
        self.send(Body::Release(Release { fec, label, status }));
    }

    /// Releases an on-demand peer's label as soon as no other block of the FEC needs it.
    pub fn release_when_unused(self, label: Label, status: Option<StatusCode>) {
        let now = self.services.timers.now();
        (self.fec.releases_mut()).hold(self.session, label, status, now);
    }

    /// Notes that the peer's Release may have crossed a message of ours, and so may come again.
    pub fn expect_late_release(self, label: Label) {
        let (fec, now) = (self.prefix.into(), self.services.timers.now());
        (self.services.labels).expect_late_release((fec, self.session, label), now);
    }

    /// Answers a Label Request with the reason why it gets no label.
    pub fn refuse(self, request_id: u32, code: StatusCode) {
        if code == StatusCode::NO_LABEL_RESOURCES {
            self.tracer.note_reason("no label is free");
            self.services.labels.note_refused(self.session);
            (self.services.last_refusals).note(self.prefix.into(), self.session, Refusal::NoLabel);
        }
        let status = Status::about(code, request_id, MessageType::Request.code());
        self.send(Body::Notification(status.into()));
    }

    /// Confirms that the peer's request has been aborted (RFC 5036 3.5.9.1).
    pub fn acknowledge_abort(self, abort_id: u32, request_id: u32) {
        let code = StatusCode::LABEL_REQUEST_ABORTED;
        let status = Status::about(code, abort_id, MessageType::Abort.code());
        let mut notification = Notification::from(status);
        notification.request_id = Some(request_id);
        self.send(Body::Notification(notification));
    }
}
