//! Telling the shard's list of outages when the FEC goes down or comes back.

use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::route::ResolvedRoute;
use crate::switch::Forwarding;

/// Takes the FEC's previous out set, after that has been replaced.
pub fn out_set_replaced(old: &Forwarding, ctx: &mut Context) {
    if old.is_labelled() && lacks_label(ctx) {
        ctx.outages.note_loss(ctx.fec_id().position(), ctx.now());
    }
}

/// Judges the FEC after all of its blocks have run.
pub fn update(ctx: &mut Context) {
    let (position, is_broken) = (ctx.fec_id().position(), ctx.fec.is_broken());
    if is_broken || ctx.outages.is_down(position) {
        (ctx.outages).update(position, is_broken, lacks_label(ctx), ctx.now());
    }
}

/// Whether the FEC's route leads on over LDP, and no label does. A label from an on-demand next hop
/// is missing only if the FEC is wanted, which makes the FEC broken.
fn lacks_label(ctx: &Context) -> bool {
    let expects_label = |route: &ResolvedRoute| {
        !route.egress && (route.hops.first()).is_none_or(|hop| hop.is_unsolicited())
    };
    ctx.fec.out_set().leads_nowhere()
        && ctx.fec.ingress().forwarding().is_none()
        && ctx.fec.has_exact_route()
        && ctx.route().is_some_and(expects_label)
}
