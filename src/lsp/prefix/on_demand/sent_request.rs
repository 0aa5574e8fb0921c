//! A Label Request to an on-demand peer, and the label that answers it.

use crate::lsp::prefix::attributes::Loop;
use crate::lsp::prefix::prelude::*;

#[derive(Debug)]
pub struct SentRequest {
    pub hop: Rc<PeerHop>,
    request_id: u32,
    label: Option<Label>,
    attributes: Attributes,
}

impl SentRequest {
    pub fn send(hop: Rc<PeerHop>, origin: &Origin, ctx: &mut Context) -> Self {
        // The attributes exist, because `Origin::next_step` refuses a request that would loop.
        let attributes = origin.request_attributes(&hop, ctx).unwrap_or_default();
        Self {
            request_id: ctx.to(hop.session).request(attributes),
            hop,
            label: None,
            attributes: Attributes::default(),
        }
    }

    pub fn key(&self) -> DownstreamKey {
        DownstreamKey {
            session: self.hop.session,
            request_id: self.request_id,
            label: self.label,
        }
    }

    pub fn path(&self, hop: &PeerHop) -> Option<Path> {
        Some(Path::via(hop, self.label?, &self.attributes))
    }

    /// Takes the label, in place of any earlier one (LMp.10a). A label that loops is released
    /// (LMp.8), and the caller must then `leave` or `forget`.
    pub fn accept(&mut self, mapping: Mapping, ctx: &mut Context) -> Result<(), Loop> {
        match self.label.replace(mapping.label) {
            None => ctx.services.outbox.close_request(self.request_id),
            Some(old) if old != mapping.label => {
                ctx.to(self.hop.session).release_when_unused(old, None)
            }
            Some(_) => {}
        }
        self.attributes = mapping.attributes;
        ctx.policy.loops.check(&self.attributes).inspect_err(|_| {
            ctx.to(self.hop.session)
                .release_when_unused(mapping.label, Some(StatusCode::LOOP_DETECTED));
        })
    }

    /// Aborts the request or releases the label.
    pub fn leave(self, ctx: &mut Context) {
        match self.label {
            Some(label) => ctx.to(self.hop.session).release_when_unused(label, None),
            None => ctx.to(self.hop.session).abort(self.request_id),
        }
    }

    /// Ends without a message, because the peer has refused, withdrawn or gone away.
    pub fn forget(self, ctx: &mut Context) {
        ctx.services.outbox.close_request(self.request_id);
    }
}
