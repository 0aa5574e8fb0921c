//! What a lab's page draws, and the blocks on its routers' pages.

use super::{ON_PATH, check_screens, start_lab};
use crate::harness::Browser;
use crate::support::{self, finish, lsrd};

const LAB: &str = include_str!("../../../config/lab.toml");
const FEC: &str = "198.51.100.0/24";

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn a_lab_draws_the_chosen_lsp_and_no_other_and_leads_to_each_routers_blocks() {
    let (before, rest) = LAB.split_once("step = [").unwrap();
    let (_, after) = rest.split_once("\n]").unwrap();
    let (mut lab, url) = start_lab(&format!("{before}{after}"));
    let browser = Browser::start();
    browser.open(&url);
    browser.sees("#fec", &[FEC]);
    browser.sees(ON_PATH, &["west", "hub", "north", "exit"]);
    browser.click("#lsps a[href$='from=east']");
    browser.sees(ON_PATH, &["east", "hub", "north", "exit"]);
    // Whether east or west got hub's first label is a race, so the report says which.
    let (_, rest) = lab.process.said.split_once("+ east -").unwrap();
    let label = &rest[..3].to_owned();
    browser.sees(".tag.hop", &[label, "400", "pop"]);

    for (choice, remark) in [
        ("from=south", "south has no LSP for this FEC."),
        (
            "from=exit",
            "exit has no LSP for this FEC: it is the egress.",
        ),
        ("from=<b>", "This lab has no router “<b>”."),
        ("fec=<b>", "“<b>” is not a FEC."),
        ("fec=10.0.0.0/8", "No router has an LSP for this FEC."),
    ] {
        browser.open(&format!("{url}#{choice}"));
        browser.reads("#remarks", remark);
        browser.sees(".arrow, .on-path, #lsps [aria-current=true], b", &[]);
        browser.sees("#status", &["live"]);
    }

    browser.open(&format!("{url}#fec={FEC}"));
    browser.sees(ON_PATH, &["west", "hub", "north", "exit"]);
    browser.click(".router[data-key=hub]");
    browser.sees("#name", &["hub 192.0.2.3"]);
    browser.sees("#peers strong", &["west ", "east ", "north ", "south "]);
    browser.sees("#peers .badge", &["operational"; 4]);
    browser.sees(".member .label", &["300", "301"]);
    browser.sees(".target .to", &["to north 192.0.2.4:0 400"]);
    browser.sees(".block .badge", &["established"; 3]);
    browser.reads("#why", "north (192.0.2.4:0)");
    check_screens(&browser, "router", &["#problems"]);

    let west = lab.router("west").0;
    finish(lsrd(&["lsp", "remove", FEC, "--socket"]).arg(&west)).succeeded();
    browser.sees(
        ".member .from",
        &[&format!("from east 192.0.2.2:0 {label}")],
    );

    // The file still wants west's LSP.
    browser.open(&url);
    browser.sees("#lsps [href$='from=west'] .badge", &["wrong"]);
    finish(lsrd(&["lsp", "add", FEC, "--socket"]).arg(&west)).succeeded();
    browser.sees(ON_PATH, &["west", "hub", "north", "exit"]);

    lab.step("stop = 'north'");
    browser.sees(ON_PATH, &["west", "hub", "south", "exit"]);
    browser.sees(".stopped text", &["north", "stopped"]);
    browser.sees(".tag.down", &["down"; 2]);
    check_screens(&browser, "lab", &[".router rect", "#lsps a"]);

    drop(lab);
    browser.reads("#notice:not([hidden])", "lsrd is not answering.");
}

/// a has two unsolicited next hops toward e, and d has two on-demand ones toward g.
const EQUAL_COSTS: &str = r#"
router = ["a", "b", "c", { name = "d", lsp = [{ fec = "192.0.2.7/32" }] }, "e", "f", "g"]
link = [
    { between = ["a", "b"] }, { between = ["a", "c"] },
    { between = ["b", "d"] }, { between = ["c", "d"] },
    { between = ["d", "e"], advertisement = "on-demand" },
    { between = ["d", "f"], advertisement = "on-demand" },
    { between = ["e", "g"] }, { between = ["f", "g"] },
]
labels.control = "independent"
policy.request = ["any"]
"#;

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn every_equal_cost_next_hop_is_drawn_and_each_block_once_and_a_routing_loop_as_a_loop() {
    let (mut lab, url) = start_lab(EQUAL_COSTS);
    let (browser, fec) = (Browser::start(), "192.0.2.7/32");
    let url = format!("{url}#fec={fec}&from=a");
    for (router, next_hops) in [("a", ["b ", "c "]), ("d", ["e ", "f "])] {
        browser.open(&url);
        browser.counts(".arrow.hop", 8);
        browser.click(&format!(".router[data-key={router}]"));
        browser.sees(".unsolicited-downstream .to strong", &next_hops);
        browser.counts(".unsolicited-downstream .to .label", 2);
        let registry = support::json(&lab.router(router).0, &["lsps", fec]);
        let blocks = registry[0]["blocks"].as_array().unwrap();
        browser.counts(".block", blocks.len());
    }
    browser.counts(".merge-downstream", 2);
    browser.counts(".again", 1);
    check_screens(&browser, "equal-costs", &[]);

    browser.open(&url);
    // The page follows a route that a command has set, and does not call it wrong.
    let at_a = lab.router("a").0;
    let registry = support::json(&at_a, &["lsps", fec]);
    let b = registry[0]["blocks"][0]["next_hops"][0]["address"].as_str();
    let route = &mut lsrd(&["route", "add", fec, "--via", b.unwrap(), "--socket"]);
    finish(route.arg(at_a)).succeeded();
    browser.counts(".arrow.hop", 6);
    browser.sees("#lsps .badge", &[]);
    lab.step(&format!("route = '{fec}', at = 'c', via = 'a'"));
    // The lab waits long for a looping LSP to come right, so the test does not wait for the lab.
    let last = format!("route = '{fec}', at = 'd', via = 'c'");
    lab.process.type_line(&last);
    browser.sees(
        "#remarks .looping",
        &["The routes form a loop: a → b → d → c → a."],
    );
    browser.counts(".arrow.loop", 4);
    check_screens(&browser, "loop", &[".arrow.loop", ".tag.loop"]);
}
