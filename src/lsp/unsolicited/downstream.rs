//! The downstream LSP control block of unsolicited sessions (RFC 3215 3.9): one per FEC.
//!
//! It keeps each peer's label. Its out set is the labels of the current next hops, or "local" at
//! the egress, and it is ESTABLISHED while that set is not empty. So each event does the same in
//! both states: it changes the labels or the next hops, and the upstream blocks hear of the result.

use actix::{Actor, ActorContext};

use super::bindings::{Binding, Bindings};
use super::members::Members;
use super::open_requests::OpenRequests;
use crate::lsp::attributes::Path;
use crate::lsp::context::{Context, Stopwatch};
use crate::lsp::mail::*;
use crate::lsp::merge::{Member, MembershipId};
use crate::lsp::on_demand::Cause;
use crate::lsp::peers::SessionId;
use crate::wire::{Label, StatusCode};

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

pub struct Downstream {
    state: State,
    bindings: Bindings,
    stopwatch: Stopwatch,
    /// Absent for most FECs.
    on_demand: Option<Box<OnDemand>>,
}

/// The labels that the block has to ask for, and the LSPs that have asked it.
#[derive(Default)]
struct OnDemand {
    asks: OpenRequests,
    members: Members,
}

impl Actor for Downstream {
    type Context = Context;

    fn stopped(&mut self, ctx: &mut Context) {
        self.asks().abandon(ctx);
    }
}

impl Downstream {
    pub fn new() -> Self {
        Self {
            state: State::Idle,
            bindings: Bindings::default(),
            stopwatch: Stopwatch::Stopped,
            on_demand: None,
        }
    }

    /// A new block with this one's unsolicited labels, which knows whom it must ask for more.
    pub fn successor(self, ctx: &Context) -> Self {
        let mut successor = Self::new();
        for session in self.asked() {
            if ctx.peers.is_unsolicited(session) && self.bindings.of(session).is_none() {
                successor.asks().want(session, ctx.now(), ctx);
            }
        }
        successor.bindings = self.bindings;
        successor
            .bindings
            .retain(|binding| ctx.peers.is_unsolicited(binding.session));
        successor
    }

    pub fn open_requests(&self) -> Vec<(SessionId, u32)> {
        self.on_demand
            .iter()
            .flat_map(|on_demand| on_demand.asks.open_requests())
            .collect()
    }

    pub fn bindings(&self) -> impl Iterator<Item = &Binding> {
        self.bindings.iter()
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.on_demand
            .iter()
            .flat_map(|on_demand| on_demand.members.iter())
    }

    /// Every session of which the block keeps something.
    pub fn sessions(&self) -> impl Iterator<Item = SessionId> {
        let joined = self.members().map(|member| member.join.hop.session);
        let bound = self.bindings().map(|binding| binding.session);
        bound.chain(self.asked()).chain(joined)
    }

    /// A Withdraw has been answered with its Release before it gets here.
    fn step(&mut self, event: Event, ctx: &mut Context) {
        let route_changed = matches!(event, Event::NextHopChange(_) | Event::DeleteFec(_));
        match event {
            Event::Mapping(mapping) => self.accept(mapping, ctx),
            Event::Withdraw(Withdraw { session, label }) => self.unbind(session, label, ctx),
            Event::DeleteFec(_) => {}
            Event::NextHopChange(_) => self.want_missing_labels(ctx),
            Event::DownstreamLost(DownstreamLost { session }) => {
                if self.bindings.remove(session).is_some() {
                    ctx.binding_dropped(session);
                }
                self.stop_asking(session, ctx);
            }
            Event::Nak(nak) if self.asks().is_open(nak.session, nak.request_id) => {
                self.asks().failed(nak.session, nak.cause, ctx);
            }
            Event::Nak(_) => ctx.unexpected(),
            Event::RetryTimeout(_) => {}

            // With on-demand peers upstream.
            Event::AddUpstream(add) => {
                self.served().add(&add);
                if !ctx.fec.has_exact_route() {
                    self.want_missing_labels(ctx);
                }
            }
            Event::DeleteUpstream(delete) => self.served().remove(delete.token),

            // With an on-demand peer downstream.
            Event::DownstreamMapping(mapping) => self.accept_on_demand(mapping, ctx),
            Event::DownstreamWithdraw(withdraw) => self.lose(withdraw.token, Cause::NoRoute, ctx),
            Event::DownstreamNak(nak) => self.lose(nak.token, nak.cause, ctx),
        }
        self.state = self.apply(route_changed, ctx);
        if !self.is_needed(ctx) {
            ctx.fec.path = Path::default();
            ctx.stop();
        }
    }

    fn is_needed(&self, ctx: &Context) -> bool {
        let is_used = !self.bindings.is_empty() || self.members().next().is_some();
        // To forget a next hop whose label looped would be to forget the back-off too.
        let on_demand = self.on_demand.as_ref();
        let backs_off = on_demand.is_some_and(|on_demand| on_demand.asks.has_failed())
            && self.sessions().any(|session| is_hop(session, ctx));
        is_used || ctx.serves_unsolicited() && (backs_off || ctx.seeks_label())
    }

    fn asked(&self) -> impl Iterator<Item = SessionId> {
        self.on_demand
            .iter()
            .flat_map(|on_demand| on_demand.asks.sessions())
    }

    fn served(&mut self) -> &mut Members {
        &mut self.on_demand.get_or_insert_default().members
    }

    fn asks(&mut self) -> &mut OpenRequests {
        &mut self.on_demand.get_or_insert_default().asks
    }

    fn stop_asking(&mut self, session: SessionId, ctx: &mut Context) {
        if let Some(on_demand) = &mut self.on_demand {
            on_demand.asks.forget(session, ctx);
        }
    }

    /// Drops the peer's label, if it is the one named or none is.
    fn unbind(&mut self, session: SessionId, label: Option<Label>, ctx: &Context) {
        let is_named = |binding: &Binding| label.is_none_or(|label| label == binding.label);
        let named = self
            .bindings
            .of_peer(session, &ctx.peers)
            .filter(|it| is_named(it));
        if let Some(session) = named.map(|binding| binding.session) {
            self.bindings.remove(session);
            ctx.binding_dropped(session);
        }
    }

    /// RFC 5036 A.1.2.
    fn accept(&mut self, mapping: Mapping, ctx: &mut Context) {
        let Mapping {
            session,
            label,
            attributes,
            ..
        } = mapping;
        if self.bindings.inherited(session, &ctx.peers).is_some() {
            // Any stale label is replaced without a Release (RFC 3478 3.3).
            self.unbind(session, None, ctx);
        }
        if ctx.loops.check(&attributes).is_err() {
            // LMp.6 to LMp.8
            self.unbind(session, Some(label), ctx);
            ctx.send_release(session, Some(label), Some(StatusCode::LOOP_DETECTED));
            if self.bindings.of(session).is_none() {
                self.asks().failed(session, Cause::Loop, ctx);
            }
            return;
        }
        if self.bindings.of(session).is_none() && !ctx.admit_binding(session) {
            ctx.send_release(session, Some(label), Some(StatusCode::NO_LABEL_RESOURCES));
            // To remember the others would be to keep what the limit refuses.
            if is_hop(session, ctx) {
                self.asks().failed(session, Cause::NoRoute, ctx);
            }
            return;
        }
        let old = self.bindings.insert(Binding {
            session,
            label,
            attributes,
        });
        self.stop_asking(session, ctx);
        if old.is_some_and(|old| old != label) {
            ctx.send_release(session, old, None); // LMp.10a
        }
    }

    fn accept_on_demand(&mut self, mapping: DownstreamMapping, ctx: &mut Context) {
        let DownstreamMapping { join, path } = mapping;
        let label = path.forwarding.outs().next().map(|out| out.label);
        if let Some((session, label)) = self.asks().session_of(join.token).zip(label) {
            self.asks().bound(session, ctx);
            let attributes = path.attributes;
            self.bindings.insert(Binding {
                session,
                label,
                attributes,
            });
        }
    }

    fn lose(&mut self, token: MembershipId, cause: Cause, ctx: &mut Context) {
        if let Some(session) = self.asks().session_of(token) {
            self.bindings.remove(session);
            self.asks().failed(session, cause, ctx);
        }
    }

    /// NH.11 to NH.15. A liberal LSR has every label that it did not release for a loop or a limit.
    fn want_missing_labels(&mut self, ctx: &mut Context) {
        let Some(route) = ctx.fec.route.clone() else {
            return;
        };
        for hop in &route.hops {
            let released = || {
                ctx.is_conservative()
                    || ctx.has_discarded(hop.session)
                    || self.asked().any(|session| session == hop.session)
            };
            let to_ask = if hop.is_unsolicited() {
                released()
            } else {
                ctx.is_wanted_for_peers()
            };
            if to_ask && self.bindings.of_peer(hop.session, &ctx.peers).is_none() {
                let when = ctx.time_to_ask(hop.session);
                self.asks().want(hop.session, when, ctx);
            }
        }
    }

    /// Brings everyone up to date with the labels and the next hops.
    fn apply(&mut self, route_changed: bool, ctx: &mut Context) -> State {
        if let Some(OnDemand { asks, .. }) = self.on_demand.as_deref_mut() {
            asks.pursue(ctx);
            // An on-demand peer's label is ours only as long as the membership that brought it.
            let joined = |session| asks.sessions().any(|other| other == session);
            self.bindings.retain(|binding| {
                ctx.peers.is_unsolicited(binding.session) || joined(binding.session)
            });
        }
        let out_set = self.bindings.out_set(ctx.route(), &ctx.peers);
        if let Some(OnDemand { members, .. }) = self.on_demand.as_deref_mut() {
            members.serve(&out_set, &self.bindings, ctx);
        }
        if ctx.is_conservative() {
            self.release_unused(ctx);
        }
        self.on_demand
            .take_if(|on_demand| on_demand.asks.is_empty() && on_demand.members.is_empty());
        let state = if out_set.leads_nowhere() {
            State::Idle
        } else {
            State::Established
        };
        self.time(&out_set, route_changed, ctx);
        ctx.set_path(out_set, route_changed);
        state
    }

    /// A move to a label that was retained counts as a repair that took no time.
    fn time(&mut self, out_set: &Path, route_changed: bool, ctx: &mut Context) {
        let (old, new) = (&ctx.fec.path.forwarding, &out_set.forwarding);
        let is_sought = ctx.fec.has_exact_route() && !ctx.fec.is_egress();
        match old.is_labelled() {
            _ if !is_sought => self.stopwatch = Stopwatch::Stopped,
            false => self.stopwatch.start(Stopwatch::SetUp, ctx),
            true if !new.is_labelled() || route_changed && old != new => {
                self.stopwatch.start(Stopwatch::Repair, ctx)
            }
            true => {}
        }
        if new.is_labelled() {
            self.stopwatch.finish(ctx);
        }
    }

    /// RFC 5036 3.5.11.1, items 1 and 2.
    fn release_unused(&mut self, ctx: &mut Context) {
        // Nothing but its label tells of a FEC that has no route of its own, so it could not be
        // asked for again.
        if ctx.config.labels.longest_match && !ctx.fec.has_exact_route() {
            return;
        }
        let members = self.on_demand.as_ref().map(|on_demand| &on_demand.members);
        self.bindings.retain(|&Binding { session, label, .. }| {
            let successor = ctx.peers.successor_of(session);
            let used = is_hop(successor, ctx)
                || members.is_some_and(|members| members.use_label_of(successor));
            if !used {
                ctx.send_release(session, Some(label), None);
                ctx.binding_dropped(session);
                let peer = ctx.peers.get(session);
                if peer.is_some_and(|peer| !ctx.filters.accepts(peer.id.lsr, ctx.prefix)) {
                    ctx.note_discard(session);
                }
            }
            used
        });
    }
}

/// Whether the route leads to this session, and its label would be accepted.
fn is_hop(session: SessionId, ctx: &Context) -> bool {
    ctx.route()
        .is_some_and(|route| route.hop_of(session).is_some())
}
