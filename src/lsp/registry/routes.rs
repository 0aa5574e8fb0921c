//! Telling blocks of a new route and of lost sessions.

use actix::Handler;
use smallvec::SmallVec;

use super::ingress::keeps_ingress;
use super::{FecRegistry, REGISTRY};
use crate::lsp::block::Block;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::lsp::on_demand::{Backoff, Owner};
use crate::lsp::route::Hop;

impl Handler<RouteChanged> for FecRegistry {
    type Result = ();

    fn handle(&mut self, RouteChanged { route }: RouteChanged, ctx: &mut Context) {
        let deaggregated = ctx.fec.deaggregates();
        if route != std::mem::replace(&mut ctx.fec.route, route.clone()) {
            ctx.fec.stale |= deaggregated != ctx.fec.deaggregates();
            self.announce_route(ctx);
        }
    }
}

impl Handler<Resync> for FecRegistry {
    type Result = ();

    fn handle(&mut self, Resync { since, route }: Resync, ctx: &mut Context) {
        ctx.sweep_preserved();
        // First, so that a block that loses its next hop does not ask the same one again.
        let changed = route != std::mem::replace(&mut ctx.fec.route, route.clone());
        if !changed {
            self.check_links(ctx);
        }
        if ctx.peers.lost_any_since(since) {
            self.announce_losses(ctx);
        }
        let reloaded = ctx.peers.reloaded_since(since);
        if reloaded {
            self.reconsider(ctx);
        }
        if changed {
            self.announce_route(ctx);
        } else if reloaded
            || self.unsolicited_downstream().is_none()
            || !ctx.fec.has_exact_route()
            || !ctx.serves_unsolicited()
        {
            self.tell_unsolicited_downstream(ctx);
        } else {
            Self::offer_to_peers_since(since, ctx);
        }
    }
}

impl Handler<NewNextHop> for FecRegistry {
    type Result = ();

    fn handle(&mut self, new: NewNextHop, ctx: &mut Context) {
        self.tell_all(follows_route, new, ctx);
    }
}

/// An LSP that a trigger block is building hears of routes from that block alone.
fn follows_route(block: &Block) -> bool {
    let upstream = block.upstream_side();
    upstream.is_some_and(|upstream| !matches!(upstream.owner, Owner::Trigger(_)))
}

impl FecRegistry {
    /// An LSP that is pinned, or being repaired, is off the route. Its link may lose its adjacency
    /// with no change to the route, or its next hop may begin to restart.
    fn check_links(&self, ctx: &mut Context) {
        for (id, block) in self.blocks().filter(|(_, block)| follows_route(block)) {
            let is_cut =
                |hop: &Hop| !ctx.reaches(hop) && !ctx.peers.is_lost_downstream(hop.session);
            let is_in_doubt = |hop: &Hop| {
                let is_routed = ctx.route().is_some_and(|route| route.leads_to(hop.lsr));
                ctx.peers.is_stale(hop.session) && !is_routed
            };
            if block
                .hop()
                .is_some_and(|hop| is_cut(hop) || is_in_doubt(hop))
            {
                ctx.queue.post(id, NewNextHop);
            }
        }
    }

    pub(super) fn announce_route(&self, ctx: &mut Context) {
        if let Some(rare) = &mut ctx.fec.rare {
            (rare.ingress.backoff, rare.ingress.retry_at) = (Backoff::default(), None);
        }
        self.tell_unsolicited_downstream(ctx);
        // By way of the queue, so that on-demand blocks first hear what downstream makes of it.
        if self.find(|block| block.upstream_side().is_some()).is_some() {
            if !keeps_ingress(ctx) {
                self.destroy_ingress(ctx);
            }
            REGISTRY.do_send(NewNextHop, ctx);
        }
    }

    pub(super) fn tell_unsolicited_downstream(&self, ctx: &mut Context) {
        match self.unsolicited_downstream() {
            Some(downstream) if ctx.route().is_none() => downstream.do_send(DeleteFec, ctx),
            Some(downstream) => downstream.do_send(NextHopChange, ctx),
            None if ctx.seeks_label() && ctx.serves_unsolicited() => {
                self.unsolicited_downstream_or_new(ctx)
                    .do_send(NextHopChange, ctx);
            }
            None => {}
        }
    }

    fn announce_losses(&self, ctx: &mut Context) {
        let peers = &ctx.peers;
        if let Some(rare) = &mut ctx.fec.rare {
            rare.forget_lost(peers);
        }
        for (id, block) in self.blocks() {
            let upstream = block.upstream();
            if upstream.is_some_and(|key| peers.is_lost(key.session)) {
                ctx.queue.post(id, UpstreamLost);
                continue;
            }
            let mut lost: SmallVec<[_; 2]> = match block {
                Block::UnsolicitedDownstream(downstream) => downstream
                    .sessions()
                    .filter(|&session| peers.is_lost_downstream(session))
                    .collect(),
                _ => (block.downstream().map(|key| key.session).into_iter())
                    .filter(|&session| peers.is_lost(session))
                    .collect(),
            };
            lost.sort_unstable();
            lost.dedup();
            for session in lost {
                ctx.queue.post(id, DownstreamLost { session });
            }
        }
    }
}
