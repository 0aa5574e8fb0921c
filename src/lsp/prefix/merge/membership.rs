//! Membership of a downstream block, as the member and as the block see it.
//!
//! Members reach their block through the registry, which finds a block with room or creates one. So
//! two members never take the last place, and no member waits for a block that has just stopped.

use crate::lsp::prefix::prelude::*;

/// Names one membership. A member ignores a message with another ID, since that message concerns an
/// earlier membership.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct MembershipId(ActorId);

/// A membership, and the next hop that it is for.
#[derive(Clone)]
pub struct Membership {
    pub id: MembershipId,
    pub hop: Rc<PeerHop>,
}

impl Membership {
    pub fn new(
        member: Address<AnyMember>,
        hop: Rc<PeerHop>,
        origin: &Origin,
        ctx: &mut Context,
    ) -> Self {
        let id = MembershipId(ctx.queue().fresh_id());
        let membership = Self { id, hop };
        membership.assign_to(member, origin, ctx);
        membership
    }

    /// Makes `member` the holder of this membership. An established downstream block answers at
    /// once with its Mapping, so no member has to know the block's state.
    pub fn assign_to(&self, member: Address<AnyMember>, origin: &Origin, ctx: &mut Context) {
        let add = AddUpstream {
            member,
            membership: self.clone(),
            origin: origin.clone(),
        };
        REGISTRY.do_send(add, ctx);
    }

    pub fn end(self, ctx: &mut Context) {
        REGISTRY.do_send(DeleteUpstream { id: self.id }, ctx);
    }
}

/// A downstream block's record of one member.
pub struct Member {
    pub address: Address<AnyMember>,
    pub membership: Membership,
}

impl From<&AddUpstream> for Member {
    fn from(add: &AddUpstream) -> Self {
        Self {
            address: add.member,
            membership: add.membership.clone(),
        }
    }
}

impl Member {
    pub fn map(&self, path: Path, ctx: &mut Context) {
        let membership = self.membership.clone();
        (self.address).do_send(DownstreamMapping { membership, path }, ctx);
    }

    pub fn withdraw(&self, ctx: &mut Context) {
        let id = self.membership.id;
        self.address.do_send(DownstreamWithdraw { id }, ctx);
    }

    pub fn refuse(&self, cause: Cause, ctx: &mut Context) {
        let id = self.membership.id;
        self.address.do_send(DownstreamNak { id, cause }, ctx);
    }
}
