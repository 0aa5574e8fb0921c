//! `lsrd status`, broken LSPs and watched LSPs, on two daemons. Daemon 2 is the ingress.

use serde_json::{Value, json};

use crate::support::{Ended, Pair, Running, assert_has, finish, json, lsrd, wait_until, words};

/// Routes to 10.0.N.0/24, which end at daemon 1.
fn routes(own: u8, numbers: impl Iterator<Item = u8>) -> String {
    let via = if own == 2 { "via = '127.9.1.1'" } else { "" };
    let route = |number| format!("[[route]]\nprefix = '10.0.{number}.0/24'\n{via}\n");
    format!(
        "listen = '127.0.0.1:0'\n{}",
        String::from_iter(numbers.map(route))
    )
}

fn at(pair: &Pair, own: u8, command: &str) -> Ended {
    finish(lsrd(&words(command)).arg("--socket").arg(pair.socket(own)))
}

fn reload(pair: &Pair, own: u8, rest: &str) {
    pair.command(own, rest);
    at(pair, own, "reload").succeeded();
}

fn await_down(daemon: &Running, count: u32) {
    let series = "lsrd_lsps_down{cause='no-label-from-next-hop'}";
    wait_until("the count is right", || {
        daemon.metric(series) == Some(count.into())
    });
}

fn await_labels(pair: &Pair, count: usize) {
    wait_until("the labels are in use", || {
        let entries = json(&pair.socket(2), &["switch", "10.0.0.0/8", "--longer"]);
        entries.as_array().unwrap().len() == count
    });
}

#[test]
fn a_lost_lsp_is_a_problem_and_one_that_never_had_a_label_is_not() {
    let pair = Pair::new();
    let neighbor = "[[neighbor]]\nlsr-id = '192.0.2.1'\ndescription = 'to \"Berlin\"'";
    let _egress = pair.start(1, &routes(1, 0..200));
    let mut ingress = pair.start(2, &(routes(2, 0..210) + neighbor));
    await_labels(&pair, 200);
    assert_has(&at(&pair, 2, "status").succeeded(), "192.0.2.2: no problem");
    assert_has(&at(&pair, 2, "show neighbors").succeeded(), "to \"Berlin\"");
    let info = r"lsrd_peer_info{peer='192.0.2.1:0',description='to \'Berlin\''}";
    assert_eq!(ingress.metric(info), Some(1.0));

    reload(&pair, 1, &routes(1, 3..200));
    await_down(&ingress, 3);
    let status = at(&pair, 2, "status").failed(1, "");
    let table = at(&pair, 2, "show lsps --broken").succeeded();
    for text in [&status, &table] {
        assert!(
            text.lines().all(|line| line.chars().count() <= 80),
            "{text}"
        );
        (0..3).for_each(|number| assert_has(text, &format!("10.0.{number}.0/24")));
        assert_has(text, "no-label-from-next-hop");
    }
    assert_has(&ingress.line_with("fec=10.0.2.0/24"), "LSP down");
    let events = json(&pair.socket(2), &["events", "--fec", "10.0.2.0/24"]);
    assert_eq!(events[0]["kind"], "lsp-down");

    // More LSPs are down than are explained one by one.
    reload(&pair, 1, &routes(1, 0..0));
    await_down(&ingress, 200);
    let broken = json(&pair.socket(2), &["lsps", "--broken"]);
    assert_eq!(broken.as_array().unwrap().len(), 200);
    let status: Value = serde_json::from_str(&at(&pair, 2, "status --json").stdout).unwrap();
    assert_eq!(status["problems"].as_array().unwrap().len(), 1);
    assert_eq!(status["problems"][0]["count"], 200);
    ingress.line_with("LSPs went down");

    reload(&pair, 1, &routes(1, 1..199));
    await_down(&ingress, 2);
    ingress.line_with("LSPs are back");
    at(&pair, 2, "route remove 10.0.0.0/24").succeeded();
    await_down(&ingress, 1);
    assert_has(&at(&pair, 2, "clear lsps").succeeded(), "Forgot 1 lost LSP");
    wait_until("all is well", || at(&pair, 2, "status").status == Some(0));
}

fn watched(pair: &Pair, key: &str) -> Value {
    let lsps = json(&pair.socket(2), &["watched"]);
    let lsps = lsps.as_array().unwrap().iter();
    lsps.map(|lsp| lsp[key].clone()).collect()
}

#[test]
fn a_watched_lsp_must_be_up_whether_or_not_it_ever_was() {
    let pair = Pair::new();
    let _egress = pair.start(1, &(routes(1, 0..2) + "[ping]\nrate = 1"));
    let filter = "[watch]\nfecs = ['10.0.0.0/16 le 24', '10.9.0.1', '192.0.2.2']";
    let ingress = pair.start(2, &(routes(2, 0..3) + filter));
    let expected = json!(["up", "up", "down", "down"]);
    wait_until("both egresses answer", || {
        watched(&pair, "state") == expected
    });
    let causes = json!([null, null, "no-label-from-next-hop", "no-route"]);
    assert_eq!(watched(&pair, "cause"), causes);
    let series = |name: &str| ingress.metric(&format!("lsrd_watched_lsp_{name}"));
    assert_eq!(series("up{fec='10.0.0.0/24'}"), Some(1.0));
    assert_eq!(series("up{fec='10.9.0.1/32'}"), Some(0.0));
    assert!(series("rtt_seconds{fec='10.0.0.0/24'}") > Some(0.0));
    assert!(series("probes_total{fec='10.0.0.0/24',result='answered'}") >= Some(1.0));

    // A FEC stays watched without its route, until the operator says that it is gone.
    at(&pair, 2, "route remove 10.0.1.0/24").succeeded();
    wait_until("the route is missed", || {
        watched(&pair, "cause")[1] == "no-route"
    });
    at(&pair, 2, "clear lsps").succeeded();
    let expected = json!(["10.0.0.0/24", "10.0.2.0/24", "10.9.0.1/32"]);
    wait_until("it is forgotten", || watched(&pair, "fec") == expected);
    reload(&pair, 2, &routes(2, 0..1));
    wait_until("all is well", || at(&pair, 2, "status").status == Some(0));
}

#[test]
fn several_fecs_are_pinged_at_once_and_a_request_can_be_padded() {
    let pair = Pair::new();
    let _daemons = [
        pair.start(1, &routes(1, 0..20)),
        pair.start(2, &routes(2, 0..20)),
    ];
    await_labels(&pair, 20);
    let all = at(&pair, 2, "ping 10.0.0.0/8 --longer -c 1 -W 60").succeeded();
    assert_has(&all, "20 of 20 LSPs reach their egress");
    let two = at(&pair, 2, "ping 10.0.0.0/24 10.9.9.9 -c 1 -W 60").failed(1, "");
    assert_has(&two, "no LSP for 10.9.9.9/32");
    at(&pair, 2, "ping 172.16.0.0/12 --longer").failed(1, "no LSP within");

    at(&pair, 2, "ping 10.0.5.0/24 -c 1 -W 60 -s 1400").succeeded();
    // No virtual link carries the largest size together with the headers of UDP and IP.
    let too_large = at(&pair, 2, "ping 10.0.5.0/24 -c 1 -W 60 -s 65532").failed(1, "");
    assert_has(&too_large, "not sent");
}
