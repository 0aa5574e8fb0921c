//! What one peer may make us keep, and what its session can carry.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::bench::{self, Bench};
use super::scenes::*;
use super::text;
use crate::lsp::Peer;
use crate::wire::{AddressList, Attributes, Body, Label, LabelSet, Mapping, UnknownTlv};

conversations! {
    a_binding_past_the_limit_is_released_and_other_peers_carry_on: MAPPED, "
        limits.bindings = 1
        down: mapping 31 for other => down: release 31 no-label-resources for other
        up: mapping 40 for other
        down: mapping 32 => ip -> down 32, 16 -> down 32, down: release 30
        down: withdraw 32 => ip cut, 16 cut, up: withdraw 16, down: release 32
        down: mapping 31 for other";

    a_next_hop_is_asked_again_for_a_label_that_was_refused: ROUTED, "
        limits.bindings = 1
        down: mapping 31 for other
        down: mapping 30 => down: release 30 no-label-resources, down: request #1
        down: withdraw 31 for other => down: release 31 for other
        down: mapping 30 #1 => ip -> down 30, 16 -> down 30, up: mapping 16";

    so_is_a_peer_that_becomes_the_next_hop_later:
        "limits.bindings = 1
        policy.allocate = []
        join down; down: mapping 31 for other
        down: mapping 30 => down: release 30 no-label-resources
        down: withdraw 31 for other => down: release 31 for other
        route down => down: request #1";

    a_neighbor_may_have_a_limit_of_its_own: ROUTED, "
        limits.bindings = 1
        neighbor = [{ lsr-id = '192.0.2.2', max-bindings = 2 }]
        up: mapping 40
        up: mapping 41 for other
        up: mapping 42 for 10.0.0.0/8 => up: release 42 no-label-resources for 10.0.0.0/8";

    open_requests_are_limited_until_one_is_answered: NON_MERGE | MERGE, ASKED, "
        limits.requests = 1
        up: request #8 queue for other => up: no-route #8
        up2: request #8 queue for other
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7
        up: request #9 queue for other";

    the_lsps_of_one_peer_for_one_fec_are_limited: NON_MERGE | MERGE, UP, "
        limits.requests-per-fec = 1
        up: request #8 => up: no-route #8
        up: request #9 queue for other";

    an_unsolicited_peers_requests_are_limited_too: ROUTED, "
        limits.requests = 2
        limits.requests-per-fec = 1
        up: request #7
        up: request #8 => up: no-route #8
        up: request #9 queue for other
        up: request #10 queue for 10.0.0.0/8 => up: no-route #10
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16 #7
        up: request #11 queue for 10.0.0.0/8";
}

fn effects(bench: &mut Bench) -> Vec<String> {
    bench.settle();
    bench.take_effects()
}

/// Returns a bench with the next hop `down`, and a peer `up` whose session `adjust` has changed.
fn between(settings: &str, adjust: impl FnOnce(&mut Peer)) -> Bench {
    let mut bench = Bench::new(settings);
    let mut up = bench::peer("up", None, bench.fecs.ctx.config());
    adjust(&mut up);
    bench.join_as("up", up);
    bench.join("down", None);
    bench.set_route(text::fec(), &["down"]);
    effects(&mut bench);
    bench
}

fn hear(bench: &mut Bench, name: &str, body: Body) {
    let session = bench.session(name).unwrap();
    bench.fecs.receive(session, body.into());
}

fn mapping(attributes: Attributes) -> Body {
    Body::Mapping(Mapping {
        fec: crate::wire::FecElement::from(text::fec()).into(),
        label: Label::generic(30).unwrap(),
        request_id: None,
        attributes,
    })
}

#[test]
fn an_address_past_the_limit_is_ignored_and_counted() {
    let mut bench = between("limits.addresses = 1\nlabels.merge = false", |_| {});
    let list = |name| AddressList::V4(vec![text::lsr_id(name)]);
    bench.set_route(text::fec(), &["none"]);
    hear(&mut bench, "down", Body::AddressWithdraw(list("down")));
    hear(&mut bench, "down", Body::Address(list("far")));
    hear(&mut bench, "down", Body::Address(list("down")));
    bench.set_route(text::fec(), &["down"]);
    bench.receive("up", "request #7");
    assert_eq!(effects(&mut bench), ["up: no-route #7"]);
    let counted = "lsrd_limit_refusals_total{limit=\"addresses\"} 1\n";
    assert!(bench.metrics.render().contains(counted));

    hear(&mut bench, "down", Body::AddressWithdraw(list("far")));
    hear(&mut bench, "down", Body::Address(list("down")));
    bench.receive("up", "request #8");
    assert_eq!(effects(&mut bench), ["down: request #1"]);
}

#[test]
fn stray_mappings_behind_an_open_request_are_not_hoarded() {
    let mut bench = between("labels.merge = false", |_| {});
    bench.receive("up", "request #7");
    effects(&mut bench);
    for label in 100..1100 {
        bench.receive("down", &format!("mapping {label}"));
    }
    assert_eq!(effects(&mut bench).len(), 1000 - 32);
    bench.wait(Duration::from_secs(1));
    assert_eq!(effects(&mut bench).len(), 32);
    let registry = bench.fecs.prefixes.registries().get(&text::fec()).unwrap();
    assert_eq!(registry.fec.releases().overtaken_count(), 32);
}

#[test]
fn a_path_vector_that_the_peers_pdus_cannot_hold_is_a_loop() {
    let settings = "labels.loop-detection = true\nlabels.control = 'ordered'";
    let mut bench = between(settings, |up| up.max_pdu_length = 256);
    let mut told = |length| {
        let path: Vec<Ipv4Addr> = vec![text::lsr_id("far"); length];
        hear(
            &mut bench,
            "down",
            mapping(Attributes::new(Some(1), path, Vec::new())),
        );
        effects(&mut bench).pop().unwrap()
    };
    assert!(told(46).starts_with("up: mapping 16"));
    assert_eq!(told(47), "up: withdraw 16");
}

#[test]
fn only_so_much_of_unknown_tlvs_is_forwarded() {
    let mut bench = between("labels.control = 'ordered'", |_| {});
    let tlv = |(code, length)| UnknownTlv {
        code,
        forward: true,
        value: vec![0; length].into(),
    };
    let tlvs = [(1, 2000), (2, 200), (3, 200), (4, 48)].map(tlv).into();
    hear(
        &mut bench,
        "down",
        mapping(Attributes::new(None, Vec::new(), tlvs)),
    );
    assert_eq!(
        effects(&mut bench).pop().unwrap(),
        "up: mapping 16 tlv=2 tlv=4"
    );
}

#[test]
fn a_circuit_must_lie_in_the_range_that_both_ends_offered() {
    let mut bench = Bench::new("labels.merge = false");
    let mut atm = bench::peer("atm", None, bench.fecs.ctx.config());
    atm.common_circuits = LabelSet::atm(1..=1, 33..=34);
    bench.join_as("atm", atm);
    bench.set_route(text::fec(), &["atm"]);
    bench.join("up", None);
    bench.receive("up", "request #7");
    effects(&mut bench);
    bench.receive("atm", "mapping 1/35 #1");
    assert_eq!(
        effects(&mut bench),
        ["up: no-route #7", "atm: release 1/35", "protocol error"]
    );
}
