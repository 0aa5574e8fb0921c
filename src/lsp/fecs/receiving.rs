//! A peer's messages, turned into mail for the registries of the FECs that they name.

use super::{CHUNK, Fecs};
use crate::config::Limit;
use crate::lsp::actor::ActorId;
use crate::lsp::context::{Refusal, Role, Signal};
use crate::lsp::mail::*;
use crate::lsp::on_demand::Cause;
use crate::lsp::peers::SessionId;
use crate::lsp::registry::FecRegistry;
use crate::wire::{self, Body, FecElement, Message, Prefix};

impl Fecs {
    /// Reads what these messages will need. Here the processor can wait for many FECs' memory at
    /// once, where handling them waits for one after another.
    pub fn warm(&self, messages: &[Message]) {
        let prefixes = messages.iter().filter_map(|message| match &message.body {
            Body::Mapping(mapping) => mapping.fec.iter().next()?.prefix(),
            Body::Request(wire::Request { fec, .. })
            | Body::Withdraw(wire::Withdraw { fec, .. })
            | Body::Release(wire::Release { fec, .. }) => fec.prefix(),
            _ => None,
        });
        let positions =
            Vec::from_iter(prefixes.filter_map(|prefix| self.registries.guess(&prefix)));
        let registries = positions.iter().filter_map(|&at| self.registries.at(at));
        let read = |(&prefix, registry): (&Prefix, &'_ FecRegistry)| (prefix, registry.fec.epoch);
        let heads = Vec::from_iter(registries.clone().map(read));
        let first_blocks = registries.filter_map(|(_, registry)| registry.blocks().next());
        let states = first_blocks.map(|(_, block)| block.state() as usize);
        std::hint::black_box((heads, states.sum::<usize>()));
    }

    /// Takes a message that names one FEC, or none.
    pub fn receive(&mut self, session: SessionId, Message { id, body }: Message) {
        match body {
            Body::Address(list) => {
                for address in list.iter() {
                    // Every shard refuses the same ones, so one counts for all.
                    if !self.peers_mut().add_address(session, address) && self.partition.number == 0
                    {
                        self.ctx.note_refusal(session, Limit::Addresses);
                    }
                }
            }
            Body::AddressWithdraw(list) => {
                let peers = self.peers_mut();
                for address in list.iter() {
                    peers.remove_address(session, address);
                }
            }
            Body::Capability(announcement) => self.ctx.peers.announce(session, announcement),
            Body::Notification(notification) if let Some(family) = notification.ended_family() => {
                if self.ctx.restart.note_end_of_lib(session, family) {
                    self.ctx.peers.next_epoch();
                }
            }
            Body::Notification(notification) => self.notified(session, &notification),
            body => {
                if let Some((element, role, mail)) = translate(session, id, body) {
                    self.receive_for(element, (session, role), mail);
                }
            }
        }
    }

    fn receive_for(&mut self, element: FecElement, peer: (SessionId, Role), mail: AnyMessage) {
        let Some(prefix) = element.prefix() else {
            return;
        };
        let position = self.visit(prefix);
        let Some((_, registry)) = self.registries.at_mut(position) else {
            return;
        };
        self.ctx.peers.touch(peer.0, position);
        let by_host_address = matches!(element, FecElement::HostAddress(_));
        if by_host_address || registry.fec.rare.is_some() {
            let peers = &mut registry.fec.rare().host_address;
            peers.retain(|other| *other != peer);
            peers.extend(by_host_address.then_some(peer));
        }
        if let AnyMessage::Mapping(mapping) = &mail {
            let loops = self.ctx.loops.check(&mapping.attributes).is_err();
            self.ctx.last_refusals.note_mapping(prefix, peer.0, loops);
        }
        if let AnyMessage::Withdraw(Withdraw { session, label }) = mail {
            self.ctx.answer_withdraw(session, element, label);
        }
        self.run(position, ActorId::REGISTRY, mail);
    }

    /// A Notification that names an open request refuses it. Sessions pass on only advisory
    /// statuses that we know.
    fn notified(&mut self, session: SessionId, notification: &wire::Notification) {
        let request_id = notification
            .request_id
            .unwrap_or(notification.status.message_id);
        if let Some(prefix) = self.ctx.outbox.fec_of_request(request_id) {
            let refusal = Refusal::Notified(notification.status.code);
            self.ctx.last_refusals.note(prefix, session, refusal);
            let cause = Cause::of_notification(notification.status.code);
            let nak = Nak {
                session,
                request_id,
                cause,
            };
            self.tell(prefix, ActorId::REGISTRY, nak);
        }
    }

    /// Applies a wildcard message to the next chunk. Returns whether it is finished.
    pub fn apply_wildcard(
        &mut self,
        session: SessionId,
        message: &Message,
        cursor: &mut usize,
    ) -> bool {
        let Some((wildcard, _, mail)) = translate(session, message.id, message.body.clone()) else {
            return true;
        };
        let mail = match mail {
            AnyMessage::Request(request) => WildcardRequest { request }.into(),
            other => other,
        };
        let end = self.registries.end().min(*cursor + CHUNK);
        while *cursor < end && !self.is_outbox_full() {
            let registry = self.registries.at(*cursor);
            if registry.is_some_and(|(&prefix, _)| wildcard.covers(prefix)) {
                self.catch_up(*cursor);
                if let AnyMessage::WildcardRequest(_) = mail {
                    self.ctx.peers.touch(session, *cursor);
                }
                self.run(*cursor, ActorId::REGISTRY, mail.clone());
                self.ctx.wildcard_request = None;
            }
            *cursor += 1;
        }
        let is_finished = *cursor >= self.registries.end();
        if let (true, AnyMessage::WildcardRequest(_), FecElement::TypedWildcard(family)) =
            (is_finished, mail, wildcard)
        {
            self.ctx.outbox.signal(session, Signal::Advertised(family));
        }
        is_finished
    }
}

/// The FEC that a label message names, the side of the LSP that sends such messages, and the mail.
fn translate(session: SessionId, id: u32, body: Body) -> Option<(FecElement, Role, AnyMessage)> {
    Some(match body {
        Body::Mapping(wire) => {
            let mapping = Mapping {
                session,
                label: wire.label,
                request_id: wire.request_id,
                attributes: wire.attributes,
            };
            (wire.fec.iter().next()?, Role::Downstream, mapping.into())
        }
        Body::Withdraw(wire::Withdraw { fec, label }) => {
            (fec, Role::Downstream, Withdraw { session, label }.into())
        }
        Body::Request(wire) => {
            let request = Request {
                session,
                id,
                attributes: wire.attributes,
                queue: wire.queue,
            };
            (wire.fec, Role::Upstream, request.into())
        }
        Body::Release(wire::Release { fec, label, status }) => {
            let release = Release {
                session,
                label,
                status,
            };
            (fec, Role::Upstream, release.into())
        }
        Body::Abort(wire::Abort { fec, request_id }) => {
            let abort = Abort {
                session,
                id,
                request_id,
            };
            (fec, Role::Upstream, abort.into())
        }
        _ => return None,
    })
}
