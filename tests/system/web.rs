//! The pages of a lab and of a daemon, in a real browser.

use std::net::{TcpListener, TcpStream};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::harness::{Browser, until};
use crate::support::{KeptLab, Running, assert_has, finish, lsrd, request, run, write};

const LAB: &str = include_str!("../../config/lab.toml");

/// The example lab without its steps, and the URL of its page.
fn example_lab() -> (KeptLab, String) {
    let (before, rest) = LAB.split_once("step = [").unwrap();
    let (_, after) = rest.split_once("\n]").unwrap();
    let lab = KeptLab::start(&format!("{before}{after}"));
    let (_, rest) = lab.process.said.split_once("Web page: ").unwrap();
    let url = rest.lines().next().unwrap().to_owned();
    (lab, url)
}

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn a_lab_draws_an_lsp_and_leads_to_each_routers_blocks() {
    let (mut lab, url) = example_lab();
    let browser = Browser::start("light");
    let on_path = ".on-path text:not(.id)";
    browser.open(&url);
    browser.sees("#fec", &["198.51.100.0/24"]);
    browser.sees(on_path, &["west", "hub", "north", "exit"]);
    browser.click("#lsps a[href$='from=east']");
    browser.sees(on_path, &["east", "hub", "north", "exit"]);
    // Whether east or west got hub's first label is a race, so the report says which.
    let (_, rest) = lab.process.said.split_once("+ east -").unwrap();
    let label = &rest[..3].to_owned();
    browser.sees(".hop", &[label, "400", "pop"]);
    browser.screenshot("web-lab");

    browser.click(".router:nth-of-type(3)");
    browser.sees("#name", &["192.0.2.3"]);
    browser.sees("#peers .badge", &["operational"; 4]);
    browser.sees(".member .label", &["300", "301"]);
    browser.sees(".target p:not(.note)", &["to 192.0.2.4:0 400"]);
    browser.sees(".block .badge", &["established"; 3]);
    browser.screenshot("web-router");

    let remove = &mut lsrd(&["lsp", "remove", "198.51.100.0/24", "--socket"]);
    finish(remove.arg(lab.router("west").0)).succeeded();
    browser.sees(
        ".member p:not(.note)",
        &[&format!("from 192.0.2.2:0 {label}")],
    );

    // The file still wants west's LSP.
    browser.open(&url);
    browser.sees("#lsps [href$='from=west'] .badge", &["wrong"]);
    let add = &mut lsrd(&["lsp", "add", "198.51.100.0/24", "--socket"]);
    finish(add.arg(lab.router("west").0)).succeeded();
    browser.sees(on_path, &["west", "hub", "north", "exit"]);

    lab.step("stop = 'north'");
    browser.sees(on_path, &["west", "hub", "south", "exit"]);
    browser.sees(".stopped text", &["north", "stopped"]);
    browser.sees(".link.down", &["down"; 2]);
    browser.screenshot("web-step");
}

/// With `count` host routes from 10.0.0.0 up, and two that cover them. Returns its page's address.
fn daemon(directory: &TempDir, count: u32) -> (Running, String) {
    let free = TcpListener::bind("127.9.2.1:0").unwrap().local_addr();
    let host = |n: u32| format!("10.{}.{}.{}/32", n >> 16, n >> 8 & 255, n & 255);
    let covering = ["10.0.0.0/8", "10.1.0.0/16"].map(String::from);
    let prefixes = (0..count).map(host).chain(covering);
    let routes = prefixes.map(|prefix| format!("[[route]]\nprefix = '{prefix}'\n"));
    let text = format!(
        "router-id = '192.0.2.1'
        transport-address = '127.9.2.1'
        port = {}
        routing.source = 'static'
        switch.driver = 'software'
        control.socket = 'lsrd.sock'
        metrics.listen = 'off'
        web.listen = '127.0.0.1:0'\n{}",
        free.unwrap().port(),
        String::from_iter(routes),
    );
    let file = write(directory, "lsrd.toml", &text);
    let daemon = Running::daemon(&mut run(&file));
    let address = daemon.address("web").to_owned();
    (daemon, address)
}

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn a_daemon_is_searched_among_100_000_fecs_and_shows_text_as_text() {
    let directory = TempDir::new().unwrap();
    let (mut daemon, address) = daemon(&directory, 99_997);
    let browser = Browser::start("dark");
    browser.open(&format!("http://{address}/"));
    browser.retype("#search", "10.1.2.30");
    browser.sees("#matches a", &["10.1.2.30/32", "10.1.0.0/16", "10.0.0.0/8"]);
    browser.sees("#fec", &["10.1.2.30/32"]);
    browser.retype("#search", "10.1.");
    browser.sees(
        "#matches .note",
        &["There are more. Type to narrow the list."],
    );
    assert_eq!(browser.texts("#matches a").len(), 50);
    browser.sees("#total", &["100,000"]);
    browser.click("#matches a:nth-of-type(3)");
    browser.sees("#fec", &["10.1.0.1/32"]);
    browser.screenshot("web-dark");

    browser.open(&format!("http://{address}/#fec=<b>bold</b>"));
    browser.sees("#fec", &["<b>bold</b>"]);
    browser.sees("b", &[]);

    browser.open(&format!("http://{address}/#fec=10.0.0.0/8"));
    browser.sees("#status", &["live"]);
    daemon.end_with(Signal::SIGTERM);
    let status = || browser.texts("#status").concat();
    until("a warning", status, |text| text.starts_with("out of date"));
}

#[test]
fn the_listener_changes_nothing_and_answers_only_to_its_own_name() {
    let directory = TempDir::new().unwrap();
    let (_daemon, address) = daemon(&directory, 0);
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
