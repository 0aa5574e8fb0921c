//! What the links can carry: labels or only IP, and packets of which size (RFC 3988).

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

const FAILED: Scene = MAPPED.then(
    "join down2 => down2: mapping 16
    device down fails; unlink down => ip cut, 16 cut",
);

conversations! {
    a_filter_applies_while_the_fec_awaits_a_route: FAILED, "
        reload policy.advertise = [] => up: withdraw 16, down2: withdraw 16
        wait 1m";

    no_label_is_used_over_a_device_that_carries_only_ip: MAPPED, "
        device down ip-only => ip cut, 16 cut, up: withdraw 16
        link down'; route down' => ip -> down' 30";

    no_label_is_advertised_over_a_device_that_carries_only_ip: MAPPED, "
        device up ip-only => 16 cut, up: withdraw 16
        up: release 16 => 16 freed
        up: request #7 => up: no-route #7";

    one_link_that_carries_labels_is_enough_for_a_peer: "
        device down ip-only; join down; route local
        link down' => down: mapping null";

    one_closed_input_keeps_labels_from_a_peer_until_it_opens: "
        device down 1500; closed down'; join down; link down'; route local
        closed => down: mapping null";

    ipv6_needs_room_for_a_label_beside_its_least_mtu: "transport-address-v6 = '2001:db8::1'
        device down 1283; join down; route down for six; route down
        down: mapping 30 for six
        down: mapping 31 => ip -> down 31
        device down 1284 => ip -> down 30 for six";

    links_of_one_size_signal_no_mtu: MAPPED, "device down 1500";

    a_narrower_link_is_signalled_for_as_long_as_it_is_narrower: MAPPED, "
        device down 1400 => up: mapping 16 mtu=1396
        down: mapping null => ip -> down null, 16 -> down null, up: mapping 16 mtu=1400, down: release 30
        device down 1496 => up: mapping 16";

    a_wider_link_upstream_is_told_of_the_narrower_one: MAPPED, "
        device up 9000 => up: mapping 16 mtu=1496";

    a_signalled_mtu_limits_the_entries_and_goes_on_where_it_matters: ROUTED, "
        device up2 1300; join up2
        down: mapping 30 mtu=1400
        => ip -> down 30 mtu=1400, 16 -> down 30 mtu=1400, up: mapping 16 mtu=1400, up2: mapping 16
        down: mapping 30 mtu=9000 => ip -> down 30, 16 -> down 30, up: mapping 16";

    equal_cost_paths_take_the_least_mtu_of_all: "
        device down2 1300; join down down2; route down down2
        down2: mapping 40 => ip -> down2 40
        down: mapping 30 mtu=1400 => ip -> down 30 mtu=1296 + down2 40 mtu=1296";

    an_on_demand_lsp_signals_its_mtu: NON_MERGE | MERGE, ASKED, "
        device down 1400
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7 mtu=1396
        down: mapping 30 mtu=1200 => 16 -> down 30 mtu=1200, up: mapping 16 mtu=1200
        device down 1100 => 16 -> down 30, up: mapping 16 mtu=1096";

    an_on_demand_peer_whose_link_widens_is_told_the_mtu: NON_MERGE | MERGE, UP, "
        device up 1500
        device up 9000 => up: mapping 16 mtu=1496";

    a_label_outlasts_a_link_failure_until_the_new_route: FAILED, "
        down2: mapping 40
        route none
        wait 200ms
        route down2 => ip -> down2 40, 16 -> down2 40, down: mapping 16, down2: withdraw 16
        wait 1m";

    a_label_is_withdrawn_if_no_route_follows_a_link_failure: FAILED, "
        route none
        wait 2s => up: withdraw 16, down2: withdraw 16";

    a_label_is_withdrawn_as_soon_as_plain_ip_has_a_way: FAILED, "
        route down2 => up: withdraw 16, down2: withdraw 16";
}
