//! `lsrd lab`.

use std::{fs, thread};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::support::{Ended, KeptLab, assert_has, finish, json, lsrd, write};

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
fn the_built_in_example_holds_and_shows_each_change() {
    let report = finish(&mut lsrd(&["lab"])).succeeded();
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
    let example = include_str!("../../config/lab.toml");
    let (network, _) = example.split_once("[labels]").unwrap();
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
fn a_wrong_topology_gets_its_line_key_and_mend() {
    let topology = "router = ['core', 'edge']\n[[link]]\nbetween = ['core', 'egde']";
    let message = "lab.toml:3: link.between: no router is named \"egde\"; did you mean \"edge\"?";
    assert_eq!(lab(topology).failed(2, message), "");
}
