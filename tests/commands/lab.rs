//! `lsrd lab`.

use std::net::TcpStream;
use std::{fs, thread};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::support::{Ended, KeptLab, assert_has, finish, get, json, lsrd, request, write};

const UNSOLICITED: &str = include_str!("../../config/labs/unsolicited.toml");

/// Only a requires a password, so the session never starts.
const STUCK: &str = r#"
settle-timeout = "300ms"
router = [{ name = "a", discovery.require-password = true }, "b"]
link = [{ between = ["a", "b"] }]
"#;

fn lab(topology: &str) -> Ended {
    let directory = TempDir::new().unwrap();
    finish(lsrd(&["lab"]).arg(write(&directory, "lab.toml", topology)))
}

/// The part of a report under one heading, with each label as `#`: their order of issue is free.
fn section(report: &str, heading: &str) -> String {
    let mut sections = report.split("\n\n");
    let section = sections.find(|section| section.starts_with(heading));
    let section = section.unwrap_or_else(|| panic!("no {heading:?} in:\n{report}"));
    let blur = |word| match word {
        _ if is_numbered_arrow(word) => "-#->",
        _ => word,
    };
    Vec::from_iter(section.split(' ').map(blur)).join(" ")
}

fn is_numbered_arrow(word: &str) -> bool {
    let label = word.strip_prefix('-').and_then(|w| w.strip_suffix("->"));
    label.is_some_and(|label| label.parse::<u32>().is_ok())
}

#[test]
fn the_built_in_example_merges_and_repairs() {
    let report = finish(&mut lsrd(&["lab"])).succeeded();
    let start = section(&report, "Start");
    assert_has(&start, "+ west -#-> hub -#-> north -pop-> exit\n");
    assert_has(&start, "hub merges 2 labels for 198.51.100.0/24 into 1");
    let repair = "~ east -#-> hub -#-> south -pop-> exit   (was east hub north exit)";
    assert_has(&section(&report, "Step 1"), repair);
    assert_has(&report, "All held");
}

#[test]
fn a_repair_keeps_the_upstream_label_and_can_be_traced() {
    let report = finish(&mut lsrd(&["lab", "--trace", "config/labs/repair.toml"])).succeeded();
    assert_has(&report, "+ a -1/33-> b -2/33-> c -3/33-> d\n");
    let repair = section(&report, "Step 1");
    assert_has(&repair, "~ a -1/33-> b -4/33-> e -5/33-> d   (was a b c d)");
    let of_b = repair
        .lines()
        .filter_map(|line| line.strip_prefix("    b  192.0.2.4/32 "));
    let expected = [
        "nonmerge-lsp #2: established --new-next-hop--> established; for a",
        "nonmerge-trigger #3: idle --new-next-hop--> new-nh-retry; moves #2 to e",
        "nonmerge-trigger #3: new-nh-retry --retry-timeout--> new-nh-response-awaited; moves #2 to e",
        "nonmerge-lsp #4: idle --set-up--> response-awaited; sends label-request to e",
        "nonmerge-lsp #4: response-awaited --ldp-mapping--> established; label 4/33 from e",
        "nonmerge-trigger #3: new-nh-response-awaited --lsp-up--> idle; moves #2 to e",
        "nonmerge-lsp #2: established --destroy--> idle; for a",
        "nonmerge-lsp #4: established --cross-connect--> established; for a",
        "registry: label-unused; sends label-release 2/33 to c",
    ];
    assert_eq!(Vec::from_iter(of_b), expected);
}

#[test]
fn a_chart_has_each_message_in_its_order() {
    let arguments = ["lab", "--trace=chart", "config/labs/repair.toml"];
    let chart = "Step 1: set the cost of the link between b and c to 30
  192.0.2.4/32
    b     c     d     e
    |---------------->|  request
    |     |     |<----|  request
    |     |     |---->|  mapping 5/33
    |<----------------|  mapping 4/33
    |---->|     |     |  release 2/33
    |     |---->|     |  release 3/33
  Settled";
    assert_has(&finish(&mut lsrd(&arguments)).succeeded(), chart);
}

#[test]
fn a_trace_gives_the_reason_for_a_refusal() {
    let arguments = ["lab", "--trace", "config/labs/routing-loop.toml"];
    let refusal = "b  192.0.2.5/32 registry: ldp-request; from d; \
                   sends notification (loop-detected) to d; reason: the path loops or is too long\n";
    assert_has(&finish(&mut lsrd(&arguments)).succeeded(), refusal);
}

#[test]
fn six_labels_merge_into_two() {
    let report = lab(include_str!("../../config/labs/merge-limit.toml")).succeeded();
    assert_has(&report, "switch merges 6 labels for 198.51.100.0/24 into 2");
}

#[test]
fn a_routing_loop_is_caught_and_the_lsp_returns_after_it() {
    let example = include_str!("../../config/labs/routing-loop.toml");
    // By default the old path outlasts the retries by far.
    let (with_default_timers, _) = example.split_once("[timers]").unwrap();
    for topology in [example, with_default_timers] {
        let report = lab(topology).succeeded();
        let looped = section(&report, "Step 1");
        assert_has(&looped, "a: no further, since the routes loop");
        assert_has(&looped, "with Loop Detected");
        assert_has(&section(&report, "Step 2"), "a -#-> b -#-> c -pop-> e");
    }
}

#[test]
fn an_undetected_loop_fails_the_lab() {
    let topology = r#"
        router = ["a", "b", "c"]
        link = [{ between = ["a", "b"] }, { between = ["b", "c"] }]
        step = [{ route = "192.0.2.3/32", at = "b", via = "a" }]
        labels.control = "independent"
    "#;
    assert_has(
        &lab(topology).failed(1, "after step 1"),
        "loop: the packet has been at a before",
    );
}

#[test]
fn an_access_ring_goes_round_a_cut() {
    let report = lab(include_str!("../../config/labs/access-ring.toml")).succeeded();
    let around = "access1 -#-> access2 -#-> aggregation2 -#-> core -pop-> service";
    assert_has(&section(&report, "Step 1"), around);
}

#[test]
fn frames_follow_the_lsps_and_a_pseudowire_that_is_down_fails_the_lab() {
    let example = include_str!("../../config/labs/pseudowires.toml");
    let report = lab(example).succeeded();
    for heading in ["Start", "Step 1", "Step 4"] {
        let section = section(&report, heading);
        assert_has(&section, "  blue   c -> a\n  green  a -> c, d\n");
        assert_has(&section, "Frames: 5 sent, 8 came out");
    }
    assert_has(&section(&report, "Step 3"), "Frames: 4 sent, 4 came out");

    let mismatch = lab(&example.replacen("id = 100", "id = 100, mtu = 1400", 1));
    assert_has(
        &mismatch.stdout,
        "! a frame from blue of a did not reach blue of c",
    );
    let unpaired = lab(&example.replacen("id = 100", "id = 101", 1));
    assert_has(&unpaired.stderr, "blue has no far end");
}

#[test]
fn each_family_has_its_own_lsps() {
    let report = lab(include_str!("../../config/labs/dual-stack.toml")).succeeded();
    let start = section(&report, "Start");
    assert_has(&start, "198.51.100.0/24  + a -#-> b -explicit-null-> d");
    assert_has(&start, "2001:db8:d::/48  + a -#-> b -explicit-null-> d");
    assert_has(&start, "LSPs: 21 new\n  Packets: 84 sent, 84 arrived");
    let detour = section(&report, "Step 3");
    assert_has(&detour, "2001:db8:d::/48  ~ a -#-> c -explicit-null-> d");
    assert_has(&detour, "LSPs: 1 changed");
}

#[test]
fn ipv6_lsps_are_set_up_on_demand_over_circuits() {
    let topology = r#"
        router = [
            { name = "a", lsp = [{ fec = "2001:db8::/32" }] },
            { name = "b", labels.merge = false },
            "c",
            { name = "d", prefixes = ["2001:db8::/32"], labels.egress = "label" },
        ]
        link = [
            { between = ["a", "b"], atm = { vpi = [1, 1], vci = [33, 99] } },
            { between = ["b", "c"], frame-relay = { dlci = [100, 199] } },
            { between = ["c", "d"] },
        ]
        labels.advertisement = "on-demand"
    "#;
    let report = lab(topology).succeeded();
    assert_has(&report, "2001:db8::/32  + a ");
    assert_has(&report, "Packets: 4 sent, 4 arrived");
}

#[test]
fn a_pinned_lsp_stays_where_it_is() {
    let topology = r#"
        router = [{ name = "a", lsp = [{ fec = "192.0.2.3/32", pinned = true }] }, "b", "c"]
        link = [{ between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["a", "c"], cost = 50 }]
        step = [{ link = ["a", "c"], cost = 1 }]
        labels.advertisement = "on-demand"
    "#;
    assert_has(
        &section(&lab(topology).succeeded(), "Step 1"),
        "LSPs: 1 unchanged",
    );
}

#[test]
fn a_pinned_lsp_is_not_merged_and_keeps_its_whole_path_until_that_breaks() {
    let report = lab(include_str!("../../config/labs/pinning.toml")).succeeded();
    assert!(!section(&report, "Start").contains("merges"), "{report}");
    let rerouted = section(&report, "Step 1");
    assert_has(&rerouted, "~ f -#-> b -#-> e -#-> d   (was f b c d)");
    assert_has(&rerouted, "LSPs: 1 changed, 1 unchanged");
    let broken = section(&report, "Step 2");
    assert_has(&broken, "~ a -#-> b -#-> e -#-> d   (was a b c d)");
}

#[test]
fn with_global_repair_only_the_ingress_has_a_trigger() {
    let arguments = ["lab", "--trace", "config/labs/global-repair.toml"];
    let report = finish(&mut lsrd(&arguments)).succeeded();
    for (step, path) in [
        ("Step 1", "~ a -#-> b -#-> e -pop-> d"),
        ("Step 2", "~ a -#-> b -#-> c -pop-> d"),
        ("Step 3", "~ a -#-> e -pop-> d"),
    ] {
        assert_has(&section(&report, step), path);
    }
    let triggers = Vec::from_iter(report.lines().filter(|it| it.contains("merge-trigger")));
    let is_of_a = |line: &&str| line.starts_with("    a  ");
    assert!(
        !triggers.is_empty() && triggers.iter().all(is_of_a),
        "{report}"
    );
}

#[test]
fn cells_arrive_over_unsolicited_atm_until_a_link_has_no_circuit_left() {
    let example = include_str!("../../config/labs/unsolicited-atm.toml");
    let report = lab(example).succeeded();
    let start = section(&report, "Start");
    assert_has(&start, "LSPs: 20 new");
    assert_has(&start, "Packets: 80 sent, 80 arrived");
    assert_has(&section(&report, "Step 1"), "-> d   (was a b c d)");

    let narrow = example.replace("[1, 1], vci = [33, 99]", "[1, 1], vci = [33, 34]");
    let directory = TempDir::new().unwrap();
    let file = write(
        &directory,
        "lab.toml",
        &format!("timers.repair-deadline = '1s'\n{narrow}"),
    );
    let report = finish(lsrd(&["lab", "--trace"]).arg(file)).failed(1, "at the start");
    assert_has(
        &report,
        "--> resource-awaited; for a; reason: no label is free",
    );
}

#[test]
fn frame_relay_has_dlcis_of_both_sizes() {
    let report = lab(include_str!("../../config/labs/frame-relay.toml")).succeeded();
    assert_has(&report, "+ a -dlci 100-> b -dlci 200-> c -dlci 300-> d\n");
    assert_has(&report, "~ a -dlci 100-> b -dlci 5000-> d   (was a b c d)");
}

#[test]
fn a_wanted_lsp_that_never_exists_fails_the_lab() {
    let topology = r#"
        router = [
            { name = "a", lsp = [{ fec = "198.51.10.0/24" }, { fec = "192.0.2.3/32" }] },
            { name = "b", prefixes = ["198.51.100.0/24"], policy.request = ["10.0.0.0/8"] },
            { name = "c", lsp = [{ fec = "192.0.2.3/32" }] },
        ]
        link = [{ between = ["a", "b"] }]
    "#;
    let report = lab(topology).failed(1, "4 wanted LSPs never existed");
    for line in [
        "! a wants an LSP to 198.51.10.0/24, and never had one: no router owns that prefix; \
         did you mean 198.51.100.0/24?",
        "! a wants an LSP to 192.0.2.3/32, and never had one: no path led to the prefix's owner",
        "! c wants an LSP to 192.0.2.3/32, and never had one: c is the egress itself",
        "! the policy.request of b permits no prefix that a router owns",
    ] {
        assert_has(&report, line);
    }
    assert!(!report.contains("All held"));
}

#[test]
fn routes_that_commands_add_are_followed() {
    let mut lab = KeptLab::start(
        "router = ['a', 'b', 'c']
        link = [{ between = ['a', 'b'] }, { between = ['b', 'c'] }, { between = ['a', 'c'] }]",
    );
    let [a, b] = ["a", "b"].map(|name| lab.router(name).0);
    let to_b = json(&a, &["switch", "192.0.2.2/32"]);
    let gateway = to_b[0]["out"][0]["next_hop"].as_str().unwrap();
    let add = |at, words: &[&str]| {
        finish(lsrd(&["route", "add"]).args(words).arg("--socket").arg(at)).succeeded();
    };
    add(&a, &["203.0.113.0/24", "--via", gateway]);
    add(&a, &["192.0.2.3/32", "--via", gateway]);
    add(&b, &["203.0.113.0/24"]);
    let report = section(lab.step("link = ['a', 'c'], cost = 11").trim(), "Step 1");
    assert_has(&report, "+ a -pop-> b\n");
    assert_has(&report, "~ a -#-> b -pop-> c   (was a c)");
    assert!(!report.contains(" ! "), "{report}");

    add(&a, &["203.0.114.0/24", "--via", gateway]);
    let report = lab.step("link = ['a', 'c'], cost = 12");
    assert!(!report.contains(" ! "), "{report}");
}

#[test]
fn a_router_that_starts_again_keeps_its_ports() {
    let mut lab = KeptLab::start("router = ['a']");
    let (socket, metrics) = lab.router("a");
    let line = lab
        .process
        .said
        .lines()
        .find_map(|it| it.strip_prefix("Web page: http://"));
    let page = line.unwrap().trim_end_matches('/').to_owned();
    let browse = |address: &str, line| request(TcpStream::connect(address).unwrap(), line, address);
    let router_s_page = || {
        let topology = browse(&page, "GET /v1/topology");
        let (_, rest) = topology.split_once("\"page\":\"http://").unwrap();
        rest.split_once('/').unwrap().0.to_owned()
    };
    let before = router_s_page();
    lab.step("stop = 'a'");
    lab.step("start = 'a'");
    assert_eq!(router_s_page(), before);
    assert_has(&browse(&before, "GET /"), "<html");
    assert_has(&get(&metrics, "/metrics"), "lsrd_fecs");
    assert_eq!(json(&socket, &["neighbors"]), serde_json::json!([]));
}

#[test]
fn the_unsolicited_example_shows_each_change() {
    let report = lab(UNSOLICITED).succeeded();
    let start = section(&report, "Start");
    assert_has(&start, "+ a -#-> b -#-> d -#-> e\n");
    assert_has(&start, "  a -#-> c -#-> d ...\n");
    assert_has(&start, "LSPs: 24 new");
    let cut = section(&report, "Step 2: cut the link between b and d");
    assert_has(&cut, "with 4 sessions");
    assert_has(&cut, "~ b -#-> a -#-> c -pop-> d   (was b d)");
    assert_has(&section(&report, "Step 4: stop e"), "- from a, b, c, d");
    assert_has(&section(&report, "Step 5: start e"), "12 new, 12 unchanged");
    assert_has(&report, "All held");
}

#[test]
fn every_unsolicited_mode_holds_in_labs_that_run_at_once() {
    let (network, _) = UNSOLICITED.split_once("[labels]").unwrap();
    thread::scope(|scope| {
        for control in ["ordered", "independent"] {
            for retention in ["liberal", "conservative"] {
                let labels = format!("control = '{control}'\nretention = '{retention}'");
                let text = format!("{network}[labels]\negress = 'explicit-null'\n{labels}");
                scope.spawn(move || assert_has(&lab(&text).succeeded(), "-explicit-null-> d"));
            }
        }
    });
}

/// The cut costs a its LSP, and the network is quiet until a's timer has it ask again.
#[test]
fn an_lsp_that_waits_on_a_timer_is_given_time() {
    let topology = r#"
        router = [{ name = "a", lsp = [{ fec = "192.0.2.4/32" }] }, "b", "c", "d"]
        link = [
            { between = ["a", "b"], atm = { vpi = [0, 1], vci = [33, 99] } },
            { between = ["b", "c"], frame-relay = { dlci = [16, 99] } },
            { between = ["c", "d"], advertisement = "on-demand" },
            { between = ["b", "d"], advertisement = "on-demand", cost = 50 },
        ]
        step = [{ link = ["b", "d"], cost = 1 }, { cut = ["b", "d"] }]
    "#;
    let last = section(&lab(topology).succeeded(), "Step 2");
    assert_has(&last, "-> b -dlci ");
    assert_has(&last, "-> c -pop-> d   (was a b d)");
}

#[test]
fn a_lab_that_runs_out_of_labels_fails_and_names_the_lsp() {
    let topology = r#"
        router = [
            "a",
            { name = "b", labels.range = [16, 16] },
            { name = "c", prefixes = ["10.1.0.0/16", "10.2.0.0/16"] },
        ]
        link = [{ between = ["a", "b"] }, { between = ["b", "c"] }]
        step = [{ stop = "c" }]
    "#;
    let report = lab(topology).failed(1, "went wrong at the start");
    assert_has(&report, "! a: no LSP: a has no label from its next hop b");
    assert!(!report.contains("Step 1") && !report.contains("All held"));
}

#[test]
fn a_lab_that_does_not_settle_says_what_is_missing() {
    let report = lab(STUCK).failed(1, "did not settle at the start");
    assert_has(&report, "the session between a and b is not up");
}

#[test]
fn a_failed_lab_can_be_kept_and_still_fails() {
    let mut lab = KeptLab::start(STUCK);
    let interfaces = json(&lab.router("a").0, &["interfaces"]);
    assert_eq!(interfaces[0]["adjacencies"], 0);
    assert_eq!(lab.process.end_with(Signal::SIGINT), Some(1));
}

#[test]
fn a_kept_lab_ends_on_ctrl_c_and_leaves_nothing() {
    let mut lab = KeptLab::start("router = ['a']");
    assert!(lab.router("a").0.starts_with(&lab.directory));
    assert_eq!(lab.process.end_with(Signal::SIGINT), Some(0));
    let left = fs::read_dir(&lab.directory).unwrap();
    let left: Vec<_> = left.map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(left, ["lab.toml"]);
}

#[test]
fn a_capture_that_cannot_be_written_is_named() {
    finish(&mut lsrd(&["lab", "--pcap", "/dev/full"]))
        .failed(1, "cannot write the capture /dev/full");
}

#[test]
fn a_wrong_topology_gets_its_line_key_and_fix() {
    let topology = "router = ['core', 'edge']\n[[link]]\nbetween = ['core', 'egde']";
    let message = "lab.toml:3: link.between: no router is named \"egde\"; did you mean \"edge\"?";
    assert_eq!(lab(topology).failed(2, message), "");
}
