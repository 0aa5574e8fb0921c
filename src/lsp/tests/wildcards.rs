//! Typed wildcards (RFC 5918). `down` is 192.0.2.5.

use super::scenes::*;

conversations! {
    a_request_is_answered_for_each_fec_of_its_family_that_the_peer_may_have:
        "policy.advertise = ['198.51.100.0/24 le 32']
        join up up2; route local => up: mapping null, up2: mapping null
        route local for other => up: mapping null for other, up2: mapping null for other
        route local for 203.0.113.0/24
        up: release null for other
        up: request #7 for *6 => up: end of IPv6
        up: request #8 for *4 => up: mapping null #8, up: mapping null #8 for other, up: end of IPv4
        route local for 198.51.100.3/32
        => up: mapping null for 198.51.100.3/32, up2: mapping null for 198.51.100.3/32";

    under_ordered_control_a_label_that_comes_later_goes_unasked: ORDERED,
        "join up down; route down
        up: request #7 for *4 => up: end of IPv4
        down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16";

    a_release_may_have_crossed_the_answer: MAPPED,
        "up: request #7 for *4 => up: mapping 16 #7, up: end of IPv4
        up: release 16 => 16 cut, up: withdraw 16";

    on_demand_it_starts_the_lsps_that_the_peer_lacks: MERGE | NON_MERGE, READY,
        "up: request #7 for *4 => down: request #1, up: end of IPv4
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7
        up: request #8 for *4 => up: end of IPv4
        down: request #9 for *4 => down: end of IPv4";

    on_demand_it_passes_over_what_the_limit_has_no_room_for: MERGE | NON_MERGE, ASKED,
        "limits.requests = 1
        route down for other
        up: request #8 for *4 => up: end of IPv4";

    a_withdraw_takes_only_its_family_and_its_label:
        "policy.allocate = []
        join down; route down; route down for other
        down: mapping 30 => ip -> down 30
        down: mapping 31 for other => ip -> down 31 for other
        down: withdraw for *6
        down: withdraw 31 for *4 => ip cut for other
        down: withdraw for *4 => ip cut";

    a_release_takes_only_its_family_and_its_label: MAPPED,
        "up: release for *6
        up: release 17 for *4
        up: release 16 for *4 => 16 cut, 16 freed";

    a_wider_accept_asks_once_for_all_and_then_by_name_for_what_is_left: CONSERVATIVE,
        "policy.allocate = []
        policy.accept = []
        join down; down: capable; route down; route down for other
        down: mapping 30 => down: release 30
        down: mapping 31 for other => down: release 31 for other
        reload policy.accept = ['any'] => down: request all IPv4
        down: mapping 30 => ip -> down 30
        wait 1s => down: request #1 for other";

    a_narrower_accept_asks_for_nothing: CONSERVATIVE,
        "policy.allocate = []
        policy.accept = ['198.51.100.1/32']
        join down; down: capable; route down; down: mapping 30 => ip -> down 30, down: request #1
        down: mapping 31 for other => down: release 31 for other
        reload policy.accept = [] => ip cut, down: release 30";

    a_liberal_lsr_has_nothing_to_ask_for: EAGER_MAPPED,
        "down: capable
        reload policy.accept = [] => ip cut, 16 cut
        reload policy.accept = ['any'] => ip -> down 30, 16 -> down 30";

    a_higher_limit_asks_only_a_capable_peer_that_was_refused:
        "neighbor = [{ lsr-id = '192.0.2.5', max-bindings = 1 }]
        join down; down: capable; down: mapping 30
        reload neighbor = [{ lsr-id = '192.0.2.5', max-bindings = 2 }]
        down: mapping 31 for other
        down: mapping 32 for 203.0.113.0/24 => down: release 32 no-label-resources for 203.0.113.0/24
        down: incapable
        reload neighbor = [{ lsr-id = '192.0.2.5', max-bindings = 3 }]
        down: capable
        reload neighbor = [{ lsr-id = '192.0.2.5', max-bindings = 4 }] => down: request all IPv4
        reload neighbor = [{ lsr-id = '192.0.2.5', max-bindings = 5 }]";
}
