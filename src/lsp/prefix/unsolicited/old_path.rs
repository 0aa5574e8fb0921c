//! Make-before-break for a FEC whose route an IGP has moved.
//!
//! Routers apply an IGP's change at different times. If the new next hop still routes through us,
//! packets would loop between the two until it has caught up. So labelled packets keep their old
//! path, and the new next hop is sent a Label Request. It answers Loop Detected for as long as we
//! are its next hop (RFC 5036 A.1.1, LRq.3 and LRq.4), and then with the label that we already have.
//!
//! Packets that enter the LSP here move at once, as zebra's routes do. If the new next hop sends
//! them back, they arrive labelled, and so leave by the old path.

use std::time::Duration;

use super::bindings::Bindings;
use crate::config::Repair;
use crate::lsp::prefix::on_demand::{SHORT_WAIT, doubled};
use crate::lsp::prefix::prelude::*;
use crate::switch::{Forwarding, Out};

/// A next hop that takes longer is used without an answer, since the old path may have failed.
const ANSWER_TIME: Duration = Duration::from_millis(200);
/// The waits between this many refusals add up to 2.5 s.
const MOST_REFUSALS: u8 = 8;

/// A new next hop that has yet to say that it does not route through us.
struct NewHop {
    session: SessionId,
    /// The ID of our open request. It is None while we wait to ask.
    request: Option<u32>,
    /// When to ask, or to stop waiting for the answer.
    due: Tick,
    refusals: u8,
}

impl NewHop {
    fn close_request(&mut self, ctx: &mut Context) {
        if let Some(id) = self.request.take() {
            ctx.services.outbox.retract_request(self.session, id);
        }
    }

    /// Asks if that is due. Returns whether the hop is still worth waiting for.
    fn ask(&mut self, ctx: &mut Context) -> bool {
        let hop = ctx.route().and_then(|route| route.hop_of(self.session));
        match (hop, self.request) {
            (Some(_), _) if ctx.now() < self.due => true,
            (Some(hop), None) => {
                let attributes = Origin::Ingress { pinned: false }.request_attributes(hop, ctx);
                self.request = Some(ctx.to(self.session).request(attributes.unwrap_or_default()));
                self.due = ctx.now() + ANSWER_TIME;
                true
            }
            (None, _) | (_, Some(_)) => false,
        }
    }
}

/// What the old path waits for. The path itself is in the `Fec`, which writes the entries.
#[derive(Default)]
pub struct OldPathWait {
    new_hops: Vec<NewHop>,
}

impl OldPathWait {
    /// Whether a change of this FEC's route may have to wait. Conservative retention releases the
    /// old label at once, and so keeps no old path.
    pub fn applies(ctx: &Context) -> bool {
        ctx.fec.has_igp_route()
            && ctx.fec.is_switching()
            && !ctx.fec.deaggregates()
            && !ctx.policy.is_conservative()
            && ctx.config().labels.repair == Repair::MakeBeforeBreak
    }

    pub fn is_empty(&self) -> bool {
        self.new_hops.is_empty()
    }

    pub fn next_due(&self) -> Option<Tick> {
        self.new_hops.iter().map(|hop| hop.due).min()
    }

    /// Notes the next hops that the route has gained. The FEC must still have its old out set.
    pub fn note_route(&mut self, bindings: &Bindings, ctx: &mut Context) {
        let (old, peers) = (&ctx.fec.out_set().forwarding, ctx.peers());
        for hop in ctx.route().iter().flat_map(|route| &route.hops) {
            let session = hop.session;
            if hop.is_unsolicited()
                && bindings.of(session).is_some()
                && !peers.is_stale(session)
                && !peers.is_on_path(session, old)
                && !peers.is_on_path(session, ctx.fec.old_path())
                && self.new_hops.iter().all(|it| it.session != session)
            {
                self.new_hops.push(NewHop {
                    session,
                    request: None,
                    due: ctx.now(),
                    refusals: 0,
                });
            }
        }
        if !self.is_empty() {
            ctx.fec.keep_old_path();
        }
    }

    pub fn note_mapping(&mut self, mapping: &Mapping, ctx: &mut Context) {
        if let Some(position) = self.position(mapping.session, mapping.request_id) {
            self.new_hops.remove(position).close_request(ctx);
        }
    }

    /// Returns whether the refusal answers a request of this wait.
    pub fn note_refusal(&mut self, nak: &Nak, ctx: &mut Context) -> bool {
        let Some(position) = self.position(nak.session, Some(nak.request_id)) else {
            return false;
        };
        // We have the peer's label, so this refusal explains no missing one.
        (ctx.services.last_refusals).forget(ctx.prefix().into(), nak.session);
        let hop = &mut self.new_hops[position];
        hop.close_request(ctx);
        hop.due = ctx.now() + doubled(SHORT_WAIT, hop.refusals);
        hop.refusals += 1;
        if nak.cause != Cause::Loop || hop.refusals == MOST_REFUSALS {
            self.new_hops.remove(position);
        }
        true
    }

    fn position(&self, session: SessionId, request: Option<u32>) -> Option<usize> {
        let asked = (session, Some(request?));
        (self.new_hops.iter()).position(|it| (it.session, it.request) == asked)
    }

    /// Sends the due requests. The FEC leaves its old path when no next hop is awaited any more, or
    /// when either path has failed.
    pub fn update(&mut self, out_set: &Path, bindings: &Bindings, ctx: &mut Context) {
        let may_wait = Self::applies(ctx)
            && out_set.forwarding.is_labelled()
            && is_whole(ctx.fec.old_path(), bindings, ctx);
        self.retain(ctx, |hop, ctx| may_wait && hop.ask(ctx));
    }

    pub fn close(&mut self, ctx: &mut Context) {
        self.retain(ctx, |_, _| false);
    }

    fn retain(&mut self, ctx: &mut Context, keep: impl Fn(&mut NewHop, &mut Context) -> bool) {
        self.new_hops.retain_mut(|hop| {
            let is_kept = keep(hop, ctx);
            if !is_kept {
                hop.close_request(ctx);
            }
            is_kept
        });
        if self.is_empty() {
            ctx.fec.leave_old_path();
        }
    }
}

/// Whether each link of the path is up, and each of its labels is still ours to use.
fn is_whole(path: &Forwarding, bindings: &Bindings, ctx: &Context) -> bool {
    let (peers, prefix) = (ctx.peers(), ctx.prefix());
    let is_usable = |out: Out| {
        let carrier = peers.carrier(out.next_hop, prefix.family());
        carrier.is_some_and(|(session, peer)| {
            bindings.of(session).is_some_and(|it| it.label == out.label)
                && ctx.policy.accepts(peer.id.lsr, prefix)
                && !peers.is_stale(session)
                && !peers.devices().is_down(out.next_hop)
        })
    };
    path.is_labelled() && path.outs().all(is_usable)
}
