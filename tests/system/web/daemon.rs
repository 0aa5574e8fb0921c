//! Searching a daemon's FECs, and what its page shows when the daemon freezes, stops and returns.

use std::net::TcpStream;

use fantoccini::key::Key;
use nix::sys::signal::Signal;
use serde_json::json;
use tempfile::TempDir;

use super::{PHONE, assert_readable};
use crate::harness::{Browser, until_equal};
use crate::support::{Ports, Running, assert_has, finish, lsrd, request, run, write};

/// A daemon's files and ports, which stay the same when it restarts.
struct Site {
    directory: TempDir,
    ports: Ports,
    web: Ports,
}

impl Site {
    fn new() -> Self {
        Self {
            directory: TempDir::new().unwrap(),
            ports: Ports::hold(),
            web: Ports::hold(),
        }
    }

    fn address(&self) -> String {
        format!("127.9.2.1:{}", self.web.ldp())
    }

    /// With `count` host routes from 10.0.0.0 up, two that cover them, and one of IPv6.
    fn start(&self, count: u32) -> Running {
        let host = |n: u32| format!("10.{}.{}.{}/32", n >> 16, n >> 8 & 255, n & 255);
        let others = ["10.0.0.0/8", "10.1.0.0/16", "2001:db8:a::/48"].map(String::from);
        let prefixes = (0..count).map(host).chain(others);
        let routes = prefixes.map(|prefix| format!("[[route]]\nprefix = '{prefix}'\n"));
        let text = format!(
            "router-id = '192.0.2.1'
            transport-address = '127.9.2.1'
            transport-address-v6 = 'fd00::1'
            port = {}
            routing.source = 'static'
            switch.driver = 'software'
            control.socket = 'lsrd.sock'
            metrics.listen = 'off'
            web.listen = '{}'\n{}",
            self.ports.ldp(),
            self.address(),
            String::from_iter(routes),
        );
        Running::daemon(&mut run(&write(&self.directory, "lsrd.toml", &text)))
    }
}

#[track_caller]
fn assert_chosen(browser: &Browser, fec: &str) {
    browser.sees("#fec", &[fec]);
    let hash = browser.run("return location.hash", &[]);
    assert_eq!(hash, format!("#fec={fec}"));
}

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn any_spelling_is_found_among_100_000_fecs_and_none_of_them_outlasts_a_restart() {
    let site = Site::new();
    let mut daemon = site.start(99_995);
    let browser = Browser::start();
    browser.open(&format!("http://{}/#fec=10.0.0.0/8", site.address()));
    browser.sees("#total", &["100,000"]);
    browser.retype("#search", "10.1.2.25");
    browser.sees(
        ".covering a",
        &["10.1.2.25/32", "10.1.0.0/16", "10.0.0.0/8"],
    );
    browser.counts(".named a", 6);
    // Typing alone chooses nothing.
    assert_chosen(&browser, "10.0.0.0/8");
    for (typed, fec) in [
        ("010.001.002.003/016", "10.1.0.0/16"),
        ("2001:0DB8:000A::1/64", "2001:db8:a::/48"),
    ] {
        browser.retype("#search", &format!("{typed}{}", Key::Enter));
        assert_chosen(&browser, fec);
    }
    browser.retype("#search", "10.1.");
    let more = "There are more. Type to narrow the list.";
    browser.sees("#matches .note", &[more]);
    browser.counts("#matches a", 50);

    // The page would keep this list for 20 s, if it did not notice the restart.
    let watch = "window.totalsWhileLive = new Set();
        const text = (id) => document.getElementById(id).textContent;
        const note = () => text('status') === 'live' && totalsWhileLive.add(text('total'));
        new MutationObserver(note).observe(document.body, { subtree: true, characterData: true, childList: true })";
    daemon.end_with(Signal::SIGKILL);
    browser.sees("#status", &["out of date"]);
    browser.run(watch, &[]);
    let _daemon = site.start(0);
    browser.sees("#status, #total", &["live", "5"]);
    let has_old_total = "return totalsWhileLive.has('100,000')";
    assert_eq!(browser.run(has_old_total, &[]), false);
    browser.sees("#matches a", &["10.1.0.0/16"]);
}

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn the_list_keeps_its_place_and_old_or_mistyped_data_is_not_shown_as_true() {
    let site = Site::new();
    let mut daemon = site.start(60);
    let (browser, url) = (Browser::start(), format!("http://{}/", site.address()));
    browser.open(&url);
    browser.click("#matches a[data-key='10.0.0.40/32']");
    assert_chosen(&browser, "10.0.0.40/32");
    let place = "const { activeElement: it } = document;
        return [it.textContent, it.closest('#matches')?.scrollTop > 0]";
    assert_eq!(browser.run(place, &[]), json!(["10.0.0.40/32", true]));
    let socket = site.directory.path().join("lsrd.sock");
    finish(lsrd(&["route", "add", "9.0.0.0/8", "--socket"]).arg(socket)).succeeded();
    browser.sees("#matches a:first-child", &["9.0.0.0/8"]);
    assert_eq!(browser.run(place, &[]), json!(["10.0.0.40/32", true]));

    for bad in ["<b>bold</b>", "10.0.0.1/8"] {
        browser.open(&format!("{url}#fec={bad}"));
        browser.reads("#why", &format!("“{bad}” is not a FEC."));
        browser.sees("b, .block, .chain", &[]);
        browser.sees("#status", &["live"]);
    }

    browser.open(&format!("{url}#fec=10.0.0.0/8"));
    browser.counts(".chain", 1);
    browser.resize(PHONE.1, 400);
    let filter = "return getComputedStyle(document.querySelector('main')).filter";
    for (signal, name) in [(Signal::SIGSTOP, "frozen"), (Signal::SIGTERM, "stopped")] {
        daemon.signal(signal);
        browser.reads("#notice:not([hidden])", "What you see is from ");
        browser.sees("#status", &["out of date"]);
        assert_eq!(browser.run(filter, &[]), "grayscale(1)");
        assert_eq!(
            browser.run("scrollTo(0, 9999); return scrollY > 0", &[]),
            true
        );
        assert_readable(&browser, &["#notice"]);
        browser.screenshots(&format!("web-{name}"));
        if signal == Signal::SIGSTOP {
            daemon.signal(Signal::SIGCONT);
        } else {
            daemon.end_with(Signal::SIGKILL);
            daemon = site.start(0);
        }
        browser.sees("#status", &["live"]);
        browser.sees("#notice:not([hidden])", &[]);
        until_equal("the filter", || browser.run(filter, &[]), "none");
    }
}

#[test]
fn the_listener_changes_nothing_and_answers_only_to_its_own_name() {
    let site = Site::new();
    let (_daemon, address) = (site.start(0), site.address());
    let ask = |line: &str, host: &str| request(TcpStream::connect(&address).unwrap(), line, host);
    let page = ask("GET /", "localhost");
    assert_has(&page, "200 OK");
    assert_has(&page, "content-security-policy: default-src 'none'");
    for method in ["PUT", "DELETE", "POST"] {
        let line = format!("{method} /v1/lsps?fec=10.0.0.0/8");
        assert_has(&ask(&line, &address), "405 Method Not Allowed");
    }
    for path in ["/", "/v1/neighbors", "/metrics"] {
        let answer = ask(&format!("GET {path}"), "elsewhere.example");
        assert_has(&answer, "403 Forbidden");
    }
}
