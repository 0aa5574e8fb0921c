//! Messages that would reach no block, or the wrong one.

use crate::lsp::tests::scenes::*;

conversations! {
    a_mapping_that_crosses_our_abort_is_not_held_for_ever: NON_MERGE | MERGE, ASKED, "
        up: abort #7 => up: label-request-aborted #7, down: abort #1
        down: mapping 30 #1 => down: release 30";

    a_new_label_that_answers_no_request_is_not_taken: NON_MERGE | MERGE, UP, "
        down: mapping 31 => down: release 31
        down2: mapping 40 #1 => down2: release 40
        switch => 16 -> down 30";

    no_withdraw_goes_unanswered: NON_MERGE | MERGE | LIBERAL, ORDERED, READY, "
        down: withdraw 30 => down: release 30
        down: withdraw => down: release
        down: withdraw 30 for other => down: release 30 for other
        fecs => 198.51.100.1/32";

    a_withdraw_of_another_label_takes_nothing: NON_MERGE | MERGE, UP, "
        down: withdraw 31 => down: release 31
        down2: withdraw 30 => down2: release 30
        switch => 16 -> down 30";

    no_binding_survives_a_withdraw_without_a_label: NON_MERGE, UP, "
        up2: request #8 => down: request #2
        down: mapping 31 #2 => 17 -> down 31, up2: mapping 17 #8
        down: withdraw => 16 cut, 17 cut, up: withdraw 16, up2: withdraw 17, down: release";

    no_binding_survives_a_release_without_a_label: NON_MERGE | MERGE, AT_EGRESS, "
        up: request #8 => 17 -> local, up: mapping 17 #8
        up2: request #9 => 18 -> local, up2: mapping 18 #9
        up: release => 16 cut, 16 freed, 17 cut, 17 freed";

    a_late_release_does_not_hit_the_labels_next_fec: NON_MERGE | MERGE, ONE_LABEL, AT_EGRESS, "
        up: release 16 => 16 cut, 16 freed
        route local for other
        up: request #8 for other => 16 -> local for other, up: mapping 16 #8 for other
        up: release 16";

    a_request_answered_with_a_label_in_use_does_not_wait_for_ever: NON_MERGE | MERGE_ONE, UP, "
        up2: request #8 => down: request #2
        down: mapping 30 #2 => 17 -> down 30, up2: mapping 17 #8";

    one_lsp_does_not_release_a_label_that_another_uses: NON_MERGE | MERGE_ONE, UP, "
        up2: request #8 => down: request #2
        down: mapping 30 #2 => 17 -> down 30, up2: mapping 17 #8
        up: release 16 => 16 cut, 16 freed
        wait 1m
        up2: release 17 => 17 cut, 17 freed, down: release 30";

    a_refusal_ends_only_the_request_that_it_names: NON_MERGE | MERGE_ONE, ASKED, "
        up2: request #8 => down: request #2
        down2: no-route #2
        down: no-route #2 => up2: no-route #8";

    a_reused_request_id_is_not_taken_for_a_duplicate: NON_MERGE | MERGE, AT_EGRESS, "
        up: request #7 => 17 -> local, up: mapping 17 #7
        route none => 16 cut, 17 cut, up: withdraw 16, up: withdraw 17
        up: request #7 => up: no-route #7";

    a_duplicate_request_is_not_forwarded: NON_MERGE | MERGE, ASKED, "
        up: request #7 => protocol error
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7";

    a_second_release_does_not_tear_down_the_labels_next_lsp: NON_MERGE | MERGE, ONE_LABEL, AT_EGRESS, "
        route none => 16 cut, up: withdraw 16
        up: release 16 => 16 freed
        route local
        up: request #8 => up: no-label-resources #8
        up: release 16
        wait 5s => up: label-resources-available
        up: request #9 => 16 -> local, up: mapping 16 #9";

    a_second_release_of_a_null_label_does_not_leave_the_ends_at_odds: NON_MERGE | MERGE, READY, "
        route local
        up: request #7 => up: mapping null #7
        route none => up: withdraw null
        up: release null
        route local
        up: request #8 => up: mapping null #8
        up: release null => up: withdraw null
        up: release null
        blocks";

    a_second_release_does_not_stop_a_shared_label: EAGER_MAPPED, "
        route none => ip cut, 16 cut, up: withdraw 16, down: withdraw 16
        up: release 16
        route down => ip -> down 30, 16 -> down 30, up: mapping 16
        up: release 16
        switch => 16 -> down 30, ip -> down 30
        route none => ip cut, 16 cut, up: withdraw 16";

    an_update_that_crosses_a_release_does_not_leave_the_peer_a_freed_label: MAPPED, "
        down: mapping 30 hops=2 => up: mapping 16 hops=3
        up: release 16 => 16 cut, up: withdraw 16
        up: release 16 => 16 -> down 30, up: mapping 16 hops=3
        wait 5s
        up: release 16 => 16 cut, 16 freed
        down: mapping 30 hops=3";
}
