//! The next-hop trigger control block of a merging LSR (RFC 3215 2.3.3.12).
//!
//! It joins a downstream block toward the new next hop. When that has a label, the trigger's place
//! in it passes to the upstream block, so the block is never left without members.

use actix::{Actor, ActorContext};

use super::{Join, Upstream};
use crate::lsp::actor::Address;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::lsp::on_demand::{Leg, Repair, TriggerState as State, Verdict};

machine! {
    Trigger is MergeTrigger,
    events [NewNextHop, RetryTimeout, DownstreamMapping, DownstreamNak, DownstreamWithdraw, Destroy]
}

pub struct Trigger {
    state: State,
    repair: Repair,
    pub join: Option<Join>,
}

impl Actor for Trigger {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.repair.stop_timer(ctx);
        self.leave(ctx);
    }
}

impl From<Repair> for Trigger {
    fn from(repair: Repair) -> Self {
        Self {
            state: State::Idle,
            repair,
            join: None,
        }
    }
}

impl Trigger {
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        let own = self.join.as_ref().map(|join| join.token);
        self.state = match (self.state, event) {
            (_, Event::NewNextHop(_)) => {
                self.leave(ctx);
                self.repair.restart(ctx);
                NewNhRetry
            }
            (NewNhRetry | NewNhResponseAwaited, Event::Destroy(_)) => Idle,

            // 2.3.3.12.2
            (NewNhRetry, Event::RetryTimeout(_)) => match self.repair.timed_out(ctx) {
                Verdict::Ask(hop) => {
                    self.join = Some(Join::open(hop, &self.repair.demand, ctx));
                    NewNhResponseAwaited
                }
                Verdict::Wait => NewNhRetry,
                Verdict::Ended => Idle,
            },

            // 2.3.3.12.3
            (NewNhResponseAwaited, Event::DownstreamMapping(DownstreamMapping { join, .. }))
                if own == Some(join.token) =>
            {
                self.join = None;
                let trigger = ctx.address(self).id();
                let upstream = Address::<Upstream>::new(self.repair.owner());
                upstream.do_send(ReCrossConnect { trigger, join }, ctx);
                Idle
            }
            (
                NewNhResponseAwaited,
                Event::DownstreamNak(DownstreamNak { token, .. })
                | Event::DownstreamWithdraw(DownstreamWithdraw { token }),
            ) if own == Some(token) => {
                self.join = None;
                self.repair.back_off(ctx);
                NewNhRetry
            }
            (NewNhResponseAwaited, Event::RetryTimeout(_)) if self.repair.is_overdue(ctx) => {
                self.repair.end(true, ctx);
                Idle
            }

            (state, _) => {
                ctx.unexpected();
                state
            }
        };
        if self.state == Idle {
            ctx.stop();
        }
    }

    fn leave(&mut self, ctx: &mut Context) {
        if let Some(join) = self.join.take() {
            join.leave(ctx);
        }
    }
}
