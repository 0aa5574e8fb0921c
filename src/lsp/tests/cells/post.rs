//! Events that are put straight into a block's queue, past the registry's matching.

use crate::lsp::actor::{ActorId, Address, LightContext};
use crate::lsp::prefix::Path;
use crate::lsp::prefix::block::Block;
use crate::lsp::prefix::context::Context;
use crate::lsp::prefix::merge::Membership;
use crate::lsp::prefix::messages::*;
use crate::lsp::prefix::on_demand::{Cause, LspState, Origin, Owner, Repair, UpstreamSide};
use crate::lsp::prefix::{merge, non_merge, unsolicited};
use crate::lsp::services::SessionId;
use crate::lsp::tests::bench::Bench;
use crate::lsp::tests::text::{fec, label, our};
use crate::lsp::{MachineName, StateName};
use crate::wire::Attributes;

const ORIGIN: Origin = Origin::Ingress { pinned: false };

/// Sends the event to the oldest block of this machine in this state. Blocks do not stay IDLE, so
/// a block in that state is created for the purpose.
pub fn post(bench: &mut Bench, machine: MachineName, state: StateName, event: &str) {
    let peers = ["up", "down"].map(|name| bench.session(name).unwrap());
    let registry = bench.fecs.prefixes.registries().get(&fec()).unwrap();
    let hop = registry.fec.route().unwrap().hops[0].clone();
    let mut blocks = registry.blocks();
    let found = blocks.find(|(_, block)| (block.machine(), block.state()) == (machine, state));
    // The event names the block's own membership if it has one, so that it is not ignored for its ID.
    let own = found.and_then(|(_, block)| match block {
        Block::MergeUpstream(upstream) => upstream.lsp().downstream().cloned(),
        Block::MergeTrigger(trigger) => trigger.membership().cloned(),
        _ => None,
    });
    let found = found.map(|(id, _)| id);
    drop(blocks);

    let ctx = &mut bench.fecs.ctx;
    let stranger = Membership::new(absent_upstream(ctx).in_role(), hop, &ORIGIN, ctx);
    ctx.queue().next_message().expect("its AddUpstream");
    let samples = samples(
        peers,
        own.unwrap_or(stranger.clone()),
        stranger,
        absent_upstream(ctx),
    );
    let mut named = samples
        .into_iter()
        .filter(|message| message.name().text == event);
    // The unsolicited upstream block has a Release of its own, which is listed last.
    let message = match machine {
        MachineName::UnsolicitedUpstream => named.next_back(),
        _ => named.next(),
    };
    let block = found.unwrap_or_else(|| spawn(machine, peers[0], ctx));
    ctx.queue().inject(
        block,
        message.unwrap_or_else(|| panic!("no sample of {event}")),
    );
    bench.fecs.prefixes.send(fec(), RetryTimeout, ctx);
}

/// Returns the address of a block that has been discarded before it started.
fn absent<A: Into<Block>>(block: A, ctx: &mut Context) -> Address<A> {
    let address = ctx.spawn(block);
    ctx.queue().next_spawned().expect("the block");
    address
}

fn absent_upstream(ctx: &mut Context) -> Address<merge::Upstream> {
    absent(
        merge::Upstream::new(UpstreamSide::new(ORIGIN, Owner::Nobody), LspState::Idle),
        ctx,
    )
}

fn request(session: SessionId) -> Request {
    Request {
        session,
        id: 7,
        attributes: Attributes::default(),
        queue: false,
    }
}

fn spawn(machine: MachineName, up: SessionId, ctx: &mut Context) -> ActorId {
    if matches!(
        machine,
        MachineName::NonmergeLsp | MachineName::MergeUpstream
    ) {
        assert!(ctx.services.quotas.admit_request(up, 0));
    }
    let upstream = UpstreamSide::of_request(&request(up));
    let block: Block = match machine {
        MachineName::NonmergeLsp => non_merge::Lsp::new(upstream, LspState::Idle).into(),
        MachineName::NonmergeTrigger => {
            let lsp = absent(non_merge::Lsp::new(upstream, LspState::Idle), ctx);
            non_merge::Trigger::from(Repair::new(lsp, &ORIGIN, None, ctx)).into()
        }
        MachineName::MergeUpstream => merge::Upstream::new(upstream, LspState::Idle).into(),
        MachineName::IngressTrigger => unreachable!("RFC 3215 has no table for this block"),
        MachineName::MergeDownstream => merge::Downstream::default().into(),
        MachineName::MergeTrigger => {
            merge::Trigger::from(Repair::new(absent_upstream(ctx), &ORIGIN, None, ctx)).into()
        }
        MachineName::UnsolicitedUpstream => unsolicited::Upstream::new(up, 0).into(),
        MachineName::UnsolicitedDownstream => unsolicited::Downstream::default().into(),
    };
    ctx.spawn(block).id()
}

/// Returns one message of each kind, with the labels and request IDs that the scenes use.
#[rustfmt::skip] // Each event stays on one line.
fn samples([up, down]: [SessionId; 2], membership: Membership, stranger: Membership, lsp: Address<merge::Upstream>) -> Vec<AnyMessage> {
    let (ours, theirs, attributes) = (label("16"), label("30"), Attributes::default());
    let (id, cause, nobody) = (membership.id, Cause::NoRoute, lsp.id());
    let path = Path::via(&membership.hop, theirs, &attributes);
    let offer = Some(unsolicited::Offer { null: None, attributes: attributes.clone(), rerouted: false, answers: None });
    vec![
        request(up).into(),
        Mapping { session: down, label: theirs, request_id: Some(our(1)), attributes }.into(),
        Release { session: up, label: Some(ours), status: None }.into(),
        Withdraw { session: down, label: Some(theirs) }.into(),
        Abort { session: up, id: 99, request_id: 7 }.into(),
        Nak { session: down, request_id: our(1), cause }.into(),
        UpstreamLost.into(),
        DownstreamLost { session: down }.into(),
        NewNextHop.into(),
        DeleteFec.into(),
        RetryTimeout.into(),
        ResourceAvailable { offer: offer.clone() }.into(),
        SetUp { via: None }.into(),
        Destroy { successor: None }.into(),
        LspUp { lsp: lsp.in_role() }.into(),
        LspNak { lsp: nobody, cause }.into(),
        CrossConnect { upstream: Box::new(UpstreamSide::new(ORIGIN, Owner::Nobody)) }.into(),
        ReCrossConnect { trigger: nobody, membership: stranger }.into(),
        DeleteUpstream { id }.into(),
        DownstreamMapping { membership, path }.into(),
        DownstreamWithdraw { id }.into(),
        DownstreamNak { id, cause }.into(),
        InternalWithdraw { offer: None }.into(),
        UnsolicitedRelease { status: None, offer }.into(),
    ]
}
