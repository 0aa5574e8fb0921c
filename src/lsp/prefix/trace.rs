//! Reading from messages and blocks what a trace says of them. This runs only for a traced FEC.

use super::prelude::*;
use super::record::BlockChange;
use crate::wire::LdpId;

fn name(session: Option<SessionId>, ctx: &mut Context) -> Option<LdpId> {
    ctx.tracer.name(session?, &ctx.services.peers)
}

/// Starts the record of the message that is about to be delivered.
#[cold]
pub fn begin(message: &AnyMessage, ctx: &mut Context) {
    use AnyMessage as Any;
    let (session, label) = match message {
        Any::Mapping(it) => (Some(it.session), Some(it.label)),
        Any::Release(Release { session, label, .. })
        | Any::Withdraw(Withdraw { session, label }) => (Some(*session), *label),
        Any::Request(Request { session, .. })
        | Any::Abort(Abort { session, .. })
        | Any::Nak(Nak { session, .. })
        | Any::DownstreamLost(DownstreamLost { session }) => (Some(*session), None),
        Any::DownstreamMapping(it) => {
            let label = it.path.forwarding.outs().next().map(|out| out.label);
            (Some(it.membership.hop.session), label)
        }
        Any::EntryFailed(it) => (None, it.from.map(|local| local.label)),
        _ => (None, None),
    };
    let peer = name(session, ctx);
    ctx.tracer.begin(message.name().text, peer, label);
    if let Any::Nak(Nak { cause, .. })
    | Any::LspNak(LspNak { cause, .. })
    | Any::DownstreamNak(DownstreamNak { cause, .. }) = message
    {
        ctx.tracer.note_reason(cause.text());
    }
}

/// Has a block handle a message, and records the transition. Returns false if the block has stopped.
#[cold]
pub fn deliver(block: &mut Block, id: ActorId, message: AnyMessage, ctx: &mut Context) -> bool {
    let upstream = block.upstream();
    if let (AnyMessage::UnsolicitedRelease(_) | AnyMessage::UpstreamLost(_), Some(key)) =
        (&message, upstream)
    {
        let peer = name(Some(key.session), ctx);
        ctx.tracer.begin(message.name().text, peer, key.label);
    }
    let (from, old_next_hop) = (block.state(), next_hop(block));
    let goes_on = block.handle(id, message, ctx);
    let upstream = block.upstream().or(upstream).map(|key| key.session);
    let repair = block.repair();
    let change = BlockChange {
        id: id.number(),
        machine: block.machine(),
        from,
        to: block.state(),
        stopped: !goes_on,
        upstream: name(upstream, ctx),
        downstream: name(next_hop(block).or(old_next_hop), ctx),
        repairs: repair.map(|it| it.lsp.number()),
        new_next_hop: name(repair.and_then(|it| it.new_next_hop), ctx),
    };
    (ctx.tracer).end(change.machine.is_shown().then_some(change));
    goes_on
}

fn next_hop(block: &Block) -> Option<SessionId> {
    let asked = block.downstream().map(|key| key.session);
    asked.or(block.hop().map(|hop| hop.session))
}
