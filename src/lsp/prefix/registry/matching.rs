//! Finding the blocks that a message is for (RFC 3215 2.2.7, 2.3.4 and 3.10).

use super::blocks::{Blocks, serves};
use super::offers;
use crate::lsp::prefix::ingress_trigger::spawn_lsp;
use crate::lsp::prefix::keys::label_matches;
use crate::lsp::prefix::merge::{self};
use crate::lsp::prefix::prelude::*;
use crate::lsp::prefix::unsolicited;
use crate::wire::LabelKind;

/// Returns a test for the blocks that have sent this session a request whose key `matches`.
fn asked(session: SessionId, matches: impl Fn(DownstreamKey) -> bool) -> impl Fn(&Block) -> bool {
    move |block| (block.downstream()).is_some_and(|key| key.session == session && matches(key))
}

/// Returns a test for the block that has yet to answer this request.
fn unanswered(session: SessionId, id: u32) -> impl Fn(&Block) -> bool {
    move |block| {
        let key = block.upstream();
        key.is_some_and(|key| key.session == session && key.unanswered == Some(id))
    }
}

/// Returns the reserved label that this peer holds from us, if the FEC still ends here.
fn null_given_to(
    session: SessionId,
    blocks: &Blocks,
    ctx: &Context,
) -> Option<(Label, Attributes)> {
    let mut established = (blocks.iter()).filter(|(_, it)| it.state() == StateName::Established);
    let given = || established.find_map(|(_, it)| it.upstream_side()?.null_given_to(session));
    ctx.fec.is_egress().then(given).flatten()
}

pub fn request(request: Request, blocks: &Blocks, ctx: &mut Context) {
    let (session, id, family) = (request.session, request.id, ctx.prefix().family());
    let refuse = |code, reason, ctx: &mut Context| ctx.to(session).because(reason).refuse(id, code);
    if (ctx.peers().get(session)).is_some_and(|peer| !peer.families.has(family)) {
        let code = StatusCode::UNSUPPORTED_ADDRESS_FAMILY; // RFC 5036 3.4.1.1
        refuse(code, "the session does not carry the family", ctx);
    } else if ctx.prefix().is_barred() {
        refuse(StatusCode::NO_ROUTE, "such a prefix gets no label", ctx);
    } else if ctx.policy.loops.check(&request.attributes).is_err() {
        refuse(StatusCode::LOOP_DETECTED, Cause::Loop.text(), ctx); // LRq.1
    } else if ctx.peers().is_unsolicited(session) {
        offers::take_request(&request, blocks, ctx);
    } else if blocks.count(unanswered(session, id)) > 0 {
        ctx.protocol_error(session, "duplicate Label Request"); // LRq.7
    } else if ctx.withholds_from(session) {
        refuse(StatusCode::NO_ROUTE, offers::WITHHELD, ctx);
    } else if let Some((null, attributes)) = null_given_to(session, blocks, ctx) {
        // One Release ends every use of a reserved label, so one block stands for all requests.
        ctx.to(session).mapping(null, Some(id), attributes);
    } else if (ctx.services.quotas).admit_request(session, blocks.count(serves(session))) {
        let lsp = spawn_lsp(UpstreamSide::of_request(&request), LspState::Idle, ctx);
        lsp.do_send(request, ctx);
    } else {
        refuse(StatusCode::NO_ROUTE, offers::AT_LIMIT, ctx);
    }
}

/// Sends one FEC's part of the answer to a typed wildcard Label Request (RFC 5918 4). A FEC that
/// has no label for the peer is skipped, and not refused (RFC 5919 5.3).
pub fn wildcard_request(wildcard: WildcardRequest, blocks: &Blocks, ctx: &mut Context) {
    let (session, request) = (wildcard.request.session, wildcard.request);
    if ctx.peers().is_unsolicited(session) {
        offers::offer_again(session, Some(request.id), blocks, ctx);
    } else if ctx.fec.has_exact_route()
            && !ctx.is_next_hop(session)
            && !ctx.withholds_from(session)
            && ctx.policy.loops.check(&request.attributes).is_ok()
            && ctx.services.quotas.has_room_for_request(session)
            // On demand each answer is another LSP, so a repeated wildcard must not add one.
            && blocks.count(serves(session)) == 0
    {
        self::request(request, blocks, ctx);
    }
}

pub fn mapping(mapping: Mapping, blocks: &Blocks, ctx: &mut Context) {
    let (session, label, request_id) = (mapping.session, mapping.label, mapping.request_id);
    if ctx.prefix().is_barred() {
        return; // RFC 7552 7.2
    }
    let fits = fits_link(session, label, ctx);
    if !fits {
        ctx.protocol_error(session, "Mapping with a label that its link cannot carry");
    }
    // Our Release has not ended the label if the peer has given it again for a later request.
    let is_void = request_id.is_some_and(|id| ctx.fec.releases().was_released_since(id, label))
        && blocks.count(asked(session, |key| key.label == Some(label))) == 0;
    if !fits || is_void {
        ctx.to(session).release(Some(label), None);
        if let Some(request_id) = request_id {
            let nak = Nak {
                session,
                request_id,
                cause: Cause::NoRoute,
            };
            self::nak(nak, blocks, ctx);
        }
        return;
    }
    if ctx.peers().is_unsolicited(session) {
        return blocks.unsolicited_downstream(ctx).do_send(mapping, ctx);
    }
    // The request's ID is tried first, because two requests may be answered with one label.
    let answers = asked(session, |key| Some(key.request_id) == request_id);
    let updates = asked(session, |key| key.label == Some(label));
    if !blocks.send_to_all::<AnyRequester, _>(answers, mapping.clone(), ctx)
        && !blocks.send_to_all::<AnyRequester, _>(updates, mapping, ctx)
    {
        ctx.to(session).release_when_unused(label, None); // LMp.13, RFC 7032 4.5
    }
}

/// A circuit must lie in the range that both ends offered (RFC 5036 3.5.3). Of the reserved generic
/// labels, only the nulls may be bound to a FEC (RFC 3032 2.1).
fn fits_link(session: SessionId, label: Label, ctx: &Context) -> bool {
    let peer = ctx.peers().get(session);
    if let Some(circuits) = peer.and_then(|peer| peer.common_circuits.as_ref()) {
        return circuits.contains(label);
    }
    let nulls = [
        Label::IMPLICIT_NULL,
        Label::IPV4_EXPLICIT_NULL,
        Label::IPV6_EXPLICIT_NULL,
    ];
    label.kind() == LabelKind::Generic && (!label.is_reserved() || nulls.contains(&label))
}

pub fn withdraw(withdraw: Withdraw, blocks: &Blocks, ctx: &mut Context) {
    let (Withdraw { session, label }, prefix) = (withdraw.clone(), ctx.prefix());
    (ctx.adopted).withdraw(prefix, (session, label), &mut ctx.fec, &mut ctx.services);
    if !ctx.fec.releases().is_empty() {
        ctx.fec.releases_mut().withdrawn(session, label);
    }
    if !ctx.peers().is_unsolicited(session) {
        let holds = asked(session, |key| label_matches(label, key.label));
        blocks.send_to_all::<AnyRequester, _>(holds, withdraw, ctx);
    } else if let Some(downstream) = blocks.first::<unsolicited::Downstream>() {
        downstream.do_send(withdraw, ctx);
    }
}

pub fn release(release: Release, blocks: &Blocks, ctx: &mut Context) {
    let (session, label, status) = (release.session, release.label, release.status);
    let holds = |block: &Block| {
        let key = block.upstream();
        key.is_some_and(|key| key.session == session && label_matches(label, key.label))
    };
    // A reserved label may have been given again since the Withdraw that this Release answers.
    let awaits = |block: &Block| holds(block) && block.state() == StateName::ReleaseAwaited;
    let is_answer = label.is_some_and(Label::is_reserved) && blocks.count(awaits) > 0;
    let wanted = |block: &Block| holds(block) && (!is_answer || awaits(block));
    if ctx.peers().is_unsolicited(session) {
        let offer = offers::offer_after_release(session, || blocks.count(awaits) > 0, ctx);
        let release = UnsolicitedRelease { status, offer };
        blocks.send_to_all::<unsolicited::Upstream, _>(wanted, release, ctx);
    } else {
        blocks.send_to_all::<AnyLsp, _>(wanted, release, ctx);
    }
}

pub fn abort(abort: Abort, blocks: &Blocks, ctx: &mut Context) {
    if ctx.peers().is_unsolicited(abort.session) {
        offers::abort_request(&abort, blocks, ctx);
    } else if let Some(lsp) = blocks.find::<AnyLsp>(unanswered(abort.session, abort.request_id)) {
        lsp.do_send(abort, ctx);
    }
}

pub fn nak(nak: Nak, blocks: &Blocks, ctx: &mut Context) {
    let (session, request_id) = (nak.session, nak.request_id);
    if !ctx.peers().is_unsolicited(session) {
        let sent_it = asked(session, |key| key.request_id == request_id);
        blocks.send_to_all::<AnyRequester, _>(sent_it, nak, ctx);
    } else if let Some(downstream) = blocks.first::<unsolicited::Downstream>() {
        downstream.do_send(nak, ctx);
    }
}

fn downstream_of(id: MembershipId, blocks: &Blocks) -> Option<Address<AnyDownstream>> {
    blocks.find(|block| block.members().any(|member| member.membership.id == id))
}

/// A member joins a downstream block for the same next hop that can merge one more LSP
/// (RFC 3215 2.3.3.4.1). The message keeps its place in the queue, so no other member can take the
/// room first.
pub fn add_upstream(add: AddUpstream, blocks: &Blocks, ctx: &mut Context) {
    let (hop, limit) = (&add.membership.hop, ctx.config().labels.merge);
    let has_room = |block: &Block| match block {
        Block::MergeDownstream(downstream) => downstream.has_room(hop.session, limit),
        _ => false,
    };
    let downstream = match hop.is_unsolicited() {
        true => blocks.unsolicited_downstream(ctx).in_role(),
        false => downstream_of(add.membership.id, blocks)
            .or_else(|| blocks.find(has_room).filter(|_| !add.origin.is_pinned()))
            .unwrap_or_else(|| ctx.spawn(merge::Downstream::default()).in_role()),
    };
    downstream.send_next(add, ctx);
}

pub fn delete_upstream(delete: DeleteUpstream, blocks: &Blocks, ctx: &mut Context) {
    if let Some(downstream) = downstream_of(delete.id, blocks) {
        downstream.send_next(delete, ctx);
    }
}
