//! `lsrd route add` and `lsrd route remove`.

use std::fs;

use serde_json::json;

use crate::support::{KeptLab, Pair, Running, assert_has, control, finish, json, lsrd, wait_until};

const PREFIX: &str = "203.0.113.0/24";

#[test]
fn a_route_is_added_and_removed_at_run_time() {
    let lab = KeptLab::start("router = ['a', 'b']\nlink = [{ between = ['a', 'b'] }]");
    let (a, b) = (lab.router("a").0, lab.router("b").0);
    let route = |at, words: &[&str]| finish(lsrd(&["route"]).args(words).arg("--socket").arg(at));
    let to_b = json(&a, &["switch", "192.0.2.2/32"]);
    let gateway = to_b[0]["out"][0]["next_hop"].as_str().unwrap();
    let entries = || json(&a, &["switch", PREFIX]);

    route(&b, &["add", PREFIX]).succeeded();
    route(&a, &["add", PREFIX, "--via", gateway]).succeeded();
    wait_until("a has an LSP", || {
        entries()[0]["out"][0]["next_hop"] == gateway
    });
    let astray = ["add", PREFIX, "--via", gateway, "--via", "127.9.9.9"];
    route(&a, &astray).failed(1, "no link leads to 127.9.9.9");
    route(&a, &["remove", PREFIX]).succeeded();
    wait_until("a has let go", || entries() == json!([]));
    assert_has(
        &route(&a, &["remove", PREFIX]).succeeded(),
        "Nothing changed: no route to 203.0.113.0/24",
    );
    route(&a, &["add", "203.0.113.1/24"]).failed(2, PREFIX);

    let own = format!("192.0.2.1/32&via={gateway}");
    for (method, query, status, cause) in [
        ("PUT", "10.0.0.0/8&via=127.9.9.9", 409, "no link leads"),
        ("PUT", &own, 409, "always local"),
        ("PUT", "10.0.0.0/8&via=224.0.0.2", 400, "address of a host"),
        ("PUT", "10.0.0.0/8&via=", 400, "address of a host"),
        ("PUT", "2001:db8::/32", 400, "IPv6"),
        ("DELETE", "10.0.0.0/8", 404, "no route"),
    ] {
        let answer = control(&a, &format!("{method} /v1/routes?prefix={query}"));
        assert_has(&answer, &format!("HTTP/1.1 {status}"));
        assert_has(&answer, cause);
    }
}

#[test]
fn the_kernel_s_routes_are_not_ours_to_change() {
    let pair = Pair::new();
    let mut command = pair.command(1, "");
    let file = command.get_args().last().unwrap();
    let text = fs::read_to_string(file).unwrap();
    let (text, _) = text.split_once("[[route]]").unwrap();
    let text = text.replace("\"static\"", "\"kernel\"") + "[metrics]\nlisten = 'off'";
    fs::write(file, text).unwrap();
    let _daemon = Running::daemon(&mut command);
    let socket = pair.socket(1);
    for verb in ["add", "remove"] {
        let ended = finish(lsrd(&["route", verb, PREFIX, "--socket"]).arg(&socket));
        ended.failed(1, "routes come from the kernel");
    }
}
