//! The next-hop trigger control block of a merging LSR (RFC 3215 2.3.3.12).
//!
//! It joins a downstream block toward the new next hop. When that has a label, the trigger's place
//! in it passes to the upstream block, so the block is never left without members.

use actix::{Actor, ActorContext};

use super::{Membership, MembershipId, Upstream};
use crate::lsp::actor::Address;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::lsp::on_demand::{Attempt, DownstreamSide, Origin, Repair, TriggerState as State};
use crate::lsp::route::Hop;

machine! {
    Trigger is MergeTrigger,
    events [NewNextHop, RetryTimeout, DownstreamMapping, DownstreamNak, DownstreamWithdraw, Destroy]
}

pub struct Trigger {
    state: State,
    pub repair: Repair<Membership>,
}

impl Actor for Trigger {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.repair.close(ctx);
    }
}

impl From<Repair<Membership>> for Trigger {
    fn from(repair: Repair<Membership>) -> Self {
        let state = State::Idle;
        Self { state, repair }
    }
}

impl Trigger {
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let repair = &mut self.repair;
        let token = repair.attempt.as_ref().map(|join| join.token);
        let holds = |other: MembershipId| token == Some(other);
        self.state = match (self.state, event) {
            // 2.3.3.12.2
            (NewNhRetry, Event::RetryTimeout(_)) => repair.timed_out(ctx),

            // 2.3.3.12.3
            (NewNhResponseAwaited, Event::DownstreamMapping(mapping))
                if holds(mapping.join.token) =>
            {
                self.splice(mapping.join, ctx)
            }
            (NewNhResponseAwaited, Event::DownstreamNak(nak)) if holds(nak.token) => {
                repair.refused(ctx)
            }
            (NewNhResponseAwaited, Event::DownstreamWithdraw(withdraw))
                if holds(withdraw.token) =>
            {
                repair.refused(ctx)
            }
            (NewNhResponseAwaited, Event::RetryTimeout(_)) if repair.is_overdue(ctx) => {
                repair.fail(ctx)
            }

            // The same in several states.
            (_, Event::NewNextHop(_)) => repair.restart(ctx),
            (NewNhRetry | NewNhResponseAwaited, Event::Destroy(_)) => Idle,
            (state, _) => {
                ctx.unexpected();
                state
            }
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    fn splice(&mut self, join: Membership, ctx: &mut Context) -> State {
        self.repair.attempt = None;
        let trigger = ctx.address(self).id();
        let upstream = Address::<Upstream>::new(self.repair.owner());
        upstream.do_send(ReCrossConnect { trigger, join }, ctx);
        State::Idle
    }
}

/// A place in a downstream block toward the new next hop.
impl Attempt for Membership {
    fn begin(hop: Hop, origin: &Origin, ctx: &mut Context) -> Self {
        Self::open(hop, origin, ctx)
    }

    fn abandon(self, ctx: &mut Context) {
        self.leave(ctx);
    }
}
