//! Loop detection by hop count and path vector (RFC 5036 2.8).

use crate::lsp::tests::scenes::*;

conversations! {
    a_non_merge_lsr_puts_itself_in_every_request: NON_MERGE, DETECTING, READY, "
        want => down: request #1 hops=1 path=me
        up: request #7 hops=1 path=up => down: request #2 hops=2 path=me+up
        up: request #8 hops=1 => down: request #3 hops=2 path=me";

    an_unknown_tlv_with_the_f_bit_goes_on_with_its_request: NON_MERGE | MERGE, READY, "
        up: request #7 tlv=9 => down: request #1 tlv=9";

    a_merging_lsr_only_extends_a_path_vector: MERGE_ONE, DETECTING, READY, "
        want => down: request #1 hops=1
        up: request #7 hops=1 path=up => down: request #2 hops=2 path=me+up
        up: request #8 hops=1 => down: request #3 hops=2";

    a_request_goes_no_further_than_the_limit: NON_MERGE | MERGE, DETECTING, READY, "
        labels.max-hops = 3
        up: request #7 hops=4 => up: loop-detected #7
        up: request #8 hops=3 => up: loop-detected #8
        up: request #9 hops=1 path=up+up2+up3 => up: loop-detected #9
        up: request #10 hops=2 path=up+up2 => down: request #1 hops=3 path=me+up+up2
        route local => up: mapping null #10 hops=1, down: abort #1
        up: request #11 hops=3 => up: mapping null #11 hops=1";

    a_repair_is_announced_even_if_nothing_else_changed: NON_MERGE | MERGE, DETECTING, READY, "
        up: request #7 hops=1 path=up => down: request #1 hops=2 path=me+up
        down: mapping 30 #1 hops=1 => 16 -> down 30, up: mapping 16 #7 hops=2 path=me
        route down2; wait 1s => down2: request #2 hops=2 path=me+up
        down2: mapping 40 #2 hops=1
        => 16 -> down2 40, up: mapping 16 hops=2 path=me, down: release 30";

    a_repair_onto_too_long_a_path_withdraws: NON_MERGE | MERGE, REPAIRING, "
        down2: mapping 40 #2 hops=255 => 16 cut, up: withdraw 16, down: release 30, down2: release 40";

    an_unsolicited_egress_starts_the_count: DETECTING, "
        join up; route local => up: mapping null hops=1";

    independent_control_starts_with_an_unknown_count: DETECTING, INDEPENDENT, "
        join up; route down => up: mapping 16 hops=0 path=me
        join down => down: mapping 16 hops=0 path=me
        down: mapping 30 hops=2 path=down+far => ip -> down 30, 16 -> down 30,
        up: mapping 16 hops=3 path=me+down+far, down: mapping 16 hops=3 path=me+down+far";

    a_new_unsolicited_next_hop_is_announced: DETECTING, ORDERED, "
        join up down; link down'; route down
        down: mapping 30 hops=1 => ip -> down 30, 16 -> down 30, up: mapping 16 hops=2 path=me
        route down' => ip -> down' 30, 16 -> down' 30, up: mapping 16 hops=2 path=me";

    an_unsolicited_mapping_that_loops_is_asked_for_again: DETECTING, ROUTED, "
        down: mapping 30 hops=2 path=down+me
        => down: release 30 loop-detected, down: request #1 hops=1
        down: mapping 30 #1 hops=2 path=down+me => down: release 30 loop-detected
        wait 15s => down: request #2 hops=1
        down: mapping 30 #2 hops=1 => ip -> down 30, 16 -> down 30, up: mapping 16 hops=2 path=me
        wait 5m";

    a_label_released_for_a_loop_is_asked_for_when_it_is_needed: DETECTING, ROUTED, "
        up: mapping 40 hops=2 path=up+me => up: release 40 loop-detected
        wait 5m
        route up => up: request #1 hops=1";

    of_equal_cost_paths_only_the_one_that_loops_is_dropped: ORDERED, "
        join up down down2; route down down2
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16
        down2: mapping 40 => ip -> down 30 + down2 40, 16 -> down 30 + down2 40
        down: mapping 30 path=down+me
        => ip -> down2 40, 16 -> down2 40, down: release 30 loop-detected, down: request #1";

    a_count_at_the_limit_is_used_but_not_passed_on: MAPPED, "
        labels.max-hops = 3
        down: mapping 30 hops=3 => 16 cut, up: withdraw 16
        up: release 16 => 16 freed
        up: request #7 => up: loop-detected #7
        down: mapping 30 hops=2 => 17 -> down 30, up: mapping 17 hops=3";
}
