//! Events that race. One queue orders all messages between a FEC's blocks, so only events from
//! outside can cross: peers' messages in one batch, routes, sessions and timers.

use crate::lsp::tests::scenes::*;

conversations! {
    two_requests_do_not_both_take_the_last_place: MERGE, ASKED, "
        labels.merge = 2
        up2: request #8; up2: request #9 => down: request #2";

    a_request_does_not_join_a_block_that_has_just_gone: MERGE, UP, "
        down: withdraw 30; up2: request #8
        => 16 cut, up: withdraw 16, down: release 30, down: request #2
        down: mapping 31 #2 => 17 -> down 31, up2: mapping 17 #8";

    a_withdraw_on_the_heels_of_its_mapping_is_not_missed: NON_MERGE | MERGE, ASKED, "
        down: mapping 30 #1; down: withdraw 30
        => 16 -> down 30, 16 cut, up: mapping 16 #7, up: withdraw 16, down: release 30";

    an_abort_on_the_heels_of_its_request_is_not_missed: NON_MERGE | MERGE, READY, "
        up: request #7; up: abort #7
        => up: label-request-aborted #7, down: request #1, down: abort #1";

    a_splice_does_not_land_on_a_withdrawn_label: NON_MERGE | MERGE, REPAIRING, "
        down2: mapping 40 #2; down2: withdraw 40
        => 16 -> down2 40, 16 cut, up: withdraw 16, down: release 30, down2: release 40";

    a_release_beside_a_splice_leaks_neither_label: NON_MERGE | MERGE, REPAIRING, "
        down2: mapping 40 #2; up: release 16
        => 16 -> down2 40, 16 cut, 16 freed, down: release 30, down2: release 40";

    a_change_of_route_beside_a_splice_is_not_lost: NON_MERGE | MERGE, REPAIRING, "
        down2: mapping 40 #2; route down3 => 16 -> down2 40, down: release 30
        wait 1s => down3: request #3";

    the_next_hops_mapping_does_not_splice_one_lsp_twice: ACCESS_UP, "
        route down2 => ip cut, 16 cut, down2: withdraw 16
        wait 1s
        down2: mapping 40 => 17 -> down2 40, ip -> down2 40, 16 -> down2 40, down: mapping 16
        up: release 17 => 17 cut, 17 freed
        blocks => downstream established, upstream release-awaited, upstream established";

    a_timer_does_not_fire_for_an_lsp_whose_peer_is_lost: NON_MERGE | MERGE, REROUTED, "
        lose up; wait 1s => 16 cut, 16 freed, down: release 30";

    a_new_session_does_not_inherit_the_old_ones_labels: NON_MERGE | MERGE, UP, "
        lose up; join up; up: release 16; up: request #7
        => 16 cut, 16 freed, down: release 30, down: request #2
        down: mapping 31 #2 => 17 -> down 31, up: mapping 17 #7";

    a_new_session_does_not_answer_the_old_ones_request: NON_MERGE | MERGE, WANTED, "
        lose down; join down => down: request #2
        down: no-route #1
        down: mapping 30 #2 => ip -> down 30";

    a_request_is_not_sent_to_a_session_that_was_just_lost: NON_MERGE | MERGE, READY, "
        lose down; up: request #7 => up: no-route #7";

    both_sessions_lost_at_once_leave_nothing: NON_MERGE | MERGE, UP | REPAIRING, "
        lose up; lose down; lose down2 => 16 cut, 16 freed
        blocks";

    a_release_does_not_overtake_the_request_that_brings_the_label_again: NON_MERGE | MERGE_ONE, UP, "
        up2: request #8 => down: request #2
        up: release 16 => 16 cut, 16 freed
        down: mapping 30 #2 => 17 -> down 30, up2: mapping 17 #8
        wait 1m";

    a_held_release_is_not_held_past_the_answer: NON_MERGE | MERGE_ONE, UP, "
        up2: request #8 => down: request #2
        up: release 16 => 16 cut, 16 freed
        down: mapping 31 #2 => 17 -> down 31, up2: mapping 17 #8, down: release 30";

    a_held_release_is_not_held_for_ever: NON_MERGE | MERGE_ONE, UP, "
        up2: request #8 => down: request #2
        up: release 16 => 16 cut, 16 freed
        wait 1s => down: release 30";

    a_label_that_our_release_may_have_ended_is_not_used: NON_MERGE | MERGE_ONE, UP, "
        up2: request #8 => down: request #2
        up: release 16 => 16 cut, 16 freed
        wait 1s => down: release 30
        down: mapping 30 #2 => up2: no-route #8, down: release 30";

    a_late_answer_does_not_release_a_label_that_was_given_again: NON_MERGE | MERGE_ONE, UP, "
        up2: request #8 => down: request #2
        up: release 16 => 16 cut, 16 freed
        wait 1s => down: release 30
        up: request #9 => down: request #3
        down: mapping 30 #3 => 17 -> down 30, up: mapping 17 #9
        down: mapping 30 #2 => 18 -> down 30, up2: mapping 18 #8";

    a_repair_does_not_keep_a_link_without_an_adjacency: NON_MERGE | MERGE, UP, "
        route down2; unlink down => 16 cut, down: release 30, down2: request #2";

    one_block_stands_for_every_use_of_a_null: MERGE, READY, "
        route local
        up: request #7 => up: mapping null #7
        up: request #8 => up: mapping null #8
        blocks => upstream established";

    a_held_release_is_not_sent_after_the_withdraws: NON_MERGE | MERGE_ONE, UP, "
        up2: request #8 => down: request #2
        up: release 16 => 16 cut, 16 freed
        down: withdraw 30 => down: release 30
        wait 1m";

    a_mapping_that_overtakes_its_address_is_not_lost: ROUTED, "
        down: address-withdraw
        down: mapping 30
        down: address => ip -> down 30, 16 -> down 30, up: mapping 16";

    a_free_label_is_not_wasted_on_a_waiter_that_has_gone: WAITING, "
        route down for 10.0.0.0/8
        down: mapping 31 for 10.0.0.0/8 => ip -> down 31 for 10.0.0.0/8
        up: release 16 for other; route none
        => 16 cut for other, 16 freed, ip cut, 16 -> down 31 for 10.0.0.0/8,
        up: mapping 16 for 10.0.0.0/8";

    a_peer_that_joins_during_a_fan_out_gets_one_mapping: ROUTED, "
        join up2; down: mapping 30; join up3
        => ip -> down 30, 16 -> down 30, up: mapping 16, up2: mapping 16, up3: mapping 16";

    a_fec_that_returns_before_the_release_keeps_one_block_per_peer: MAPPED, "
        route none; route down => ip cut, 16 cut, ip -> down 30, up: withdraw 16
        up: release 16 => 16 -> down 30, up: mapping 16
        blocks => downstream established, upstream established";
}
