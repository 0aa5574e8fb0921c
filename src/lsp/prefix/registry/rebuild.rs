//! What a registry does after it, or one of its blocks, has panicked.
//!
//! The registry trusts only the keys that the blocks expose: who holds which label, and which
//! requests are open. From those it removes the FEC's entries, and ends all that each peer has been
//! told or asked. No block's code runs here, and the FEC is advertised again only after a delay.

use std::collections::BTreeSet;

use super::{FecRegistry, offers};
use crate::lsp::prefix::fec::{Fec, connect};
use crate::lsp::prefix::ingress_trigger::spawn_lsp;
use crate::lsp::prefix::messages::AnyMessage;
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::route::ResolvedRoute;
use crate::lsp::prefix::unsolicited;
use crate::switch::{Forwarding, LocalLabel, Operation};

impl FecRegistry {
    /// Discards all blocks and starts the FEC afresh. `ctx.fec` is as the panic left it.
    pub fn rebuild(
        &mut self,
        route: Option<Rc<ResolvedRoute>>,
        resume_at: Tick,
        ctx: &mut Context,
    ) {
        let blocks = self.blocks.discard_all(ctx);
        let mut upstream = Vec::from_iter(blocks.iter().filter_map(Block::upstream));
        while let Some((_, message)) = ctx.queue().next_message() {
            // At the end of a repair, an upstream side is in a message and not in a block.
            if let AnyMessage::CrossConnect(splice) = message {
                upstream.extend(splice.upstream.key());
            }
        }
        let mut old = ctx.fec.reset(route, &ctx.services.peers);
        ctx.fec.deadlines_mut().pause_until(resume_at);
        ctx.services.stats.broken.increment(old.set_broken(false));
        ctx.adopted.forget(ctx.prefix(), &mut old);
        release_all(&blocks, &old, ctx);
        ctx.services.forget(ctx.fec_id());
        withdraw_all(&upstream, &old, ctx);
        for block in blocks {
            if let Block::UnsolicitedDownstream(downstream) = block {
                let successor = downstream.into_successor(ctx);
                if ctx.route().is_some() || successor.bindings().next().is_some() {
                    ctx.spawn(successor);
                }
            }
        }
        if ctx.route().is_none() {
            ctx.fec.requests_mut().cancel_declines();
            offers::refuse_unanswerable_requests(ctx);
        }
        self.blocks.start_spawned(ctx);
        ctx.tracer.end_as("rebuild");
        self.finish_run(ctx);
    }
}

/// Aborts our requests and releases the labels of on-demand peers.
fn release_all(blocks: &[Block], old: &Fec, ctx: &mut Context) {
    let keys = blocks.iter().filter_map(Block::downstream);
    let mut requests = Vec::from_iter(keys.clone().map(|key| (key.session, key.request_id)));
    for block in blocks {
        if let Block::UnsolicitedDownstream(downstream) = block {
            requests.extend(downstream.open_requests());
        }
    }
    for (session, id) in requests {
        if ctx.services.outbox.fec_of_request(id).is_some() {
            ctx.to(session).abort(id);
        }
    }
    // The Release names no label, so that it also covers a Mapping that was being handled.
    let sessions = keys.map(|key| key.session).chain(old.releases().sessions());
    for session in BTreeSet::from_iter(sessions) {
        ctx.to(session).release(None, None);
    }
}

/// Refuses the open requests and withdraws every label. Each label gets a block that awaits its
/// Release.
fn withdraw_all(keys: &[UpstreamKey], old: &Fec, ctx: &mut Context) {
    let labels = keys.iter().filter_map(UpstreamKey::local);
    let labels = labels.chain(old.circuit_labels().labels());
    let mut unheld = BTreeSet::from_iter(labels.chain(old.shared_label.local()));
    for from in unheld.iter().copied().map(Some).chain([None]) {
        let removal = connect(ctx.prefix(), from, Forwarding::Nowhere);
        ctx.services.operations.push(removal);
    }
    for key in keys {
        let (session, space) = (key.session, key.space);
        match (key.label, key.unanswered) {
            _ if ctx.peers().is_lost(session) => {}
            (Some(label), _) => {
                let local = LocalLabel { space, label };
                unheld.remove(&local);
                ctx.to(session).withdraw(label);
                if ctx.peers().is_unsolicited(session) {
                    let block = unsolicited::Upstream::withdrawn(session, label, ctx);
                    ctx.spawn(block);
                } else {
                    let upstream = UpstreamSide::withdrawn(session, local);
                    spawn_lsp(upstream, LspState::ReleaseAwaited, ctx);
                }
            }
            (None, Some(id)) => {
                ctx.services.quotas.request_ended(session);
                ctx.to(session).refuse(id, StatusCode::NO_ROUTE);
            }
            (None, None) => {}
        }
    }
    (ctx.services.operations).extend(unheld.into_iter().map(Operation::Free));
}
