//! The clockwork of a local repair, which both next-hop trigger blocks run (RFC 3215 2.1).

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

/// What to do when the timer has run out.
pub enum Verdict {
    Ask(Hop),
    /// There is nobody to ask yet, and the timer runs again.
    Wait,
    /// The owner has been told.
    Ended,
}

#[derive(Debug)]
pub struct Repair {
    owner: ActorId,
    pub demand: Demand,
    /// The next hop that carries the LSP meanwhile, if one does.
    current: Option<Hop>,
    /// A flapping route restarts the retry timer, but not this (RFC 7032 4.4).
    deadline: Tick,
    failures: u8,
    alarm: Alarm,
}

impl Repair {
    /// For the block at hand.
    pub fn new(demand: &Demand, current: Option<&Hop>, ctx: &Context) -> Self {
        Self {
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
    pub fn restart(&mut self, ctx: &mut Context) {
        self.failures = 0;
        match self.current {
            Some(_) => self.wake_after(ctx.config.timers.next_hop_retry, ctx),
            None => self.wake_after(Duration::ZERO, ctx),
        }
    }

    /// The new next hop refused. It may not have converged yet.
    pub fn back_off(&mut self, ctx: &mut Context) {
        let factor = 1 << self.failures.min(16);
        self.failures = self.failures.saturating_add(1);
        let delay = ctx.config.timers.next_hop_retry.saturating_mul(factor);
        self.wake_after(delay.max(Duration::from_millis(factor.into())), ctx);
    }

    fn wake_after(&mut self, delay: Duration, ctx: &mut Context) {
        let at = self.deadline.min(ctx.now() + delay);
        self.alarm.set(Some(at), ctx);
    }

    pub fn timed_out(&mut self, ctx: &mut Context) -> Verdict {
        match self.demand.way(self.current.as_ref(), ctx) {
            Way::Via(hop) if Some(&hop) == self.current.as_ref() => self.end(false, ctx),
            _ if self.is_overdue(ctx) => self.end(true, ctx),
            Way::Via(hop) => {
                self.alarm.set(Some(self.deadline), ctx);
                Verdict::Ask(hop)
            }
            Way::Egress | Way::Closed(_) => {
                self.back_off(ctx);
                Verdict::Wait
            }
        }
    }

    pub fn is_overdue(&self, ctx: &Context) -> bool {
        ctx.now() >= self.deadline
    }

    pub fn end(&self, failed: bool, ctx: &mut Context) -> Verdict {
        let trigger = ctx.mailroom.current();
        ctx.mailroom
            .post(self.owner, RepairEnded { trigger, failed });
        Verdict::Ended
    }

    pub fn stop_timer(&mut self, ctx: &mut Context) {
        self.alarm.set(None, ctx);
    }
}
