//! One LSP's passage through this LSR: the actions that RFC 3215 gives both the non-merge LSP
//! control block (2.2.5) and the merging upstream block (2.3.3.4). Each returns the next state.

use actix::Handler;

use super::repair::may_stay_on;
use super::{Attempt, Backoff, Cause, NextStep, Origin, Repair, UpstreamSide};
use crate::lsp::actor::{ActorId, Address};
use crate::lsp::attributes::Path;
use crate::lsp::block::Block;
use crate::lsp::context::{Context, Stopwatch, Timer};
use crate::lsp::mail::{Abort, Destroy, NewNextHop, RepairEnded};
use crate::lsp::route::Hop;

states! {
    /// RFC 3215 2.2.2 and 2.3.3.1.
    pub LspState { Idle, ResponseAwaited, Established, ReleaseAwaited }
}

/// How an LSP comes by its downstream label, which is where the two machines differ.
pub trait DownstreamSide: Sized {
    type Attempt: Attempt;
    type Trigger: From<Repair<Self::Attempt>> + Into<Block> + Handler<NewNextHop> + Handler<Destroy>;

    fn open(hop: Hop, origin: &Origin, ctx: &mut Context) -> Self;

    fn hop(&self) -> &Hop;

    /// Moves to another link to the same peer. Returns the new path if it is known at once.
    fn change_link(&mut self, hop: Hop, origin: &Origin, ctx: &mut Context) -> Option<Path>;

    /// Gives up the request or the label.
    fn leave(self, ctx: &mut Context);

    /// Ends after downstream has refused, withdrawn or gone away.
    fn forget(self, ctx: &mut Context);
}

pub struct OnDemandLsp<L: DownstreamSide> {
    pub upstream: UpstreamSide,
    /// None at the egress, and while there is nobody to ask.
    pub downstream: Option<L>,
    trigger: Option<Address<L::Trigger>>,
    backoff: Backoff,
    timer: Timer,
}

impl<L: DownstreamSide> OnDemandLsp<L> {
    pub fn new(upstream: UpstreamSide) -> Self {
        Self {
            upstream,
            downstream: None,
            trigger: None,
            backoff: Backoff::default(),
            timer: Timer::default(),
        }
    }

    pub fn hop(&self) -> Option<&Hop> {
        self.downstream.as_ref().map(L::hop)
    }

    /// Sets the LSP up the way the route now goes.
    pub fn follow_route(&mut self, ctx: &mut Context) -> LspState {
        self.upstream.stopwatch.start(Stopwatch::SetUp, ctx);
        match self.upstream.origin.way(self.hop(), ctx) {
            NextStep::Egress => self.end_here(ctx),
            NextStep::Via(hop) => self.ask(hop, ctx),
            NextStep::Closed(cause) if self.upstream.waits_out(cause) => {
                self.leave_downstream(ctx);
                LspState::ResponseAwaited
            }
            NextStep::Closed(cause) => self.fail(cause, ctx),
        }
    }

    /// An LSP that is not up yet meets a new route, which owes nothing to the old one's failures.
    pub fn start_over(&mut self, ctx: &mut Context) -> LspState {
        self.backoff = Backoff::default();
        self.follow_route(ctx)
    }

    fn end_here(&mut self, ctx: &mut Context) -> LspState {
        self.leave_downstream(ctx);
        self.upstream.stopwatch = Stopwatch::Stopped;
        self.connect(&Path::local(), false, ctx)
    }

    pub fn ask(&mut self, hop: Hop, ctx: &mut Context) -> LspState {
        let has_asked = self.hop().is_some_and(|own| own.session == hop.session);
        if !has_asked {
            self.leave_downstream(ctx);
        }
        // Control may have become independent since downstream was asked.
        if self.upstream.is_independent(ctx)
            && !(has_asked && self.upstream.is_answered())
            && let Err(cause) = self.upstream.connect(&Path::default(), false, ctx)
        {
            return self.fail(cause, ctx);
        }
        match &mut self.downstream {
            Some(downstream) => drop(downstream.change_link(hop, &self.upstream.origin, ctx)),
            None => self.downstream = Some(L::open(hop, &self.upstream.origin, ctx)),
        }
        LspState::ResponseAwaited
    }

    pub fn connect(&mut self, path: &Path, repaired: bool, ctx: &mut Context) -> LspState {
        self.backoff.bound(ctx);
        match self.upstream.connect(path, repaired, ctx) {
            Ok(()) => {
                if self.trigger.is_none() {
                    self.upstream.stopwatch.finish(ctx);
                }
                LspState::Established
            }
            Err(cause) => self.fail(cause, ctx),
        }
    }

    /// An Abort counts only while the request is unanswered (LAbR.2).
    pub fn abort(&mut self, abort: &Abort, ctx: &mut Context) -> LspState {
        if self.upstream.is_answered() {
            return LspState::ResponseAwaited;
        }
        ctx.acknowledge_abort(abort.session, abort.id, abort.request_id);
        LspState::Idle
    }

    pub fn release(&mut self, ctx: &mut Context) -> LspState {
        match self.upstream.doubts_release(ctx) {
            true => self.fail(Cause::NoRoute, ctx),
            false => LspState::Idle,
        }
    }

    /// Tears the LSP down on an order from within. Only a peer needs telling.
    pub fn destroy(&mut self, ctx: &mut Context) -> LspState {
        match self.upstream.key() {
            Some(_) => self.fail(Cause::NoRoute, ctx),
            None => LspState::Idle,
        }
    }

    /// Downstream gives no label.
    pub fn refused(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        self.forget_downstream(ctx);
        match self.upstream.waits_out(cause) {
            true => self.ask_later(cause, ctx),
            false => self.fail(cause, ctx),
        }
    }

    /// Downstream takes its label back. Under independent control upstream keeps its own, and
    /// downstream is asked again (LWd.7).
    pub fn withdrawn(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        self.forget_downstream(ctx);
        if !self.upstream.is_independent(ctx) {
            return self.fail(cause, ctx);
        }
        self.destroy_trigger(ctx);
        self.upstream.disconnect(ctx);
        self.upstream.stopwatch.start(Stopwatch::Repair, ctx);
        self.ask_later(cause, ctx)
    }

    fn ask_later(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        let at = self.backoff.failed(cause, ctx);
        if at <= ctx.now() {
            return self.follow_route(ctx);
        }
        self.timer.set(Some(at), ctx);
        LspState::ResponseAwaited
    }

    /// An established LSP meets a new route.
    pub fn reroute(&mut self, ctx: &mut Context) -> LspState {
        let origin = &self.upstream.origin;
        let at_egress = self.downstream.is_none() && self.trigger.is_none();
        // An ingress has no label to keep for a peer, and its packets may have a shorter route.
        let starts_here = matches!(origin, Origin::Ingress { .. });
        let pinned = origin.is_pinned() && self.hop().is_some_and(|hop| ctx.reaches(hop));
        match (origin.way(self.hop(), ctx), &mut self.downstream) {
            (NextStep::Egress, _) if at_egress => LspState::Established,
            (NextStep::Egress, _) => self.end_here(ctx),
            _ if at_egress || starts_here && ctx.route().is_none() => {
                self.fail(Cause::NoRoute, ctx)
            }
            _ if pinned => LspState::Established,
            (NextStep::Via(hop), Some(downstream))
                if hop == *downstream.hop() && self.trigger.is_none() =>
            {
                LspState::Established
            }
            (NextStep::Via(hop), Some(downstream))
                if hop != *downstream.hop() && hop.session == downstream.hop().session =>
            {
                let path = downstream.change_link(hop, origin, ctx);
                self.destroy_trigger(ctx);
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
        let is_adjacent = |hop: &Hop| ctx.peers.is_adjacent(hop.lsr, &hop.next_hop);
        self.hop().is_some_and(|hop| !is_adjacent(hop))
    }

    /// The session with the next hop has ended with its link. Upstream keeps its label while the
    /// LSP is repaired here (RFC 7032 4.4).
    pub fn link_failed(&mut self, ctx: &mut Context) -> LspState {
        self.forget_downstream(ctx);
        self.upstream.disconnect(ctx);
        self.repair(ctx)
    }

    fn repair(&mut self, ctx: &mut Context) -> LspState {
        let is_filtered = |hop: &Hop| !ctx.filters.accepts(hop.lsr, ctx.prefix);
        let was_filtered = self.hop().is_some_and(is_filtered);
        if let Some(downstream) = self
            .downstream
            .take_if(|downstream| !may_stay_on(downstream.hop(), ctx))
        {
            self.upstream.disconnect(ctx);
            downstream.leave(ctx);
        }
        // No wait cures a filter. And if the route leads back upstream, that peer has the way
        // round, and takes it at once only if it hears that this path is down. A path by a
        // peer that seems to restart counts as down, since it may be the link that has failed.
        let is_down = self.hop().is_none_or(|hop| ctx.peers.is_stale(hop.session));
        if let (true, NextStep::Closed(cause)) = (is_down, self.upstream.origin.way(None, ctx))
            && (was_filtered || cause == Cause::Loop)
        {
            return self.fail(cause, ctx);
        }
        self.upstream.stopwatch.start(Stopwatch::Repair, ctx);
        let trigger = self.trigger.unwrap_or_else(|| {
            let repair = Repair::new(&self.upstream.origin, self.hop(), ctx);
            ctx.spawn(repair.into())
        });
        self.trigger.insert(trigger).do_send(NewNextHop, ctx);
        LspState::Established
    }

    /// Forgets a trigger that has ended, and returns whether it was ours.
    pub fn take_trigger(&mut self, trigger: ActorId) -> bool {
        self.trigger.take_if(|own| own.id() == trigger).is_some()
    }

    pub fn repair_ended(&mut self, ended: RepairEnded, ctx: &mut Context) -> LspState {
        if !self.take_trigger(ended.trigger) {
            return LspState::Established;
        }
        self.upstream.stopwatch = Stopwatch::Stopped;
        match ended.failed {
            true => self.fail(Cause::NoRoute, ctx),
            false => LspState::Established,
        }
    }

    pub fn fail(&mut self, cause: Cause, ctx: &mut Context) -> LspState {
        self.leave_downstream(ctx);
        self.upstream.fail(cause, ctx)
    }

    /// Whichever way a block reaches IDLE, this leaves nothing of it behind.
    pub fn close(&mut self, ctx: &mut Context) {
        self.leave_downstream(ctx);
        self.upstream.close(ctx);
    }

    fn leave_downstream(&mut self, ctx: &mut Context) {
        self.timer.set(None, ctx);
        self.destroy_trigger(ctx);
        if let Some(downstream) = self.downstream.take() {
            downstream.leave(ctx);
        }
    }

    pub fn forget_downstream(&mut self, ctx: &mut Context) {
        if let Some(downstream) = self.downstream.take() {
            downstream.forget(ctx);
        }
    }

    pub fn destroy_trigger(&mut self, ctx: &mut Context) {
        if let Some(trigger) = self.trigger.take() {
            trigger.do_send(Destroy { successor: None }, ctx);
        }
    }
}
