//! The cells of the state table, in the order of RFC 8077.

use super::script::run;

/// A pseudowire that is up with the default settings.
const UP: &str = "configure
    up => mapping 16 c1 s0
    mapping 90 c1 s0
    ? up 16/90 c1
";

fn run_when_up(script: &str) -> super::End {
    run(&format!("{UP}{script}"))
}

#[test]
fn a_mapping_is_kept_until_its_pseudowire_is_configured() {
    run("up
        mapping 90 c1 s6
        status s0
        configure => mapping 16 c1 s0
        ? up 16/90 c1
        file => withdraw 16 c1
        release 16
        configure => mapping 17 c1 s0
        ? up 17/90 c1");
}

#[test]
fn over_the_limit_only_configured_mappings_are_kept_and_a_released_one_is_requested() {
    run("file limits.pseudowire-mappings = 1
        up
        mapping 80 c1 id=1
        mapping 81 c1 id=1 => release 80 c1 id=1
        mapping 90 c1 s0 => release 90 c1
        configure [limits]; pseudowire-mappings = 1 => request c1; mapping 16 c1 s0
        mapping 90 c1 s0
        ? up 16/90 c1");
}

#[test]
fn each_mismatch_is_named_and_keeps_the_pseudowire_down() {
    let end = run("configure
        ? no-session 16/- c1
        up => mapping 16 c1 s0
        ? not-mapped 16/- c1
        mapping 80 c1 s0 id=101
        ? id-mismatch 16/- c1
        mapping 81 c1 s0 type=4
        ? type-mismatch 16/- c1
        mapping 3 c1 s0
        ? reserved-label 16/- c1
        mapping 90 c1 s0 mtu=0 => release implicit-null c1
        ? mtu-mismatch 16/- c1
        mapping 90 c1 s0 mtu=9000
        ? mtu-mismatch 16/- c1");
    assert_eq!(
        end.view().text.unwrap(),
        "our MTU is 1500, and the peer's is 9000"
    );
}

#[test]
fn faults_are_signalled_by_status_in_both_directions() {
    let end = run_when_up(
        "fault port => status c1 s6
        ? attachment-fault 16/90 c1
        fault port lsp driver => status c1 s23
        fault lsp => status c1 s16
        ? no-lsp 16/90 c1
        fault room => status c1 s0
        status s2
        ? remote-attachment-fault 16/- c1
        status s8
        ? remote-core-fault 16/- c1
        status s32
        ? remote-not-forwarding 16/- c1
        status s0
        ? up 16/90 c1",
    );
    assert!(end.view().warning.unwrap().contains("1530"));
}

#[test]
fn a_peer_without_the_status_tlv_hears_of_faults_by_withdrawal() {
    run("configure
        fault port
        up => mapping 16 c1 s6
        mapping 90 c1 => withdraw 16 c1
        fault none
        request => no-route
        ? renegotiating 16/90 c1
        release 16 => mapping 16 c1 s0
        fault lsp => withdraw 16 c1
        release
        request => no-route
        withdraw 90 => release 90 c0
        fault none => mapping 16 c1 s0
        ? withdrawn 16/- c1");
    run("configure pw-status = false
        fault port
        up
        mapping 90 c1 s0
        fault none => mapping 16 c1
        fault port => withdraw 16 c1");
}

#[test]
fn the_control_word_is_negotiated_when_the_peer_s_mapping_comes_first() {
    for (theirs, preferred, ours, outcome) in [
        ("c0", true, "c0", "up 16/90 c0"),
        ("c0", false, "c0", "up 16/90 c0"),
        ("c1", true, "c1", "up 16/90 c1"),
        ("c1", false, "c0", "control-word-mismatch 16/- c0"),
    ] {
        run(&format!(
            "up
            mapping 90 {theirs} s0
            configure control-word = {preferred} => mapping 16 {ours} s0
            ? {outcome}"
        ));
    }
}

#[test]
fn the_control_word_is_negotiated_when_our_mapping_goes_first() {
    run("configure
        up => mapping 16 c1 s0
        mapping 90 c0 s0 => withdraw 16 c1 wrong-c-bit; mapping 17 c0 s0
        release 16
        ? up 17/90 c0");
    run("configure control-word = false
        up => mapping 16 c0 s0
        mapping 90 c1 s0
        ? control-word-mismatch 16/- c0
        withdraw 90 c1 wrong-c-bit => release 90 c1
        mapping 90 c0 s0
        ? up 16/90 c0");
}

#[test]
fn either_end_can_negotiate_the_control_word_again() {
    run("configure control-word = false
        up => mapping 16 c0 s0
        mapping 90 c0 s0
        configure => release 90 c0; withdraw 16 c0
        release 16 => request c1
        ? renegotiating 16/- c1
        mapping 90 c1 s0 => mapping 16 c1 s0
        ? up 16/90 c1");
    run("up
        mapping 90 c0 s0
        configure => mapping 16 c0 s0
        request => mapping 16 c0 s0 for=7
        release 16
        ? released 16/- c0
        withdraw 90 => release 90 c0
        request => mapping 16 c1 s0 for=7");
}

#[test]
fn an_answer_without_an_id_stands_for_the_mapping_that_we_released() {
    run_when_up(
        "configure control-word = false => release 90 c1; withdraw 16 c1
        release 16 => request c0
        mapping 91 id=0 mtu=0
        mapping 90 id=0 mtu=0 => mapping 16 c0 s0
        withdraw 90 c1 wrong-c-bit => release 90 c1
        mapping 90 c0 s0
        ? up 16/90 c0",
    );
}

#[test]
fn a_peer_that_has_withdrawn_for_a_fault_is_not_offered_the_control_word_again() {
    run("up
        mapping 90 c0
        configure => mapping 16 c0 s0
        withdraw 90 => release 90 c0
        fault lsp => withdraw 16 c0
        release 16
        fault none => mapping 16 c0 s0");
}

#[test]
fn wildcards_cover_a_group_or_a_type_or_everything() {
    run("configure
        up => mapping 16 c1 s0
        mapping 90 c1 s0 group=9
        status in-group group=8 s1
        withdraw in-group group=8 => release in-group group=8
        withdraw all type=4 => release all
        withdraw all 91 => release 91 all
        request all type=4
        request id=5 => no-route
        ? up 16/90 c1
        status in-group group=9 s1
        ? remote-not-forwarding 16/- c1
        request all => mapping 16 c1 s0 for=7");
    for withdrawal in [
        "withdraw in-group => release in-group group=0",
        "withdraw all type=5 => release all",
        "withdraw-every-fec",
    ] {
        run_when_up(&format!("{withdrawal}\n? not-mapped 16/- c1"));
    }
    run_when_up("release all\n? released 16/- c1\nmapping 90 c1 s0 => mapping 16 c1 s0");
}

#[test]
fn a_reload_signals_only_what_the_peer_must_know() {
    run_when_up(
        "configure attach = 'eth9'
        configure mtu = 9000 => withdraw 16 c1
        release 16 => mapping 16 c1 s0 mtu=9000
        ? mtu-mismatch 16/- c1
        configure type = 'ethernet-tagged' => withdraw 16 c1; mapping 17 c1 type=4 s0
        release 16
        ? type-mismatch 17/- c1",
    );
}

#[test]
fn a_lost_session_takes_the_peer_s_label_unless_the_peer_restarts() {
    run_when_up("down\n? no-session 16/- c1\nup => mapping 16 c1 s0");
    let restarting = "configure
        up-restartable => mapping 16 c1 s0
        mapping 90 c1 s0
        down
        ? up 16/90 c1 stale
        up-restartable => mapping 16 c1 s0";
    run(&format!(
        "{restarting}\nmapping 91 c1 s0\ndetach-first\n? up 16/91 c1"
    ));
    run(&format!("{restarting}\ndetach-first\n? not-mapped 16/- c1"));
}

#[test]
fn after_our_own_restart_the_same_labels_go_on_forwarding() {
    let restarted = "adopt c0
        configure
        ? up 20/90 c0 stale
        up => mapping 20 c0 s0";
    run(&format!(
        "{restarted}\nmapping 90 c0 s0\nend-holding\n? up 20/90 c0"
    ));
    run(&format!("{restarted}\nend-holding\n? not-mapped 20/- c0"));
}

#[test]
fn a_pseudowire_waits_for_a_label_and_gives_up_one_that_is_unusable() {
    let other = |id| format!("[[pseudowire]]; name = 'p{id}'; peer = '192.0.2.9'; id = {id}");
    let others = Vec::from_iter((1..=8).map(other));
    run(&format!(
        "file {all}\nconfigure {all}\nup\nrequest => no-route\n? no-local-label -/- c0
        configure {fewer} => mapping 16 c1 s0",
        all = others.join("; "),
        fewer = others[1..].join("; "),
    ));
    run_when_up(
        "fault 16 => withdraw 16 c1; mapping 17 c1 s1
        release 16
        fault none => status c1 s0
        ? up 17/90 c1",
    );
}

#[test]
fn mac_addresses_are_withdrawn_both_ways_in_a_vpls() {
    let end = run(
        "file vpls = [{ name = 'lan', id = 100, peers = ['192.0.2.2'] }]
        lose-macs
        up => mapping 16 c1 s0
        lose-macs => macs c1 [02:02:02:02:02:02]
        macs id=101
        macs",
    );
    assert_eq!(end.flushed, [[]]);
    assert!(run_when_up("macs").flushed.is_empty());
}

#[test]
fn a_block_that_panics_is_withdrawn_and_started_again() {
    run_when_up(
        "panic => withdraw 16 c1
        ? block-failed -/- c0
        release 16
        request => no-route
        fault port
        wait => mapping 17 c1 s6
        fault none => status c1 s0
        ? up 17/90 c1",
    );
}
