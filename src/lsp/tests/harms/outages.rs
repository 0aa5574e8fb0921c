//! Failures of links and routes that would keep an on-demand LSP down for longer than they last.

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

const QUEUEING: Scene = READY.then(
    "labels.queue-requests = true
    want => down: request #1 queue
    down: mapping 30 #1 => ip -> down 30",
);

conversations! {
    a_next_hop_without_a_session_does_not_end_the_old_path: NON_MERGE | MERGE, UP | KEPT, "
        route up3; wait 20s
        join up3
        wait 1s => up3: request #2
        up3: mapping 40 #2 => 16 -> up3 40, down: release 30";

    an_ingress_keeps_its_old_path_until_the_session_is_up: NON_MERGE | MERGE, IMPOSED, "
        route up3; wait 20s
        join up3
        wait 1s => up3: request #2
        up3: mapping 40 #2 => ip -> up3 40, down: release 30";

    so_does_an_ingress_that_a_neighbors_filter_starts: NON_MERGE | MERGE, "
        neighbor = [{ lsr-id = '192.0.2.5', request = ['any'] }]
        join down; route down => down: request #1
        down: mapping 30 #1 => ip -> down 30
        route down2; wait 20s
        join down2 => ip cut, down: release 30";

    a_session_that_never_comes_ends_the_old_path_at_the_deadline: NON_MERGE | MERGE, UP, "
        route up3
        wait 30s => 16 cut, up: withdraw 16, down: release 30";

    a_route_that_vanishes_for_a_moment_changes_nothing: NON_MERGE | MERGE, UP | KEPT, "
        route none; wait 1900ms
        route down; wait 1m
        switch => 16 -> down 30";

    nor_does_it_with_an_unsolicited_next_hop: ORDERED, LIBERAL, "
        join on-demand up; join down; route down
        down: mapping 30 => ip -> down 30
        up: request #7 => 16 -> down 30, up: mapping 16 #7
        route none => ip cut
        wait 1900ms; route down => ip -> down 30
        wait 1m
        route none => ip cut
        wait 2s => 16 cut, up: withdraw 16";

    break_before_make_keeps_only_the_label_without_a_route: NON_MERGE | MERGE, BREAKING, UP, "
        route none => 16 cut, down: release 30
        wait 1s
        route down => down: request #2
        down: mapping 31 #2 => 16 -> down 31";

    a_failed_link_is_repaired_as_soon_as_there_is_a_route: NON_MERGE | MERGE, UP | KEPT, "
        unlink down; lose down => 16 cut
        route none; wait 200ms
        route down2 => down2: request #2
        down2: mapping 40 #2 => 16 -> down2 40";

    the_route_may_go_before_the_adjacency: NON_MERGE | MERGE, UP | KEPT, "
        route none
        unlink down => 16 cut, down: release 30
        lose down; wait 200ms
        route down2 => down2: request #2";

    a_failed_link_without_a_new_route_is_reported_upstream: NON_MERGE | MERGE, UP | KEPT, "
        unlink down; lose down => 16 cut
        wait 1s; route none
        wait 1s => up: withdraw 16";

    a_dead_path_does_not_wait_long_for_a_session: NON_MERGE | MERGE, UP, "
        unlink down; lose down; route up3 => 16 cut
        wait 2s => up: withdraw 16";

    a_backup_route_does_not_wait_for_the_retry_timer: NON_MERGE | MERGE, REROUTED, "
        unlink down => 16 cut, down: release 30, down2: request #2";

    nor_does_it_if_the_session_ends_with_the_link: NON_MERGE | MERGE, REROUTED, "
        unlink down; lose down => 16 cut, down2: request #2
        down2: mapping 40 #2 => 16 -> down2 40";

    /// The helper keeps the peer's link and label, though it may be the link that has failed.
    nor_does_it_if_the_old_next_hop_seems_to_restart: ORDERED, "
        join on-demand up down2; join down; route down
        down: mapping 30 => ip -> down 30
        up: request #7 => 16 -> down 30, up: mapping 16 #7
        route down2 => ip cut
        suspend down => down2: request #1
        down2: mapping 40 #1 => 16 -> down2 40";

    a_refusal_does_not_start_the_retry_timer_on_a_dead_path: NON_MERGE | MERGE, REROUTED, "
        unlink down; lose down => 16 cut, down2: request #2
        down2: loop-detected #2; wait 20ms => down2: request #3
        down2: no-route #3; wait 40ms => down2: request #4";

    a_peer_that_has_the_way_round_is_not_left_on_a_dead_path: NON_MERGE | MERGE, UP, "
        unlink down; lose down => 16 cut
        route up => up: withdraw 16";

    nor_is_it_left_behind_a_next_hop_that_seems_to_restart: ORDERED, "
        join on-demand up; join down; route down
        down: mapping 30 => ip -> down 30
        up: request #7 => 16 -> down 30, up: mapping 16 #7
        suspend down
        route up => 16 cut, ip cut, up: withdraw 16";

    a_second_withdraw_does_not_start_the_long_back_off: NON_MERGE | MERGE, QUEUEING, "
        down: withdraw 30 => ip cut, down: release 30, down: request #2 queue
        down: mapping 31 #2 => ip -> down 31
        down: withdraw 31 => ip cut, down: release 31
        wait 20ms => down: request #3 queue
        down: mapping 32 #3 => ip -> down 32
        wait 1s
        down: withdraw 32 => ip cut, down: release 32, down: request #4 queue";

    a_passing_loop_does_not_start_the_long_back_off: NON_MERGE | MERGE, QUEUEING, "
        down: withdraw 30 => ip cut, down: release 30, down: request #2 queue
        down: loop-detected #2; wait 20ms => down: request #3 queue
        down: loop-detected #3; wait 40ms => down: request #4 queue
        down: loop-detected #4; wait 80ms => down: request #5 queue";

    /// RFC 7032 5.
    a_peer_that_cannot_queue_is_not_chased: NON_MERGE | MERGE, QUEUEING, "
        down: withdraw 30 => ip cut, down: release 30, down: request #2 queue
        down: no-route #2 => down: request #3 queue
        down: no-route #3; wait 15s => down: request #4 queue
        down: no-route #4; wait 30s => down: request #5 queue";
}
