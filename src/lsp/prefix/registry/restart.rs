//! Withdrawing a label that a graceful restart preserved, but that this run of lsrd does not offer.
//!
//! RFC 3478 3.3 lets a helper send a stale label until its recovery time ends. Those packets would
//! be dropped here, so each helper is sent a Withdraw as soon as it has a session.

use super::blocks::{Blocks, serves};
use super::offers::has_offer;
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::unsolicited::Upstream;

pub fn withdraw_abandoned_label(blocks: &mut Blocks, ctx: &mut Context) {
    let prefix = ctx.prefix();
    ctx.adopted.confirm(prefix, &mut ctx.fec, &mut ctx.services);
    let is_allocated = ctx.config().policy.allocate.permits(prefix);
    let is_abandoned = (ctx.adopted).is_abandoned(prefix, has_offer(ctx), is_allocated);
    let Some(label) = ctx.fec.shared_label.get().filter(|_| is_abandoned) else {
        return;
    };
    let mut sessions = ctx.peers().unsolicited_since(0);
    while let Some(session) = sessions.next(ctx.peers()) {
        if may_send_stale_label(session, ctx)
            && ctx.adopted.note_withdraw(prefix, session, &ctx.services.peers)
            // A block that serves the peer has sent a Withdraw of its own.
            && blocks.count(serves(session)) == 0
        {
            ctx.to(session).withdraw(label);
            let block = Upstream::withdrawn(session, label, ctx);
            ctx.spawn(block);
        }
    }
    blocks.start_spawned(ctx);
}

fn may_send_stale_label(session: SessionId, ctx: &Context) -> bool {
    let may_hold = ctx.peers().get(session).is_some_and(|peer| {
        peer.restart.is_some()
            && peer.families.has(ctx.prefix().family())
            && ctx.config().advertises(peer.id.lsr, ctx.prefix())
    });
    // An IGP may turn a next hop's route towards us at any time.
    may_hold && (!ctx.is_next_hop(session) || ctx.fec.has_igp_route())
}
