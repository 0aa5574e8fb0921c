//! The labels that an unsolicited downstream block has to ask for.
//!
//! An unsolicited peer does not offer again what we released, so it is sent a Label Request
//! (RFC 5036 3.5.7.1.4). An on-demand next hop is reached by joining a merging downstream block.

use crate::lsp::context::{Context, Tick, Timer};
use crate::lsp::merge::{Membership, MembershipId};
use crate::lsp::on_demand::{Backoff, Cause, DownstreamSide, Origin};
use crate::lsp::peers::SessionId;
use crate::lsp::route::Hop;

const ORIGIN: Origin = Origin::Ingress { pinned: false };

enum Stage {
    /// To be asked at this time, or after it once the peer is a next hop.
    Due(Tick),
    Requested(u32),
    Joined(Membership),
}

struct OpenRequest {
    session: SessionId,
    stage: Stage,
    backoff: Backoff,
}

#[derive(Default)]
pub struct OpenRequests {
    asks: Vec<OpenRequest>,
    timer: Timer,
}

impl OpenRequests {
    pub fn is_empty(&self) -> bool {
        self.asks.is_empty()
    }

    pub fn has_failed(&self) -> bool {
        self.asks.iter().any(|ask| ask.backoff.has_failed())
    }

    pub fn sessions(&self) -> impl Iterator<Item = SessionId> {
        self.asks.iter().map(|ask| ask.session)
    }

    /// The peer whose label comes through this membership.
    pub fn session_of(&self, token: MembershipId) -> Option<SessionId> {
        let holds =
            |ask: &&OpenRequest| matches!(&ask.stage, Stage::Joined(join) if join.token == token);
        self.asks.iter().find(holds).map(|ask| ask.session)
    }

    pub fn open_requests(&self) -> impl Iterator<Item = (SessionId, u32)> {
        self.asks.iter().filter_map(|ask| match ask.stage {
            Stage::Requested(id) => Some((ask.session, id)),
            Stage::Due(_) | Stage::Joined(_) => None,
        })
    }

    pub fn is_open(&self, session: SessionId, request_id: u32) -> bool {
        self.open_requests()
            .any(|open| open == (session, request_id))
    }

    fn of(&mut self, session: SessionId, ctx: &Context) -> &mut OpenRequest {
        let index = self.sessions().position(|other| other == session);
        let index = index.unwrap_or_else(|| {
            self.asks.push(OpenRequest {
                session,
                stage: Stage::Due(ctx.now()),
                backoff: Backoff::default(),
            });
            self.asks.len() - 1
        });
        &mut self.asks[index]
    }

    /// OpenRequests this next hop at this time, whatever its back-off, unless it has been asked already.
    pub fn want(&mut self, session: SessionId, when: Tick, ctx: &Context) {
        let ask = self.of(session, ctx);
        if let Stage::Due(at) = &mut ask.stage {
            (*at, ask.backoff) = (when, Backoff::default());
        }
    }

    pub fn bound(&mut self, session: SessionId, ctx: &Context) {
        self.of(session, ctx).backoff.bound(ctx);
    }

    /// The peer refused, or gave a label that was of no use.
    pub fn failed(&mut self, session: SessionId, cause: Cause, ctx: &mut Context) {
        let ask = self.of(session, ctx);
        let due = Stage::Due(ask.backoff.failed(cause, ctx));
        if let Stage::Requested(id) = std::mem::replace(&mut ask.stage, due) {
            ctx.retract_request(session, id);
        }
    }

    /// The peer gave its label, or is gone.
    pub fn forget(&mut self, session: SessionId, ctx: &mut Context) {
        for ask in self.asks.extract_if(.., |ask| ask.session == session) {
            match ask.stage {
                Stage::Requested(id) => ctx.retract_request(session, id),
                Stage::Joined(join) => join.leave(ctx),
                Stage::Due(_) => {}
            }
        }
    }

    /// OpenRequests the next hops that are due, and stops asking those that are next hops no more (NH.8).
    pub fn pursue(&mut self, ctx: &mut Context) {
        let mut earliest: Option<Tick> = None;
        self.asks.retain_mut(|ask| {
            let hop = ctx.route().and_then(|route| route.hop_of(ask.session));
            let Some(hop) = hop
                .filter(|hop| hop.is_unsolicited() || ctx.is_wanted_for_peers())
                .cloned()
            else {
                return ask.suspend(ctx);
            };
            match ask.stage {
                Stage::Due(at) if at <= ctx.now() => ask.send(hop, ctx),
                Stage::Due(at) => earliest = Some(earliest.map_or(at, |other| other.min(at))),
                Stage::Requested(_) | Stage::Joined(_) => {}
            }
            true
        });
        self.timer.set(earliest, ctx);
    }

    pub fn abandon(&mut self, ctx: &mut Context) {
        for mut ask in self.asks.drain(..) {
            ask.suspend(ctx);
        }
        self.timer.set(None, ctx);
    }
}

impl OpenRequest {
    fn send(&mut self, hop: Hop, ctx: &mut Context) {
        self.stage = if hop.is_unsolicited() {
            let attributes = ORIGIN.request_attributes(&hop, ctx).unwrap_or_default();
            Stage::Requested(ctx.send_request(hop.session, attributes))
        } else {
            Stage::Joined(Membership::open(hop, &ORIGIN, ctx))
        };
    }

    /// Returns whether to remember that this peer must be asked. A conservative LSR asks any.
    fn suspend(&mut self, ctx: &mut Context) -> bool {
        match std::mem::replace(&mut self.stage, Stage::Due(ctx.now())) {
            Stage::Requested(id) => ctx.send_abort(self.session, id),
            Stage::Joined(join) => join.leave(ctx),
            Stage::Due(_) => {}
        }
        ctx.peers.is_unsolicited(self.session) && !ctx.is_conservative()
    }
}
