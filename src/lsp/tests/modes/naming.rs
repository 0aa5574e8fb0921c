//! The other ways to name a FEC: the wildcard, and RFC 3036's Host Address.

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

const TWO_FECS: Scene = MAPPED.then(
    "route down for other
    down: mapping 31 for other
    => ip -> down 31 for other, 17 -> down 31 for other, up: mapping 17 for other",
);

conversations! {
    a_wildcard_withdraw_takes_all_of_one_peers_labels: TWO_FECS, "
        up: withdraw for *
        down: withdraw for * => ip cut, 16 cut, ip cut for other, 17 cut for other,
        up: withdraw 16, up: withdraw 17 for other";

    a_wildcard_withdraw_with_a_label_takes_only_that: TWO_FECS, "
        down: withdraw 31 for * => ip cut for other, 17 cut for other, up: withdraw 17 for other";

    a_wildcard_release_returns_all_of_one_peers_labels: TWO_FECS, "
        down: release for *
        up: release 17 for * => 17 cut for other, 17 freed
        up: release for * => 16 cut, 16 freed";

    wildcards_reach_on_demand_lsps: NON_MERGE | MERGE, UP, "
        down: withdraw for * => 16 cut, up: withdraw 16
        up: release for * => 16 freed";

    wildcards_leave_open_requests_alone: NON_MERGE | MERGE, ASKED, "
        down: withdraw for *; up: release for *
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7";

    a_host_address_is_echoed_to_its_sender_alone: NON_MERGE | MERGE, READY, "
        up: request #7 for 198.51.100.1 => down: request #1
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7 for 198.51.100.1
        route none; wait 2s => 16 cut, up: withdraw 16 for 198.51.100.1, down: release 30
        up: release 16 for 198.51.100.1 => 16 freed";

    a_label_for_a_host_address_is_released_by_that_name: ROUTED, "
        down: mapping 30 for 198.51.100.1 => ip -> down 30, 16 -> down 30, up: mapping 16
        down: mapping 31 for 198.51.100.1
        => ip -> down 31, 16 -> down 31, down: release 30 for 198.51.100.1
        down: withdraw 31 for 198.51.100.1
        => ip cut, 16 cut, up: withdraw 16, down: release 31 for 198.51.100.1";

    an_unsolicited_peer_gets_a_host_address_only_in_reply: MAPPED, "
        up: request #7 for 198.51.100.1 => up: mapping 16 #7 for 198.51.100.1
        down: mapping 30 hops=1 => up: mapping 16 hops=2";

    a_host_address_is_not_remembered_for_its_own_sake: NON_MERGE | MERGE | LIBERAL, "
        join up
        up: request #7 for 198.51.100.7 => up: no-route #7
        up: release 16 for 198.51.100.8
        up: withdraw 30 for 198.51.100.9 => up: release 30 for 198.51.100.9
        fecs";
}
