//! Global repair, in which only the ingress starts a repair (RFC 3215 2.2.6, 2.3.2).

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

const GLOBAL: Scene = Scene::new("labels.repair-scope = 'global'");

conversations! {
    the_ingress_makes_before_it_breaks: GLOBAL, NON_MERGE | MERGE, IMPOSED, "
        route down2; wait 1s => down2: request #2
        down2: mapping 40 #2 => ip -> down2 40, down: release 30";

    a_transit_lsr_asks_nobody_and_withdraws_at_the_deadline: GLOBAL, NON_MERGE | MERGE, REROUTED, "
        wait 20s
        route down3
        wait 10s => 16 cut, up: withdraw 16, down: release 30
        up: release 16 => 16 freed
        up: request #8 => down3: request #2";

    the_ingress_may_move_the_lsp_before_then: GLOBAL, NON_MERGE | MERGE, REROUTED, "
        up: release 16 => 16 cut, 16 freed, down: release 30
        wait 5m";

    a_route_that_returns_ends_the_wait: GLOBAL, NON_MERGE | MERGE, REROUTED, "
        wait 20s
        route down; wait 5m";

    an_equal_cost_next_hop_moves_nothing: GLOBAL, NON_MERGE | MERGE, UP, "
        route down2 down; wait 5m";

    a_new_request_takes_the_new_route: GLOBAL, NON_MERGE | MERGE, REROUTED, "
        up2: request #8 => down2: request #2";

    a_broken_path_is_withdrawn_at_once: GLOBAL, NON_MERGE | MERGE, UP | REROUTED, "
        unlink down => 16 cut, up: withdraw 16, down: release 30";

    so_is_any_old_path_with_break_before_make: GLOBAL, BREAKING, NON_MERGE | MERGE, UP, "
        route down2 => 16 cut, up: withdraw 16, down: release 30";

    and_under_independent_control: GLOBAL, NON_MERGE | MERGE, KEPT, "
        route down2 => 16 cut, up: withdraw 16, down: release 30";

    independent_control_passes_a_withdraw_on: GLOBAL, NON_MERGE | MERGE, KEPT, "
        down: withdraw 30 => 16 cut, up: withdraw 16, down: release 30";

    a_local_repair_after_a_reload_ends_the_wait: GLOBAL, NON_MERGE | MERGE, REROUTED, "
        reload labels.repair-scope = 'local'
        route down3; wait 1s => down3: request #2
        down3: mapping 40 #2 => 16 -> down3 40, down: release 30
        wait 5m";
}
