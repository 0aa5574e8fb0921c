//! A local repair (RFC 3215 2.1): the actions that both next-hop trigger blocks take (2.2.6.5 and
//! 2.3.3.12). Each returns the next state.

use std::time::Duration;

use super::{Demand, Way};
use crate::lsp::actor::ActorId;
use crate::lsp::context::{Alarm, Context, Tick};
use crate::lsp::mail::RepairEnded;
use crate::lsp::route::Hop;

states! {
    /// RFC 3215 2.2.6.2 and 2.3.3.9.
    pub TriggerState { Idle, NewNhRetry, NewNhResponseAwaited }
}

/// A bid for a label from the new next hop, which is where the two machines differ.
pub trait Attempt {
    fn begin(hop: Hop, demand: &Demand, ctx: &mut Context) -> Self;

    fn abandon(self, ctx: &mut Context);
}

pub struct Repair<A> {
    /// Some in NEW_NH_RESPONSE_AWAITED.
    pub attempt: Option<A>,
    owner: ActorId,
    demand: Demand,
    /// The next hop that carries the LSP meanwhile, if one does.
    current: Option<Hop>,
    /// A flapping route restarts the retry timer, but not this (RFC 7032 4.4).
    deadline: Tick,
    failures: u8,
    alarm: Alarm,
}

impl<A: Attempt> Repair<A> {
    /// For the block at hand.
    pub fn new(demand: &Demand, current: Option<&Hop>, ctx: &Context) -> Self {
        Self {
            attempt: None,
            owner: ctx.mailroom.current(),
            demand: demand.clone(),
            current: current.cloned(),
            deadline: ctx.now() + ctx.config.timers.repair_deadline,
            failures: 0,
            alarm: Alarm::default(),
        }
    }

    pub fn owner(&self) -> ActorId {
        self.owner
    }

    /// Lets routing settle first, unless the LSP is already down.
    pub fn restart(&mut self, ctx: &mut Context) -> TriggerState {
        self.abandon(ctx);
        self.failures = 0;
        match self.current {
            Some(_) => self.wake_after(ctx.config.timers.next_hop_retry, ctx),
            None => self.wake_after(Duration::ZERO, ctx),
        }
    }

    /// The new next hop refused. It may not have converged yet.
    pub fn refused(&mut self, ctx: &mut Context) -> TriggerState {
        self.attempt = None;
        self.back_off(ctx)
    }

    fn back_off(&mut self, ctx: &mut Context) -> TriggerState {
        let factor = 1 << self.failures.min(16);
        self.failures = self.failures.saturating_add(1);
        let delay = ctx.config.timers.next_hop_retry.saturating_mul(factor);
        self.wake_after(delay.max(Duration::from_millis(factor.into())), ctx)
    }

    fn wake_after(&mut self, delay: Duration, ctx: &mut Context) -> TriggerState {
        let at = self.deadline.min(ctx.now() + delay);
        self.alarm.set(Some(at), ctx);
        TriggerState::NewNhRetry
    }

    pub fn timed_out(&mut self, ctx: &mut Context) -> TriggerState {
        match self.demand.way(self.current.as_ref(), ctx) {
            Way::Via(hop) if Some(&hop) == self.current.as_ref() => self.end(false, ctx),
            _ if self.is_overdue(ctx) => self.fail(ctx),
            Way::Via(hop) => {
                self.alarm.set(Some(self.deadline), ctx);
                self.attempt = Some(A::begin(hop, &self.demand, ctx));
                TriggerState::NewNhResponseAwaited
            }
            Way::Egress | Way::Closed(_) => self.back_off(ctx),
        }
    }

    pub fn is_overdue(&self, ctx: &Context) -> bool {
        ctx.now() >= self.deadline
    }

    pub fn fail(&self, ctx: &mut Context) -> TriggerState {
        self.end(true, ctx)
    }

    fn end(&self, failed: bool, ctx: &mut Context) -> TriggerState {
        let trigger = ctx.mailroom.current();
        let ended = RepairEnded { trigger, failed };
        ctx.mailroom.post(self.owner, ended);
        TriggerState::Idle
    }

    /// Whichever way a block reaches IDLE, this leaves nothing of it behind.
    pub fn close(&mut self, ctx: &mut Context) {
        self.alarm.set(None, ctx);
        self.abandon(ctx);
    }

    fn abandon(&mut self, ctx: &mut Context) {
        if let Some(attempt) = self.attempt.take() {
            attempt.abandon(ctx);
        }
    }
}
