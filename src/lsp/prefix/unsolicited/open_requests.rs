//! The labels that an unsolicited downstream block has to ask for.
//!
//! An unsolicited peer does not offer again a label that we released, so it is sent a Label Request
//! (RFC 5036 3.5.7.1.4). An on-demand next hop is reached by joining a merging downstream block.

use super::Downstream;
use crate::lsp::prefix::prelude::*;

const ORIGIN: Origin = Origin::Ingress { pinned: false };

/// Whether on-demand next hops are asked on behalf of the unsolicited upstream peers.
pub fn asks_on_demand_hops(ctx: &Context) -> bool {
    ctx.is_wanted() && ctx.serves_unsolicited()
}

enum Stage {
    /// The peer is to be asked at this time, or later once it is a next hop.
    Due(Tick),
    Requested(u32),
    Joined(Membership),
}

struct OpenRequest {
    session: SessionId,
    stage: Stage,
    backoff: Backoff,
}

impl OpenRequest {
    /// Aborts the request, and returns whether to remember that this peer must be asked. A
    /// conservative LSR need not remember, since it asks every new next hop.
    fn suspend(&mut self, ctx: &mut Context) -> bool {
        match std::mem::replace(&mut self.stage, Stage::Due(ctx.now())) {
            Stage::Requested(id) => ctx.to(self.session).abort(id),
            Stage::Joined(membership) => membership.end(ctx),
            Stage::Due(_) => {}
        }
        ctx.peers().is_unsolicited(self.session) && !ctx.policy.is_conservative()
    }
}

#[derive(Default)]
pub struct OpenRequests {
    requests: Vec<OpenRequest>,
    /// When a next hop is to be asked, as `send_due` last found.
    next_due: Option<Tick>,
}

impl PartOf for OpenRequests {
    type Actor = Downstream;
}

impl OpenRequests {
    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub fn next_due(&self) -> Option<Tick> {
        self.next_due
    }

    pub fn has_failed(&self) -> bool {
        self.requests.iter().any(|it| it.backoff.has_failed())
    }

    pub fn sessions(&self) -> impl Iterator<Item = SessionId> {
        self.requests.iter().map(|it| it.session)
    }

    /// Returns the peer whose label comes through this membership.
    pub fn session_of(&self, id: MembershipId) -> Option<SessionId> {
        let holds = |it: &&OpenRequest| matches!(&it.stage, Stage::Joined(own) if own.id == id);
        self.requests.iter().find(holds).map(|it| it.session)
    }

    /// Returns the session and the ID of each Label Request that awaits its answer.
    pub fn sent(&self) -> impl Iterator<Item = (SessionId, u32)> {
        self.requests.iter().filter_map(|it| match it.stage {
            Stage::Requested(id) => Some((it.session, id)),
            Stage::Due(_) | Stage::Joined(_) => None,
        })
    }

    fn of(&mut self, session: SessionId) -> &mut OpenRequest {
        let index = self.sessions().position(|other| other == session);
        let index = index.unwrap_or_else(|| {
            self.requests.push(OpenRequest {
                session,
                stage: Stage::Due(Tick::START),
                backoff: Backoff::default(),
            });
            self.requests.len() - 1
        });
        &mut self.requests[index]
    }

    /// Asks this next hop at this time, whatever its back-off, unless it has been asked already.
    pub fn ask_at(&mut self, session: SessionId, when: Tick) {
        let request = self.of(session);
        if let Stage::Due(at) = &mut request.stage {
            (*at, request.backoff) = (when, Backoff::default());
        }
    }

    pub fn note_binding(&mut self, session: SessionId, ctx: &Context) {
        self.of(session).backoff.note_binding(ctx);
    }

    /// Backs off from a peer that has refused, or has given a label that we cannot use.
    pub fn note_failure(&mut self, session: SessionId, cause: Cause, ctx: &mut Context) {
        let request = self.of(session);
        let due = Stage::Due(request.backoff.note_failure(cause, ctx));
        if let Stage::Requested(id) = std::mem::replace(&mut request.stage, due) {
            ctx.services.outbox.retract_request(session, id);
        }
    }

    /// Stops asking a peer that has given its label, or is gone.
    pub fn forget(&mut self, session: SessionId, ctx: &mut Context) {
        for request in self.requests.extract_if(.., |it| it.session == session) {
            match request.stage {
                Stage::Requested(id) => ctx.services.outbox.retract_request(session, id),
                Stage::Joined(membership) => membership.end(ctx),
                Stage::Due(_) => {}
            }
        }
    }

    /// Asks the next hops that are due, and stops asking peers that are next hops no more (NH.8).
    pub fn send_due(&mut self, ctx: &mut Context) {
        let (block, mut earliest) = (ctx.address(self), None::<Tick>);
        self.requests.retain_mut(|request| {
            let hop = ctx.route().and_then(|route| route.hop_of(request.session));
            let Some(hop) = hop.filter(|hop| hop.is_unsolicited() || asks_on_demand_hops(ctx))
            else {
                return request.suspend(ctx);
            };
            match request.stage {
                Stage::Due(at) if at > ctx.now() => earliest = Some(earliest.unwrap_or(at).min(at)),
                Stage::Due(_) if hop.is_unsolicited() => {
                    let attributes = ORIGIN.request_attributes(hop, ctx).unwrap_or_default();
                    request.stage = Stage::Requested(ctx.to(request.session).request(attributes));
                }
                Stage::Due(_) => {
                    let membership = Membership::new(block.in_role(), hop.clone(), &ORIGIN, ctx);
                    request.stage = Stage::Joined(membership);
                }
                Stage::Requested(_) | Stage::Joined(_) => {}
            }
            true
        });
        self.next_due = earliest;
    }

    pub fn close(&mut self, ctx: &mut Context) {
        for mut request in self.requests.drain(..) {
            request.suspend(ctx);
        }
    }
}
