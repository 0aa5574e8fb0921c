//! Control, retention, equal-cost paths and the egress (RFC 5036 2.6).

use crate::lsp::tests::scenes::*;

conversations! {
    independent_control_maps_to_every_peer_before_downstream_does: EAGER, "
        switch
        broken => 198.51.100.1/32
        up: request #7 => up: mapping 16 #7
        down: mapping 30 => ip -> down 30, 16 -> down 30
        broken";

    by_default_a_next_hop_that_gives_no_label_leaves_the_fec_unlabelled: "
        join up down; route down
        broken
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16";

    by_default_a_default_route_gets_no_local_label: "
        join up down; route down for 0.0.0.0/0
        down: mapping 30 for 0.0.0.0/0 => ip -> down 30 for 0.0.0.0/0
        reload policy.allocate = ['any']
        => 16 -> down 30 for 0.0.0.0/0, up: mapping 16 for 0.0.0.0/0";

    independent_control_needs_no_session_with_the_next_hop: INDEPENDENT, "
        join up; route down => up: mapping 16
        up: request #7 => up: mapping 16 #7
        join down => down: mapping 16";

    independent_control_withdraws_only_with_the_route: EAGER_MAPPED, "
        lose down => ip cut, 16 cut
        route down2
        route none => up: withdraw 16";

    a_shared_label_is_freed_with_its_last_holder: EAGER_MAPPED, "
        route none => ip cut, 16 cut, up: withdraw 16, down: withdraw 16
        up: release 16
        down: release 16 => 16 freed";

    peers_that_wait_for_one_fecs_label_all_get_it: WAITING, "
        join up2 => up2: mapping 16 for other
        up2: release 16 for other
        up: release 16 for other
        => 16 cut for other, 16 freed, 16 -> down 30, up: mapping 16, up2: mapping 16";

    liberal_retention_changes_next_hop_without_a_message: EAGER_MAPPED, "
        up: mapping 40
        route up => ip -> up 40, 16 -> up 40
        route down => ip -> down 30, 16 -> down 30";

    liberal_retention_keeps_a_label_until_its_withdraw: "
        join down; down: mapping 30
        fecs => 198.51.100.1/32
        down: withdraw 30 => down: release 30
        fecs";

    conservative_retention_keeps_only_the_next_hops_label: CONSERVATIVE, INDEPENDENT, "
        join down down2; route down => down: request #1, down: mapping 16, down2: mapping 16
        down: mapping 30 #1 => ip -> down 30, 16 -> down 30
        down2: mapping 40 => down2: release 40
        route down2 => ip cut, 16 cut, down: release 30, down2: request #2
        down2: mapping 40 #2 => ip -> down2 40, 16 -> down2 40";

    conservative_retention_stops_asking_when_the_route_goes: SPARING, "
        route none => down: abort #1
        fecs";

    equal_cost_paths_use_every_next_hop_that_gave_a_label: EAGER_MAPPED, "
        join down2 => down2: mapping 16
        route down down2
        down2: mapping 40 => ip -> down 30 + down2 40, 16 -> down 30 + down2 40
        route down2 => ip -> down2 40, 16 -> down2 40";

    equal_cost_paths_advertise_the_worst_hop_count: ORDERED, "
        join up down down2; route down down2
        down: mapping 30 hops=2 => ip -> down 30, 16 -> down 30, up: mapping 16 hops=3
        down2: mapping 40 hops=5
        => ip -> down 30 + down2 40, 16 -> down 30 + down2 40, up: mapping 16 hops=6
        down: mapping 30 hops=3
        down: mapping 30 hops=0 => up: mapping 16 hops=0";

    a_label_is_used_only_over_links_with_an_adjacency: MAPPED, "
        route down down'
        link down' => ip -> down 30 + down' 30, 16 -> down 30 + down' 30
        unlink down => ip -> down' 30, 16 -> down' 30";

    a_withdrawn_address_is_no_next_hop: MAPPED, "
        down: address-withdraw => ip cut, 16 cut, up: withdraw 16";

    the_egress_advertises_implicit_null: ORDERED | INDEPENDENT, "
        join up; route local => up: mapping null";

    the_egress_can_advertise_explicit_null: "transport-address-v6 = '2001:db8::1'
        
        labels.egress = 'explicit-null'
        join up; route local => up: mapping 0
        route local for 2001:db8::/32 => up: mapping 2 for 2001:db8::/32";

    the_egress_can_advertise_a_label_and_keep_it_as_a_transit: INDEPENDENT, "
        labels.egress = 'label'
        join down; route local => 16 -> local, down: mapping 16
        down: mapping 30
        route down => ip -> down 30, 16 -> down 30";

    a_former_egress_replaces_its_null_after_the_release: INDEPENDENT, "
        join up; route local => up: mapping null
        route down => up: withdraw null
        up: release null => up: mapping 16";

    a_route_out_of_the_ldp_network_ends_here: ORDERED, "
        join up; route outside => up: mapping null";

    a_proxy_egress_ends_the_fecs_that_its_filter_names: ORDERED, "
        policy.proxy-egress = ['198.51.100.1/32']
        join up down
        route down => up: mapping null, down: mapping null
        down: mapping 30
        route down for other";

    an_unknown_tlv_marked_for_forwarding_goes_upstream: ROUTED, "
        down: mapping 30 tlv=999 => ip -> down 30, 16 -> down 30, up: mapping 16 tlv=999
        down: mapping 30 => up: mapping 16";

    a_reserved_label_that_is_no_null_is_released: ROUTED, "
        down: mapping 1 => down: release 1, protocol error
        down: mapping null => ip -> down null, 16 -> down null, up: mapping 16";
}
