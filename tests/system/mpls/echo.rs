//! LSP ping and traceroute through the kernels of four lsrd.
//!
//! ```text
//!   one ──────── two ──────── three ──────── four
//! ```

use serde_json::{Value, json};

use crate::harness::{Host, Lsrd, link, until, until_equal};
use crate::support::assert_has;

const NAMES: [&str; 4] = ["one", "two", "three", "four"];
const IDS: [&str; 4] = ["10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.4"];

/// For each probe, the number of the router that answered and its return code.
fn answers(router: &Lsrd, words: &str) -> String {
    let (Ok(text) | Err(text)) = router.try_command(&format!("{words} --json"));
    let Ok(record) = serde_json::from_str::<Value>(&text) else {
        return text;
    };
    let answer = |probe: &Value| match probe["reply"]["from"].as_str() {
        Some(from) => format!("{}:{}", &from[from.len() - 1..], probe["reply"]["code"]),
        None => probe["error"].as_str().unwrap_or("*").into(),
    };
    Vec::from_iter(record["probes"].as_array().unwrap().iter().map(answer)).join(" ")
}

#[test]
#[ignore = "needs root and a kernel with MPLS: use tests/system/run"]
fn traceroute_finds_the_entry_that_was_made_wrong() {
    let hosts = [0, 1, 2, 3].map(|index| Host::new(NAMES[index], IDS[index]));
    for (host, own) in hosts.iter().zip(1..) {
        host.sysctl("ipv6/conf/default/accept_dad", 0);
        host.ip(&format!("address add 2001:db8::{own}/128 dev lo"));
    }
    for near in 1..4 {
        let (west, east) = (&hosts[near - 1], &hosts[near]);
        link(
            (west, &format!("10.1.{near}.1/24")),
            (east, &format!("10.1.{near}.2/24")),
        );
        for (host, device, [own, other], beyond) in [
            (west, NAMES[near], [1, 2], near + 1..=4),
            (east, NAMES[near - 1], [2, 1], 1..=near),
        ] {
            let mut script = format!("address add fe80::{near}:{own}/64 dev {device}\n");
            for far in beyond {
                script += &format!("route add 10.0.0.{far} via 10.1.{near}.{other}\n");
                script +=
                    &format!("route add 2001:db8::{far} via fe80::{near}:{other} dev {device}\n");
            }
            host.ip(&format!(
                "-batch {}",
                host.write("routes", &script).display()
            ));
        }
    }
    let links: [&[&str]; 4] = [&["two"], &["one", "three"], &["two", "four"], &["three"]];
    let [one, two, three, four] = [0, 1, 2, 3].map(|index| {
        let settings = format!(
            "transport-address-v6 = '2001:db8::{}'
            discovery.gtsm = false
            timers.hello-hold = '10m'
            labels.control = 'independent'
            labels.egress = 'implicit-null'
            ping.respond = true",
            index + 1
        );
        Lsrd::with_driver("linux", &hosts[index], links[index], &settings)
    });
    let sees = |words: &str, expected: &str| until_equal(words, || answers(&one, words), expected);
    let is_whole = || {
        for fec in ["10.0.0.4", "2001:db8::4"] {
            sees(&format!("ping {fec} -c 2 -i 0.01 -W 1"), "4:3 4:3");
            sees(&format!("traceroute {fec} -m 3 -W 1"), "2:8 3:8 4:3");
        }
    };
    is_whole();
    sees("ping 10.0.0.2 -c 1", "2:3");
    // With its label, the first request just fits the MTU of 1500.
    sees("ping 10.0.0.4 -c 1 -s 1496", "4:3");
    assert_has(&answers(&one, "ping 10.0.0.4 -c 1 -s 1500"), "too long");
    sees("traceroute 2001:db8::2 -m 1", "2:3");
    // Requests that only pass a router are none of its business, and nor are the labelled replies.
    let counts = || {
        ["answered", "dropped"]
            .map(|fate| three.metric(&format!("lsrd_echo_requests_{fate}_total"), ""))
    };
    let before = counts();
    assert_eq!(answers(&one, "ping 10.0.0.4 -c 1 -W 30"), "4:3");
    assert_eq!(counts(), before);

    for (from, to) in [
        ("implicit-null", "explicit-null"),
        ("explicit-null", "label"),
    ] {
        let labels = || ["10.0.0.4/32", "2001:db8::4/128"].map(|fec| three.ways_out(fec));
        let old = labels();
        four.change(from, to);
        until("new labels", labels, |new| {
            (0..2).all(|i| !new[i].is_empty() && new[i] != old[i])
        });
        is_whole();
    }

    // A second gateway on the same link, for which the kernel has no neighbor entry yet.
    two.host.ip("address add 10.1.1.3/24 dev one");
    one.host.ip("route replace 10.0.0.4 via 10.1.1.3");
    until(
        "the new gateway",
        || one.ways_out("10.0.0.4/32").concat(),
        |way| way.contains("10.1.1.3"),
    );
    assert_eq!(answers(&one, "ping 10.0.0.4 -c 1 -W 30"), "4:3");

    two.change("respond = true", "respond = false");
    sees("traceroute 10.0.0.4 -m 3 -W 1", "* 3:8 4:3");
    two.change("respond = false", "respond = true");

    three.host.ip("address add 10.1.2.3/24 dev two");
    two.host
        .ip("route replace 10.0.0.4 nexthop via 10.1.2.2 nexthop via 10.1.2.3");
    until(
        "two ways",
        || two.ways_out("10.0.0.4/32").len(),
        |&count| count == 2,
    );

    // The third router withdraws a label that is taken over. The second must not hear of it, or
    // the LSP would be whole again at once.
    for to in ["-4 rule add to 10.0.0.2", "-6 rule add to 2001:db8::2"] {
        three
            .host
            .ip(&format!("{to} priority 5 ipproto tcp blackhole"));
    }
    let label = two.labels_from(three.host)["10.0.0.4/32"];
    three.host.ip(&format!(
        "-M route replace {label} proto static as 9999 via inet 10.1.3.2"
    ));
    sees("traceroute 10.0.0.4 -m 3", "2:8 3:10");
    three.host.ip(&format!("-M route del {label}"));
    sees("ping 10.0.0.4 -c 1 -W 0.2", "*");
    let trace = one.try_command("traceroute 10.0.0.4 -W 30").unwrap_err();
    for words in [
        &format!("label switched, to 10.1.2.2 [{label}] or 10.1.2.3 [{label}]"),
        "breaks between hop 1 (10.0.0.2) and hop 2 (10.0.0.3): no entry for the label",
    ] {
        assert!(trace.contains(words), "no {words:?} in:\n{trace}");
    }

    // A watched LSP that was broken from the start is found, and the sound ones are left alone.
    let watch = "watch.fecs = ['10.0.0.3', '10.0.0.4', '2001:db8::2']";
    one.change("ping.respond = true", watch);
    let watched = |key| Value::from_iter(one.show("watched").iter().map(|it| it[key].clone()));
    until_equal(
        "the states",
        || watched("state"),
        json!(["up", "down", "up"]),
    );
    assert_eq!(watched("hop_at_fault")[1], "10.0.0.3");
    one.change(watch, "");

    // The same requests now reach the third router by an interface without LDP.
    let refused = || three.metric("lsrd_echo_requests_dropped_total", "interface");
    assert_eq!(refused(), 0.);
    three.change("[[interface]]\nname = 'two'\n", "");
    let answered = counts()[0];
    sees("traceroute 10.0.0.4 -m 2 -W 1", "2:8 *");
    until("a refusal", refused, |&count| count > 0.);
    assert_eq!(counts()[0], answered);
}
