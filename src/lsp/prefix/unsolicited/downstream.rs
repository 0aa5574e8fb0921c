//! The downstream LSP control block of unsolicited sessions (RFC 3215 3.9): one per FEC.
//!
//! RFC 3215 has one next hop with one label. With equal-cost paths and liberal retention, the block
//! keeps every peer's label. Its *out set* is the labels of the present next hops, or "local" at the
//! egress. The block is ESTABLISHED while the out set is not empty, so each cell ends by choosing the
//! out set again. The registry passes a new out set on to the upstream blocks.

use super::bindings::{Binding, Bindings, is_hop};
use super::extensions::Extensions;
use crate::lsp::prefix::prelude::*;

states! {
    State { Idle, Established }
}

machine! {
    Downstream is UnsolicitedDownstream,
    events [
        Mapping, Withdraw, DeleteFec, NextHopChange, DownstreamLost, Nak, RetryTimeout,
        AddUpstream, DeleteUpstream, DownstreamMapping, DownstreamWithdraw, DownstreamNak,
    ]
}

#[derive(Default)]
pub struct Downstream {
    state: State,
    bindings: Bindings,
    stopwatch: Stopwatch,
    extensions: Extensions,
}

impl Actor for Downstream {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.extensions.close(ctx);
    }
}

impl Downstream {
    /// No cell sends the Release for a Withdraw, because `PrefixTable::receive` has sent it
    /// already.
    #[inline(always)]
    fn step(&mut self, event: Event, ctx: &mut Context) {
        use State::*;
        self.state = match (self.state, event) {
            // 3.9.1. A next hop's label establishes the block. RFC 3215 ignores a Withdraw, a new
            // next hop and a lost peer here, but each of them may concern a retained label.
            (Idle, Event::Mapping(mapping)) => self.accept(mapping, ctx),
            (Idle, Event::Withdraw(withdraw)) => self.withdrawn(withdraw, ctx),
            (Idle, Event::DeleteFec(_)) => self.choose_out_set(true, ctx),
            (Idle, Event::NextHopChange(_)) => self.change_next_hops(ctx),
            (Idle, Event::DownstreamLost(lost)) => self.lose(lost.session, ctx),

            // 3.9.2. The block returns to IDLE when the last label leaves the out set.
            (Established, Event::Mapping(mapping)) => self.accept(mapping, ctx),
            (Established, Event::Withdraw(withdraw)) => self.withdrawn(withdraw, ctx),
            (Established, Event::DeleteFec(_)) => self.choose_out_set(true, ctx),
            (Established, Event::NextHopChange(_)) => self.change_next_hops(ctx),
            (Established, Event::DownstreamLost(lost)) => self.lose(lost.session, ctx),

            (_, event) => self.step_extensions(event, ctx),
        };
    }

    /// Handles the events that RFC 3215 3.7 does not have. Each is the same in both states.
    fn step_extensions(&mut self, event: Event, ctx: &mut Context) -> State {
        let (extensions, bindings) = (&mut self.extensions, &mut self.bindings);
        match event {
            // We have asked an unsolicited peer for its label (RFC 5036 A.1.9).
            Event::Nak(nak) => extensions.refused(nak, ctx),

            // An on-demand peer is upstream (RFC 7032 4.1).
            Event::AddUpstream(add) => extensions.add_member(&add, bindings, ctx),
            Event::DeleteUpstream(delete) => extensions.remove_member(delete.id),

            // An on-demand peer is downstream.
            Event::DownstreamMapping(it) => extensions.accept_on_demand(it, bindings, ctx),
            Event::DownstreamWithdraw(it) => {
                extensions.lose_on_demand(it.id, Cause::NoRoute, bindings, ctx)
            }
            Event::DownstreamNak(it) => extensions.lose_on_demand(it.id, it.cause, bindings, ctx),

            // `RetryTimeout` needs no action here, since `choose_out_set` sends the due requests.
            _ => {}
        }
        self.choose_out_set(false, ctx)
    }

    fn accept(&mut self, mapping: Mapping, ctx: &mut Context) -> State {
        let session = mapping.session;
        self.extensions.note_mapping(&mapping, ctx);
        match self.bindings.accept(mapping, ctx) {
            Ok(()) => self.extensions.stop_asking(session, ctx),
            Err(Some(cause)) => self.extensions.ask_again(session, cause, ctx),
            Err(None) => {}
        }
        self.choose_out_set(false, ctx)
    }

    fn withdrawn(&mut self, withdraw: Withdraw, ctx: &mut Context) -> State {
        self.bindings.unbind(withdraw.session, withdraw.label, ctx);
        self.choose_out_set(false, ctx)
    }

    fn change_next_hops(&mut self, ctx: &mut Context) -> State {
        self.extensions.ask_next_hops(&self.bindings, ctx);
        self.extensions.note_route(&self.bindings, ctx);
        self.choose_out_set(true, ctx)
    }

    fn lose(&mut self, session: SessionId, ctx: &mut Context) -> State {
        if self.bindings.remove(session).is_some() {
            ctx.services.quotas.binding_dropped(session);
        }
        self.extensions.stop_asking(session, ctx);
        self.choose_out_set(false, ctx)
    }

    /// Works out the out set from the labels and the next hops, and reports it if it has changed.
    /// The block stops here if nothing needs it any more.
    fn choose_out_set(&mut self, route_changed: bool, ctx: &mut Context) -> State {
        self.extensions.send_due_requests(&mut self.bindings, ctx);
        let mut out_set = self.bindings.out_set(ctx.route(), ctx.peers());
        self.extensions
            .follow_out_set(&out_set, &self.bindings, ctx);
        if ctx.policy.is_conservative() {
            (self.bindings).release_unused(|session| self.extensions.uses(session), ctx);
        }
        let state = match out_set.leads_nowhere() {
            true => State::Idle,
            false => State::Established,
        };
        self.measure(&out_set, route_changed, ctx);
        if !self.is_needed(ctx) {
            out_set = Path::default();
            ctx.stop();
        }
        if route_changed || out_set != *ctx.fec.out_set() {
            let changed = OutSetChanged {
                out_set,
                route_changed,
            };
            REGISTRY.send_next(changed, ctx);
        }
        state
    }

    /// Times set-ups and repairs. A move to a retained label counts as a repair that took no time.
    fn measure(&mut self, out_set: &Path, route_changed: bool, ctx: &mut Context) {
        let (old, new) = (&ctx.fec.out_set().forwarding, &out_set.forwarding);
        let is_sought = ctx.fec.has_exact_route() && !ctx.fec.is_egress();
        match old.is_labelled() {
            _ if !is_sought => self.stopwatch = Stopwatch::Stopped,
            false => self.stopwatch.start(Stopwatch::SetUp, ctx.now()),
            true if !new.is_labelled() || route_changed && old != new => {
                self.stopwatch.start(Stopwatch::Repair, ctx.now())
            }
            true => {}
        }
        if new.is_labelled() {
            self.stopwatch.finish(ctx.now(), &mut ctx.services.stats);
        }
    }

    /// Whether the FEC needs this block even while it has no label. A route that only covers the FEC
    /// is a reason only while someone waits for a label.
    pub fn is_needed_for_route(ctx: &Context) -> bool {
        let is_awaited = || !ctx.fec.requests().is_empty() || ctx.is_wanted();
        (ctx.fec.has_exact_route() || ctx.route().is_some() && is_awaited())
            && ctx.serves_unsolicited()
    }

    fn is_needed(&self, ctx: &Context) -> bool {
        // If the block stopped while it backs off from a next hop, its successor would ask at once.
        let backs_off =
            || self.extensions.has_failed() && self.sessions().any(|session| is_hop(session, ctx));
        !self.bindings.is_empty()
            || self.members().next().is_some()
            || Self::is_needed_for_route(ctx)
            || backs_off() && ctx.serves_unsolicited()
    }

    pub fn bindings(&self) -> impl Iterator<Item = &Binding> {
        self.bindings.iter()
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.extensions.members()
    }

    pub fn open_requests(&self) -> impl Iterator<Item = (SessionId, u32)> {
        self.extensions.open_requests()
    }

    /// Returns every session of which the block keeps something.
    pub fn sessions(&self) -> impl Iterator<Item = SessionId> {
        let joined = self.members().map(|it| it.membership.hop.session);
        let bound = self.bindings().map(|binding| binding.session);
        bound.chain(self.extensions.asked()).chain(joined)
    }

    /// Returns the block that replaces this one after a panic. It keeps the unsolicited peers'
    /// labels, which they would not send again, and knows which of those peers must be asked.
    pub fn into_successor(mut self, ctx: &Context) -> Self {
        (self.bindings).retain(|binding| ctx.peers().is_unsolicited(binding.session));
        Self {
            extensions: self.extensions.successor(&self.bindings, ctx),
            bindings: self.bindings,
            ..Self::default()
        }
    }
}
