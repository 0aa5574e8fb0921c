//! Finding the blocks that a peer's message is for (RFC 3215 2.2.7, 2.3.4 and 3.10).

use actix::Handler;
use rustc_hash::FxHashMap;

use super::{FecRegistry, spawn_lsp};
use crate::lsp::block::{Block, DownstreamKey};
use crate::lsp::census::StateName;
use crate::lsp::context::{Context, HeldRelease};
use crate::lsp::mail::*;
use crate::lsp::on_demand::{Cause, LspState, UpstreamSide};
use crate::lsp::peers::SessionId;
use crate::wire::{Attributes, Label, LabelKind, StatusCode};

/// How many of a peer's labels may wait to be released, and how many are remembered for each of the
/// FEC's blocks once released. A peer that gives one label for many requests needs one or two.
const MOST_HELD: usize = 32;

/// A Withdraw or a Release without a label means every label (RFC 5036 3.5.10.1, 3.5.11.1).
fn names(named: Option<Label>, held: Option<Label>) -> bool {
    held.is_some() && (named.is_none() || named == held)
}

fn asked(session: SessionId, matches: impl Fn(DownstreamKey) -> bool) -> impl Fn(&Block) -> bool {
    move |block| {
        let key = block.downstream();
        key.is_some_and(|key| key.session == session && matches(key))
    }
}

fn unanswered(session: SessionId, id: u32) -> impl Fn(&Block) -> bool {
    move |block| {
        let key = block.upstream();
        key.is_some_and(|key| key.session == session && key.unanswered == Some(id))
    }
}

impl Handler<Request> for FecRegistry {
    type Result = ();

    fn handle(&mut self, request: Request, ctx: &mut Context) {
        let Request { session, id, .. } = request;
        if ctx.is_foreign_to(session) {
            ctx.refuse(session, id, StatusCode::UNSUPPORTED_ADDRESS_FAMILY); // RFC 5036 3.4.1.1
        } else if ctx.prefix.is_barred() {
            ctx.refuse(session, id, StatusCode::NO_ROUTE);
        } else if ctx.loops.check(&request.attributes).is_err() {
            ctx.refuse(session, id, StatusCode::LOOP_DETECTED); // LRq.1
        } else if ctx.peers.is_unsolicited(session) {
            self.request_offer(&request, ctx);
        } else if self.find(unanswered(session, id)).is_some() {
            ctx.protocol_error(session, "duplicate Label Request"); // LRq.7
        } else if ctx.withholds_from(session) {
            ctx.refuse(session, id, StatusCode::NO_ROUTE);
        } else if let Some((null, attributes)) = self.null_given_to(session, ctx) {
            // One Release ends every use of it, so one block stands for them all.
            ctx.send_mapping(session, null, Some(id), attributes);
        } else if ctx.admit_request(session, id, self.lsps_of(session)) {
            let lsp = spawn_lsp(UpstreamSide::of_request(&request), LspState::Idle, ctx);
            ctx.queue.post(lsp, request);
        }
    }
}

impl Handler<Mapping> for FecRegistry {
    type Result = ();

    fn handle(&mut self, mapping: Mapping, ctx: &mut Context) {
        let (session, label, request_id) = (mapping.session, mapping.label, mapping.request_id);
        if ctx.prefix.is_barred() {
            return; // RFC 7552 7.2
        }
        let fits = fits_link(session, label, ctx);
        if !fits {
            ctx.protocol_error(session, "Mapping with a label that its link cannot carry");
        }
        // The peer may have given the label, and only then read our Release of it.
        let overtaken = ctx.fec.rare.as_ref().zip(request_id);
        if !fits || overtaken.is_some_and(|(rare, id)| rare.overtaken.contains(&(id, label))) {
            ctx.send_release(session, Some(label), None);
            if let Some(request_id) = request_id {
                let nak = Nak {
                    session,
                    request_id,
                    cause: Cause::NoRoute,
                };
                self.handle(nak, ctx);
            }
            return;
        }
        if ctx.peers.is_unsolicited(session) {
            let downstream = self.unsolicited_downstream_or_new(ctx);
            return downstream.do_send(mapping, ctx);
        }
        // By request first: two requests may be answered with one label.
        let answers = asked(session, |key| Some(key.request_id) == request_id);
        let updates = asked(session, |key| key.label == Some(label));
        if !self.tell_all(answers, mapping.clone(), ctx) && !self.tell_all(updates, mapping, ctx) {
            ctx.give_up(session, label, None); // LMp.13, RFC 7032 4.5
        }
    }
}

/// A circuit must lie in the range that both ends offered (RFC 5036 3.5.3). Of the reserved generic
/// labels, only the nulls may be bound to a FEC (RFC 3032 2.1).
fn fits_link(session: SessionId, label: Label, ctx: &Context) -> bool {
    let peer = ctx.peers.get(session);
    if let Some(circuits) = peer.and_then(|peer| peer.common_circuits.as_ref()) {
        return circuits.contains(label);
    }
    let nulls = [
        Label::IMPLICIT_NULL,
        Label::IPV4_EXPLICIT_NULL,
        Label::IPV6_EXPLICIT_NULL,
    ];
    label.kind() == LabelKind::Generic && (!label.is_reserved() || nulls.contains(&label))
}

impl Handler<Withdraw> for FecRegistry {
    type Result = ();

    fn handle(&mut self, withdraw: Withdraw, ctx: &mut Context) {
        let Withdraw { session, label } = withdraw;
        ctx.withdraw_preserved(session, label);
        if let Some(rare) = &mut ctx.fec.rare {
            rare.held
                .retain(|held| held.session != session || !names(label, Some(held.label)));
        }
        if !ctx.peers.is_unsolicited(session) {
            self.tell_all(asked(session, |key| names(label, key.label)), withdraw, ctx);
        } else if let Some(downstream) = self.unsolicited_downstream() {
            downstream.do_send(withdraw, ctx);
        }
    }
}

impl Handler<Release> for FecRegistry {
    type Result = ();

    fn handle(&mut self, release: Release, ctx: &mut Context) {
        let Release { session, label, .. } = release;
        let holds = |block: &Block| {
            let key = block.upstream();
            key.is_some_and(|key| key.session == session && names(label, key.label))
        };
        // A reserved label may have been given again since the Withdraw that this answers.
        let awaits = |block: &Block| holds(block) && block.state() == StateName::ReleaseAwaited;
        let may_repeat = label.is_some_and(Label::is_reserved);
        if !(may_repeat && self.tell_all(awaits, release.clone(), ctx)) {
            self.tell_all(holds, release, ctx);
        }
    }
}

impl Handler<Abort> for FecRegistry {
    type Result = ();

    fn handle(&mut self, abort: Abort, ctx: &mut Context) {
        match ctx.peers.is_unsolicited(abort.session) {
            true => self.abort_offer(&abort, ctx),
            false => drop(self.tell_all(unanswered(abort.session, abort.request_id), abort, ctx)),
        }
    }
}

impl Handler<Nak> for FecRegistry {
    type Result = ();

    fn handle(&mut self, nak: Nak, ctx: &mut Context) {
        let (session, request_id) = (nak.session, nak.request_id);
        if !ctx.peers.is_unsolicited(session) {
            self.tell_all(asked(session, |key| key.request_id == request_id), nak, ctx);
        } else if let Some(downstream) = self.unsolicited_downstream() {
            downstream.do_send(nak, ctx);
        }
    }
}

impl FecRegistry {
    /// Releases the labels that blocks have given up. A peer on a generic link may answer several
    /// requests with one label, and one Release ends them all. So a label that another block holds
    /// is not released, and one that an open request may yet bring waits for the answer.
    pub(super) fn release_held(&self, ctx: &mut Context) {
        let mut overtaken = std::mem::take(&mut ctx.fec.rare().overtaken);
        overtaken.retain(|&(id, _)| ctx.outbox.fec_of_request(id).is_some());
        let mut held = std::mem::take(&mut ctx.fec.rare().held);
        let mut waiting = FxHashMap::<SessionId, usize>::default();
        held.retain(|held| {
            let HeldRelease { session, label, .. } = *held;
            let in_use = asked(session, |key| key.label == Some(label));
            if ctx.peers.is_lost(session) || self.find(in_use).is_some() {
                return false;
            }
            let keys = self.blocks().filter_map(|(_, block)| block.downstream());
            let mut open = keys
                .filter(|key| key.session == session && key.label.is_none())
                .peekable();
            if label.kind() == LabelKind::Generic && open.peek().is_some() {
                let waiting = waiting.entry(session).or_default();
                if held.until.is_none_or(|until| ctx.now() < until) && *waiting < MOST_HELD {
                    *waiting += 1;
                    return true;
                }
                let room = (MOST_HELD * self.blocks.len()).saturating_sub(overtaken.len());
                overtaken.extend(open.map(|key| (key.request_id, label)).take(room));
            }
            ctx.send_release(session, Some(label), held.status);
            false
        });
        let rare = ctx.fec.rare();
        (rare.held, rare.overtaken) = (held, overtaken);
    }

    /// How many LSPs this on-demand peer has, or has asked for.
    pub(super) fn lsps_of(&self, session: SessionId) -> usize {
        let keys = self.blocks().filter_map(|(_, block)| block.upstream());
        keys.filter(|key| key.session == session).count()
    }

    /// The reserved label that this peer holds of us, if the FEC still ends here.
    fn null_given_to(&self, session: SessionId, ctx: &Context) -> Option<(Label, Attributes)> {
        let mut established = self
            .blocks()
            .filter(|(_, block)| block.state() == StateName::Established);
        let given =
            || established.find_map(|(_, block)| block.upstream_side()?.null_given_to(session));
        ctx.fec.is_egress().then(given).flatten()
    }
}
