//! Routes that an IGP moves: the next hop has our label, and an LSP waits for a new next hop that
//! still routes through us.

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

const LABELLED: Scene = ORDERED.then(
    "join up down down2; route igp down
    down2: mapping 40
    down: mapping 30
    => ip -> down 30, 16 -> down 30, up: mapping 16, down: mapping 16, down2: mapping 16",
);
/// The next hop has withdrawn its label and given another, and has then released ours.
const RELABELLED: Scene = ORDERED.then(
    "join down; route igp down
    down: mapping 30 => ip -> down 30, 16 -> down 30, down: mapping 16
    down: withdraw 30 => ip cut, 16 cut, down: release 30, down: withdraw 16
    down: mapping 31 => ip -> down 31
    down: release 16 => 16 freed",
);
const MOVED: Scene = LABELLED.then("route igp down2 => ip -> down2 40, down2: request #1");
const REFUSED: Scene = MOVED.then("down2: loop-detected #1");

conversations! {
    the_next_hop_loses_the_label_with_everyone_else: LABELLED, "
        down: withdraw 30
        => ip cut, 16 cut, up: withdraw 16, down: release 30, down: withdraw 16, down2: withdraw 16";

    the_next_hop_gets_a_label_again_a_moment_after_its_release: RELABELLED, "
        wait 1s => 17 -> down 31, down: mapping 17";

    a_mapping_and_its_withdraw_do_not_circle_between_two_next_hops: RELABELLED, "
        down: withdraw 31 => ip cut, down: release 31
        wait 5s";

    a_fec_without_a_route_does_not_wait_to_offer_its_label: RELABELLED, "
        route none; down: withdraw 31 => ip cut, down: release 31
        fecs";

    a_static_route_takes_the_label_from_its_next_hop: LABELLED, "
        route down => down: withdraw 16";

    a_mapping_with_a_hop_count_is_kept_from_the_next_hop: ORDERED, "
        join up down; route igp down
        down: mapping 30 hops=2 => ip -> down 30, 16 -> down 30, up: mapping 16 hops=3";

    the_next_hop_that_asks_is_still_told_of_the_loop: LABELLED, "
        down: request #7 => down: loop-detected #7";

    labelled_packets_move_when_the_new_next_hop_answers: MOVED, "
        down2: mapping 40 #1 => 16 -> down2 40";

    they_take_the_label_of_the_answer: MOVED, "
        down2: mapping 41 #1 => ip -> down2 41, 16 -> down2 41, down2: release 40";

    a_mapping_that_answers_nothing_moves_nothing: MOVED, "
        down2: mapping 40";

    a_next_hop_that_routes_through_us_is_asked_again: REFUSED, "
        wait 20ms => down2: request #2
        down2: loop-detected #2
        wait 40ms => down2: request #3
        down2: mapping 40 #3 => 16 -> down2 40";

    a_lasting_loop_does_not_keep_the_old_path: REFUSED, "
        wait 20ms => down2: request #2
        down2: loop-detected #2
        wait 40ms => down2: request #3
        down2: loop-detected #3
        wait 80ms => down2: request #4
        down2: loop-detected #4
        wait 160ms => down2: request #5
        down2: loop-detected #5
        wait 320ms => down2: request #6
        down2: loop-detected #6
        wait 640ms => down2: request #7
        down2: loop-detected #7
        wait 1280ms => down2: request #8
        down2: loop-detected #8 => 16 -> down2 40";

    a_silent_next_hop_does_not_keep_the_old_path: MOVED, "
        wait 200ms => 16 -> down2 40
        down2: loop-detected #1";

    nor_does_another_refusal: MOVED, "
        down2: no-route #1 => 16 -> down2 40";

    the_old_next_hop_is_told_of_the_loop_until_we_have_moved: MOVED, "
        down: request #7 => down: loop-detected #7
        down2: mapping 40 #1 => 16 -> down2 40
        down: request #8 => down: mapping 16 #8";

    an_old_label_that_is_withdrawn_is_left_at_once: MOVED | REFUSED, "
        down: withdraw 30 => 16 -> down2 40, down: release 30";

    an_old_label_that_is_replaced_is_left_at_once: MOVED | REFUSED, "
        down: mapping 31 => 16 -> down2 40, down: release 30";

    an_old_label_that_is_refused_by_a_reload_is_left_at_once: REFUSED, "
        reload neighbor = [{ lsr-id = '192.0.2.5', accept = [] }] => 16 -> down2 40";

    an_old_path_that_fails_is_left_at_once: MOVED | REFUSED, "
        device down fails => 16 -> down2 40";

    an_old_path_without_an_adjacency_is_left_at_once: MOVED | REFUSED, "
        unlink down => 16 -> down2 40";

    an_old_path_without_a_session_is_left_at_once: MOVED | REFUSED, "
        lose down => 16 -> down2 40";

    a_path_that_has_failed_is_not_kept: LABELLED, "
        device down fails; route igp down2 => ip -> down2 40, 16 -> down2 40";

    the_old_path_ends_with_the_new_label: MOVED, "
        down2: withdraw 40
        => ip cut, 16 cut, up: withdraw 16, down: withdraw 16, down2: release 40, down2: withdraw 16";

    a_route_that_returns_changes_no_swap: MOVED | REFUSED, "
        route igp down => ip -> down 30
        wait 5s";

    a_second_move_keeps_the_first_path: MOVED, "
        up: mapping 50
        route igp up => ip -> up 50, up: request #2
        down2: mapping 40 #1
        up: mapping 50 #2 => 16 -> up 50";

    an_equal_cost_next_hop_is_asked_as_it_comes_but_not_as_it_goes: LABELLED, "
        route igp down down2 => ip -> down 30 + down2 40, down2: request #1
        down2: mapping 40 #1 => 16 -> down 30 + down2 40
        route igp down2 => ip -> down2 40, 16 -> down2 40";

    a_wait_that_ends_does_not_stop_the_retry_for_another_next_hop: LABELLED, "
        labels.queue-requests = true
        up: mapping 50 hops=2 path=far+me => up: release 50 loop-detected
        route igp up down2 => ip -> down2 40, up: request #1, down2: request #2
        up: loop-detected #1 => up: request #3
        up: loop-detected #3; down2: loop-detected #2
        down: withdraw 30 => 16 -> down2 40, down: release 30
        wait 20ms => up: request #4";

    another_link_to_the_same_peer_needs_no_request: LABELLED, "
        link down'
        route igp down' => ip -> down' 30, 16 -> down' 30";

    break_before_make_moves_at_once: LABELLED, "
        labels.repair = 'break-before-make'
        route igp down2 => ip -> down2 40, 16 -> down2 40";
}
