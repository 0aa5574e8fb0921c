//! One FEC's share of the answer to a typed wildcard Label Request (RFC 5918 4).

use actix::Handler;

use super::FecRegistry;
use crate::lsp::context::Context;
use crate::lsp::mail::WildcardRequest;

impl Handler<WildcardRequest> for FecRegistry {
    type Result = ();

    /// A FEC that has no label for the peer is passed over, not refused (RFC 5919 5.3).
    fn handle(&mut self, WildcardRequest { request }: WildcardRequest, ctx: &mut Context) {
        let session = request.session;
        if ctx.peers.is_unsolicited(session) {
            if let Some(rare) = &mut ctx.fec.rare {
                rare.declined.retain(|&other| other != session);
            }
            ctx.wildcard_request = Some((session, request.id));
            self.offer_again(session, ctx);
        } else if ctx.fec.has_exact_route()
            && !ctx.is_next_hop(session)
            && !ctx.withholds_from(session)
            && ctx.loops.check(&request.attributes).is_ok()
            && ctx.has_room_for_request(session)
            // On demand each answer is another LSP, so asking again must not add one.
            && self.lsps_of(session) == 0
        {
            self.handle(request, ctx);
        }
    }
}
