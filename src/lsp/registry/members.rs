//! Finding the downstream block that a member joins or leaves.

use actix::Handler;

use super::FecRegistry;
use crate::lsp::actor::ActorId;
use crate::lsp::block::Block;
use crate::lsp::context::Context;
use crate::lsp::mail::{AddUpstream, DeleteUpstream};
use crate::lsp::merge::{self, MembershipId};

impl Handler<AddUpstream> for FecRegistry {
    type Result = ();

    /// RFC 3215 2.3.3.4.1: a downstream block for the same next hop that can merge one more.
    fn handle(&mut self, add: AddUpstream, ctx: &mut Context) {
        let (hop, merge) = (&add.join.hop, ctx.config.labels.merge);
        let has_room = |block: &Block| match block {
            Block::MergeDownstream(downstream) => downstream.has_room(hop.session, merge),
            _ => false,
        };
        let downstream = match hop.is_unsolicited() {
            true => self.unsolicited_downstream_or_new(ctx).id(),
            false => (self.downstream_of(add.join.token))
                .or_else(|| self.find(has_room))
                .unwrap_or_else(|| ctx.spawn(merge::Downstream::new()).id()),
        };
        ctx.queue.pass_on(downstream, add);
    }
}

impl Handler<DeleteUpstream> for FecRegistry {
    type Result = ();

    fn handle(&mut self, delete: DeleteUpstream, ctx: &mut Context) {
        if let Some(downstream) = self.downstream_of(delete.token) {
            ctx.queue.pass_on(downstream, delete);
        }
    }
}

impl FecRegistry {
    fn downstream_of(&self, token: MembershipId) -> Option<ActorId> {
        self.find(|block| block.members().any(|member| member.join.token == token))
    }
}
