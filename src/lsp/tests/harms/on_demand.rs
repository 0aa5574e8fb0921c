//! Labels freed too soon or never, requests left open, and peers asked for ever.

use crate::lsp::tests::scenes::*;

conversations! {
    a_withdrawn_label_is_not_given_to_another_before_its_release:
    NON_MERGE | MERGE, ONE_LABEL, ANSWERED_EARLY, "
        down: no-route #1 => up: withdraw 16
        up2: request #8 => up2: no-label-resources #8
        up: release 16 => 16 freed, up2: label-resources-available
        up2: request #9 => up2: mapping 16 #9, down: request #2";

    a_lost_next_hop_does_not_free_a_label_twice: NON_MERGE | MERGE, ANSWERED_EARLY, "
        lose down => up: withdraw 16
        up: release 16 => 16 freed
        up: release 16";

    an_answered_request_is_not_refused_as_well: NON_MERGE | MERGE, ANSWERED_EARLY, "
        down: mapping 30 #1 hops=255 => up: withdraw 16, down: release 30
        up: release 16 => 16 freed";

    an_abort_is_not_met_with_silence: NON_MERGE | MERGE, ASKED, "
        up: abort #7 => up: label-request-aborted #7, down: abort #1
        down: label-request-aborted #1
        blocks";

    the_end_of_an_aborted_request_does_not_end_the_next: NON_MERGE | MERGE, ASKED, "
        up: abort #7 => up: label-request-aborted #7, down: abort #1
        up: request #8 => down: request #2
        down: no-route #1
        down: mapping 30 #2 => 16 -> down 30, up: mapping 16 #8";

    an_abort_that_crosses_the_mapping_does_not_free_the_label: NON_MERGE | MERGE, ANSWERED_EARLY, "
        up: abort #7
        down: mapping 30 #1 => 16 -> down 30
        up: abort #7
        route none; wait 2s => 16 cut, up: withdraw 16, down: release 30
        up: abort #7
        up: release 16 => 16 freed";

    asking_downstream_again_does_not_advertise_a_second_label: NON_MERGE | MERGE, KEPT, "
        down: withdraw 30 => 16 cut, down: release 30, down: request #2
        route down2 => down: abort #2, down2: request #3
        down2: mapping 40 #3 => 16 -> down2 40";

    a_block_that_asks_again_in_vain_does_not_abandon_its_label: NON_MERGE | MERGE, KEPT, "
        down: withdraw 30 => 16 cut, down: release 30, down: request #2
        down: no-route #2 => up: withdraw 16
        up: release 16 => 16 freed";

    an_ingress_does_not_chase_a_peer_that_maps_and_withdraws: NON_MERGE | MERGE, IMPOSED, "
        down: withdraw 30 => ip cut, down: release 30, down: request #2
        down: mapping 31 #2 => ip -> down 31
        down: withdraw 31 => ip cut, down: release 31
        wait 15s => down: request #3
        down: mapping 32 #3 => ip -> down 32
        down: withdraw 32 => ip cut, down: release 32
        wait 30s => down: request #4";

    a_transit_lsr_does_not_chase_a_peer_that_maps_and_withdraws: NON_MERGE | MERGE, BACKING_OFF, "
        wait 15s => down: request #3
        down: mapping 32 #3 => 16 -> down 32
        down: withdraw 32 => 16 cut, down: release 32
        wait 30s => down: request #4";

    routers_that_point_at_each_other_do_not_bounce_requests: NON_MERGE | MERGE, ASKED, "
        down: request #20 => down: loop-detected #20
        down: loop-detected #1 => up: loop-detected #7
        blocks";

    the_next_hop_is_not_merged_into_its_own_label: MERGE, UP, "
        down: request #20 => down: loop-detected #20
        switch => 16 -> down 30";

    a_request_that_has_been_here_goes_no_further: NON_MERGE | MERGE, DETECTING, READY, "
        up: request #7 hops=3 path=up+far+me => up: loop-detected #7";

    a_mapping_that_loops_is_not_used_nor_released_twice: NON_MERGE | MERGE, UP, "
        down: mapping 30 path=down+me => 16 cut, up: withdraw 16, down: release 30 loop-detected
        up: release 16 => 16 freed
        wait 1m";

    a_peer_refused_for_want_of_labels_is_not_left_waiting: NON_MERGE | MERGE, ONE_LABEL, AT_EGRESS, "
        up2: request #8 => up2: no-label-resources #8
        up2: request #9 => up2: no-label-resources #9
        up: release 16 => 16 cut, 16 freed, up2: label-resources-available
        up2: request #10 => 16 -> local, up2: mapping 16 #10
        up2: release 16 => 16 cut, 16 freed";

    a_shortage_downstream_does_not_stop_upstream_asking_for_other_fecs: NON_MERGE | MERGE, ASKED, "
        down: no-label-resources #1 => up: no-route #7";

    an_lsp_does_not_outlive_its_route: NON_MERGE | MERGE, UP | KEPT | REROUTED, "
        route none; wait 2s => 16 cut, up: withdraw 16, down: release 30
        up: release 16 => 16 freed
        fecs";

    an_lsp_does_not_go_on_past_a_new_egress: NON_MERGE | MERGE, REPAIRING, "
        route local => 16 -> local, down: release 30, down2: abort #2
        wait 1m";

    an_lsp_does_not_end_at_a_former_egress: NON_MERGE | MERGE, AT_EGRESS, "
        route down => 16 cut, up: withdraw 16
        up: release 16 => 16 freed
        up: request #8 => down: request #1";

    a_next_hop_without_a_session_does_not_make_us_the_egress: NON_MERGE | MERGE, READY, "
        route up3
        up: request #7 => up: no-route #7";

    a_refused_ingress_does_not_give_up: NON_MERGE | MERGE, WANTED, "
        down: no-route #1 => down: request #2
        down: no-route #2
        wait 15s => down: request #3
        down: mapping 30 #3 => ip -> down 30";

    a_changed_label_does_not_leave_traffic_on_the_old_one: NON_MERGE | MERGE, UP, "
        down: mapping 31 #1 => 16 -> down 31, down: release 30
        up: release 16 => 16 cut, 16 freed, down: release 31";

    a_repair_does_not_hide_a_longer_path: NON_MERGE | MERGE, ASKED, "
        down: mapping 30 #1 hops=1 => 16 -> down 30, up: mapping 16 #7 hops=2
        route down2; wait 1s => down2: request #2
        down2: mapping 40 #2 hops=4 => 16 -> down2 40, up: mapping 16 hops=5, down: release 30";

    a_repeated_mapping_does_not_circle: NON_MERGE | MERGE, UP, "
        down: mapping 30 hops=2 => up: mapping 16 hops=3
        down: mapping 30 hops=2
        down: mapping 30 #1 hops=2";

    an_independent_lsp_does_not_miss_its_downstream_label: NON_MERGE | MERGE, ANSWERED_EARLY, "
        broken => 198.51.100.1/32
        down: mapping 30 #1 => 16 -> down 30
        broken";

    an_independent_lsp_does_not_miss_its_refusal: NON_MERGE | MERGE, ANSWERED_EARLY, "
        down: no-route #1 => up: withdraw 16";

    a_release_before_downstream_answers_leaks_nothing: NON_MERGE | MERGE, ANSWERED_EARLY, "
        up: release 16 => 16 freed, down: abort #1
        blocks";

    a_new_route_does_not_revive_a_withdrawn_lsp: NON_MERGE | MERGE, WITHDRAWN, "
        route down2; wait 1m
        up: release 16 => 16 freed";

    an_ingress_advertises_and_withdraws_nothing: NON_MERGE | MERGE, ORDERED | INDEPENDENT, IMPOSED, "
        down: withdraw 30 => ip cut, down: release 30, down: request #2
        down: mapping 31 #2 path=down+me => down: release 31 loop-detected
        wait 15s => down: request #3";

    an_egress_releases_nothing: NON_MERGE | MERGE, AT_EGRESS, "lose up => 16 cut, 16 freed";

    a_wanted_lsp_without_a_route_is_not_forgotten: NON_MERGE | MERGE, READY, "
        route none; want
        broken => 198.51.100.1/32
        route down2 => down2: request #1";
}
