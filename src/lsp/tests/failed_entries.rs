//! What becomes of a label when the switch reports that its entry has failed.

use super::scenes::*;

conversations! {
    each_peer_gets_a_fresh_label_as_it_releases_one_that_was_taken_over: MAPPED, "
        join up2 => up2: mapping 16
        entry 16 taken => 16 cut, up: withdraw 16, up2: withdraw 16
        broken => 198.51.100.1/32
        up: release 16 => 17 -> down 30, up: mapping 17
        up2: release 16 => 16 freed, up2: mapping 17
        entry 16 gone
        broken";

    independent_control_leaves_a_label_that_was_taken_over: EAGER_MAPPED, "
        entry 16 taken => 16 cut, up: withdraw 16, down: withdraw 16
        lose up
        down: release 16 => 16 freed, 17 -> down 30, down: mapping 17
        entry 16 gone";

    a_label_whose_entry_is_lost_is_withdrawn: MAPPED, "
        entry 16 lost => 16 cut, up: withdraw 16
        entry 16 installed";

    a_new_entry_that_is_refused_counts_as_broken_and_draws_no_withdraw: MAPPED, "
        entry 16 refused
        broken => 198.51.100.1/32
        entry 16 installed
        broken";

    an_on_demand_label_is_withdrawn_too: NON_MERGE | MERGE, UP, "
        entry 16 taken => 16 cut, up: withdraw 16, down: release 30
        up: release 16 => 16 freed
        entry 16 gone";

    a_panic_keeps_count_of_the_old_label_and_the_fresh_one: MAPPED, "
        join up2 => up2: mapping 16
        entry 16 taken => 16 cut, up: withdraw 16, up2: withdraw 16
        up: release 16 => 17 -> down 30, up: mapping 17
        panic; down: mapping 30 => 17 cut, ip cut, up: withdraw 17, up2: withdraw 16
        up: release 17 => 17 freed
        up2: release 16 => 16 freed";
}
