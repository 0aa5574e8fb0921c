//! The downstream LSP control block of a merging LSR (RFC 3215 2.3.3.8). It alone exchanges
//! messages with the next hop.

use crate::config::Merge;
use crate::lsp::prefix::on_demand::SentRequest;
use crate::lsp::prefix::prelude::*;
use crate::runtime::short_list::InlineOne;

states! {
    State { Idle, ResponseAwaited, Established }
}

machine! {
    Downstream is MergeDownstream,
    events [AddUpstream, DeleteUpstream, Mapping, Withdraw, Nak, DownstreamLost]
}

#[derive(Default)]
pub struct Downstream {
    state: State,
    /// Whether the block is for a pinned LSP, which shares its label with no other. Another LSP
    /// could then not move, or would be pinned to a path that the routes have left.
    pinned: bool,
    request: Option<SentRequest>,
    members: InlineOne<Member>,
}

impl Actor for Downstream {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        if let Some(request) = self.request.take() {
            request.leave(ctx);
        }
    }
}

impl Downstream {
    pub fn key(&self) -> Option<DownstreamKey> {
        self.request.as_ref().map(SentRequest::key)
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.members.iter()
    }

    /// Whether the block leads to this session and is below the merge limit (RFC 3215 2.3.1).
    pub fn has_room(&self, session: SessionId, merge: Merge) -> bool {
        let full =
            matches!(merge, Merge::Limit(limit) if self.members.len() >= limit.get() as usize);
        !full && !self.pinned && self.key().is_some_and(|key| key.session == session)
    }

    /// No cell sends the Release for a Withdraw, because `PrefixTable::receive` has sent it
    /// already.
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        self.state = match (self.state, event) {
            // 2.3.3.8.1
            (Idle, Event::AddUpstream(add)) => {
                let hop = add.membership.hop.clone();
                self.pinned = add.origin.is_pinned();
                self.request = Some(SentRequest::send(hop, &add.origin, ctx));
                self.add(&add, ctx);
                ResponseAwaited
            }

            // 2.3.3.8.2
            (ResponseAwaited, Event::Withdraw(withdraw)) => {
                ctx.protocol_error(withdraw.session, "Withdraw of a label that we do not hold");
                ResponseAwaited
            }
            (ResponseAwaited, Event::Nak(nak)) => self.refuse_all(nak.cause, ctx),

            // 2.3.3.8.3
            (Established, Event::Withdraw(_)) => self.drop_members(ctx, Member::withdraw),
            (Established, Event::Nak(nak)) => {
                ctx.protocol_error(nak.session, "refusal of a request that was answered");
                Established
            }

            // These cells are the same in both states.
            (state @ (ResponseAwaited | Established), Event::AddUpstream(add)) => {
                self.add(&add, ctx);
                state
            }
            (state @ (ResponseAwaited | Established), Event::DeleteUpstream(delete)) => {
                self.remove(delete.id);
                if self.members.is_empty() { Idle } else { state }
            }
            (ResponseAwaited | Established, Event::Mapping(mapping)) => self.accept(mapping, ctx),
            (ResponseAwaited | Established, Event::DownstreamLost(_)) => {
                self.refuse_all(Cause::NoRoute, ctx)
            }

            (Idle, _) => ctx.unexpected_in(Idle),
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    fn add(&mut self, add: &AddUpstream, ctx: &mut Context) {
        let member = Member::from(add);
        self.remove(member.membership.id);
        self.map(&member, ctx);
        self.members.push(member);
    }

    fn remove(&mut self, id: MembershipId) {
        self.members.retain(|member| member.membership.id != id);
    }

    fn map(&self, member: &Member, ctx: &mut Context) {
        let request = self.request.as_ref();
        if let Some(path) = request.and_then(|request| request.path(&member.membership.hop)) {
            member.map(path, ctx);
        }
    }

    fn accept(&mut self, mapping: Mapping, ctx: &mut Context) -> State {
        let request = self.request.as_mut();
        if request.is_none_or(|request| request.accept(mapping, ctx).is_err()) {
            return self.refuse_all(Cause::Loop, ctx);
        }
        self.members.iter().for_each(|member| self.map(member, ctx));
        State::Established
    }

    fn refuse_all(&mut self, cause: Cause, ctx: &mut Context) -> State {
        self.drop_members(ctx, |member, ctx| member.refuse(cause, ctx))
    }

    fn drop_members(&mut self, ctx: &mut Context, tell: impl Fn(&Member, &mut Context)) -> State {
        if let Some(request) = self.request.take() {
            request.forget(ctx);
        }
        self.members.iter().for_each(|member| tell(member, ctx));
        State::Idle
    }
}
