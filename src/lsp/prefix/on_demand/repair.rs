//! A local repair (RFC 3215 2.1): the actions that both next-hop trigger blocks take (2.2.6.5 and
//! 2.3.3.12). Each returns the next state.

use std::time::Duration;

use super::backoff::{SHORT_WAIT, doubled};
use crate::config;
use crate::lsp::actor::HasRole;
use crate::lsp::prefix::prelude::*;

states! {
    /// RFC 3215 2.2.6.2 and 2.3.3.9.
    pub TriggerState { Idle, NewNhRetry, NewNhResponseAwaited }
}

/// An attempt to get a label from the new next hop, which is where the two machines differ.
pub trait Attempt: Sized + Unpin + 'static {
    /// The block whose LSP is repaired.
    type Lsp: Actor<Context = Context>
        + Handler<RepairEnded>
        + Handler<RetryTimeout>
        + HasRole<AnyLsp>;
    /// The block that repairs it.
    type Trigger: Actor<Context = Context>
        + Handler<NewNextHop>
        + Handler<Destroy>
        + Handler<RetryTimeout>
        + From<Repair<Self>>
        + Into<Block>;

    fn begin(
        by: Address<Self::Trigger>,
        hop: Rc<PeerHop>,
        origin: &Origin,
        ctx: &mut Context,
    ) -> Self;

    fn abandon(self, ctx: &mut Context);
}

/// Whether an LSP goes on using its old next hop during a repair. RFC 5036 leaves the old next hop
/// first (NH.2 to NH.4), and so must any LSP whose old link is gone.
pub fn may_stay_on(hop: &Rc<PeerHop>, ctx: &Context) -> bool {
    ctx.config().labels.repair == config::Repair::MakeBeforeBreak && ctx.reaches(hop)
}

/// A next-hop trigger block. Each of the two machines gives it a `step` with its own table.
pub struct NextHopTrigger<A: Attempt> {
    pub state: TriggerState,
    pub repair: Repair<A>,
}

impl<A: Attempt> Actor for NextHopTrigger<A> {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.repair.close(ctx);
    }
}

impl<A: Attempt> From<Repair<A>> for NextHopTrigger<A> {
    fn from(repair: Repair<A>) -> Self {
        let state = TriggerState::Idle;
        Self { state, repair }
    }
}

/// The LSP that a trigger block repairs, and the peer to which the route now leads it.
#[derive(Clone, Copy)]
pub struct RepairTarget {
    pub lsp: ActorId,
    pub new_next_hop: Option<SessionId>,
}

pub struct Repair<A: Attempt> {
    /// This is Some in NEW_NH_RESPONSE_AWAITED.
    attempt: Option<A>,
    lsp: Address<A::Lsp>,
    origin: Origin,
    /// The old next hop, as long as it carries the LSP during the repair.
    current: Option<Rc<PeerHop>>,
    new_next_hop: Option<SessionId>,
    /// A flapping route restarts the retry timer, but does not move this deadline (RFC 7032 4.4).
    deadline: Tick,
    /// The repair fails at this earlier time while the FEC has no route, or while the LSP is down
    /// and there is nobody to ask.
    route_deadline: Option<Tick>,
    failures: u8,
    timer: Timer,
}

impl<A: Attempt> PartOf for Repair<A> {
    type Actor = A::Trigger;
}

impl<A: Attempt> Repair<A> {
    pub fn new(
        lsp: Address<A::Lsp>,
        origin: &Origin,
        current: Option<&Rc<PeerHop>>,
        ctx: &Context,
    ) -> Self {
        Self {
            attempt: None,
            lsp,
            origin: origin.clone(),
            current: current.cloned(),
            new_next_hop: None,
            deadline: ctx.now() + ctx.config().timers.repair_deadline,
            route_deadline: None,
            failures: 0,
            timer: Timer::default(),
        }
    }

    pub fn attempt(&self) -> Option<&A> {
        self.attempt.as_ref()
    }

    pub fn target(&self) -> RepairTarget {
        RepairTarget {
            lsp: self.lsp.id(),
            new_next_hop: self.new_next_hop,
        }
    }

    /// Looks up where the route leads the LSP, and notes that peer as the new next hop.
    fn next_step(&mut self, ctx: &Context) -> NextStep {
        let step = self.origin.next_step(self.current.as_ref(), ctx);
        self.new_next_hop = match &step {
            NextStep::Ask(hop) => Some(hop.session),
            NextStep::EndHere | NextStep::Refuse(_) => None,
        };
        step
    }

    /// Ends the repair with success. Returns the repaired LSP, and the attempt for it to take over.
    pub fn succeed(&mut self) -> (Address<A::Lsp>, Option<A>) {
        (self.lsp, self.attempt.take())
    }

    /// Starts the repair again after a new route. The first attempt waits for routing to settle,
    /// unless the LSP is down. The LSP counts as down while the old next hop seems to restart,
    /// since a helper cannot tell a restart from a failed link (RFC 3478 3.3).
    pub fn restart(&mut self, ctx: &mut Context) -> TriggerState {
        self.abandon(ctx);
        self.failures = 0;
        self.current.take_if(|hop| !may_stay_on(hop, ctx));
        let has_nobody_to_ask = matches!(self.next_step(ctx), NextStep::Refuse(_));
        let awaits_route = ctx.route().is_none() || self.current.is_none() && has_nobody_to_ask;
        let from_now = ctx.now() + ctx.config().timers.route_wait;
        self.route_deadline = awaits_route.then(|| self.route_deadline.unwrap_or(from_now));
        match self.is_forwarding(ctx) {
            true => self.wake_after(ctx.config().timers.next_hop_retry, ctx),
            false => self.wake_after(Duration::ZERO, ctx),
        }
    }

    fn is_forwarding(&self, ctx: &Context) -> bool {
        let current = self.current.as_ref();
        current.is_some_and(|hop| !ctx.peers().is_stale(hop.session))
    }

    /// Handles a refusal. The new next hop's routes may not have converged yet, so it is asked again,
    /// and soon if the LSP is down.
    pub fn refused(&mut self, ctx: &mut Context) -> TriggerState {
        self.attempt = None;
        let first_wait = match self.is_forwarding(ctx) {
            true => ctx.config().timers.next_hop_retry,
            false => SHORT_WAIT,
        };
        let delay = doubled(first_wait, self.failures);
        self.failures = self.failures.saturating_add(1);
        self.wake_after(delay, ctx)
    }

    fn earliest_deadline(&self) -> Tick {
        self.deadline
            .min(self.route_deadline.unwrap_or(self.deadline))
    }

    fn wake_after(&mut self, delay: Duration, ctx: &mut Context) -> TriggerState {
        let at = self.earliest_deadline().min(ctx.now() + delay);
        ctx.set_timer(ctx.address(self), &mut self.timer, Some(at));
        TriggerState::NewNhRetry
    }

    pub fn timed_out(&mut self, ctx: &mut Context) -> TriggerState {
        match self.next_step(ctx) {
            NextStep::Ask(hop) if Some(&hop) == self.current.as_ref() => self.end(false, ctx),
            _ if self.is_overdue(ctx) => self.fail(ctx),
            NextStep::Ask(hop) => {
                ctx.set_timer(ctx.address(self), &mut self.timer, Some(self.deadline));
                self.attempt = Some(A::begin(ctx.address(self), hop, &self.origin, ctx));
                TriggerState::NewNhResponseAwaited
            }
            // A new route, or a session with the next hop, restarts the repair.
            NextStep::EndHere | NextStep::Refuse(_) => self.wake_after(Duration::MAX, ctx),
        }
    }

    pub fn is_overdue(&self, ctx: &Context) -> bool {
        ctx.now() >= self.earliest_deadline()
    }

    pub fn fail(&self, ctx: &mut Context) -> TriggerState {
        self.end(true, ctx)
    }

    fn end(&self, failed: bool, ctx: &mut Context) -> TriggerState {
        let trigger = ctx.address(self).id();
        self.lsp.do_send(RepairEnded { trigger, failed }, ctx);
        TriggerState::Idle
    }

    /// Frees all that the repair still has, however its block has reached IDLE.
    pub fn close(&mut self, ctx: &mut Context) {
        ctx.set_timer(ctx.address(self), &mut self.timer, None);
        self.abandon(ctx);
    }

    fn abandon(&mut self, ctx: &mut Context) {
        if let Some(attempt) = self.attempt.take() {
            attempt.abandon(ctx);
        }
    }
}
