//! Passing the out set on to the unsolicited upstream blocks, creating those that are lacking, and
//! keeping unsolicited peers' requests until there is something to answer them with.

use actix::Handler;
use smallvec::SmallVec;

use super::FecRegistry;
use crate::lsp::block::Block;
use crate::lsp::census::StateName;
use crate::lsp::context::{Context, PendingRequest};
use crate::lsp::mail::*;
use crate::lsp::peers::{Epoch, SessionId};
use crate::lsp::unsolicited::Upstream;
use crate::wire::StatusCode;

fn is_upstream(block: &Block) -> bool {
    matches!(block, Block::UnsolicitedUpstream(_))
}

impl Handler<OfferChanged> for FecRegistry {
    type Result = ();

    fn handle(&mut self, OfferChanged { rerouted }: OfferChanged, ctx: &mut Context) {
        let routed = ctx.fec.has_exact_route() || !ctx.fec.path.leads_nowhere();
        if let Some(rare) = ctx.fec.rare.as_mut().filter(|_| !routed) {
            rare.declined.clear();
        }
        Self::refuse_hopeless_requests(ctx);
        let mail: AnyMessage = match (routed, ctx.fec.path.leads_nowhere()) {
            (false, _) => DeleteFec.into(),
            (true, true) => InternalWithdraw.into(),
            (true, false) => InternalMapping { rerouted }.into(),
        };
        self.tell_all(is_upstream, mail, ctx);
        self.offer_to_all(ctx);
    }
}

impl Handler<ReachableByIp> for FecRegistry {
    type Result = ();

    fn handle(&mut self, _: ReachableByIp, ctx: &mut Context) {
        ctx.stop_awaiting_route();
    }
}

impl Handler<ResourceAvailable> for FecRegistry {
    type Result = ();

    fn handle(&mut self, available: ResourceAvailable, ctx: &mut Context) {
        let waits = |block: &Block| block.state() == StateName::ResourceAwaited;
        self.tell_all(waits, available, ctx);
    }
}

impl FecRegistry {
    /// Serves the sessions that came after `epoch`, of which the registry has not heard before.
    pub(super) fn offer_to_peers_since(epoch: Epoch, ctx: &mut Context) {
        let mut newcomers = ctx.peers.unsolicited_since(epoch);
        if ctx.has_offer() {
            while let Some(session) = newcomers.next(&ctx.peers) {
                Self::create_upstream(session, ctx);
            }
        }
    }

    /// Creates the blocks that are lacking.
    fn offer_to_all(&self, ctx: &mut Context) {
        if !ctx.has_offer() {
            return;
        }
        let served = self.blocks().filter(|(_, block)| is_upstream(block));
        let served = served.filter_map(|(_, block)| Some(block.upstream()?.session));
        let rare = ctx.fec.rare.iter();
        let declined = rare.flat_map(|rare| rare.declined.iter().copied());
        let mut exempt: SmallVec<[SessionId; 8]> = served.chain(declined).collect();
        exempt.sort_unstable();
        let mut sessions = ctx.peers.unsolicited_since(0);
        while let Some(session) = sessions.next(&ctx.peers) {
            if exempt.binary_search(&session).is_err() {
                Self::create_upstream(session, ctx);
            }
        }
    }

    fn create_upstream(session: SessionId, ctx: &mut Context) {
        if ctx.offer_to(session).is_some() {
            let upstream = ctx.spawn(Upstream::new(session));
            upstream.do_send(InternalMapping { rerouted: false }, ctx);
        }
    }

    /// RFC 5036 A.1.1. The peer's one upstream block answers, now or when it can.
    pub(super) fn request_offer(&self, request: &Request, ctx: &mut Context) {
        let &Request {
            session, id, queue, ..
        } = request;
        let rare = ctx.fec.rare();
        let pending = rare.requests.iter();
        let others = pending.filter(|other| other.session == session);
        if others.clone().any(|other| other.id == id) {
            return ctx.protocol_error(session, "duplicate Label Request"); // LRq.7
        }
        rare.declined.retain(|&other| other != session);
        let others = others.count();
        let request = PendingRequest { session, id, queue };
        match Self::refusal(request, ctx) {
            Some(code) => ctx.refuse(session, id, code),
            None if ctx.admit_request(session, id, others) => ctx.fec.rare().requests.push(request),
            None => {}
        }
        self.offer_again(session, ctx);
        self.requests_changed(ctx);
    }

    pub(super) fn offer_again(&self, session: SessionId, ctx: &mut Context) {
        let serves = |block: &Block| block.upstream().is_some_and(|key| key.session == session);
        if !self.tell_all(serves, InternalMapping { rerouted: false }, ctx) {
            Self::create_upstream(session, ctx);
        }
    }

    fn requests_changed(&self, ctx: &mut Context) {
        if ctx.route().is_some() && !ctx.fec.has_exact_route() && !ctx.has_offer() {
            self.tell_unsolicited_downstream(ctx);
        }
    }

    pub(super) fn abort_offer(&self, abort: &Abort, ctx: &mut Context) {
        let &Abort {
            session,
            id,
            request_id,
        } = abort;
        let requests = &mut ctx.fec.rare().requests;
        let is_named = |other: &PendingRequest| (other.session, other.id) == (session, request_id);
        if let Some(index) = requests.iter().position(is_named) {
            requests.remove(index);
            ctx.request_ended(session);
            ctx.acknowledge_abort(session, id, request_id);
            self.requests_changed(ctx);
        }
    }

    pub(super) fn refuse_hopeless_requests(ctx: &mut Context) {
        // In place, so that a panic loses none.
        let mut index = 0;
        while let Some(&request) = (ctx.fec.rare.as_ref()).and_then(|rare| rare.requests.get(index))
        {
            let Some(code) = Self::refusal(request, ctx) else {
                index += 1;
                continue;
            };
            ctx.fec.rare().requests.remove(index);
            ctx.request_ended(request.session);
            ctx.refuse(request.session, request.id, code);
        }
    }

    /// LRq.2 to LRq.5.
    fn refusal(request: PendingRequest, ctx: &Context) -> Option<StatusCode> {
        if ctx.withholds_from(request.session) {
            return Some(StatusCode::NO_ROUTE);
        }
        if ctx.is_next_hop(request.session) {
            return Some(StatusCode::LOOP_DETECTED);
        }
        if ctx.fec.is_resting() {
            return None;
        }
        if ctx.has_offer() {
            let too_long = ctx.offer_to(request.session).is_none();
            return too_long.then_some(StatusCode::LOOP_DETECTED);
        }
        let hop = ctx.route().and_then(|route| route.hops.first());
        let will_map = hop.is_some_and(|hop| hop.is_unsolicited() || ctx.is_wanted());
        (!will_map && !request.queue).then_some(StatusCode::NO_ROUTE)
    }
}
