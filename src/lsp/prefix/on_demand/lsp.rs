//! This LSR's part of one on-demand LSP. Its methods are the actions that RFC 3215 gives both to the
//! non-merge LSP control block (2.2.5) and to the merging upstream block (2.3.3.4). Each action
//! returns the block's next state.

use super::repair::may_stay_on;
use super::waits::Waits;
use super::{Attempt, Repair};
use crate::lsp::prefix::prelude::*;

states! {
    /// RFC 3215 2.2.2 and 2.3.3.1.
    pub LspState { Idle, ResponseAwaited, Established, ReleaseAwaited }
}

/// How an LSP gets its downstream label, which is where the two machines differ.
pub trait DownstreamSide: Sized {
    type Attempt: Attempt;

    fn open(lsp: LspAddress<Self>, hop: Rc<PeerHop>, origin: &Origin, ctx: &mut Context) -> Self;

    fn hop(&self) -> &Rc<PeerHop>;

    /// Moves to another link to the same peer. Returns the new path if it is known at once.
    fn change_link(
        &mut self,
        lsp: LspAddress<Self>,
        hop: Rc<PeerHop>,
        origin: &Origin,
        ctx: &mut Context,
    ) -> Option<Path>;

    /// Aborts the request or releases the label.
    fn leave(self, ctx: &mut Context);

    /// Ends without a message, because the next hop has refused, withdrawn or gone away.
    fn forget(self, ctx: &mut Context);
}

type LspAddress<D> = Address<<<D as DownstreamSide>::Attempt as Attempt>::Lsp>;

#[derive(getset::Getters)]
pub struct OnDemandLsp<D: DownstreamSide> {
    #[getset(get = "pub")]
    upstream: UpstreamSide,
    /// This is None at the egress, and while there is no next hop to ask.
    downstream: Option<D>,
    backoff: Backoff,
    /// In RESPONSE_AWAITED the timer times the next request. In ESTABLISHED it times the wait for
    /// the ingress to repair the LSP.
    waits: Waits<<D::Attempt as Attempt>::Trigger>,
}

impl<D: DownstreamSide> PartOf for OnDemandLsp<D> {
    type Actor = <D::Attempt as Attempt>::Lsp;
}

impl<D: DownstreamSide> OnDemandLsp<D> {
    pub fn new(upstream: UpstreamSide) -> Self {
        Self {
            upstream,
            downstream: None,
            backoff: Backoff::default(),
            waits: Waits::default(),
        }
    }

    pub fn hop(&self) -> Option<&Rc<PeerHop>> {
        self.downstream.as_ref().map(D::hop)
    }

    pub fn downstream(&self) -> Option<&D> {
        self.downstream.as_ref()
    }

    pub fn downstream_mut(&mut self) -> Option<&mut D> {
        self.downstream.as_mut()
    }

    pub fn replace_downstream(&mut self, downstream: D) -> Option<D> {
        self.downstream.replace(downstream)
    }

    /// Takes over the upstream side of the LSP that this one replaces.
    pub fn take_over(&mut self, upstream: UpstreamSide) {
        self.upstream = upstream;
    }

    /// Gives up the upstream side, so that the label stays connected when this block stops.
    pub fn hand_over(&mut self) -> UpstreamSide {
        let empty = UpstreamSide::new(self.upstream.origin().clone(), Owner::Nobody);
        std::mem::replace(&mut self.upstream, empty)
    }

    /// Sets the LSP up the way the route now goes.
    pub fn follow_route(&mut self, ctx: &mut Context) -> LspState {
        self.upstream.stopwatch.start(Stopwatch::SetUp, ctx.now());
        match self.upstream.origin().next_step(self.hop(), ctx) {
            NextStep::EndHere => self.end_here(ctx),
            NextStep::Ask(hop) => self.ask(hop, ctx),
            NextStep::Refuse(cause) if self.upstream.stays_queued(cause) => {
                self.leave_downstream(ctx);
                LspState::ResponseAwaited
            }
            NextStep::Refuse(cause) => self.fail(cause, ctx),
        }
    }

    /// Follows a new route before the LSP is up. Failures on the old route no longer count.
    pub fn start_over(&mut self, ctx: &mut Context) -> LspState {
        self.backoff = Backoff::default();
        self.follow_route(ctx)
    }

    fn end_here(&mut self, ctx: &mut Context) -> LspState {
        self.leave_downstream(ctx);
        self.upstream.stopwatch = Stopwatch::Stopped;
        self.connect(&Path::local(), false, ctx)
    }

    pub fn ask(&mut self, hop: Rc<PeerHop>, ctx: &mut Context) -> LspState {
        let has_asked = self.hop().is_some_and(|own| own.session == hop.session);
        if !has_asked {
            self.leave_downstream(ctx);
        }
        // Under independent control the peer gets its label first. A reload may have turned that
        // mode on after the next hop was asked, so the label may be due even if `has_asked` is
        // true.
        if self.upstream.is_independent(ctx)
            && !(has_asked && self.upstream.is_answered())
            && let Err(cause) = self.upstream.connect(&Path::default(), false, ctx)
        {
            return self.fail(cause, ctx);
        }
        let (lsp, origin) = (ctx.address(self), self.upstream.origin());
        match &mut self.downstream {
            Some(downstream) => drop(downstream.change_link(lsp, hop, origin, ctx)),
            None => self.downstream = Some(D::open(lsp, hop, origin, ctx)),
        }
        LspState::ResponseAwaited
    }

    pub fn connect(&mut self, path: &Path, repaired: bool, ctx: &mut Context) -> LspState {
        self.backoff.note_binding(ctx);
        if let Err(cause) = self.upstream.connect(path, repaired, ctx) {
            return self.fail(cause, ctx);
        }
        if let Some(owner) = self.upstream.trigger() {
            let lsp = ctx.address(self).in_role();
            owner.do_send(LspUp { lsp }, ctx);
        }
        if self.waits.trigger().is_none() {
            (self.upstream.stopwatch).finish(ctx.now(), &mut ctx.services.stats);
        }
        LspState::Established
    }

    /// An Abort counts only while the request is unanswered (LAbR.2).
    pub fn abort(&mut self, abort: &Abort, ctx: &mut Context) -> LspState {
        if self.upstream.is_answered() {
            return LspState::ResponseAwaited;
        }
        ctx.to(abort.session)
            .acknowledge_abort(abort.id, abort.request_id);
        LspState::Idle
    }

    pub fn release(&mut self, ctx: &mut Context) -> LspState {
        match self.upstream.may_be_late_release(ctx) {
            true => self.fail(Cause::NoRoute, ctx),
            false => LspState::Idle,
        }
    }

    /// Tears the LSP down at the request of another block or the registry. An upstream peer is sent
    /// a Withdraw or a refusal, and a trigger block is told nothing.
    pub fn destroy(&mut self, ctx: &mut Context) -> LspState {
        match self.upstream.key() {
            Some(_) => self.fail(Cause::NoRoute, ctx),
            None => LspState::Idle,
        }
    }

    /// Handles a next hop that gives no label.
    pub fn refused(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        self.forget_downstream(ctx);
        match self.upstream.stays_queued(cause) {
            true => self.ask_later(cause, ctx),
            false => self.fail(cause, ctx),
        }
    }

    /// Handles a next hop that takes its label back. Under independent control the upstream peer
    /// keeps our label, and the next hop is asked again (LWd.7), unless repairs are left to the ingress.
    pub fn withdrawn(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        (ctx.tracer).note_reason(match cause {
            Cause::NoRoute => "the next hop has withdrawn its label",
            _ => cause.text(),
        });
        self.forget_downstream(ctx);
        if !self.upstream.is_independent(ctx) || !self.upstream.origin().is_repaired_here(ctx) {
            return self.fail(cause, ctx);
        }
        self.end_repair(ctx);
        self.upstream.disconnect(ctx);
        self.upstream.stopwatch.start(Stopwatch::Repair, ctx.now());
        self.ask_later(cause, ctx)
    }

    fn set_timer(&mut self, at: Option<Tick>, ctx: &mut Context) {
        let lsp = ctx.address(self);
        self.waits.set_timer(lsp, at, ctx);
    }

    fn ask_later(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        let at = self.backoff.note_failure(cause, ctx);
        if at <= ctx.now() {
            return self.follow_route(ctx);
        }
        self.set_timer(Some(at), ctx);
        LspState::ResponseAwaited
    }

    /// Follows a new route once the LSP is up.
    pub fn reroute(&mut self, ctx: &mut Context) -> LspState {
        let (lsp, origin) = (ctx.address(self), self.upstream.origin());
        let at_egress = self.downstream.is_none() && self.waits.trigger().is_none();
        // An ingress has no label to keep for a peer, and its packets may have a shorter route.
        let starts_here = matches!(origin, Origin::Ingress { .. });
        let step = origin.next_step(self.hop(), ctx);
        // The same link with another MTU is no move.
        let is_same_link = |old: &PeerHop| {
            matches!(&step, NextStep::Ask(new)
                if !new.is_unsolicited() && (new.session, &new.next_hop) == (old.session, &old.next_hop))
        };
        // A next hop that seems to restart holds no LSP, since its link may have failed.
        let is_whole = |hop: &PeerHop| ctx.reaches(hop) && !ctx.peers().is_stale(hop.session);
        let pinned = origin.is_pinned()
            && (self.hop()).is_some_and(|hop| is_whole(hop) && !is_same_link(hop));
        match (step, &mut self.downstream) {
            (NextStep::EndHere, _) if at_egress => LspState::Established,
            (NextStep::EndHere, _) => self.end_here(ctx),
            _ if at_egress || starts_here && ctx.route().is_none() => {
                self.fail(Cause::NoRoute, ctx)
            }
            _ if pinned => LspState::Established,
            (NextStep::Ask(hop), Some(downstream))
                if hop == *downstream.hop() && self.waits.trigger().is_none() =>
            {
                self.end_repair(ctx);
                LspState::Established
            }
            (NextStep::Ask(hop), Some(downstream))
                if hop != *downstream.hop() && hop.session == downstream.hop().session =>
            {
                let path = downstream.change_link(lsp, hop, origin, ctx);
                self.end_repair(ctx);
                path.map_or(LspState::Established, |path| {
                    self.connect(&path, false, ctx)
                })
            }
            _ => self.repair(ctx),
        }
    }

    /// Whether the link to the next hop has lost its adjacency. If a session ends for that reason,
    /// the route is about to change.
    pub fn has_lost_link(&self, ctx: &Context) -> bool {
        let is_adjacent = |hop: &Rc<PeerHop>| ctx.peers().is_adjacent(hop.lsr, &hop.next_hop);
        self.hop().is_some_and(|hop| !is_adjacent(hop))
    }

    /// The session with the next hop has ended with its link. Upstream keeps its label if the LSP
    /// is repaired here (RFC 7032 4.4).
    pub fn link_failed(&mut self, ctx: &mut Context) -> LspState {
        self.forget_downstream(ctx);
        self.upstream.disconnect(ctx);
        self.repair(ctx)
    }

    /// Leaves the repair to the ingress (RFC 3215 2.2.6), which hears of a broken path from our
    /// Withdraw. A whole path stays in use until `repair-deadline`. It may not stay for good,
    /// because an LSP from further down it could merge in upstream, and so close a loop. Under
    /// independent control a label does not show that the path is whole.
    fn await_ingress(&mut self, ctx: &mut Context) -> LspState {
        let is_whole = |hop| may_stay_on(hop, ctx) && !ctx.peers().is_stale(hop.session);
        if !self.hop().is_some_and(is_whole) || self.upstream.is_independent(ctx) {
            return self.fail_for_ingress(ctx);
        }
        if !self.waits.has_timer() {
            let deadline = ctx.now() + ctx.config().timers.repair_deadline;
            self.set_timer(Some(deadline), ctx);
        }
        LspState::Established
    }

    pub fn awaits_ingress(&self) -> bool {
        self.waits.has_timer()
    }

    /// Withdraws the label, so that the ingress sets the LSP up again along the present routes.
    pub fn fail_for_ingress(&mut self, ctx: &mut Context) -> LspState {
        ctx.tracer
            .note_reason("only the ingress may repair the LSP");
        self.fail(Cause::NoRoute, ctx)
    }

    fn repair(&mut self, ctx: &mut Context) -> LspState {
        // A repair that began before a reload changed the scope goes on.
        if self.waits.trigger().is_none() && !self.upstream.origin().is_repaired_here(ctx) {
            return self.await_ingress(ctx);
        }
        self.set_timer(None, ctx);
        let is_filtered = |hop: &Rc<PeerHop>| !ctx.policy.accepts(hop.lsr, ctx.prefix());
        let was_filtered = self.hop().is_some_and(is_filtered);
        let must_leave = |downstream: &mut D| !may_stay_on(downstream.hop(), ctx);
        if let Some(downstream) = self.downstream.take_if(must_leave) {
            self.upstream.disconnect(ctx);
            downstream.leave(ctx);
        }
        // The LSP fails at once if it is down and waiting cannot help: a filter refuses the next
        // hop, or the route leads back to the upstream peer. That peer has another path, and takes
        // it when it hears of the failure. A next hop that seems to restart counts as down, since
        // its link may have failed.
        let is_stale = |hop: &Rc<PeerHop>| ctx.peers().is_stale(hop.session);
        if self.hop().is_none_or(is_stale)
            && let NextStep::Refuse(cause) = self.upstream.origin().next_step(None, ctx)
            && (was_filtered || cause == Cause::Loop)
        {
            return self.fail(cause, ctx);
        }
        self.upstream.stopwatch.start(Stopwatch::Repair, ctx.now());
        let trigger = self.waits.trigger().unwrap_or_else(|| {
            let (lsp, origin) = (ctx.address(self), self.upstream.origin());
            let repair = Repair::<D::Attempt>::new(lsp, origin, self.hop(), ctx);
            ctx.spawn(repair.into())
        });
        self.waits.set_trigger(Some(trigger));
        trigger.do_send(NewNextHop, ctx);
        LspState::Established
    }

    /// Forgets a next-hop trigger block that has ended, and returns whether it was this LSP's.
    pub fn take_trigger(&mut self, trigger: ActorId) -> bool {
        self.waits.trigger().is_some_and(|own| own.id() == trigger)
            && self.waits.set_trigger(None).is_some()
    }

    pub fn repair_ended(&mut self, ended: RepairEnded, ctx: &mut Context) -> LspState {
        if !self.take_trigger(ended.trigger) {
            return LspState::Established;
        }
        self.upstream.stopwatch = Stopwatch::Stopped;
        match ended.failed {
            true => {
                ctx.tracer.note_reason("the repair found no label in time");
                self.fail(Cause::NoRoute, ctx)
            }
            false => LspState::Established,
        }
    }

    pub fn fail(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        ctx.tracer.note_reason(cause.text());
        self.leave_downstream(ctx);
        if let Some(owner) = self.upstream.trigger() {
            let lsp = ctx.address(self).id();
            owner.do_send(LspNak { lsp, cause }, ctx);
        }
        self.upstream.fail(cause, ctx)
    }

    /// Frees all that the LSP still has, however its block has reached IDLE.
    pub fn close(&mut self, ctx: &mut Context) {
        self.leave_downstream(ctx);
        self.upstream.close(ctx);
    }

    fn leave_downstream(&mut self, ctx: &mut Context) {
        self.end_repair(ctx);
        if let Some(downstream) = self.downstream.take() {
            downstream.leave(ctx);
        }
    }

    pub fn forget_downstream(&mut self, ctx: &mut Context) {
        if let Some(downstream) = self.downstream.take() {
            downstream.forget(ctx);
        }
    }

    /// Stops the timer, and destroys the next-hop trigger block.
    pub fn end_repair(&mut self, ctx: &mut Context) {
        self.set_timer(None, ctx);
        if let Some(trigger) = self.waits.set_trigger(None) {
            trigger.do_send(Destroy { successor: None }, ctx);
        }
    }
}
