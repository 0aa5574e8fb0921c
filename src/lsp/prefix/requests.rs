//! What unsolicited peers have said that they want of one FEC: Label Requests that we cannot answer
//! yet, and labels that they have released without being asked to.

use crate::lsp::services::{Peers, Quotas, SessionId};

#[derive(Clone, Copy, PartialEq)]
pub struct PendingRequest {
    pub session: SessionId,
    pub id: u32,
    /// Whether the peer asked us to wait for a route (RFC 7032 5).
    pub queue: bool,
}

/// Each pending request counts against its peer's quota until it is removed.
#[derive(Default, PartialEq)]
pub struct PendingRequests {
    /// The oldest request is first.
    requests: Vec<PendingRequest>,
    /// These peers are not offered the label again until they ask (RFC 5036 A.1.4, note 1).
    declined: Vec<SessionId>,
}

impl PendingRequests {
    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = PendingRequest> {
        self.requests.iter().copied()
    }

    /// Returns the IDs of this peer's requests, oldest first.
    pub fn of(&self, session: SessionId) -> impl Iterator<Item = u32> {
        (self.iter()).filter_map(move |request| (request.session == session).then_some(request.id))
    }

    /// Returns false, and keeps nothing, if the peer is at a limit.
    pub fn add(&mut self, request: PendingRequest, quotas: &Quotas) -> bool {
        let admitted = quotas.admit_request(request.session, self.of(request.session).count());
        self.requests.extend(admitted.then_some(request));
        admitted
    }

    /// Returns whether the request was pending.
    pub fn remove(&mut self, session: SessionId, id: u32, quotas: &Quotas) -> bool {
        let index = (self.iter()).position(|it| (it.session, it.id) == (session, id));
        if let Some(index) = index {
            self.requests.remove(index);
            quotas.request_ended(session);
        }
        index.is_some()
    }

    pub fn declined(&self) -> &[SessionId] {
        &self.declined
    }

    pub fn decline(&mut self, session: SessionId) {
        self.declined.push(session);
    }

    /// Notes that the peer wants the label after all.
    pub fn cancel_decline(&mut self, session: SessionId) {
        self.declined.retain(|&other| other != session);
    }

    /// Forgets who has declined the label. The registry calls this when the FEC loses its route.
    pub fn cancel_declines(&mut self) {
        self.declined.clear();
    }

    pub fn forget_lost(&mut self, peers: &Peers) {
        self.declined.retain(|&session| !peers.is_lost(session));
        self.requests.retain(|it| !peers.is_lost(it.session));
    }
}
