//! The downstream LSP control block of a merging LSR (RFC 3215 2.3.3.8). Only it talks to the
//! next hop.

use actix::{Actor, ActorContext};
use smallvec::SmallVec;

use super::{Member, MembershipId};
use crate::config::Merge;
use crate::lsp::block::DownstreamKey;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::lsp::on_demand::{Cause, SentRequest};
use crate::lsp::peers::SessionId;

states! {
    State { Idle, ResponseAwaited, Established }
}

machine! {
    Downstream is MergeDownstream,
    events [AddUpstream, DeleteUpstream, Mapping, Withdraw, Nak, DownstreamLost]
}

pub struct Downstream {
    state: State,
    outgoing: Option<SentRequest>,
    members: SmallVec<[Member; 1]>,
}

impl Actor for Downstream {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        if let Some(outgoing) = self.outgoing.take() {
            outgoing.leave(ctx);
        }
    }
}

impl Downstream {
    pub fn new() -> Self {
        Self {
            state: State::Idle,
            outgoing: None,
            members: SmallVec::new(),
        }
    }

    pub fn key(&self) -> Option<DownstreamKey> {
        self.outgoing.as_ref().map(SentRequest::key)
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.members.iter()
    }

    /// RFC 3215 2.3.1.
    pub fn has_room(&self, session: SessionId, merge: Merge) -> bool {
        let full =
            matches!(merge, Merge::Limit(limit) if self.members.len() >= limit.get() as usize);
        !full && self.key().is_some_and(|key| key.session == session)
    }

    /// A Withdraw has been answered with its Release before it gets here.
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        self.state = match (self.state, event) {
            // 2.3.3.8.1
            (Idle, Event::AddUpstream(add)) => {
                self.outgoing = Some(SentRequest::ask(&add.join.hop, &add.origin, ctx));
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
            (Established, Event::Withdraw(_)) => self.dissolve(ctx, Member::withdraw),
            (Established, Event::Nak(nak)) => {
                ctx.protocol_error(nak.session, "refusal of a request that was answered");
                Established
            }

            // The same in both.
            (state @ (ResponseAwaited | Established), Event::AddUpstream(add)) => {
                self.add(&add, ctx);
                state
            }
            (state @ (ResponseAwaited | Established), Event::DeleteUpstream(delete)) => {
                self.remove(delete.token);
                if self.members.is_empty() { Idle } else { state }
            }
            (ResponseAwaited | Established, Event::Mapping(mapping)) => self.accept(mapping, ctx),
            (ResponseAwaited | Established, Event::DownstreamLost(_)) => {
                self.refuse_all(Cause::NoRoute, ctx)
            }

            (Idle, _) => {
                ctx.unexpected();
                Idle
            }
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    fn add(&mut self, add: &AddUpstream, ctx: &mut Context) {
        let member = Member::from(add);
        self.remove(member.join.token);
        self.map(&member, ctx);
        self.members.push(member);
    }

    fn remove(&mut self, token: MembershipId) {
        self.members.retain(|member| member.join.token != token);
    }

    fn map(&self, member: &Member, ctx: &mut Context) {
        let outgoing = self.outgoing.as_ref();
        if let Some(path) = outgoing.and_then(|outgoing| outgoing.path(&member.join.hop)) {
            member.map(path, ctx);
        }
    }

    fn accept(&mut self, mapping: Mapping, ctx: &mut Context) -> State {
        let outgoing = self.outgoing.as_mut();
        if outgoing.is_none_or(|outgoing| outgoing.accept(mapping, ctx).is_err()) {
            return self.refuse_all(Cause::Loop, ctx);
        }
        self.members.iter().for_each(|member| self.map(member, ctx));
        State::Established
    }

    fn refuse_all(&mut self, cause: Cause, ctx: &mut Context) -> State {
        self.dissolve(ctx, |member, ctx| member.refuse(cause, ctx))
    }

    fn dissolve(&mut self, ctx: &mut Context, tell: impl Fn(&Member, &mut Context)) -> State {
        if let Some(outgoing) = self.outgoing.take() {
            outgoing.forget(ctx);
        }
        self.members.iter().for_each(|member| tell(member, ctx));
        State::Idle
    }
}
