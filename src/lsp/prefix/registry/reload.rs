//! Bringing a FEC in line with a new configuration. Each block compares what it has told its peer
//! with what it would tell the peer now, so only the difference is sent.

use super::blocks::Blocks;
use super::offers;
use crate::lsp::prefix::ingress_trigger::IngressTrigger;
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::unsolicited::{Downstream, Upstream};

/// Applies the new configuration to the FEC's on-demand LSPs and retained labels. The caller must
/// then tell the unsolicited downstream block, which updates the upstream blocks.
pub fn apply(blocks: &Blocks, ctx: &mut Context) {
    for (lsp, block) in blocks.all() {
        correct_lsp(lsp, block, ctx);
    }
    let trigger = blocks.first::<IngressTrigger>();
    if let Some(trigger) = trigger.filter(|_| !ctx.is_wanted()) {
        trigger.do_send(Destroy { successor: None }, ctx);
    }
    // While the FEC awaits a route, its upstream blocks hear of no offer. The wait must not keep a
    // label with a peer that may no longer have it.
    if ctx.fec.deadlines().withdraw_at().is_some() {
        for (upstream, block) in blocks.all::<Upstream>() {
            if (block.upstream()).is_some_and(|key| ctx.withholds_from(key.session)) {
                upstream.do_send(DeleteFec, ctx);
            }
        }
    }
    if ctx.route().is_none() {
        offers::refuse_unanswerable_requests(ctx);
    }
    if let Some((address, Block::UnsolicitedDownstream(block))) = blocks.all().next() {
        shed_excess_bindings(address, block, ctx);
    }
}

/// Enforces a lowered `max-bindings`. The block is sent a Withdraw and a Mapping for each excess
/// label, as if from the peer, and then refuses that Mapping for the limit.
fn shed_excess_bindings(address: Address<Downstream>, block: &Downstream, ctx: &mut Context) {
    for binding in block.bindings() {
        let (session, label) = (binding.session, binding.label);
        if ctx.services.quotas.has_excess_bindings(session) {
            let mapping = Mapping {
                session,
                label,
                request_id: None,
                attributes: binding.attributes.clone(),
            };
            let label = Some(label);
            address.do_send(Withdraw { session, label }, ctx);
            address.do_send(mapping, ctx);
        }
    }
}

/// An on-demand peer's label cannot be changed. It is withdrawn instead, and the peer asks again.
fn correct_lsp(lsp: Address<AnyLsp>, block: &Block, ctx: &mut Context) {
    let Some(key) = block.upstream() else { return };
    if block.state() == StateName::ReleaseAwaited || ctx.peers().is_lost(key.session) {
        return;
    }
    let is_ordered = ctx.policy.is_ordered();
    let null = (ctx.policy).null_label(ctx.peers().space_of(key.session), ctx.prefix());
    let is_outdated = |label: Label| {
        is_ordered && block.state() == StateName::ResponseAwaited
            || ctx.fec.is_egress() && null != label.is_reserved().then_some(label)
    };
    if ctx.withholds_from(key.session) || key.label.is_some_and(is_outdated) {
        lsp.do_send(Destroy { successor: None }, ctx);
    } else if key.label.is_none() && !is_ordered {
        lsp.do_send(NewNextHop, ctx);
    }
}
