//! The owner of the LSP that starts here (RFC 3215 2.2.1): it sets the LSP up while it is wanted,
//! and again after each failure (RFC 5036 A.1.10, A.1.15).

use actix::Handler;

use super::{FecRegistry, spawn_lsp};
use crate::lsp::actor::ActorId;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::lsp::on_demand::{LspState, NextStep, Origin, Owner, UpstreamSide};

impl Handler<SetWanted> for FecRegistry {
    type Result = ();

    fn handle(&mut self, SetWanted { pinned }: SetWanted, ctx: &mut Context) {
        let old = std::mem::replace(&mut ctx.fec.rare().ingress.pinned, pinned);
        if old.unwrap_or(false) != pinned.unwrap_or(false) {
            self.destroy_ingress(ctx);
        }
        ctx.fec.rare().ingress.retry_at = None;
        self.tell_unsolicited_downstream(ctx);
    }
}

impl Handler<LspUp> for FecRegistry {
    type Result = ();

    fn handle(&mut self, _: LspUp, ctx: &mut Context) {
        let mut backoff = ctx.fec.rare().ingress.backoff;
        backoff.bound(ctx);
        ctx.fec.rare().ingress.backoff = backoff;
    }
}

impl Handler<LspNak> for FecRegistry {
    type Result = ();

    fn handle(&mut self, LspNak { cause, .. }: LspNak, ctx: &mut Context) {
        let mut backoff = ctx.fec.rare().ingress.backoff;
        let retry_at = backoff.failed(cause, ctx);
        let ingress = &mut ctx.fec.rare().ingress;
        (ingress.backoff, ingress.retry_at) = (backoff, Some(retry_at));
    }
}

/// Whether an LSP that starts here may go on. Until a new next hop has a session, nobody can tell
/// whether its own `request` filter wants the FEC, so the LSP stays on its old path.
pub(super) fn keeps_ingress(ctx: &Context) -> bool {
    let awaits_session = ctx.route().is_some_and(|route| route.hops.is_empty());
    ctx.is_wanted() || awaits_session && ctx.fec.has_exact_route()
}

impl FecRegistry {
    fn ingress_lsp(&self) -> Option<ActorId> {
        let is_ours = |upstream: &UpstreamSide| upstream.owner == Owner::Registry;
        self.find(|block| block.upstream_side().is_some_and(is_ours))
    }

    pub(super) fn destroy_ingress(&self, ctx: &mut Context) {
        if let Some(lsp) = self.ingress_lsp() {
            ctx.queue.post(lsp, Destroy { successor: None });
        }
    }

    pub(super) fn tend_ingress(&self, ctx: &mut Context) {
        if !keeps_ingress(ctx) || ctx.fec.is_egress() {
            self.destroy_ingress(ctx);
            let ingress = &mut ctx.fec.rare().ingress;
            (ingress.backoff, ingress.retry_at) = Default::default();
            return;
        }
        let now = ctx.now();
        let ingress = &mut ctx.fec.rare().ingress;
        ingress.retry_at.take_if(|at| *at <= now);
        let (pinned, waiting) = (ingress.pinned == Some(true), ingress.retry_at.is_some());
        if waiting || ctx.fec.is_resting() || self.ingress_lsp().is_some() {
            return;
        }
        // An unsolicited next hop's label is imposed anyway, and follows the route.
        let origin = Origin::Ingress { pinned };
        if !matches!(origin.way(None, ctx), NextStep::Via(hop) if pinned || !hop.is_unsolicited()) {
            return;
        }
        let lsp = spawn_lsp(
            UpstreamSide::new(origin, Owner::Registry),
            LspState::Idle,
            ctx,
        );
        ctx.queue.post(lsp, SetUp { via: None });
    }
}
