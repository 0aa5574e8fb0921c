//! Events put straight into a block's mail, past the registry's matching.

use crate::lsp::actor::ActorId;
use crate::lsp::attributes::Path;
use crate::lsp::block::Block;
use crate::lsp::context::Context;
use crate::lsp::mail::*;
use crate::lsp::merge::Membership;
use crate::lsp::on_demand::{Cause, DownstreamSide, LspState, Origin, Owner, Repair, UpstreamSide};
use crate::lsp::peers::SessionId;
use crate::lsp::tests::bench::Bench;
use crate::lsp::tests::text::{fec, label, our};
use crate::lsp::{MachineName, StateName, merge, non_merge, unsolicited};
use crate::wire::Attributes;

const ORIGIN: Origin = Origin::Ingress { pinned: false };

/// To the oldest block of this machine in this state. Blocks do not stay IDLE, so that one is new.
pub fn post(bench: &mut Bench, machine: MachineName, state: StateName, event: &str) {
    let peers = ["up", "down"].map(|name| bench.session(name).unwrap());
    let registry = bench.fecs.registries().get(&fec()).unwrap();
    let hop = registry.fec.route.as_ref().unwrap().hops[0].clone();
    let mut blocks = registry.blocks();
    let found = blocks.find(|(_, block)| (block.machine(), block.state()) == (machine, state));
    // The block's own membership if it has one, so that no event is ignored just for its token.
    let join = found.and_then(|(_, block)| match block {
        Block::MergeUpstream(upstream) => upstream.lsp.downstream.clone(),
        Block::MergeTrigger(trigger) => trigger.repair.attempt.clone(),
        _ => None,
    });
    let found = found.map(|(id, _)| id);
    drop(blocks);

    let ctx = &mut bench.fecs.ctx;
    let stranger = Membership::open(hop, &ORIGIN, ctx);
    ctx.queue.next().expect("its AddUpstream");
    let mail = sample(event, peers, join.unwrap_or(stranger.clone()), stranger);
    let block = found.unwrap_or_else(|| spawn(machine, peers[0], ctx));
    bench.fecs.tell(fec(), block, mail);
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
        MachineName::NonMergeLsp | MachineName::MergeUpstream
    ) {
        assert!(ctx.admit_request(up, request(up).id, 0));
    }
    let upstream = UpstreamSide::of_request(&request(up));
    let block: Block = match machine {
        MachineName::NonMergeLsp => non_merge::Lsp::new(upstream, LspState::Idle).into(),
        MachineName::NonMergeTrigger => {
            non_merge::Trigger::from(Repair::new(&ORIGIN, None, ctx)).into()
        }
        MachineName::MergeUpstream => merge::Upstream::new(upstream, LspState::Idle).into(),
        MachineName::MergeDownstream => merge::Downstream::new().into(),
        MachineName::MergeTrigger => merge::Trigger::from(Repair::new(&ORIGIN, None, ctx)).into(),
        MachineName::UnsolicitedUpstream => unsolicited::Upstream::new(up).into(),
        MachineName::UnsolicitedDownstream => unsolicited::Downstream::new().into(),
    };
    ctx.spawn(block).id()
}

/// About the labels and requests of the scenes.
#[rustfmt::skip] // An event to a line.
fn sample(event: &str, [up, down]: [SessionId; 2], join: Membership, stranger: Membership) -> AnyMessage {
    let (ours, theirs, attributes) = (label("16"), label("30"), Attributes::default());
    let (token, cause, nobody) = (join.token, Cause::NoRoute, ActorId::REGISTRY);
    let path = Path::via(&join.hop, theirs, &attributes);
    let samples: [AnyMessage; _] = [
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
        ResourceAvailable.into(),
        SetUp { via: None }.into(),
        Destroy { successor: None }.into(),
        LspUp { lsp: nobody }.into(),
        LspNak { lsp: nobody, cause }.into(),
        CrossConnect { upstream: Box::new(UpstreamSide::new(ORIGIN, Owner::Registry)) }.into(),
        ReCrossConnect { trigger: nobody, join: stranger }.into(),
        DeleteUpstream { token }.into(),
        DownstreamMapping { join, path }.into(),
        DownstreamWithdraw { token }.into(),
        DownstreamNak { token, cause }.into(),
        InternalWithdraw.into(),
    ];
    let mail = samples.into_iter().find(|mail| mail.name().as_str() == event);
    mail.unwrap_or_else(|| panic!("no sample of {event}"))
}
