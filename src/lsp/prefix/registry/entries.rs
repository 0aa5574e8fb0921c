//! What the switch reports of the FEC's entries. A label whose entry has stopped forwarding is
//! withdrawn, so that peers send no packet that the kernel would drop or send astray.

use super::blocks::Blocks;
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::unsolicited::Upstream;
use crate::switch::EntryFailure;

pub fn entry_failed(failed: EntryFailed, blocks: &Blocks, ctx: &mut Context) {
    ctx.fec.set_entry_failed(failed.from, true);
    let must_withdraw = match failed.failure {
        EntryFailure::LabelUnusable => true,
        // Independent control keeps a label advertised while it leads nowhere.
        EntryFailure::Lost => ctx.policy.is_ordered(),
        // No peer has the label yet, because `HeldMappings` keeps its Mappings back.
        EntryFailure::NotInstalled => false,
    };
    let Some(local) = failed.from.filter(|_| must_withdraw) else {
        return;
    };
    let is_shared = ctx.fec.shared_label.local() == Some(local);
    if is_shared && failed.failure == EntryFailure::LabelUnusable {
        let prefix = ctx.prefix();
        ctx.adopted.forget(prefix, &mut ctx.fec);
        (ctx.fec).retire_shared_label(prefix, &mut ctx.services.operations);
    }
    let advertises = |block: &Block| {
        block.upstream().and_then(|key| key.local()) == Some(local)
            && block.state() != StateName::ReleaseAwaited
    };
    blocks.send_to_all::<Upstream, _>(advertises, failed, ctx);
    // An on-demand peer asks again, and so gets another label.
    blocks.send_to_all::<AnyLsp, _>(advertises, Destroy { successor: None }, ctx);
}

pub fn failure_ended(FailureEnded { from }: FailureEnded, _: &Blocks, ctx: &mut Context) {
    ctx.fec.set_entry_failed(from, false);
}
