//! Bringing a FEC in line with a new configuration. Each block compares what it has said with what
//! it would say now, so only the difference is sent.

use super::FecRegistry;
use crate::lsp::block::Block;
use crate::lsp::census::StateName;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::wire::Label;

impl FecRegistry {
    /// The unsolicited blocks are left to `tell_unsolicited_downstream`, which must follow.
    pub(super) fn reconsider(&self, ctx: &mut Context) {
        for (id, block) in self.blocks() {
            if let Some(mail) = correction(block, ctx) {
                ctx.queue.post(id, mail);
            }
        }
        if !ctx.is_wanted() {
            self.destroy_ingress(ctx);
        }
        if ctx.route().is_none() {
            Self::refuse_hopeless_requests(ctx);
        }
        self.shed_excess_bindings(ctx);
    }

    /// A label over a lowered limit is taken as if it came only now, and so is refused.
    fn shed_excess_bindings(&self, ctx: &mut Context) {
        for (id, block) in self.blocks() {
            let Block::UnsolicitedDownstream(downstream) = block else {
                continue;
            };
            for binding in downstream.bindings() {
                let (session, label) = (binding.session, binding.label);
                if ctx.has_excess_bindings(session) {
                    let mapping = Mapping {
                        session,
                        label,
                        request_id: None,
                        attributes: binding.attributes.clone(),
                    };
                    let label = Some(label);
                    ctx.queue.post(id, Withdraw { session, label });
                    ctx.queue.post(id, mapping);
                }
            }
        }
    }
}

/// What an on-demand peer's LSP must be told. A label cannot be changed, only withdrawn, after
/// which the peer asks again.
fn correction(block: &Block, ctx: &Context) -> Option<AnyMessage> {
    let key = block.upstream_side()?.key()?;
    if block.state() == StateName::ReleaseAwaited || ctx.peers.is_lost(key.session) {
        return None;
    }
    let is_waiting = block.state() == StateName::ResponseAwaited;
    let is_ordered = ctx.is_ordered();
    let is_outdated = |label: Label| {
        let null = label.is_reserved().then_some(label);
        is_waiting && is_ordered
            || ctx.fec.is_egress() && null != ctx.null_label(ctx.space_of(key.session))
    };
    if ctx.withholds_from(key.session) || key.label.is_some_and(is_outdated) {
        return Some(Destroy { successor: None }.into());
    }
    (key.label.is_none() && !is_ordered).then(|| NewNextHop.into())
}
