//! A pinned LSP at a transit LSR (RFC 3215 2.1, RFC 3212 4.9).

use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::Scene;

const PINNED: Scene = READY.then(
    "up: request #7 pinned => down: request #1 pinned
    down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7",
);

conversations! {
    a_pinned_lsp_ignores_the_route: NON_MERGE | MERGE, ORDERED | INDEPENDENT, PINNED, "
        route down2; wait 5m
        route up; wait 5m
        route none; wait 5m
        switch => 16 -> down 30";

    it_follows_the_route_until_it_is_up: NON_MERGE | MERGE, READY, "
        up: request #7 pinned => down: request #1 pinned
        route down2 => down: abort #1, down2: request #2 pinned";

    a_broken_pinned_lsp_is_left_to_its_ingress: NON_MERGE | MERGE, PINNED, "
        route down2
        unlink down => 16 cut, up: withdraw 16, down: release 30";

    independent_control_does_not_ask_again_for_it: NON_MERGE | MERGE, INDEPENDENT, PINNED, "
        down: withdraw 30 => 16 cut, up: withdraw 16, down: release 30";

    it_may_take_another_link_to_the_same_peer: NON_MERGE | MERGE, PINNED, "
        link down'; route down'
        unlink down => 16 -> down' 30";

    an_lsp_that_moves_does_not_merge_into_it: MERGE, PINNED, "
        up2: request #8 => down: request #2
        down: mapping 31 #2 => 17 -> down 31, up2: mapping 17 #8
        route down2; wait 1s => down2: request #3
        down2: mapping 40 #3 => 17 -> down2 40, down: release 31
        switch => 16 -> down 30, 17 -> down2 40";

    it_does_not_merge_into_an_lsp_that_moves: MERGE, UP, "
        up2: request #8 pinned => down: request #2 pinned";

    /// The first LSP's path may be one that the routes further on have left.
    nor_into_another_pinned_lsp: MERGE, PINNED, "
        up2: request #8 pinned => down: request #2 pinned";

    its_request_starts_a_path_vector_at_a_merging_lsr: MERGE, DETECTING, READY, "
        want pinned => down: request #1 hops=1 path=me pinned";

    it_keeps_an_unsolicited_next_hop: ACCESS, "
        down: mapping 30 => ip -> down 30, 16 -> down 30, down2: mapping 16
        up: request #7 pinned => 17 -> down 30, up: mapping 17 #7
        down2: mapping 40
        route down2 => ip -> down2 40, 16 -> down2 40, down: mapping 16, down2: withdraw 16
        wait 5m
        down: withdraw 30 => 17 cut, up: withdraw 17, down: release 30";

    /// The peer's link may have failed, which looks the same as a restart.
    it_leaves_a_restarting_next_hop_if_the_route_does: ACCESS, "
        down: mapping 30 => ip -> down 30, 16 -> down 30, down2: mapping 16
        up: request #7 pinned => 17 -> down 30, up: mapping 17 #7
        down2: mapping 40
        suspend down
        route down2 => 17 cut, ip -> down2 40, 16 cut, up: withdraw 17, down2: withdraw 16";
}
