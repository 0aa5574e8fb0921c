//! Graceful restart (RFC 3478): a peer's, and then our own.

use super::scenes::*;
use super::script::Scene;

const AWAY: Scene = MAPPED.then("suspend down");
const BACK: Scene = AWAY.then("join down");
const ENABLED: Scene = Scene::new("graceful-restart.enabled = true");
const ADOPTED: Scene = ORDERED.then("adopt down 30");
const TWO_WAYS: Scene = ORDERED.then(
    "adopt down 30 down2 31; route down down2; join down
    down: mapping 30",
);

conversations! {
    a_stale_label_serves_until_its_time_is_up: AWAY | BACK,
        "switch => 16 -> down 30, ip -> down 30
        expire down => ip cut, 16 cut, up: withdraw 16";

    a_label_that_is_given_again_stays: BACK,
        "down: mapping 30
        expire down
        switch => 16 -> down 30, ip -> down 30";

    another_label_replaces_it_with_no_release: BACK,
        "down: mapping 31 => ip -> down 31, 16 -> down 31
        expire down";

    it_can_be_withdrawn_by_name: BACK,
        "down: withdraw 31 => down: release 31
        down: withdraw 30 => ip cut, 16 cut, up: withdraw 16, down: release 30";

    it_can_be_withdrawn_by_wildcard: BACK,
        "down: withdraw for *6
        down: withdraw for *4 => ip cut, 16 cut, up: withdraw 16";

    it_goes_with_an_address_that_is_withdrawn: BACK,
        "down: address-withdraw => ip cut, 16 cut, up: withdraw 16";

    it_goes_with_a_family_that_the_new_session_lacks: BACK,
        "families down ipv6 => ip cut, 16 cut, up: withdraw 16";

    it_goes_when_the_limit_refuses_its_successor: BACK,
        "limits.bindings = 1
        down: mapping 31 for other
        down: mapping 30
        => ip cut, 16 cut, up: withdraw 16, down: release 30 no-label-resources, down: request #1";

    it_goes_when_its_successor_loops: DETECTING,
        "policy.allocate = []
        join down; route down; down: mapping 30 => ip -> down 30
        suspend down; join down
        down: mapping 30 path=me => ip cut, down: release 30 loop-detected, down: request #1 hops=1";

    it_outlasts_a_second_failure: BACK,
        "suspend down
        join down
        down: mapping 30
        expire down
        switch => 16 -> down 30, ip -> down 30";

    it_is_not_used_with_a_peer_that_returns_on_demand: AWAY,
        "join on-demand down => ip cut, 16 cut, up: withdraw 16";

    it_serves_each_link_to_its_peer: AWAY,
        "link down'; route down down' => ip -> down 30 + down' 30, 16 -> down 30 + down' 30
        join down
        unlink down => ip -> down' 30, 16 -> down' 30";

    a_conservative_lsr_neither_releases_it_nor_asks_for_it: CONSERVATIVE,
        "policy.allocate = []
        join down; route down; down: mapping 30 => ip -> down 30, down: request #1
        suspend down
        join down
        down: mapping 30
        expire down";

    it_serves_a_fec_that_only_a_shorter_prefix_covers: ORDERED,
        "labels.longest-match = true
        join up down; route down for 198.51.100.0/24
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16
        suspend down
        join down
        expire down => ip cut, 16 cut, up: withdraw 16";

    it_survives_a_panic: AWAY,
        "panic; join up2 => 16 cut, ip cut, up: withdraw 16, up2: mapping 16, up2: withdraw 16
        up: release 16; up2: release 16 => 16 freed
        route down down2 => ip -> down 30";

    an_on_demand_lsp_through_the_peer_is_not_disturbed: ACCESS_UP,
        "labels.repair = 'break-before-make'
        suspend down
        join down
        down: mapping 30
        expire down
        wait 1m
        switch => 16 -> down 30, 17 -> down 30, ip -> down 30";

    nor_is_a_pinned_one_that_is_off_the_route:
        "policy.allocate = []
        join down down2; route down; down: mapping 30; want pinned => ip -> down 30
        route down2
        suspend down
        join down
        down: mapping 30
        expire down
        switch => ip -> down 30";

    our_label_stays_connected_for_a_restarting_peer: MAPPED,
        "suspend up
        join up => up: mapping 16
        up: release 16
        expire up => 16 cut, 16 freed";

    one_that_it_never_heard_withdrawn_is_kept_and_connected_again: MAPPED,
        "suspend up
        down: withdraw 30 => ip cut, 16 cut, down: release 30
        down: mapping 31 => ip -> down 31, 16 -> down 31";

    it_is_still_served_where_we_would_rather_be_on_demand: MERGE, ENABLED,
        "labels.egress = 'label'
        join unsolicited up; route local => 16 -> local, up: mapping 16
        suspend up; reload policy.accept = []
        blocks => downstream established, upstream established";

    a_helper_keeps_our_label_and_loses_its_own: ENABLED, ORDERED,
        "join helper up; join helper down; route down
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16
        suspend up
        join helper up; expire up => up: mapping 16
        suspend down => ip cut, 16 cut, up: withdraw 16";

    a_preserved_label_is_given_again_and_no_entry_is_touched: ADOPTED,
        "join up; route down; join down
        down: mapping 30 => up: mapping 20
        sweep
        switch => 20 -> down 30, ip -> down 30";

    it_stays_connected_for_a_peer_that_is_yet_to_return: ADOPTED,
        "route down; join down; down: mapping 31 => ip -> down 31, 20 -> down 31
        sweep => 20 cut, 20 freed";

    an_entry_waits_for_its_route_and_its_label: ADOPTED,
        "join down2; down2: mapping 31
        route down2 => ip -> down2 31, 20 -> down2 31";

    what_is_not_confirmed_is_swept: ADOPTED,
        "route down
        sweep => ip cut, 20 cut, 20 freed";

    equal_paths_wait_for_each_other: TWO_WAYS,
        "join down2; down2: mapping 31
        switch => 20 -> down 30 + down2 31, ip -> down 30 + down2 31";

    but_not_with_a_label_that_was_replaced: TWO_WAYS,
        "down: mapping 32 => ip -> down 32, 20 -> down 32, down: release 30";

    a_way_that_is_withdrawn_goes_and_the_other_stays: TWO_WAYS,
        "down: withdraw 30 => ip -> down2 31, 20 -> down2 31, down: release 30
        join down2; down2: withdraw 31 => ip cut, 20 cut, down2: release 31";

    an_entry_without_a_route_goes_once_the_routes_are_known: ADOPTED,
        "route down for 198.51.100.0/24
        routes-known => ip cut, 20 cut
        route down; join up down; down: mapping 30
        => ip -> down 30, 20 -> down 30, up: mapping 20";

    so_does_one_whose_route_has_moved: ADOPTED,
        "route down2
        routes-known => ip cut, 20 cut";

    so_does_one_whose_route_discards: ADOPTED,
        "route blackhole
        routes-known => ip cut, 20 cut";

    so_does_one_whose_route_moves_during_the_recovery: ADOPTED,
        "route down; routes-known
        route down2 => ip cut, 20 cut";

    so_does_that_of_an_egress_that_is_one_no_more: ORDERED,
        "adopt; route down
        routes-known => 20 cut";

    that_of_an_aggregate_that_ends_here_stays: ORDERED,
        "labels.egress = 'label'
        adopt local down 30; route aggregate down; routes-known; join helper up
        join down; down: mapping 30 => up: mapping 20
        switch => 20 -> local, ip -> down 30";

    only_the_way_that_the_route_has_lost_goes: ORDERED,
        "adopt down 30 down2 31; route down2
        routes-known => ip -> down2 31, 20 -> down2 31
        join up down2; down2: mapping 31 => up: mapping 20";

    each_helper_is_told_once_that_the_label_is_gone: ADOPTED,
        "routes-known => ip cut, 20 cut
        join helper up => up: withdraw 20
        up: release 20
        join helper up2; join down => up2: withdraw 20
        sweep
        up2: release 20 => 20 freed";

    the_label_is_given_again_when_the_new_next_hop_has_one: ADOPTED,
        "route down2; routes-known => ip cut, 20 cut
        join helper up; join helper down2 => up: withdraw 20
        down2: mapping 31 => ip -> down2 31, 20 -> down2 31
        up: release 20 => up: mapping 20";

    the_next_hop_of_an_igps_route_is_told_too: ADOPTED,
        "route igp down2; routes-known => ip cut, 20 cut
        join helper down2 => down2: withdraw 20";

    a_label_that_was_given_again_is_withdrawn_only_once: ADOPTED,
        "route down; routes-known; join helper up; join down; down: mapping 30 => up: mapping 20
        route none => ip cut, 20 cut, up: withdraw 20
        up: release 20";

    a_label_that_policy_now_denies_is_withdrawn_and_forwards_meanwhile: ADOPTED,
        "policy.allocate = []
        route down; routes-known; join helper up => up: withdraw 20
        up: release 20; join down; down: mapping 30
        switch => 20 -> down 30, ip -> down 30
        sweep => 20 cut, 20 freed";

    so_is_one_whose_route_is_now_ignored: ADOPTED,
        "route bgp; routes-known => ip cut
        join helper up; join down; down: end-of-lib => up: withdraw 20
        up: release 20
        route none => 20 cut";

    an_entry_goes_when_its_next_hop_has_sent_all_labels_but_its_own: ADOPTED,
        "route down; routes-known; join helper up; join down down2
        down2: end-of-lib
        down: end-of-lib => ip cut, 20 cut, up: withdraw 20";

    a_way_that_was_confirmed_outlasts_end_of_lib: TWO_WAYS,
        "routes-known; down: end-of-lib
        switch => 20 -> down 30 + down2 31, ip -> down 30 + down2 31";

    so_does_one_that_only_pops: ORDERED,
        "adopt down 3; route down; routes-known; join down; down: end-of-lib
        switch => 20 -> down null, ip -> down null";

    an_egress_keeps_its_entry_before_it_has_a_peer: MERGE,
        "labels.egress = 'label'
        adopt; route local
        join unsolicited up => up: mapping 20";
}
