//! Taking back a label of the last run that this run does not offer.
//!
//! RFC 3478 3.3 lets a helper send a stale label until its recovery time ends. Those packets would
//! be dropped here, so each helper is sent a Withdraw as soon as it has a session.

use super::FecRegistry;
use crate::lsp::block::Block;
use crate::lsp::context::Context;
use crate::lsp::unsolicited::Upstream;

impl FecRegistry {
    pub(super) fn withdraw_abandoned_label(&mut self, ctx: &mut Context) {
        ctx.confirm_entries();
        let Some(label) = ctx.abandoned_label() else {
            return;
        };
        let mut sessions = ctx.peers.unsolicited_since(0);
        while let Some(session) = sessions.next(&ctx.peers) {
            // A block that serves the peer has sent a Withdraw of its own.
            let serves = |block: &Block| block.upstream().is_some_and(|key| key.session == session);
            if ctx.owes_withdraw(session) && self.find(serves).is_none() {
                ctx.send_withdraw(session, label);
                let block = Upstream::withdrawn(session, label, ctx);
                ctx.spawn(block);
            }
        }
        self.adopt(ctx);
    }
}
