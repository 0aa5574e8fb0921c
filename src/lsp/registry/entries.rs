//! What the switch reports of the FEC's entries. A label whose entry has stopped forwarding is
//! withdrawn, so that peers send no packet that the kernel would drop or send astray.

use actix::Handler;

use super::FecRegistry;
use crate::lsp::actor::Address;
use crate::lsp::block::Block;
use crate::lsp::census::StateName;
use crate::lsp::context::Context;
use crate::lsp::mail::{Destroy, EntryFailed, FailureEnded};
use crate::lsp::unsolicited::Upstream;
use crate::switch::EntryFailure;

impl Handler<EntryFailed> for FecRegistry {
    type Result = ();

    fn handle(&mut self, failed: EntryFailed, ctx: &mut Context) {
        let known = &mut ctx.fec.rare().failed_entries;
        if !known.contains(&failed.from) {
            known.push(failed.from);
        }
        let must_withdraw = match failed.failure {
            EntryFailure::LabelUnusable => true,
            // Independent control keeps a label advertised while it leads nowhere.
            EntryFailure::Lost => ctx.is_ordered(),
            // The shard holds the label's Mappings back.
            EntryFailure::NotInstalled => false,
        };
        let Some(local) = failed.from.filter(|_| must_withdraw) else {
            return;
        };
        let is_shared = local.space == 0 && ctx.fec.shared_label == Some(local.label);
        if is_shared && failed.failure == EntryFailure::LabelUnusable {
            ctx.retire_shared_label();
        }
        for (id, block) in self.blocks() {
            let has_label = block.upstream().and_then(|key| key.local()) == Some(local);
            match block {
                _ if !has_label || block.state() == StateName::ReleaseAwaited => {}
                Block::UnsolicitedUpstream(_) => {
                    Address::<Upstream>::new(id).do_send(failed.clone(), ctx);
                }
                // An on-demand peer asks again, and so gets another label.
                _ => ctx.queue.post(id, Destroy { successor: None }),
            }
        }
    }
}

impl Handler<FailureEnded> for FecRegistry {
    type Result = ();

    fn handle(&mut self, FailureEnded { from }: FailureEnded, ctx: &mut Context) {
        ctx.fec.rare().failed_entries.retain(|&other| other != from);
    }
}
