//! Next hops on tunnels: routes that name only a device, and peers that send only targeted Hellos.

use crate::lsp::tests::scenes::*;

conversations! {
    a_route_that_names_only_a_device_uses_the_label_of_its_one_neighbor: "
        join down; route dev:down
        down: mapping 30 => ip -> down 30
        unlink down => ip cut";

    an_on_demand_lsp_is_requested_from_the_far_end_of_a_device: NON_MERGE | MERGE, "
        join up down; route dev:down
        up: request #7 => down: request #1
        down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7";

    a_device_without_ldp_ends_the_lsp: "
        join up; route dev:outside => up: mapping null";

    an_adopted_entry_without_a_gateway_stays_until_its_label_is_confirmed: "
        graceful-restart.enabled = true
        adopt dev:down 30
        route dev:down; routes-known
        join down
        down: mapping 31 => ip -> down 31, 20 -> down 31";

    a_targeted_peer_is_a_next_hop_only_in_the_subnet_of_a_multipoint_tunnel: "
        discovery.accept-targeted = ['any']
        join down; link targeted:down; unlink down; route down; down: mapping 30
        device down multipoint
        device down numbered => ip -> down 30
        unlink targeted:down => ip cut";

    a_targeted_peer_is_no_next_hop_on_a_lan: "
        discovery.accept-targeted = ['any']
        device down numbered; join down; link targeted:down; route down
        down: mapping 30 => ip -> down 30
        unlink down => ip cut";

    an_adjacency_that_only_protects_a_session_makes_no_neighbor_on_a_tunnel: "
        device down multipoint; device down numbered
        join down; link targeted:down; unlink down; route down; down: mapping 30
        reload discovery.accept-targeted = ['any'] => ip -> down 30";

    a_targeted_peer_gets_no_label_while_a_multipoint_tunnel_drops_them: "
        discovery.accept-targeted = ['any']
        device up multipoint; closed up; join up; link targeted:up; unlink up; route local
        closed => up: mapping null";
}
