//! A peer's label messages, turned into messages to the registries of the FECs that they name.

use super::{CHUNK, PrefixTable, is_outbox_full};
use crate::lsp::prefix::context::Context;
use crate::lsp::prefix::host_address::Direction;
use crate::lsp::prefix::messages::*;
use crate::lsp::prefix::on_demand::Cause;
use crate::lsp::prefix::registry::FecRegistry;
use crate::lsp::services::{FecId, Refusal, SessionId, Signal};
use crate::wire::{self, Body, FecElement, Message, Prefix, StatusCode};

impl PrefixTable {
    /// Loads the registries of these FECs, and their first blocks, into the processor's cache.
    pub fn prefetch(&self, prefixes: impl Iterator<Item = Prefix>) {
        let positions = self.registries.prefetch(prefixes).into_iter();
        let registries = positions.filter_map(|position| self.registries.value_at(position));
        registries.for_each(FecRegistry::prefetch_blocks);
    }

    /// Takes a label message that names one FEC by `element`.
    #[inline]
    pub fn receive(
        &mut self,
        session: SessionId,
        element: FecElement,
        message: Message,
        ctx: &mut Context,
    ) {
        let Some(prefix) = element.prefix() else {
            return;
        };
        let position = self.visit(prefix, ctx);
        ctx.services.peers.note_named(session, position);
        let direction = match &message.body {
            Body::Mapping(mapping) => {
                let loops = ctx.policy.loops.check(&mapping.attributes).is_err();
                (ctx.services.last_refusals).note_mapping(prefix.into(), session, loops);
                Direction::Downstream
            }
            // Every Withdraw gets one Release that echoes it, whether or not we held the label (LWd.2).
            &Body::Withdraw(wire::Withdraw { fec, label }) => {
                let status = None;
                let release = Body::Release(wire::Release { fec, label, status });
                ctx.tracer.select(prefix);
                (ctx.tracer).note_sent(session, &release, &ctx.services.peers);
                ctx.services.outbox.send(session, release);
                Direction::Downstream
            }
            _ => Direction::Upstream,
        };
        let (peer, is_host) = (
            (session, direction),
            matches!(element, FecElement::HostAddress(_)),
        );
        if let Some(FecRegistry { fec, .. }) = self.registries.value_at_mut(position)
            && fec.host_address().contains(peer) != is_host
        {
            fec.host_address_mut().note(peer, element);
        }
        self.deliver(position, session, message, ctx);
    }

    #[inline]
    fn deliver(
        &mut self,
        position: usize,
        session: SessionId,
        message: Message,
        ctx: &mut Context,
    ) {
        let Message { id, body } = message;
        match body {
            Body::Mapping(wire) => {
                let mapping = Mapping {
                    session,
                    label: wire.label,
                    request_id: wire.request_id,
                    attributes: wire.attributes,
                };
                self.run(position, mapping, ctx);
            }
            Body::Withdraw(wire::Withdraw { label, .. }) => {
                self.run(position, Withdraw { session, label }, ctx);
            }
            Body::Request(wire) => {
                let request = Request {
                    session,
                    id,
                    attributes: wire.attributes,
                    queue: wire.queue,
                };
                match wire.fec.prefix() {
                    Some(_) => self.run(position, request, ctx),
                    None => self.run(position, WildcardRequest { request }, ctx),
                }
            }
            Body::Release(wire::Release { label, status, .. }) => {
                let release = Release {
                    session,
                    label,
                    status,
                };
                self.run(position, release, ctx);
            }
            Body::Abort(wire::Abort { request_id, .. }) => {
                let abort = Abort {
                    session,
                    id,
                    request_id,
                };
                self.run(position, abort, ctx);
            }
            _ => {}
        }
    }

    /// Takes a Notification that refuses our open request for this FEC.
    pub fn refused(
        &mut self,
        fec: FecId,
        session: SessionId,
        request_id: u32,
        code: StatusCode,
        ctx: &mut Context,
    ) {
        if let Some((prefix, _)) = self.registries.at(fec.position()) {
            (ctx.services.last_refusals).note(prefix.into(), session, Refusal::Notified(code));
            let nak = Nak {
                session,
                request_id,
                cause: Cause::of_notification(code),
            };
            self.send(prefix, nak, ctx);
        }
    }

    /// Applies a wildcard message to the next chunk of FECs, and returns whether it is finished.
    pub fn apply_wildcard(
        &mut self,
        session: SessionId,
        message: &Message,
        cursor: &mut usize,
        ctx: &mut Context,
    ) -> bool {
        let Some(wildcard) = message.body.fec() else {
            return true;
        };
        let is_request = matches!(message.body, Body::Request(_));
        let end = self.registries.end().min(*cursor + CHUNK);
        while *cursor < end && !is_outbox_full(ctx) {
            if (self.registries.at(*cursor)).is_some_and(|(prefix, _)| wildcard.covers(prefix)) {
                self.catch_up(*cursor, ctx);
                if is_request {
                    ctx.services.peers.note_named(session, *cursor);
                }
                self.deliver(*cursor, session, message.clone(), ctx);
            }
            *cursor += 1;
        }
        let is_finished = *cursor >= self.registries.end();
        if let (true, FecElement::TypedWildcard(family)) = (is_finished && is_request, wildcard) {
            (ctx.services.outbox).signal(session, Signal::Advertised(family));
        }
        is_finished
    }
}
