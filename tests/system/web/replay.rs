//! Stepping through a lab's recorded transitions, and what a trigger block says of itself.

use super::{check_screens, start_lab};
use crate::harness::Browser;

/// When b's next hop becomes e, b repairs a's LSP. e leaves its own repairs waiting.
const REPAIR: &str = r#"
router = [
    { name = "a", lsp = [{ fec = "192.0.2.4/32" }] },
    "b",
    "c",
    "d",
    { name = "e", timers = { next-hop-retry = "200s", repair-deadline = "400s" } },
]
link = [
    { between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["c", "d"] },
    { between = ["b", "e"], cost = 20 }, { between = ["e", "d"] },
    { between = ["e", "c"], cost = 50 },
]
step = [{ cut = ["b", "c"] }]
labels = { advertisement = "on-demand", merge = false }
"#;

/// Presses Next until the transition that is shown has `part`.
#[track_caller]
fn step_to(browser: &Browser, part: &str) {
    while !browser.texts("#transition").concat().contains(part) {
        let counter = browser.texts("#counter").concat();
        let (place, total) = counter.split_once(" of ").unwrap();
        assert_ne!(place, total, "no transition has {part:?}");
        browser.click("#next");
        let next = place.parse::<usize>().unwrap() + 1;
        browser.reads("#counter", &format!("{next} of "));
    }
}

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn transitions_are_stepped_through_and_a_trigger_names_its_lsp_and_next_hop() {
    let (lab, url) = start_lab(REPAIR);
    let browser = Browser::start();
    browser.open(&url);
    browser.sees(".tag.down", &["down"]);
    browser.click("#replay-start[href]");
    browser.reads("#counter", "1 of ");
    // The link was still up at the start.
    browser.sees("#step", &["Start"]);
    browser.sees(".tag.down, .arrow.hop", &[]);

    step_to(&browser, "Mapping implicit-null from d");
    let states = "#states .badge";
    browser.reads("#transition .change", "response-awaited → established");
    browser.sees("#transition .sent", &["Mapping 300 to b"]);
    browser.sees("#drawing .tag", &["Mapping implicit-null", "Mapping 300"]);
    browser.sees("#states .part", &["a", "b", "c", "d"]);
    let (awaited, up) = ("response-awaited", "established");
    browser.sees(states, &[awaited, awaited, up, up]);
    let in_view = [
        "#drawing .tag",
        "#transition",
        "#states [aria-current=true]",
    ];
    check_screens(&browser, "replay", &in_view);
    browser.click("#previous");
    browser.sees(states, &[awaited, awaited, awaited, up]);

    step_to(&browser, "b: Next hop trigger");
    browser.sees("#step", &["Step 1: cut the link between b and c"]);
    browser.sees(".tag.down", &["down"]);
    step_to(&browser, "new-nh-response-awaited");
    let lsp = browser
        .texts("#states [data-key=b] .nonmerge-lsp h3")
        .remove(0);
    let lsp = lsp.trim_end_matches(|c: char| !c.is_ascii_digit());
    let task = format!("moves {lsp} (from a) to e");
    browser.sees("#states .nonmerge-trigger .note", &[&task]);
    check_screens(&browser, "trigger", &in_view[1..]);

    browser.click("#replay-end");
    browser.counts(".arrow.hop", 3);
    browser.click(".router[data-key=e]");
    browser.sees(".block .badge", &[up]);
    let step = "route = '192.0.2.4/32', at = 'e', via = 'c'";
    lab.process.type_line(step);
    browser.reads(".nonmerge-trigger .repair", "(from b) to c");
}
