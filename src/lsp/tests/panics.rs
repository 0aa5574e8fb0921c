//! A panic in a control block costs its FEC a rebuild, and nothing else.

use crate::lsp::tests::scenes::*;

conversations! {
    an_unsolicited_fec_is_withdrawn_and_comes_back: MAPPED, "
        route down for other
        down: mapping 31 for other => ip -> down 31 for other, 17 -> down 31 for other, up: mapping 17 for other
        panic; down: mapping 32 => 16 cut, ip cut, up: withdraw 16, down: release 30
        up: release 16 => 16 freed
        wait 100ms => ip -> down 32, 18 -> down 32, up: mapping 18";

    a_label_that_is_not_released_in_time_is_offered_when_it_is: MAPPED, "
        panic; down: mapping 30 => 16 cut, ip cut, up: withdraw 16
        wait 100ms => ip -> down 30
        up: release 16 => 16 -> down 30, up: mapping 16";

    on_demand_peers_are_squared_with: NON_MERGE | MERGE_ONE, UP, "
        up2: request #8 => down: request #2
        panic; route down2 => 16 cut, up: withdraw 16, up2: no-route #8, down: abort #2, down: release
        up: release 16 => 16 freed
        up: request #9 => down2: request #3";

    an_lsp_that_starts_here_is_set_up_again_ever_more_slowly: NON_MERGE | MERGE, READY, "
        want => down: request #1
        panic; down: mapping 30 #1 => down: release
        wait 100ms => down: request #2
        panic; down: mapping 30 #2 => down: release
        wait 200ms => down: request #3
        down: mapping 30 #3 => ip -> down 30";
}
