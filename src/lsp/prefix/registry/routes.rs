//! Telling blocks of a new route and of lost sessions.

use smallvec::SmallVec;

use super::blocks::Blocks;
use super::{ingress, reload};
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::unsolicited::Downstream;

pub fn route_changed(RouteChanged { route }: RouteChanged, blocks: &Blocks, ctx: &mut Context) {
    if ctx.fec.set_route(route) {
        announce_route(blocks, ctx);
    }
}

pub fn catch_up(CatchUp { since, route }: CatchUp, blocks: &Blocks, ctx: &mut Context) {
    let (blocks, prefix) = (blocks, ctx.prefix());
    if !ctx.adopted.is_holding() {
        ctx.adopted.forget(prefix, &mut ctx.fec);
    }
    // The route comes first, so that a block that loses its next hop does not ask it again.
    let has_new_route = ctx.fec.set_route(route);
    if !has_new_route {
        check_links(blocks, ctx);
    }
    if ctx.peers().epochs.has_loss_since(since) {
        announce_losses(blocks, ctx);
    }
    let is_reloaded = ctx.peers().epochs.has_reload_since(since);
    if is_reloaded {
        reload::apply(blocks, ctx);
    }
    if has_new_route {
        announce_route(blocks, ctx);
    } else if is_reloaded {
        tell_unsolicited_downstream(blocks, ctx);
        ingress::update(false, blocks, ctx);
    } else if blocks.first::<Downstream>().is_some()
        && !ctx.fec.old_path().is_labelled()
        && ctx.fec.has_exact_route()
        && ctx.serves_unsolicited()
    {
        REGISTRY.do_send(PeersJoined { since }, ctx);
    } else {
        tell_unsolicited_downstream(blocks, ctx);
    }
}

pub fn new_next_hop(new: NewNextHop, blocks: &Blocks, ctx: &mut Context) {
    blocks.send_to_all::<AnyLsp, _>(follows_route, new, ctx);
}

fn follows_route(block: &Block) -> bool {
    (block.upstream_side()).is_some_and(UpstreamSide::follows_route)
}

/// Finds the LSPs whose link has lost its adjacency, or whose next hop has begun to restart. A
/// pinned LSP, or one under repair, does not follow the route, so no change of route tells it.
fn check_links(blocks: &Blocks, ctx: &mut Context) {
    for (lsp, block) in blocks.all::<AnyLsp>().filter(|(_, it)| follows_route(it)) {
        let is_in_doubt = |hop: &Rc<PeerHop>| {
            let is_routed = ctx.route().is_some_and(|route| route.leads_to(hop.lsr));
            !ctx.reaches(hop) && !ctx.peers().is_lost_downstream(hop.session)
                || ctx.peers().is_stale(hop.session) && !is_routed
        };
        if block.hop().is_some_and(is_in_doubt) {
            lsp.do_send(NewNextHop, ctx);
        }
    }
}

pub fn announce_route(blocks: &Blocks, ctx: &mut Context) {
    tell_unsolicited_downstream(blocks, ctx);
    // The registry queues `NewNextHop` to itself, so that the LSPs first get the messages that the
    // route causes in the downstream and trigger blocks. An LSP that this route starts needs none.
    let has_lsps = blocks.first::<AnyLsp>().is_some();
    ingress::update(true, blocks, ctx);
    if has_lsps {
        REGISTRY.do_send(NewNextHop, ctx);
    }
}

pub fn tell_unsolicited_downstream(blocks: &Blocks, ctx: &mut Context) {
    match blocks.first::<Downstream>() {
        Some(downstream) if ctx.route().is_none() => downstream.do_send(DeleteFec, ctx),
        Some(downstream) => downstream.do_send(NextHopChange, ctx),
        None if Downstream::is_needed_for_route(ctx) => {
            ctx.spawn(Downstream::default()).do_send(NextHopChange, ctx);
        }
        None => {}
    }
}

fn announce_losses(blocks: &Blocks, ctx: &mut Context) {
    ctx.fec.forget_lost(&ctx.services.peers);
    for (id, block) in blocks.iter() {
        let is_lost = |&session: &_| ctx.peers().is_lost(session);
        let lost_upstream = block.upstream().map(|key| key.session).filter(is_lost);
        let lost_downstream = block.downstream().map(|key| key.session).filter(is_lost);
        if let Some(upstream) = lost_upstream.and(Address::<AnyUpstream>::of(id, block)) {
            upstream.do_send(UpstreamLost, ctx);
        } else if let Some(session) = lost_downstream
            && let Some(requester) = Address::<AnyRequester>::of(id, block)
        {
            requester.do_send(DownstreamLost { session }, ctx);
        } else if let Block::UnsolicitedDownstream(downstream) = block
            && let Some(address) = Address::<Downstream>::of(id, block)
        {
            let is_void = |&session: &_| ctx.peers().is_lost_downstream(session);
            let mut lost: SmallVec<[_; 2]> = downstream.sessions().filter(is_void).collect();
            lost.sort_unstable();
            lost.dedup();
            for session in lost {
                address.do_send(DownstreamLost { session }, ctx);
            }
        }
    }
}
