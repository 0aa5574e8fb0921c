//! What unsolicited peers are told of a FEC. The registry turns the downstream block's out set into
//! an offer for each peer, and creates the upstream blocks that are lacking. It also keeps the peers'
//! requests until there is an offer to answer them with.

use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::blocks::{Blocks, serves};
use super::{outage, routes};
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::requests::PendingRequest;
use crate::lsp::prefix::unsolicited::{Downstream, Offer, Upstream};
use crate::lsp::services::Epoch;
use crate::net::NextHop;
use crate::switch::Forwarding;

/// Reasons for a refusal, as a trace gives them.
pub const WITHHELD: &str = "a filter or the link keeps the label from this peer";
pub const AT_LIMIT: &str = "the peer has reached its limit of requests";

/// This is longer than a round trip on any link.
const NEXT_HOP_DELAY: Duration = Duration::from_secs(1);

/// Whether any unsolicited peer should have a label (RFC 5036 3.5.7.1.1, 3.5.7.1.2).
pub fn has_offer(ctx: &Context) -> bool {
    let is_independent = !ctx.policy.is_ordered() && ctx.fec.has_exact_route();
    (is_independent || !ctx.fec.out_set().leads_nowhere()) && !ctx.fec.is_paused()
}

#[inline]
pub fn offer_to(session: SessionId, ctx: &Context) -> Option<Offer> {
    let (policy, peers, prefix) = (&ctx.policy, ctx.peers(), ctx.prefix());
    let peer = has_offer(ctx).then(|| peers.get(session))??;
    if !policy.gives(peer, prefix, peers) {
        return None;
    }
    let attributes = (policy.attributes(ctx.fec.shared_path(), Some(peer), peers)).ok()?;
    if policy.is_ordered()
        && ctx.route()?.leads_to(peer.id.lsr)
        && is_kept_from_next_hop(&attributes, ctx)
    {
        return None;
    }
    // Only a real egress gives a null label. If an LSP ends here only because a longer route leads
    // elsewhere, a null would expose an inner label to this router, and each new longer route would
    // cost a Withdraw.
    let is_egress = ctx.fec.out_set().is_local();
    Some(Offer {
        null: policy.null_label(peer.space, prefix).filter(|_| is_egress),
        attributes,
        rerouted: false,
        answers: None,
    })
}

/// Whether split horizon keeps the label from the FEC's own next hop (RFC 3215 3.9.1). RFC 5036
/// leaves that open (A.1.2, notes 7 and 13), and it saves a Mapping for each FEC.
///
/// But an IGP may turn the next hop's route towards us before it turns ours away. Without our label,
/// that router would withdraw its own, and so break each LSP and VPN that passes it. A Mapping with
/// a hop count is withheld all the same, since the next hop might report it as a loop.
fn is_kept_from_next_hop(attributes: &Attributes, ctx: &Context) -> bool {
    !ctx.fec.has_igp_route() || attributes.hop_count().is_some()
}

/// Returns what a peer is offered once it has released its label.
///
/// If two ordered LSRs are each other's next hop, a Mapping with its Withdraw behind it would pass
/// between them without end. So a next hop that `answers_withdraw` waits until its own Withdraw, if
/// one is coming, has arrived.
pub fn offer_after_release(
    session: SessionId,
    answers_withdraw: impl FnOnce() -> bool,
    ctx: &mut Context,
) -> Option<Offer> {
    let offer = offer_to(session, ctx)?;
    if ctx.policy.is_ordered() && ctx.is_next_hop(session) && answers_withdraw() {
        let at = ctx.now() + NEXT_HOP_DELAY;
        ctx.fec.deadlines_mut().set_offer_at(Some(at));
        return None;
    }
    Some(offer)
}

/// Returns each unsolicited upstream block with the session that it serves.
fn upstream_blocks(
    blocks: &Blocks,
) -> impl Iterator<Item = (Address<Upstream>, SessionId, &Block)> {
    (blocks.all()).filter_map(|(address, block)| Some((address, block.upstream()?.session, block)))
}

pub fn out_set_changed(changed: OutSetChanged, _: &Blocks, ctx: &mut Context) {
    let old = ctx.fec.set_out_set(changed.out_set).forwarding;
    outage::out_set_replaced(&old, ctx);
    let rerouted = changed.route_changed && old != ctx.fec.out_set().forwarding;
    if !awaits_route(&old, ctx) {
        REGISTRY.do_send(OffersChanged { rerouted }, ctx);
    }
}

/// Decides whether the label stays advertised for now, although the out set is empty. After a link
/// failure the IGP soon has a new route. To withdraw the label and advertise it again would
/// lengthen the outage by a round trip for each hop upstream. The wait ends early if a shorter
/// route can carry the packets as plain IP.
fn awaits_route(old: &Forwarding, ctx: &mut Context) -> bool {
    let is_down = |next_hop: &Arc<NextHop>| ctx.peers().devices().is_down(next_hop);
    let has_no_way = ctx.fec.out_set().leads_nowhere()
        && (ctx.route()).is_none_or(|it| !it.egress && it.source.next_hops().iter().all(is_down));
    let has_just_failed = || {
        (ctx.fec.shared_label.users() > 0 || ctx.fec.circuit_labels().is_any_advertised())
            && old.is_labelled()
            && old.outs().all(|out| is_down(out.next_hop))
    };
    let until = match has_no_way {
        true if has_just_failed() => Some(ctx.now() + ctx.config().timers.route_wait),
        true => ctx.fec.deadlines().withdraw_at(),
        false => None,
    };
    if until != ctx.fec.deadlines().withdraw_at() {
        ctx.fec.deadlines_mut().set_withdraw_at(until);
    }
    until.is_some()
}

pub fn stop_awaiting_route(ctx: &mut Context) {
    if ctx.fec.deadlines().withdraw_at().is_some() {
        ctx.fec.deadlines_mut().set_withdraw_at(None);
        REGISTRY.do_send(OffersChanged { rerouted: false }, ctx);
    }
}

pub fn reachable_by_ip(_: ReachableByIp, _: &Blocks, ctx: &mut Context) {
    stop_awaiting_route(ctx);
}

pub fn offers_changed(changed: OffersChanged, blocks: &Blocks, ctx: &mut Context) {
    let rerouted = changed.rerouted;
    // Peers should not hear of an out set that the downstream block is about to change again.
    let downstream = blocks.first::<Downstream>();
    if downstream.is_some_and(|it| ctx.queue().has_message_for(it.id())) {
        return REGISTRY.do_send(changed, ctx);
    }
    let has_path = !ctx.fec.out_set().leads_nowhere();
    let is_routed = has_path || ctx.fec.has_exact_route();
    if !is_routed && !ctx.fec.requests().declined().is_empty() {
        ctx.fec.requests_mut().cancel_declines();
    }
    refuse_unanswerable_requests(ctx);
    let mut exempt = SmallVec::<[SessionId; 8]>::from(ctx.fec.requests().declined());
    for (upstream, session, _) in upstream_blocks(blocks) {
        exempt.push(session);
        let offer = offer_to(session, ctx);
        if !is_routed {
            upstream.do_send(DeleteFec, ctx);
        } else if !has_path {
            upstream.do_send(InternalWithdraw { offer }, ctx);
        } else {
            let offer = offer.map(|offer| Offer { rerouted, ..offer });
            upstream.do_send(InternalMapping { offer }, ctx);
        }
    }
    exempt.sort_unstable();
    offer_to_peers_since(0, &exempt, ctx);
}

pub fn peers_joined(PeersJoined { since }: PeersJoined, _: &Blocks, ctx: &mut Context) {
    offer_to_peers_since(since, &[], ctx);
}

/// Creates a block for each session that came after `epoch`, unless the sorted `exempt` lists it.
fn offer_to_peers_since(epoch: Epoch, exempt: &[SessionId], ctx: &mut Context) {
    if has_offer(ctx) {
        let mut sessions = ctx.peers().unsolicited_since(epoch);
        while let Some(session) = sessions.next(ctx.peers()) {
            if exempt.binary_search(&session).is_err() {
                create_upstream(session, offer_to(session, ctx), ctx);
            }
        }
    }
}

fn create_upstream(session: SessionId, offer: Option<Offer>, ctx: &mut Context) {
    if offer.is_some() {
        let block = Upstream::new(session, ctx.peers().space_of(session));
        ctx.spawn(block).do_send(InternalMapping { offer }, ctx);
    }
}

pub fn label_available(_: LabelAvailable, blocks: &Blocks, ctx: &mut Context) {
    for (upstream, session, block) in upstream_blocks(blocks) {
        if block.state() == StateName::ResourceAwaited {
            let offer = offer_to(session, ctx);
            upstream.do_send(ResourceAvailable { offer }, ctx);
        }
    }
}

/// Has the peer's block answer the peer's requests, even if the peer once declined the label.
pub fn offer_again(session: SessionId, answers: Option<u32>, blocks: &Blocks, ctx: &mut Context) {
    if ctx.fec.requests().declined().contains(&session) {
        ctx.fec.requests_mut().cancel_decline(session);
    }
    let mut offer = offer_to(session, ctx);
    if let Some(offer) = &mut offer {
        offer.answers = answers;
    }
    match blocks.find::<Upstream>(serves(session)) {
        Some(block) => block.do_send(InternalMapping { offer }, ctx),
        None => create_upstream(session, offer, ctx),
    }
}

/// Takes an unsolicited peer's Label Request (RFC 5036 A.1.1). The peer's upstream block answers it,
/// now or when there is an offer.
pub fn take_request(request: &Request, blocks: &Blocks, ctx: &mut Context) {
    let (session, id, queue) = (request.session, request.id, request.queue);
    if ctx.fec.requests().of(session).any(|other| other == id) {
        return ctx.protocol_error(session, "duplicate Label Request"); // LRq.7
    }
    let request = PendingRequest { session, id, queue };
    if let Some((block, offer)) = answerer(session, blocks, ctx) {
        let offer = Some(Offer {
            answers: Some(id),
            ..offer
        });
        return block.do_send(InternalMapping { offer }, ctx);
    }
    let refusal = reason_to_refuse(request, ctx);
    if refusal.is_some() || !ctx.fec.requests_mut().add(request, &ctx.services.quotas) {
        let (code, reason) = refusal.unwrap_or((StatusCode::NO_ROUTE, AT_LIMIT));
        ctx.to(session).because(reason).refuse(id, code);
    }
    offer_again(session, None, blocks, ctx);
    requests_changed(blocks, ctx);
}

/// Returns the peer's block with its offer, if the peer holds the label that is on offer. The block
/// then answers a request at once, and the request need not be kept.
fn answerer(
    session: SessionId,
    blocks: &Blocks,
    ctx: &Context,
) -> Option<(Address<Upstream>, Offer)> {
    let (address, _, block) = upstream_blocks(blocks).find(|it| it.1 == session)?;
    let offer = offer_to(session, ctx).filter(|_| !ctx.would_loop(session))?;
    let null = block.upstream()?.label.filter(|label| label.is_reserved());
    (block.state() == StateName::Established && offer.null == null).then_some((address, offer))
}

pub fn abort_request(abort: &Abort, blocks: &Blocks, ctx: &mut Context) {
    let (session, request_id) = (abort.session, abort.request_id);
    if (ctx.fec.requests_mut()).remove(session, request_id, &ctx.services.quotas) {
        ctx.to(session).acknowledge_abort(abort.id, request_id);
        requests_changed(blocks, ctx);
    }
}

/// Tells the downstream block of a change in the pending requests. If the FEC has only a shorter
/// prefix's route, that block seeks a label only while a peer waits.
fn requests_changed(blocks: &Blocks, ctx: &mut Context) {
    if ctx.route().is_some() && !ctx.fec.has_exact_route() && !has_offer(ctx) {
        routes::tell_unsolicited_downstream(blocks, ctx);
    }
}

pub fn refuse_unanswerable_requests(ctx: &mut Context) {
    for request in Vec::from_iter(ctx.fec.requests().iter()) {
        if let Some((code, reason)) = reason_to_refuse(request, ctx) {
            (ctx.fec.requests_mut()).remove(request.session, request.id, &ctx.services.quotas);
            ctx.to(request.session)
                .because(reason)
                .refuse(request.id, code);
        }
    }
}

/// Follows RFC 5036 steps LRq.2 to LRq.5.
fn reason_to_refuse(request: PendingRequest, ctx: &Context) -> Option<(StatusCode, &'static str)> {
    if ctx.withholds_from(request.session) {
        return Some((StatusCode::NO_ROUTE, WITHHELD));
    }
    if ctx.would_loop(request.session) {
        return Some((StatusCode::LOOP_DETECTED, "the peer is the next hop"));
    }
    if ctx.fec.is_paused() {
        return None;
    }
    if has_offer(ctx) {
        let is_too_long = offer_to(request.session, ctx).is_none();
        return is_too_long.then_some((StatusCode::LOOP_DETECTED, Cause::Loop.text()));
    }
    let hop = ctx.route().and_then(|route| route.hops.first());
    let will_map = hop.is_some_and(|hop| hop.is_unsolicited() || ctx.is_wanted());
    (!will_map && !request.queue).then_some((StatusCode::NO_ROUTE, Cause::NoRoute.text()))
}
