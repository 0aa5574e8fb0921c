//! The pages of a lab and of a daemon, in a real browser.

mod daemon;
mod lab;
mod problems;
mod replay;
mod topology;

use serde_json::json;

use crate::harness::{Browser, until_equal};
use crate::support::KeptLab;

/// A window's name in screenshots, and its width and height in CSS pixels.
type Screen = (&'static str, u32, u32);

const LAPTOP: Screen = ("laptop", 1280, 720);
const PHONE: Screen = ("phone", 390, 750);

/// The names of the routers on the LSP that is drawn.
const ON_PATH: &str = ".on-path .name";

/// Returns the lab and the URL of its page.
fn start_lab(text: &str) -> (KeptLab, String) {
    let lab = KeptLab::start(text);
    let (_, rest) = lab.process.said.split_once("Web page: ").unwrap();
    let url = rest.lines().next().unwrap().to_owned();
    (lab, url)
}

/// Waits until nothing overlaps, no text is too small, and all of `in_view` can be seen at once.
#[track_caller]
fn assert_readable(browser: &Browser, in_view: &[&str]) {
    let faults = || browser.run(include_str!("audit.js"), in_view);
    until_equal("the layout's faults", faults, json!([]));
}

/// Checks the page on both screens, and leaves a screenshot of each in light and in dark.
#[track_caller]
fn check_screens(browser: &Browser, name: &str, in_view: &[&str]) {
    for (screen, width, height) in [PHONE, LAPTOP] {
        browser.resize(width, height);
        assert_readable(browser, in_view);
        browser.screenshots(&format!("web-{name}-{screen}"));
    }
}
