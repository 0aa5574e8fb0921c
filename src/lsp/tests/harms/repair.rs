//! Changes of next hop that would end in a black hole, a leak, or on the old path for good.

use crate::lsp::tests::scenes::*;

conversations! {
    a_repair_does_not_end_in_a_black_hole: NON_MERGE | MERGE, REPAIRING, "
        switch => 16 -> down 30
        down2: mapping 40 #2 => 16 -> down2 40, down: release 30
        wait 1m
        switch => 16 -> down2 40";

    a_repaired_lsp_does_not_forget_its_upstream_peer: NON_MERGE | MERGE, REPAIRING, "
        down2: mapping 40 #2 => 16 -> down2 40, down: release 30
        down2: withdraw 40 => 16 cut, up: withdraw 16, down2: release 40
        up: release 16 => 16 freed";

    a_repaired_ingress_does_not_forget_its_owner: NON_MERGE | MERGE, IMPOSED, "
        route down2; wait 1s => down2: request #2
        down2: mapping 40 #2 => ip -> down2 40, down: release 30
        down2: withdraw 40 => ip cut, down2: release 40, down2: request #3
        unwant => down2: abort #3";

    a_refusal_does_not_leave_the_lsp_on_the_old_hop: NON_MERGE | MERGE, REPAIRING, "
        down2: no-route #2
        wait 1s => down2: request #3
        down2: no-route #3
        wait 2s => down2: request #4
        down2: mapping 40 #4 => 16 -> down2 40, down: release 30";

    losing_the_new_hop_does_not_leave_the_trigger_waiting: NON_MERGE | MERGE, UP, "
        route down2 down3; wait 1s => down2: request #2
        lose down2
        wait 1s => down3: request #3";

    a_withdraw_in_mid_repair_orphans_nothing: NON_MERGE | MERGE, REPAIRING, "
        down: withdraw 30 => 16 cut, up: withdraw 16, down: release 30, down2: abort #2
        wait 1m
        up: release 16 => 16 freed
        blocks";

    a_withdraw_in_mid_repair_does_not_ask_twice: NON_MERGE | MERGE, KEPT, "
        route down2
        down: withdraw 30 => 16 cut, down: release 30, down2: request #2
        wait 1m
        down2: mapping 40 #2 => 16 -> down2 40";

    destroying_an_lsp_in_mid_repair_orphans_nothing: NON_MERGE | MERGE, IMPOSED, "
        route down2; wait 1s => down2: request #2
        unwant => ip cut, down: release 30, down2: abort #2
        blocks";

    a_route_that_came_back_does_not_deafen_the_lsp: NON_MERGE | MERGE, REPAIRING, "
        route down => down2: abort #2
        wait 1m
        route down3; wait 1s => down3: request #3";

    a_second_change_does_not_make_a_second_trigger: MERGE, REROUTED, "
        route down3
        blocks => upstream established, downstream established, trigger new-nh-retry
        up: release 16 => 16 cut, 16 freed, down: release 30
        wait 1m";

    the_triggers_own_lsp_does_not_follow_the_route: NON_MERGE, REPAIRING, "
        route down3 => down2: abort #2 | lsp new-next-hop, trigger new-next-hop, lsp destroy
        blocks => lsp established, trigger new-nh-retry";

    a_flapping_route_does_not_put_the_repair_off_for_ever: NON_MERGE | MERGE, REROUTED, "
        timers.repair-deadline = '2s'
        wait 900ms; route down3
        wait 900ms; route down2
        wait 200ms => 16 cut, up: withdraw 16, down: release 30";

    a_second_change_does_not_leak_the_first_ones_label: NON_MERGE | MERGE, REPAIRING, "
        route down3 => down2: abort #2
        down2: mapping 40 #2 => down2: release 40
        wait 1s => down3: request #3
        down3: mapping 50 #3 => 16 -> down3 50, down: release 30";
}
