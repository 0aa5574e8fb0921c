//! What a registry does after it, or one of its blocks, has panicked.
//!
//! It trusts nothing but the keys that the blocks expose: who holds which label, and which requests
//! are open. From those it cuts the FEC's entries and squares things with each peer. No block's
//! code runs here, and the FEC is advertised again only after a wait.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::{FecRegistry, spawn_lsp};
use crate::lsp::block::{Block, UpstreamKey};
use crate::lsp::context::{Context, Fec, Rare, Tick};
use crate::lsp::mail::AnyMessage;
use crate::lsp::on_demand::{Ingress, LspState, UpstreamSide};
use crate::lsp::route::Route;
use crate::lsp::unsolicited;
use crate::switch::LocalLabel;
use crate::wire::StatusCode;

impl FecRegistry {
    /// The FEC is still lent to the context, as the panic left it.
    pub fn rebuild(&mut self, route: Option<Rc<Route>>, resume_at: Tick, ctx: &mut Context) {
        let counted = std::mem::take(&mut self.blocks);
        for (id, block) in &counted {
            let state = ctx.queue.counted_state(*id).unwrap_or(block.state());
            ctx.census.count(block.machine(), state, -1);
        }
        let (newborn, mail) = ctx.queue.clear();
        let blocks = Vec::from_iter(counted.into_iter().chain(newborn).map(|(_, block)| block));
        // In the middle of a splice, an upstream side is in the mail.
        let in_transit = mail.iter().filter_map(|mail| match mail {
            AnyMessage::CrossConnect(splice) => splice.upstream.key(),
            _ => None,
        });
        let upstream = Vec::from_iter(blocks.iter().filter_map(Block::upstream).chain(in_transit));

        let mut wreck = std::mem::take(&mut ctx.fec);
        ctx.forget_fec(&wreck);
        Self::square_downstream(&blocks, wreck.rare(), ctx);
        (ctx.fec.route, ctx.fec.epoch) = (route, ctx.peers.epoch());
        *ctx.fec.rare() = inherit(std::mem::take(wreck.rare()), resume_at, ctx);
        Self::square_upstream(&upstream, &wreck, ctx);
        for block in blocks {
            if let Block::UnsolicitedDownstream(downstream) = block {
                let successor = downstream.successor(ctx);
                if ctx.route().is_some() || successor.bindings().next().is_some() {
                    ctx.spawn(successor);
                }
            }
        }
        if ctx.route().is_none() {
            ctx.fec.rare().declined.clear();
            Self::refuse_hopeless_requests(ctx);
        }
        self.adopt(ctx);
        self.finish_run(ctx);
    }

    /// Aborts our requests and releases our on-demand labels. Unsolicited ones are kept, since
    /// their peers would not offer them again.
    fn square_downstream(blocks: &[Block], rare: &Rare, ctx: &mut Context) {
        let keys = blocks.iter().filter_map(Block::downstream);
        let asked = blocks.iter().flat_map(|block| match block {
            Block::UnsolicitedDownstream(downstream) => downstream.open_requests(),
            _ => Vec::new(),
        });
        let requested = keys.clone().map(|key| (key.session, key.request_id));
        for (session, id) in requested.chain(asked) {
            if ctx.outbox.fec_of_request(id).is_some() {
                ctx.send_abort(session, id);
            }
        }
        ctx.outbox.close_requests_for(ctx.prefix);
        // Without a label, so that it also covers a Mapping that was being handled.
        let held = rare.held.iter().map(|held| held.session);
        for session in BTreeSet::from_iter(keys.map(|key| key.session).chain(held)) {
            ctx.send_release(session, None, None);
        }
    }

    /// Refuses open requests and withdraws every label. Each gets a block that awaits its Release.
    fn square_upstream(keys: &[UpstreamKey], wreck: &Fec, ctx: &mut Context) {
        let shared = wreck
            .shared_label
            .map(|label| LocalLabel { space: 0, label });
        let mut unheld =
            BTreeSet::from_iter(keys.iter().filter_map(UpstreamKey::local).chain(shared));
        unheld.iter().for_each(|&label| ctx.cut(Some(label)));
        ctx.cut(None);
        for key in keys {
            let session = key.session;
            match (key.label, key.unanswered) {
                _ if ctx.peers.is_lost(session) => {}
                (Some(label), _) => {
                    let local = LocalLabel {
                        space: key.space,
                        label,
                    };
                    unheld.remove(&local);
                    ctx.send_withdraw(session, label);
                    if ctx.peers.is_unsolicited(session) {
                        let block = unsolicited::Upstream::withdrawn(session, label, ctx);
                        ctx.spawn(block);
                    } else {
                        let upstream = UpstreamSide::withdrawn(session, local);
                        spawn_lsp(upstream, LspState::ReleaseAwaited, ctx);
                    }
                }
                (None, Some(id)) => {
                    ctx.request_ended(session);
                    ctx.refuse(session, id, StatusCode::NO_ROUTE);
                }
                (None, None) => {}
            }
        }
        unheld.into_iter().for_each(|label| ctx.free(label));
    }
}

/// What peers and the operator have asked for outlives the blocks.
fn inherit(mut old: Rare, resume_at: Tick, ctx: &Context) -> Rare {
    old.forget_lost(&ctx.peers);
    Rare {
        declined: old.declined,
        requests: old.requests,
        host_address: old.host_address,
        ingress: Ingress {
            pinned: old.ingress.pinned,
            ..Ingress::default()
        },
        resume_at: Some(resume_at),
        ..Rare::default()
    }
}
