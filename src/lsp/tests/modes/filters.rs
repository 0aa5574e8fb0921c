//! `allocate`, `advertise`, `accept` and `request`. `up` is 192.0.2.2, and `down` 192.0.2.5.

use crate::lsp::tests::scenes::*;

conversations! {
    a_fec_without_a_local_label_is_still_imposed: ORDERED | INDEPENDENT,
        "policy.allocate = []
        join up down; route down
        down: mapping 30 => ip -> down 30
        up: request #7 => up: no-route #7";

    a_neighbors_advertise_replaces_the_general_one:
        "policy.advertise = []
        neighbor = [{ lsr-id = '192.0.2.2', advertise = ['any'] }]
        join up up2; route local => up: mapping null
        up2: request #7 queue => up2: no-route #7";

    an_on_demand_peer_that_is_denied_gets_no_route: MERGE | NON_MERGE, READY,
        "neighbor = [{ lsr-id = '192.0.2.2', advertise = [] }]
        up: request #7 => up: no-route #7
        up2: request #8 => down: request #1";

    a_next_hop_that_is_not_accepted_is_left_out_and_still_gets_no_label: ORDERED,
        "neighbor = [{ lsr-id = '192.0.2.5', accept = [] }]
        join up down down2; route down down2
        down: mapping 30
        down2: mapping 40 => ip -> down2 40, 16 -> down2 40, up: mapping 16";

    a_next_hop_that_is_not_accepted_is_not_asked: MERGE | NON_MERGE, READY,
        "policy.accept = []
        want
        up: request #7 => up: no-route #7";

    a_neighbors_request_holds_while_it_is_the_next_hop: MERGE | NON_MERGE,
        "neighbor = [{ lsr-id = '192.0.2.5', request = ['any'] }]
        join down down2; route down2
        route down => down: request #1
        down: mapping 30 #1 => ip -> down 30
        route down2 => ip cut, down: release 30";
}
