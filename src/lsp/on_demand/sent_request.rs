//! The downstream side of an on-demand LSP: one Label Request, and the label that answers it.

use super::Origin;
use crate::lsp::attributes::{Loop, Path};
use crate::lsp::block::DownstreamKey;
use crate::lsp::context::Context;
use crate::lsp::mail::Mapping;
use crate::lsp::peers::SessionId;
use crate::lsp::route::PeerHop;
use crate::wire::{Attributes, Label, StatusCode};

#[derive(Debug)]
pub struct SentRequest {
    session: SessionId,
    request_id: u32,
    label: Option<Label>,
    attributes: Attributes,
}

impl SentRequest {
    pub fn ask(hop: &PeerHop, origin: &Origin, ctx: &mut Context) -> Self {
        // `Origin::way` has refused a request that may go no further.
        let attributes = origin.request_attributes(hop, ctx).unwrap_or_default();
        Self {
            session: hop.session,
            request_id: ctx.send_request(hop.session, attributes),
            label: None,
            attributes: Attributes::default(),
        }
    }

    pub fn key(&self) -> DownstreamKey {
        DownstreamKey {
            session: self.session,
            request_id: self.request_id,
            label: self.label,
        }
    }

    pub fn path(&self, hop: &PeerHop) -> Option<Path> {
        Some(Path::via(hop, self.label?, &self.attributes))
    }

    /// Takes the label, in place of any earlier one (LMp.10a). One that loops is released
    /// (LMp.8), and the caller must then `leave` or `forget`.
    pub fn accept(&mut self, mapping: Mapping, ctx: &mut Context) -> Result<(), Loop> {
        match self.label.replace(mapping.label) {
            None => ctx.close_request(self.request_id),
            Some(old) if old != mapping.label => ctx.give_up(self.session, old, None),
            Some(_) => {}
        }
        self.attributes = mapping.attributes;
        ctx.loops.check(&self.attributes).inspect_err(|_| {
            ctx.give_up(self.session, mapping.label, Some(StatusCode::LOOP_DETECTED));
        })
    }

    /// Aborts the request or releases the label.
    pub fn leave(self, ctx: &mut Context) {
        match self.label {
            Some(label) => ctx.give_up(self.session, label, None),
            None => ctx.send_abort(self.session, self.request_id),
        }
    }

    /// Ends without a word: the peer refused, withdrew or went away.
    pub fn forget(self, ctx: &mut Context) {
        ctx.close_request(self.request_id);
    }
}
