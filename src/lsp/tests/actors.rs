//! Control blocks are actors: each has an address and a life cycle, and acts only on its own messages.

use super::bench::Bench;
use super::scenes::*;
use super::script::{Play, Scene, show_events, variants};
use super::text::{fec, label};
use crate::lsp::actor::{ActorId, Address, LightContext, Role};
use crate::lsp::prefix::block::Block;
use crate::lsp::prefix::messages::*;
use crate::lsp::prefix::on_demand::{LspState, Origin, Owner, UpstreamSide};
use crate::lsp::prefix::{merge, non_merge, unsolicited};
use crate::lsp::{MachineName, StateName};
use crate::wire::Attributes;

fn bench(scenes: [&Scene; 2]) -> Bench {
    let script = variants(&[&scenes[..1], &scenes[1..]], "").concat();
    Play::new(&script).into_bench()
}

fn blocks(bench: &Bench) -> impl Iterator<Item = (ActorId, &Block)> {
    let registry = bench.fecs.prefixes.registries().get(&fec());
    registry.into_iter().flat_map(|registry| registry.blocks())
}

fn ids(bench: &Bench) -> Vec<ActorId> {
    blocks(bench).map(|(id, _)| id).collect()
}

fn address<A: Role<Block>>(bench: &Bench) -> Address<A> {
    blocks(bench)
        .find_map(|(id, block)| Address::of(id, block))
        .unwrap()
}

/// Runs the FEC's registry, by a message that does nothing else, and returns the effects.
fn deliver(bench: &mut Bench) -> String {
    (bench.fecs.prefixes).send(fec(), RetryTimeout, &mut bench.fecs.ctx);
    bench.settle();
    bench.take_effects().join(", ")
}

fn counted(bench: &Bench, machine: MachineName, state: StateName) -> usize {
    let series = format!("lsrd_control_blocks{{machine=\"{machine}\",state=\"{state}\"}} ");
    let metrics = bench.metrics.render();
    let value = metrics.lines().find_map(|line| line.strip_prefix(&series));
    value.unwrap().parse().unwrap()
}

#[test]
fn every_machine_has_live_actors_of_its_own() {
    use MachineName::*;
    let cases: [(_, &[_]); _] = [
        (
            [&NON_MERGE, &REPAIRING],
            &[NonmergeLsp, NonmergeTrigger, NonmergeLsp],
        ),
        (
            [&MERGE, &REROUTED],
            &[MergeUpstream, MergeDownstream, MergeTrigger],
        ),
        (
            [&LIBERAL, &MAPPED],
            &[UnsolicitedDownstream, UnsolicitedUpstream],
        ),
    ];
    for (scenes, machines) in cases {
        let bench = bench(scenes);
        let live: Vec<_> = blocks(&bench).map(|(_, block)| block.machine()).collect();
        assert_eq!(live, machines);
        assert!(ids(&bench).is_sorted_by(|a, b| a < b));
        for (_, block) in blocks(&bench) {
            assert_eq!(counted(&bench, block.machine(), block.state()), 1);
        }
    }
}

#[test]
fn a_message_reaches_only_the_block_at_its_address() {
    let mut bench = bench([&MERGE, &TWO_UP]);
    let (id, block) = blocks(&bench).last().unwrap();
    let second = Address::<merge::Upstream>::of(id, block).unwrap();
    second.do_send(UpstreamLost, &mut bench.fecs.ctx);
    assert_eq!(deliver(&mut bench), "17 cut, 17 freed");
}

#[test]
fn a_send_never_runs_the_receiver() {
    let mut bench = bench([&LIBERAL, &MAPPED]);
    let upstream = address::<unsolicited::Upstream>(&bench);
    upstream.do_send(DeleteFec, &mut bench.fecs.ctx);
    bench.settle();
    assert_eq!(bench.take_transitions(), []);
    assert_eq!(bench.take_effects(), [""; 0]);
    assert_eq!(deliver(&mut bench), "16 cut, up: withdraw 16");
}

/// A transition is reported when its handler returns. If a handler ran another handler, the two
/// would be reported in reverse order.
#[test]
fn messages_are_handled_one_at_a_time_and_in_order() {
    let mut bench = bench([&MERGE, &UP]);
    let upstream = address::<merge::Upstream>(&bench);
    let ctx = &mut bench.fecs.ctx;
    upstream.do_send(Destroy { successor: None }, ctx);
    upstream.do_send(NewNextHop, ctx);
    upstream.do_send(UpstreamLost, ctx);
    deliver(&mut bench);
    assert_eq!(
        show_events(&bench.take_transitions()),
        "upstream destroy, upstream new-next-hop, upstream upstream-lost, \
         downstream delete-upstream"
    );
}

#[test]
fn a_block_starts_before_its_first_message_and_cleans_up_when_it_stops() {
    let mut bench = bench([&NON_MERGE, &READY]);
    let counts = |bench: &Bench| {
        let states = [StateName::Idle, StateName::ResponseAwaited];
        states.map(|state| counted(bench, MachineName::NonmergeLsp, state))
    };
    let upstream = UpstreamSide::new(Origin::Ingress { pinned: false }, Owner::Nobody);
    let lsp = bench
        .fecs
        .ctx
        .spawn(non_merge::Lsp::new(upstream, LspState::Idle));
    assert_eq!((counts(&bench), ids(&bench)), ([0, 0], vec![]));

    assert_eq!(deliver(&mut bench), "");
    assert_eq!((counts(&bench), ids(&bench)), ([1, 0], vec![lsp.id()]));

    lsp.do_send(SetUp { via: None }, &mut bench.fecs.ctx);
    assert_eq!(deliver(&mut bench), "down: request #1");
    assert_eq!(counts(&bench), [0, 1]);

    // This cell has no action. The Abort is the work of `Actor::stopped`.
    lsp.do_send(UpstreamLost, &mut bench.fecs.ctx);
    assert_eq!(deliver(&mut bench), "down: abort #1");
    assert_eq!((counts(&bench), ids(&bench)), ([0, 0], vec![]));
}

#[test]
fn an_address_is_never_used_twice() {
    let mut bench = bench([&NON_MERGE, &ASKED]);
    let old = address::<non_merge::Lsp>(&bench);
    bench.set_route(fec(), &["none"]);
    assert_eq!(bench.fecs.prefixes.registries().len(), 0);
    bench.set_route(fec(), &["down"]);
    bench.receive("up", "request #7");
    deliver(&mut bench);
    let new = ids(&bench);

    old.do_send(UpstreamLost, &mut bench.fecs.ctx);
    assert_eq!(deliver(&mut bench), "");
    assert_eq!((new.len(), ids(&bench)), (1, new));
}

#[test]
fn a_mapping_for_a_retired_block_comes_back_and_is_released() {
    let mut bench = bench([&NON_MERGE, &ASKED]);
    let lsp = address::<non_merge::Lsp>(&bench);
    let mapping = Mapping {
        session: bench.session("down").unwrap(),
        label: label("30"),
        request_id: None,
        attributes: Attributes::default(),
    };
    lsp.do_send(UpstreamLost, &mut bench.fecs.ctx);
    lsp.do_send(mapping, &mut bench.fecs.ctx);
    assert_eq!(deliver(&mut bench), "down: abort #1, down: release 30");
}

/// Queues `message` for the first or last block of `machine`, right behind the new next hop's
/// Mapping. The message then arrives while the repair is moving the LSP.
fn interrupt_splice(
    merging: &Scene,
    pick: fn(Vec<ActorId>) -> ActorId,
    message: AnyMessage,
) -> Bench {
    let mut bench = bench([merging, &REPAIRING]);
    let mapping = Mapping {
        session: bench.session("down2").unwrap(),
        label: label("40"),
        request_id: None,
        attributes: Attributes::default(),
    };
    let (asker, target) = (*ids(&bench).last().unwrap(), pick(ids(&bench)));
    bench.fecs.ctx.queue().inject(asker, mapping);
    bench.fecs.ctx.queue().inject(target, message);
    bench
}

#[test]
fn a_splice_whose_lsp_has_retired_gives_up_the_new_label() {
    for merging in [&NON_MERGE, &MERGE] {
        let mut bench = interrupt_splice(merging, |ids| ids[0], UpstreamLost.into());
        let effects = deliver(&mut bench);
        assert_eq!(
            effects,
            "16 cut, 16 freed, down: release 30, down2: release 40"
        );
        assert_eq!(ids(&bench), []);
    }
}

#[test]
fn a_hand_over_whose_successor_has_retired_comes_back_and_starts_again() {
    let destroy = Destroy { successor: None }.into();
    let mut bench = interrupt_splice(&NON_MERGE, |ids| ids[2], destroy);
    let effects = deliver(&mut bench);
    assert_eq!(effects, "16 cut, down: release 30, down2: request #3");
    bench.receive("down2", "mapping 41 #3");
    assert_eq!(deliver(&mut bench), "16 -> down2 41, down2: release 40");
    assert_eq!(bench.tear_down(), [""; 0]);
}
