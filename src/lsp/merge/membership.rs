//! Membership of a downstream block, as the member and as the block see it.
//!
//! Members reach their block through the registry, which finds one with room or creates it. So two
//! of them never take the last place, and none waits on a block that has just gone.

use super::Trigger;
use crate::lsp::actor::ActorId;
use crate::lsp::attributes::Path;
use crate::lsp::context::Context;
use crate::lsp::mail::{
    AddUpstream, DeleteUpstream, DownstreamMapping, DownstreamNak, DownstreamWithdraw,
};
use crate::lsp::on_demand::{Cause, DownstreamSide, Origin};
use crate::lsp::registry::REGISTRY;
use crate::lsp::route::Hop;

/// Names one membership. AnyMessage with another token is about an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MembershipId(ActorId);

/// A membership, and the next hop that it is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Membership {
    pub token: MembershipId,
    pub hop: Hop,
}

impl Membership {
    /// Makes this membership that of the block at hand. An established downstream block answers
    /// at once with its Mapping, so no member has to look at its state.
    pub fn claim(&self, origin: &Origin, ctx: &mut Context) {
        let add = AddUpstream {
            member: ctx.queue.current(),
            join: self.clone(),
            origin: origin.clone(),
        };
        REGISTRY.do_send(add, ctx);
    }
}

impl DownstreamSide for Membership {
    type Attempt = Self;
    type Trigger = Trigger;

    fn open(hop: Hop, origin: &Origin, ctx: &mut Context) -> Self {
        let token = MembershipId(ctx.queue.fresh_id());
        let join = Self { token, hop };
        join.claim(origin, ctx);
        join
    }

    fn hop(&self) -> &Hop {
        &self.hop
    }

    fn change_link(&mut self, hop: Hop, origin: &Origin, ctx: &mut Context) -> Option<Path> {
        if hop != self.hop {
            self.hop = hop;
            self.claim(origin, ctx);
        }
        None
    }

    fn leave(self, ctx: &mut Context) {
        REGISTRY.do_send(DeleteUpstream { token: self.token }, ctx);
    }

    /// The downstream block has dropped its member already.
    fn forget(self, _: &mut Context) {}
}

/// An upstream block, a trigger block or an unsolicited downstream block.
pub struct Member {
    pub actor: ActorId,
    pub join: Membership,
}

impl From<&AddUpstream> for Member {
    fn from(add: &AddUpstream) -> Self {
        Self {
            actor: add.member,
            join: add.join.clone(),
        }
    }
}

impl Member {
    pub fn map(&self, path: Path, ctx: &mut Context) {
        let join = self.join.clone();
        ctx.queue.post(self.actor, DownstreamMapping { join, path });
    }

    pub fn withdraw(&self, ctx: &mut Context) {
        let token = self.join.token;
        ctx.queue.post(self.actor, DownstreamWithdraw { token });
    }

    pub fn refuse(&self, cause: Cause, ctx: &mut Context) {
        let token = self.join.token;
        ctx.queue.post(self.actor, DownstreamNak { token, cause });
    }
}
