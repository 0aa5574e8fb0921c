//! Unsolicited labels that would never be given, never be taken back, or be given again unwanted.

use crate::lsp::tests::scenes::*;

conversations! {
    a_withdraw_is_not_answered_with_a_withdraw: MAPPED, "
        down: withdraw 30 => ip cut, 16 cut, up: withdraw 16, down: release 30";

    the_egress_does_not_wait_for_a_mapping: ORDERED, "
        join up
        route local => up: mapping null
        route none => up: withdraw null";

    a_new_peer_is_not_left_without_labels: MAPPED, "
        join up2 => up2: mapping 16
        lose up2
        join up2 => up2: mapping 16";

    a_mapping_that_comes_before_the_release_is_not_lost: UNMAPPED, "
        down: mapping 31 => ip -> down 31
        down: mapping 32 hops=2 => ip -> down 32, down: release 31
        blocks => downstream established, upstream release-awaited
        up: release 16 => 16 -> down 32, up: mapping 16 hops=3";

    a_changed_label_does_not_leave_traffic_on_the_old_one: MAPPED, "
        down: mapping 31 => ip -> down 31, 16 -> down 31, down: release 30";

    a_label_that_was_released_is_not_awaited_in_vain: SPARING, "
        down2: mapping 40 => down2: release 40
        route down2 => down: abort #1, down2: request #2
        down2: mapping 40 #2
        => ip -> down2 40, 16 -> down2 40, up: mapping 16, down: mapping 16";

    a_mapping_that_came_before_its_route_is_not_lost: LIBERAL, ORDERED, "
        join up down
        down: mapping 30
        route down => ip -> down 30, 16 -> down 30, up: mapping 16";

    a_mapping_released_before_its_route_is_asked_for: CONSERVATIVE, ORDERED, "
        join up down
        down: mapping 30 => down: release 30
        fecs
        route down => down: request #1";

    the_old_next_hops_label_is_not_forgotten_unreleased: SPARING, "
        down: mapping 30 #1 => ip -> down 30, 16 -> down 30, up: mapping 16, down2: mapping 16
        route down2
        => ip cut, 16 cut, up: withdraw 16, down: release 30, down2: request #2, down2: withdraw 16";

    the_old_next_hop_is_not_left_without_a_label: MAPPED, "
        up: mapping 40
        route up => ip -> up 40, 16 -> up 40, up: withdraw 16, down: mapping 16";

    a_request_without_a_route_is_not_met_with_silence: ORDERED | INDEPENDENT, "
        join up down
        up: request #7 => up: no-route #7
        fecs";

    a_request_from_the_next_hop_is_not_answered_with_a_label: MAPPED | EAGER_MAPPED, "
        down: request #7 => down: loop-detected #7";

    an_early_request_is_not_forgotten: ROUTED, "
        up: request #7
        up: request #7 => protocol error
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16 #7";

    a_request_does_not_make_a_second_block: MAPPED, "
        up: request #7 => up: mapping 16 #7
        blocks => downstream established, upstream established";

    a_waiting_request_does_not_ignore_its_abort: ROUTED, "
        up: request #7
        up: abort #7 => up: label-request-aborted #7
        up: abort #7
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16";

    a_waiting_request_does_not_outlive_the_route: ROUTED, "
        up: request #7
        route none => up: no-route #7";

    a_request_is_not_left_waiting_for_a_label: WAITING, "
        up: request #7 => up: no-label-resources #7";

    a_refused_request_does_not_stay_open: SPARING, "
        down: no-route #1 => down: request #2
        down: no-route #2
        wait 15s => down: request #3
        down: no-route #3
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16, down2: mapping 16
        wait 5m";

    a_deleted_fec_is_not_left_connected: MAPPED, "
        route none => ip cut, 16 cut, up: withdraw 16
        up: release 16 => 16 freed";

    a_lost_peers_label_is_not_freed_while_connected: MAPPED, "lose up => 16 cut, 16 freed";

    a_lost_sessions_release_does_not_go_to_its_successor: MAPPED, "
        lose down; join down => ip cut, 16 cut, up: withdraw 16";

    one_label_does_not_establish_two_fecs: WAITING, "
        route down for 10.0.0.0/8
        down: mapping 31 for 10.0.0.0/8 => ip -> down 31 for 10.0.0.0/8
        up: release 16 for other => 16 cut for other, 16 freed, 16 -> down 30, up: mapping 16
        blocks for 10.0.0.0/8 => downstream established, upstream resource-awaited
        up: release 16
        => 16 cut, 16 freed, 16 -> down 31 for 10.0.0.0/8, up: mapping 16 for 10.0.0.0/8";

    the_wait_for_a_label_does_not_end_in_stale_news: WAITING, "
        down: mapping 31 hops=2 => ip -> down 31, down: release 30
        up: release 16 for other
        => 16 cut for other, 16 freed, 16 -> down 31, up: mapping 16 hops=3";

    a_released_label_is_not_offered_again_unasked: MAPPED, "
        up: release 16 => 16 cut, 16 freed
        down: withdraw 30 => ip cut, down: release 30
        down: mapping 31 => ip -> down 31
        up: request #7 => 17 -> down 31, up: mapping 17 #7";

    a_release_is_not_held_against_a_new_session_or_a_new_fec: MAPPED, "
        up: release 16 => 16 cut, 16 freed
        lose up; join up => 17 -> down 30, up: mapping 17
        up: release 17 => 17 cut, 17 freed
        route none => ip cut
        route down => ip -> down 30, 18 -> down 30, up: mapping 18";

    a_release_for_a_loop_does_not_outlast_the_loop: MAPPED, "
        up: release 16 loop-detected => 16 cut, 16 freed
        down: mapping 30 hops=2 => 17 -> down 30, up: mapping 17 hops=3";

    no_block_idles_on_but_the_fecs_own: UNMAPPED, "
        up: release 16 => 16 freed
        blocks => downstream idle
        route none
        fecs";
}
