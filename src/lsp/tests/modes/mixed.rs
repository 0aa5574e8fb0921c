//! On-demand and unsolicited peers for one FEC (RFC 7032), and longest match (RFC 5283).

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

/// An unsolicited peer upstream, and an on-demand next hop.
const TOWARD_ACCESS: Scene = ORDERED.then("join up; join on-demand down down2; route down");
const REACHED: Scene = TOWARD_ACCESS.then(
    "want => down: request #1
    down: mapping 30 #1 => ip -> down 30, 16 -> down 30, up: mapping 16",
);
const COVERED: Scene = Scene::new(
    "labels.longest-match = true
    labels.control = 'ordered'
    route down for 198.51.100.0/24",
);

conversations! {
    an_on_demand_peer_waits_for_the_unsolicited_label: ACCESS, "
        up: request #7
        down: mapping 30
        => 16 -> down 30, ip -> down 30, 17 -> down 30, up: mapping 16 #7, down2: mapping 17";

    the_last_on_demand_release_leaves_the_unsolicited_label: ACCESS_UP, "
        up: release 17 => 17 cut, 17 freed";

    peers_of_both_kinds_hear_of_a_failure: ACCESS_UP, "
        down: withdraw 30
        => 17 cut, ip cut, 16 cut, up: withdraw 17, down: release 30, down2: withdraw 16";

    a_waiting_request_is_refused_with_the_session: ACCESS, "
        up: request #7
        lose down => up: no-route #7";

    a_waiting_request_is_refused_with_the_route: ACCESS, "
        up: request #7
        route none => up: no-route #7";

    a_retained_label_moves_on_demand_lsps_at_once: ACCESS_UP, "
        down2: mapping 40
        route down2
        => 17 -> down2 40, ip -> down2 40, 16 -> down2 40, down: mapping 16, down2: withdraw 16
        wait 1m";

    on_demand_lsps_use_all_equal_unsolicited_paths: ACCESS_UP, "
        down2: mapping 40
        route down down2
        => 17 -> down 30 + down2 40, ip -> down 30 + down2 40, 16 cut, down2: withdraw 16
        lose down => 17 -> down2 40, ip -> down2 40";

    an_on_demand_lsp_keeps_the_old_label_until_the_deadline: ACCESS_UP, "
        route down2 => ip cut, 16 cut, down2: withdraw 16
        wait 30s => 17 cut, up: withdraw 17";

    a_conservative_lsr_releases_the_old_label_after_the_repair: CONSERVATIVE, ORDERED, "
        join on-demand up; join down; route down => down: request #1
        up: request #7
        down: mapping 30 #1 => 16 -> down 30, ip -> down 30, up: mapping 16 #7
        join on-demand down2; route down2 => ip cut
        wait 1s => down2: request #2
        down2: mapping 40 #2 => 16 -> down2 40, down: release 30";

    an_lsp_is_repaired_from_an_on_demand_hop_to_an_unsolicited_one: ORDERED, "
        join on-demand up down; join down2; route down
        up: request #7 => down: request #1
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7
        down2: mapping 40
        route down2 => ip -> down2 40
        wait 1s => 16 -> down2 40, down: release 30";

    a_pinned_lsp_stays_with_an_unsolicited_peer: ROUTED, "
        want pinned
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16
        up: mapping 40
        route up => 16 -> up 40, up: withdraw 16, down: mapping 16
        wait 5m
        unwant => ip -> up 40";

    an_on_demand_next_hop_is_asked_only_for_wanted_fecs: TOWARD_ACCESS, "
        up: request #7 => up: no-route #7
        down: mapping 30 => down: release 30";

    an_on_demand_label_is_offered_to_unsolicited_peers_while_it_is_wanted: REACHED, "
        unwant => ip cut, 16 cut, up: withdraw 16, down: release 30";

    a_withdrawn_on_demand_label_is_asked_for_again: REACHED, "
        down: withdraw 30 => ip cut, 16 cut, up: withdraw 16, down: release 30, down: request #2
        up: release 16 => 16 freed
        down: no-route #2; wait 15s => down: request #3
        down: mapping 31 #3 => ip -> down 31, 17 -> down 31, up: mapping 17";

    an_unsolicited_peers_queued_request_waits_for_a_route: "
        join up; up: request #7 queue
        route local => up: mapping null #7";

    without_longest_match_a_covering_route_is_no_route: NON_MERGE | MERGE, "
        join up down; route down for 198.51.100.0/24
        up: request #7 => up: no-route #7";

    longest_match_forwards_a_request_along_the_covering_route: NON_MERGE | MERGE, COVERED, "
        join up down down2
        up: request #7 => down: request #1
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7
        route down2 for 198.51.100.0/25
        wait 1s => down2: request #2
        down2: mapping 40 #2 => 16 -> down2 40, down: release 30
        route none for 198.51.100.0/24
        route none for 198.51.100.0/25
        wait 2s => 16 cut, up: withdraw 16, down2: release 40";

    longest_match_passes_on_the_fec_that_was_mapped: COVERED, "
        join up down
        up: mapping 40
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16
        down: withdraw 30 => ip cut, 16 cut, up: withdraw 16, down: release 30";

    a_blackhole_hides_the_route_that_covers_it: COVERED, "
        join up down
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16
        route blackhole for 198.51.100.0/25 => ip cut, 16 cut, up: withdraw 16";

    an_unsolicited_request_ends_with_its_covering_route: COVERED, "
        join up down
        up: request #7
        route none for 198.51.100.0/24 => up: no-route #7";

    an_unsolicited_request_is_passed_along_a_covering_route: COVERED, CONSERVATIVE, "
        join up down => down: request #1 for 198.51.100.0/24
        up: request #7 => down: request #2
        down: mapping 30 #2 => ip -> down 30, 16 -> down 30, up: mapping 16 #7";

    a_label_that_loops_on_a_covering_route_is_asked_for_with_back_off: COVERED, DETECTING, "
        join down
        down: mapping 30 hops=2 path=me => down: release 30 loop-detected, down: request #1 hops=1
        down: mapping 30 #1 hops=2 path=me => down: release 30 loop-detected
        wait 15s => down: request #2 hops=1";

    a_label_outlasts_a_gap_in_its_covering_route: COVERED, CONSERVATIVE, "
        join down => down: request #1 for 198.51.100.0/24
        down: mapping 30 => ip -> down 30
        route none for 198.51.100.0/24 => ip cut, down: abort #1 for 198.51.100.0/24
        route down for 198.51.100.0/24 => ip -> down 30, down: request #2 for 198.51.100.0/24";

    a_covering_route_makes_no_egress: MERGE, COVERED, "
        join up; route local for 198.51.100.0/24
        up: request #7 => up: no-route #7";
}
