//! The next-hop trigger control block of a merging LSR (RFC 3215 2.3.3.12).
//!
//! It joins a downstream block toward the new next hop. When that has a label, the trigger's place
//! in it passes to the upstream block, so the block is never left without members.

use actix::{Actor, ActorContext};

use super::{Join, Token, Upstream};
use crate::lsp::actor::Address;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::lsp::on_demand::{Attempt, Demand, Leg, Repair, TriggerState as State};
use crate::lsp::route::Hop;

machine! {
    Trigger is MergeTrigger,
    events [NewNextHop, RetryTimeout, DownstreamMapping, DownstreamNak, DownstreamWithdraw, Destroy]
}

pub struct Trigger {
    state: State,
    pub repair: Repair<Join>,
}

impl Actor for Trigger {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.repair.close(ctx);
    }
}

impl From<Repair<Join>> for Trigger {
    fn from(repair: Repair<Join>) -> Self {
        let state = State::Idle;
        Self { state, repair }
    }
}

impl Trigger {
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let repair = &mut self.repair;
        let token = repair.attempt.as_ref().map(|join| join.token);
        let holds = |other: Token| token == Some(other);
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

    fn splice(&mut self, join: Join, ctx: &mut Context) -> State {
        self.repair.attempt = None;
        let trigger = ctx.address(self).id();
        let upstream = Address::<Upstream>::new(self.repair.owner());
        upstream.do_send(ReCrossConnect { trigger, join }, ctx);
        State::Idle
    }
}

/// A place in a downstream block toward the new next hop.
impl Attempt for Join {
    fn begin(hop: Hop, demand: &Demand, ctx: &mut Context) -> Self {
        Self::open(hop, demand, ctx)
    }

    fn abandon(self, ctx: &mut Context) {
        self.leave(ctx);
    }
}
