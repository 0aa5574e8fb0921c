//! RFC 3215 section 3 on ATM and Frame Relay links, where each peer has a label of its own.

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

const LINKED: Scene = Scene::new("labels.advertisement = 'unsolicited'\njoin atm atm2; route atm2");
const ACROSS: Scene = LINKED.then(
    "atm2: mapping 1/35 hops=1 => ip -> atm2 1/35, 1/33 -> atm2 1/35, atm: mapping 1/33 hops=2",
);
/// Other FECs have all three labels of the link to `atm`.
const FULL: Scene = Scene::new(
    "labels.advertisement = 'unsolicited'
    join atm
    route local for 10.0.0.1/32 => 1/33 -> local for 10.0.0.1/32, atm: mapping 1/33 hops=1 for 10.0.0.1/32
    route local for 10.0.0.2/32 => 1/34 -> local for 10.0.0.2/32, atm: mapping 1/34 hops=1 for 10.0.0.2/32
    route local for other => 1/35 -> local for other, atm: mapping 1/35 hops=1 for other
    route local
    blocks => downstream established, upstream resource-awaited",
);

conversations! {
    each_link_gets_a_label_from_its_own_space: ACROSS, "
        join frame => dlci/100 -> atm2 1/35, frame: mapping dlci/100 hops=2
        join up => 16 -> atm2 1/35, up: mapping 16 hops=2
        lose frame => dlci/100 cut, dlci/100 freed
        atm: release 1/33 => 1/33 cut, 1/33 freed
        switch => 16 -> atm2 1/35, ip -> atm2 1/35";

    the_entry_and_the_hop_count_follow_the_next_hop: ACROSS, "
        atm2: mapping 1/34 hops=4
        => ip -> atm2 1/34, 1/33 -> atm2 1/34, atm: mapping 1/33 hops=5, atm2: release 1/35";

    a_withdrawn_label_is_freed_by_its_release: ACROSS, "
        atm2: withdraw 1/35 => ip cut, 1/33 cut, atm: withdraw 1/33, atm2: release 1/35
        atm2: mapping 1/35 hops=1 => ip -> atm2 1/35
        atm: release 1/33 => 1/33 freed, 1/34 -> atm2 1/35, atm: mapping 1/34 hops=2";

    a_block_waits_for_a_label_of_its_own_link: FULL, "
        atm: request #7 => atm: no-label-resources #7
        atm: release 1/35 for other
        => 1/35 cut for other, 1/35 freed, 1/35 -> local, atm: mapping 1/35 hops=1
        atm: release 1/33 for 10.0.0.1/32
        => 1/33 cut for 10.0.0.1/32, 1/33 freed, atm: label-resources-available";

    an_unconnected_label_counts_as_broken: INDEPENDENT, "
        labels.advertisement = 'unsolicited'
        join atm; route down => atm: mapping 1/33 hops=0
        broken => 198.51.100.1/32";

    a_failed_entry_is_withdrawn: ACROSS, "
        entry 1/33 lost => 1/33 cut, atm: withdraw 1/33
        entry 1/33 gone";
}
