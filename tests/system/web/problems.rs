//! Finding a fault on a router's page.

use serde_json::json;

use super::check_screens;
use crate::harness::{Browser, until};
use crate::support::ldp::{FT_SESSION, MAPPING, WITHDRAW, tlv};
use crate::support::speaker::{Daemon, bulk};
use crate::support::{self, Pair, finish, lsrd};

const BROKEN: &str = "10.0.0.2/32";

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn a_routers_page_opens_with_its_problems_and_explains_a_fec_or_a_peer() {
    let daemon = Daemon::start(2);
    let socket = &daemon.socket;
    for fec in ["10.0.0.1/32", BROKEN] {
        let add = &mut lsrd(&["route", "add", fec, "--via", "127.8.1.2", "--socket"]);
        finish(add.arg(socket)).succeeded();
    }
    // The L flag, the Reconnect Timeout and the Recovery Time.
    let timers = [1 << 16, 500_000, 0].map(u32::to_be_bytes).concat();
    let next_hop = daemon.peer_with(1, &tlv(FT_SESSION, &timers));
    let upstream = daemon.peer(2);
    next_hop.send(bulk(MAPPING, 1..3, &[]));
    upstream.await_bindings(2);
    let browser = Browser::start();
    let url = format!("http://{}/", daemon.running.address("web"));
    browser.open(&format!("{url}#fec={BROKEN}"));
    browser.sees("#problems .badge", &["none"]);
    browser.reads("#why .verdict", "Up: ");

    next_hop.send(bulk(WITHDRAW, 2..3, &[]));
    browser.sees("#matches a:has(.badge) code", &[BROKEN]);
    browser.open("about:blank");
    browser.open(&url);
    browser.sees(".problem .badge", &["critical"]);
    browser.counts(".problem time", 1);
    browser.sees("#fec", &[BROKEN]);
    browser.sees("#broken .badge", &["broken"]);
    browser.sees("#matches .broken code", &[BROKEN]);
    let explain = |target| {
        let told = finish(lsrd(&["explain", target, "--json", "--socket"]).arg(socket));
        serde_json::from_str::<serde_json::Value>(&told.stdout).unwrap()
    };
    let told = explain(BROKEN);
    let steps = told["steps"].as_array().unwrap().iter();
    let links = Vec::from_iter(steps.map(|step| step["link"].as_str().unwrap()));
    browser.sees("#why .condition", &links);
    let plain = |key: &str| told[key].as_str().unwrap().replace('`', "");
    browser.sees("#why .broken .finding", &[&plain("text")]);
    browser.reads("#why .advice", &plain("advice"));
    browser.retype("#search", "10.0.0.");
    browser.sees("#matches .named a:has(.badge) code", &[BROKEN]);

    drop((next_hop, upstream));
    browser.sees("#peers .badge", &["restarting: reconnecting", "down"]);
    let times = "return [...document.querySelectorAll('#peers time')].map((it) => it.dateTime)";
    let look = || {
        let peers = support::json(socket, &["neighbors"]);
        let told = [0, 1].map(|peer| &peers[peer]["last_error_time"]);
        (browser.run(times, &[]), json!(told))
    };
    until("the errors' times", look, |(shown, told)| shown == told);
    check_screens(&browser, "problems", &[".problem:first-child"]);

    browser.click("#peers a[href*='peer=192.0.2.1:0']");
    browser.sees("#session .part", &["192.0.2.1:0"]);
    browser.reads("#session .explanation", "it may be restarting");
    browser.open(&format!("{url}#peer=nobody"));
    browser.reads("#session", "“nobody” is not a peer's LDP identifier");
}

#[test]
#[ignore = "needs Chromium: use tests/system/run"]
fn a_pseudowire_is_listed_and_explained_and_a_description_stays_text() {
    let pair = Pair::new();
    let settings = |other| {
        format!(
            "listen = 'off'
            [web]
            listen = '127.0.0.1:0'
            [[neighbor]]
            lsr-id = '192.0.2.{other}'
            description = '<b>Berlin</b>'
            [[pseudowire]]
            name = 'blue'
            peer = '192.0.2.{other}'
            id = {other}"
        )
    };
    let (near, _far) = (pair.start(1, &settings(2)), pair.start(2, &settings(1)));
    let browser = Browser::start();
    browser.open(&format!("http://{}/", near.address("web")));
    browser.sees("#peers strong", &["<b>Berlin</b> "]);
    browser.sees("b", &[]);
    browser.sees("#peers .badge", &["operational"]);
    // The two ends have different PW IDs.
    browser.sees("#pseudowires .badge", &["down"]);
    browser.click("#pseudowires a");
    browser.sees("#service .part", &["blue"]);
    browser.counts("#service .broken", 1);
    check_screens(&browser, "pseudowire", &[]);
}
