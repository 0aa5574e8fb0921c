//! ATM and Frame Relay links (RFC 3035, RFC 3034). Each has a label space of its own.

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

const LINKED: Scene = Scene::new("join up down atm atm2 frame");
const ACROSS: Scene = LINKED.then("route atm2; atm: request #7 hops=2 => atm2: request #1 hops=3");

conversations! {
    the_egress_gives_a_real_label_for_each_request: NON_MERGE | MERGE, LINKED, "
        route local
        atm: request #7 hops=1 => 1/33 -> local, atm: mapping 1/33 #7 hops=1
        atm: request #8 hops=1 => 1/34 -> local, atm: mapping 1/34 #8 hops=1
        atm2: request #7 hops=1 => 1/33 -> local, atm2: mapping 1/33 #7 hops=1
        frame: request #7 hops=1 => dlci/100 -> local, frame: mapping dlci/100 #7 hops=1";

    each_hop_adds_one_in_both_directions: NON_MERGE | MERGE, ACROSS, "
        atm2: mapping 1/35 #1 hops=4 => 1/33 -> atm2 1/35, atm: mapping 1/33 #7 hops=5
        atm2: mapping 1/35 hops=2 => 1/33 -> atm2 1/35, atm: mapping 1/33 hops=3
        atm2: mapping 1/35 hops=0 => 1/33 -> atm2 1/35, atm: mapping 1/33 hops=0";

    independent_control_first_says_that_the_count_is_unknown: NON_MERGE | MERGE, INDEPENDENT, LINKED, "
        route atm2
        atm: request #7 hops=1 => atm: mapping 1/33 #7 hops=0, atm2: request #1 hops=2
        atm2: mapping 1/35 #1 hops=1 => 1/33 -> atm2 1/35, atm: mapping 1/33 hops=2";

    the_edge_starts_the_count_of_a_request: NON_MERGE | MERGE, LINKED, "
        route atm
        up: request #7 => atm: request #1 hops=1
        atm: mapping 1/35 #1 hops=3 => 16 -> atm 1/35, up: mapping 16 #7 hops=4";

    the_edge_starts_the_count_of_a_mapping: NON_MERGE | MERGE, LINKED, "
        route down
        atm: request #7 hops=2 => down: request #1 hops=3
        down: mapping 30 #1 hops=9 => 1/33 -> down 30, atm: mapping 1/33 #7 hops=1";

    no_count_beyond_the_limit_is_sent: NON_MERGE | MERGE, ACROSS, "
        labels.max-hops = 3
        frame: request #8 hops=3 => frame: loop-detected #8
        atm2: mapping 1/35 #1 hops=2 => 1/33 -> atm2 1/35, atm: mapping 1/33 #7 hops=3
        atm2: mapping 1/35 hops=3 => 1/33 cut, atm: withdraw 1/33, atm2: release 1/35";

    one_links_shortage_is_its_own: NON_MERGE | MERGE, LINKED, "
        route local
        atm: request #7; atm: request #8; atm: request #9; atm: request #10
        => 1/33 -> local, 1/34 -> local, 1/35 -> local, atm: mapping 1/33 #7 hops=1,
        atm: mapping 1/34 #8 hops=1, atm: mapping 1/35 #9 hops=1, atm: no-label-resources #10
        atm2: request #7 => 1/33 -> local, atm2: mapping 1/33 #7 hops=1
        atm2: release 1/33 => 1/33 cut, 1/33 freed
        atm: release 1/34 => 1/34 cut, 1/34 freed, atm: label-resources-available";

    a_label_of_the_wrong_kind_refuses_the_request: NON_MERGE | MERGE, ACROSS, "
        atm2: mapping 30 #1 => atm: no-route #7, atm2: release 30, protocol error";

    /// The VC that carries LDP itself, for one (RFC 3035 7).
    a_circuit_outside_the_links_range_is_not_used: NON_MERGE | MERGE, ACROSS, "
        atm2: mapping 0/32 #1 hops=1 => atm: no-route #7, atm2: release 0/32, protocol error";
}
