//! What the members of one downstream block could do to each other.

use crate::lsp::tests::scenes::*;

conversations! {
    a_member_without_a_label_does_not_release_the_others: MERGE, ONE_LABEL, TWO_ASKED, "
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7, up2: no-label-resources #8
        up: release 16 => 16 cut, 16 freed, down: release 30, up2: label-resources-available";

    a_lost_next_hop_does_not_black_hole_merged_lsps: MERGE, TWO_UP, "
        lose down => 16 cut, 17 cut, up: withdraw 16, up2: withdraw 17
        blocks => upstream release-awaited, upstream release-awaited";

    a_trigger_does_not_wait_for_a_mapping_that_has_come: MERGE, REROUTED, "
        up2: request #8 => down2: request #2
        down2: mapping 40 #2 => 17 -> down2 40, up2: mapping 17 #8
        wait 1s => 16 -> down2 40, down: release 30";

    a_trigger_does_not_exceed_the_merge_limit: MERGE_ONE, REROUTED, "
        up2: request #8 => down2: request #2
        down2: mapping 40 #2 => 17 -> down2 40, up2: mapping 17 #8
        wait 1s => down2: request #3
        down2: mapping 41 #3 => 16 -> down2 41, down: release 30";

    a_splice_does_not_release_the_new_label: MERGE, TWO_UP, "
        route down2; wait 1s => down2: request #2
        down2: mapping 40 #2 => 16 -> down2 40, 17 -> down2 40, down: release 30
        up: release 16 => 16 cut, 16 freed
        up2: release 17 => 17 cut, 17 freed, down2: release 40";
}
