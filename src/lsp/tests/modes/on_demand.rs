//! Merging, repairs, retries, and LSPs that start here.

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

const PINNED: Scene = READY.then(
    "want pinned => down: request #1 pinned
    down: mapping 30 #1 => ip -> down 30",
);

conversations! {
    /// RFC 3215 2.3.1.
    six_labels_merged_four_to_one_need_two: MERGE, ASKED, "
        labels.merge = 4
        up: request #8; up: request #9; up: request #10
        up2: request #11; up2: request #12 => down: request #2
        down: mapping 31 #2
        => 16 -> down 31, 17 -> down 31, up2: mapping 16 #11, up2: mapping 17 #12
        down: mapping 30 #1 => 18 -> down 30, 19 -> down 30, 20 -> down 30, 21 -> down 30,
        up: mapping 18 #7, up: mapping 19 #8, up: mapping 20 #9, up: mapping 21 #10
        up: release 19 => 19 cut, 19 freed
        up2: request #13 => 22 -> down 30, up2: mapping 22 #13";

    the_egress_answers_with_implicit_null: NON_MERGE | MERGE, READY, "
        route local
        up: request #7; up: request #8 => up: mapping null #7, up: mapping null #8
        route none => up: withdraw null
        up: release null
        fecs";

    the_egress_can_answer_with_explicit_null: NON_MERGE | MERGE, READY, "
        labels.egress = 'explicit-null'
        route local
        up: request #7 => up: mapping 0 #7";

    a_proxy_egress_answers_for_itself: NON_MERGE | MERGE, READY, "
        policy.proxy-egress = ['any']
        up: request #7 => up: mapping null #7";

    a_non_merge_lsp_keeps_its_pick_among_equal_next_hops: NON_MERGE, REPAIRING, "
        down2: mapping 40 #2 => 16 -> down2 40, down: release 30
        route down down2; wait 1m
        route down down3; wait 1s => down: request #3";

    merged_lsps_all_take_the_first_of_equal_next_hops: MERGE, REPAIRING, "
        down2: mapping 40 #2 => 16 -> down2 40, down: release 30
        route down down2; wait 1s => down: request #3";

    another_link_to_the_same_peer_needs_no_new_label: NON_MERGE | MERGE, UP, "
        link down'
        route down' => 16 -> down' 30
        wait 1m";

    a_request_follows_its_peer_to_another_link: NON_MERGE | MERGE, ASKED, "
        link down'; route down'
        down: mapping 30 #1 => 16 -> down' 30, up: mapping 16 #7";

    break_before_make_releases_first_and_asks_at_once: NON_MERGE | MERGE, BREAKING, UP, "
        route down2 => 16 cut, down: release 30, down2: request #2
        broken => 198.51.100.1/32
        down2: mapping 40 #2 => 16 -> down2 40
        broken";

    break_before_make_asks_again_when_the_route_returns: NON_MERGE | MERGE, BREAKING, UP, "
        route down2 => 16 cut, down: release 30, down2: request #2
        route down => down: request #3, down2: abort #2
        down: mapping 31 #3 => 16 -> down 31";

    break_before_make_has_a_deadline_too: NON_MERGE | MERGE, BREAKING, UP, "
        route down2 => 16 cut, down: release 30, down2: request #2
        wait 30s => up: withdraw 16, down2: abort #2";

    refusals_do_not_move_the_deadline: NON_MERGE | MERGE, REPAIRING, "
        timers.repair-deadline = '5s'
        down2: no-route #2; wait 1s => down2: request #3
        down2: no-route #3; wait 2s => down2: request #4
        down2: no-route #4; wait 1s => 16 cut, up: withdraw 16, down: release 30";

    an_ingress_that_misses_the_deadline_starts_afresh: NON_MERGE | MERGE, IMPOSED, "
        route down2; wait 1s => down2: request #2
        wait 29s => ip cut, down: release 30, down2: abort #2, down2: request #3";

    a_pinned_lsp_ignores_a_better_next_hop: NON_MERGE | MERGE, PINNED, "
        route down2; wait 5m
        switch => ip -> down 30";

    a_pinned_lsp_that_fails_is_set_up_along_the_new_route: NON_MERGE | MERGE, PINNED, "
        route down2
        lose down => ip cut, down2: request #2 pinned";

    a_pinned_lsp_leaves_a_link_that_lost_its_adjacency: NON_MERGE | MERGE, PINNED, "
        link down'; route down2
        unlink down => ip cut, down: release 30, down2: request #2 pinned
        down2: mapping 40 #2 => ip -> down2 40";

    unpinning_lets_the_lsp_follow_the_route: NON_MERGE | MERGE, PINNED, "
        route down2
        want => ip cut, down: release 30, down2: request #2";

    the_back_off_doubles_up_to_two_minutes: NON_MERGE | MERGE, WANTED, "
        down: no-route #1 => down: request #2
        down: no-route #2; wait 15s => down: request #3
        down: no-route #3; wait 30s => down: request #4
        down: no-route #4; wait 1m => down: request #5
        down: no-route #5; wait 2m => down: request #6
        down: no-route #6; wait 2m => down: request #7";

    a_new_route_or_session_ends_the_back_off: NON_MERGE | MERGE, WANTED, "
        down: no-route #1 => down: request #2
        down: no-route #2
        route down2 => down2: request #3
        down2: no-route #3 => down2: request #4
        down2: no-route #4
        lose down2; join down2 => down2: request #5";

    a_binding_that_lasted_ends_the_back_off: NON_MERGE | MERGE, BACKING_OFF, "
        wait 15s => down: request #3
        down: mapping 32 #3 => 16 -> down 32
        wait 15s
        down: withdraw 32 => 16 cut, down: release 32, down: request #4";

    the_request_filter_starts_lsps_for_the_routes_that_it_names: NON_MERGE | MERGE, "
        policy.request = ['198.51.100.1/32']
        join down; route down for other
        route down => down: request #1
        down: mapping 30 #1 => ip -> down 30
        route local => ip cut, down: release 30
        broken";

    the_request_filter_lets_go_of_a_fec_that_is_only_covered: NON_MERGE | MERGE, "
        policy.request = ['198.51.100.1/32']
        labels.longest-match = true
        join down; route down for 0.0.0.0/0
        route down => down: request #1
        route none => down: abort #1";

    /// RFC 7032 5.
    a_queued_request_waits_for_a_route: NON_MERGE | MERGE, READY, "
        route none
        up: request #7 queue; wait 5m
        route down => down: request #1
        route none => down: abort #1
        route down2 => down2: request #2
        down2: mapping 40 #2 => 16 -> down2 40, up: mapping 16 #7";

    a_queued_request_can_be_aborted: NON_MERGE | MERGE, ORDERED | INDEPENDENT, READY, "
        route none
        up: request #7 queue
        up: abort #7 => up: label-request-aborted #7
        fecs";

    a_queued_request_outlasts_a_refusal_but_not_a_loop: NON_MERGE | MERGE, READY, "
        up: request #7 queue => down: request #1
        down: no-route #1 => down: request #2
        down: no-route #2; wait 15s => down: request #3
        down: loop-detected #3 => up: loop-detected #7";

    our_requests_can_ask_to_be_queued: NON_MERGE | MERGE, READY, "
        labels.queue-requests = true
        want => down: request #1 queue
        wait 1h";

    any_notification_about_a_request_refuses_it: NON_MERGE | MERGE, ASKED, "
        down: unknown-fec
        down: unknown-fec #1 => up: no-route #7";

    a_peer_that_is_lost_is_owed_nothing: NON_MERGE | MERGE, ONE_LABEL, AT_EGRESS, "
        up2: request #8 => up2: no-label-resources #8
        lose up2; join up2
        up: release 16 => 16 cut, 16 freed";
}
