//! A reload sends the difference, and no more.

use super::scenes::*;

conversations! {
    a_reload_that_concerns_no_label_sends_nothing: MAPPED | EAGER_MAPPED | ACCESS_UP,
        "reload policy.allocate = ['0.0.0.0/0 ge 32']
        reload labels.repair = 'break-before-make'
        reload timers.request-backoff = '3s'";

    a_fec_learned_before_its_interface_gets_a_real_label: INDEPENDENT,
        "without-ldp = down
        join up; route down => up: mapping null
        reload without-ldp = none => up: withdraw null
        up: release null => up: mapping 16
        join down => down: mapping 16
        down: mapping 30 => ip -> down 30, 16 -> down 30";

    a_link_taken_out_of_ldp_makes_this_the_egress: MAPPED,
        "reload without-ldp = down => ip cut, 16 cut, up: withdraw 16, down: mapping null
        up: release 16 => 16 freed, up: mapping null";

    allocate_is_narrowed_and_widened:
        "join up; route local => up: mapping null
        route local for 203.0.113.0/24 => up: mapping null for 203.0.113.0/24
        reload policy.allocate = ['0.0.0.0/0 ge 32'] => up: withdraw null for 203.0.113.0/24
        up: release null for 203.0.113.0/24
        reload policy.allocate = ['any'] => up: mapping null for 203.0.113.0/24";

    advertise_is_widened_before_the_release_comes: MAPPED,
        "reload policy.advertise = [] => 16 cut, up: withdraw 16
        reload policy.advertise = ['any']
        up: release 16 => 16 -> down 30, up: mapping 16";

    a_liberal_lsr_keeps_a_label_that_it_does_not_accept: EAGER_MAPPED,
        "reload policy.accept = [] => ip cut, 16 cut
        reload policy.accept = ['any'] => ip -> down 30, 16 -> down 30";

    a_conservative_lsr_releases_it_and_asks_again: CONSERVATIVE,
        "policy.allocate = []
        join down; route down => down: request #1
        down: mapping 30 #1 => ip -> down 30
        reload policy.accept = [] => ip cut, down: release 30
        reload policy.accept = ['any'] => down: request #2";

    even_a_pinned_lsp_obeys_accept: MERGE | NON_MERGE, READY,
        "want pinned => down: request #1 pinned
        down: mapping 30 #1 => ip -> down 30
        reload policy.accept = [] => ip cut, down: release 30
        reload policy.accept = ['any'] => down: request #2 pinned";

    an_on_demand_label_that_is_denied_is_withdrawn: MERGE | NON_MERGE, UP,
        "reload policy.advertise = [] => 16 cut, up: withdraw 16, down: release 30
        up: release 16 => 16 freed";

    an_open_request_that_is_denied_is_refused: MERGE | NON_MERGE, ASKED,
        "reload policy.allocate = [] => up: no-route #7, down: abort #1";

    a_queued_request_that_is_denied_is_refused:
        "join up; up: request #7 queue
        reload policy.advertise = [] => up: no-route #7";

    request_starts_and_ends_an_lsp: MERGE | NON_MERGE, READY,
        "reload policy.request = ['any'] => down: request #1
        reload policy.request = [] => down: abort #1";

    proxy_egress_ends_an_on_demand_lsp_here: MERGE | NON_MERGE, UP,
        "reload policy.proxy-egress = ['any'] => 16 cut, up: withdraw 16, down: release 30
        up: release 16 => 16 freed
        up: request #8 => up: mapping null #8
        reload policy.proxy-egress = [] => up: withdraw null";

    the_egress_label_is_withdrawn_before_the_new_one_is_given:
        "labels.egress = 'explicit-null'
        route local
        reload labels.egress = 'implicit-null'; join up => up: mapping null
        reload labels.egress = 'explicit-null' => up: withdraw null
        reload labels.egress = 'label'
        up: release null => 16 -> local, up: mapping 16";

    an_on_demand_peer_asks_again_for_the_egress_label: MERGE | NON_MERGE, AT_EGRESS,
        "reload labels.egress = 'implicit-null' => 16 cut, up: withdraw 16
        up: release 16 => 16 freed
        up: request #8 => up: mapping null #8";

    control_changes_for_unsolicited_peers: ROUTED,
        "reload labels.control = 'independent' => up: mapping 16, down: mapping 16
        reload labels.control = 'ordered' => up: withdraw 16, down: withdraw 16";

    control_changes_for_on_demand_peers: MERGE | NON_MERGE, ASKED,
        "reload labels.control = 'independent' => up: mapping 16 #7
        reload labels.control = 'ordered' => up: withdraw 16, down: abort #1";

    conservative_retention_releases_what_is_not_used: MAPPED,
        "up: mapping 40
        reload labels.retention = 'conservative' => up: release 40";

    a_configured_lsp_is_added_pinned_and_removed: MERGE | NON_MERGE, READY,
        "reload lsp = [{ fec = '198.51.100.1/32' }] => down: request #1
        down: mapping 30 #1 => ip -> down 30
        reload lsp = [{ fec = '198.51.100.1/32', pinned = true }]
        => ip cut, down: request #2 pinned
        down: mapping 31 #2 => ip -> down 31, down: release 30
        route down2; wait 5s
        reload lsp = [] => ip cut, down: release 31";

    an_lsp_that_the_operator_added_stays: MERGE | NON_MERGE, IMPOSED,
        "reload lsp = [{ fec = '198.51.100.1/32' }]
        reload lsp = []
        switch => ip -> down 30";

    an_lsp_that_the_operator_removed_stays_away: MERGE | NON_MERGE, READY,
        "reload lsp = [{ fec = '198.51.100.1/32' }] => down: request #1
        unwant => down: abort #1
        reload timers.hello-interval = '2s'";

    a_lower_limit_sheds_only_the_excess:
        "join down; down: mapping 30; down: mapping 31 for other
        reload neighbor = [{ lsr-id = '192.0.2.5', max-bindings = 1 }] => down: release 30
        fecs => 198.51.100.2/32";
}
