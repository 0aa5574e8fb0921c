//! Creating and destroying the trigger block of the LSP that starts here.

use super::blocks::Blocks;
use super::routes;
use crate::lsp::prefix::ingress_trigger::IngressTrigger;
use crate::lsp::prefix::prelude::*;

pub fn configure(ConfigureLsp { pinned }: ConfigureLsp, blocks: &Blocks, ctx: &mut Context) {
    let must_replace = ctx.fec.ingress_mut().configure(pinned);
    routes::tell_unsolicited_downstream(blocks, ctx);
    match blocks.first::<IngressTrigger>() {
        Some(trigger) if must_replace || !IngressTrigger::may_stay(ctx) => {
            trigger.do_send(Destroy { successor: None }, ctx);
            start(ctx);
        }
        Some(trigger) => trigger.do_send(SetUp { via: None }, ctx),
        None => start(ctx),
    }
}

/// Brings the trigger block in line with a new route or a new configuration.
pub fn update(has_new_route: bool, blocks: &Blocks, ctx: &mut Context) {
    match blocks.first::<IngressTrigger>() {
        Some(trigger) if !IngressTrigger::may_stay(ctx) => {
            trigger.do_send(Destroy { successor: None }, ctx);
        }
        Some(trigger) if has_new_route => trigger.do_send(NewNextHop, ctx),
        Some(_) => {}
        None => start(ctx),
    }
}

fn start(ctx: &mut Context) {
    if IngressTrigger::may_start(ctx) {
        (ctx.spawn(IngressTrigger::default())).do_send(SetUp { via: None }, ctx);
    }
}
