//! Capabilities, typed wildcards and End-of-LIB with FRR, and between two lsrd.

use serde_json::json;

use crate::harness::{
    Capture, END_OF_LIB, Frr, Host, Labels, Lsrd, Packet, join, until, until_equal,
};
use crate::support::ldp::REQUEST;

const OURS: &str = "10.0.0.1";
const THEIRS: &str = "10.0.0.2";
const THEIR_FEC: &str = "10.0.0.2/32";

/// Selects the FEC TLV of RFC 5918 6 by its octets, since tshark cannot decode it.
const HAS_IPV4_WILDCARD: &str = "tcp contains 01:00:00:05:05:02:02:00:01";

fn hosts() -> (Host, Host) {
    let (near, far) = (Host::new("near", OURS), Host::new("far", THEIRS));
    join((&near, "10.1.0.1"), (&far, "10.1.0.2"));
    (near, far)
}

fn frr(host: &Host) -> Frr<'_> {
    let mut frr = Frr::ospf(host, &["near"]);
    frr.start_ldpd("");
    frr
}

#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn each_side_sees_the_others_capabilities() {
    let (near, far) = hosts();
    let capture = Capture::start(&near);
    let (lsrd, frr) = (
        Lsrd::start(&near, &["far"], "timers.end-of-lib = '1s'"),
        frr(&far),
    );
    let all = json!([
        "dynamic-announcement",
        "typed-wildcard",
        "unrecognized-notification"
    ]);
    until_equal(
        "FRR's capabilities",
        || lsrd.neighbor()["capabilities"].take(),
        all,
    );
    // FRR 8.4 takes an End-of-LIB, but sends none.
    let one_way = json!([{ "family": "ipv4", "sent": true, "received": "timed-out" }]);
    until_equal(
        "End-of-LIB",
        || lsrd.neighbor()["end_of_lib"].take(),
        one_way,
    );
    let detail = lsrd.command(&format!("show neighbors {THEIRS}"));
    assert!(
        detail.contains("typed-wildcard") && detail.contains("IPv4 timed-out"),
        "{detail}"
    );

    let command = [
        "vtysh",
        "-d",
        "ldpd",
        "-c",
        "show mpls ldp neighbor capabilities",
    ];
    let shown = far.run(&command);
    let (_, received) = shown.split_once("Capabilities Received").expect(&shown);
    for code in ["0x0506", "0x050B", "0x0603"] {
        assert!(received.contains(code), "{shown}");
    }

    let has_end = |packet: &Packet| packet.status_codes.contains(&END_OF_LIB);
    let sent = capture.sent(|packets| packets.iter().any(has_end));
    assert!(
        sent.iter().all(|packet| !packet.malformed),
        "{}",
        capture.dissect("ldp")
    );
    let words = capture.dissect("tcp && ldp");
    for name in [
        "Dynamic Capability",
        "Typed Wildcard FEC Capability",
        "Unrecognized Notification",
        "End-of-LIB",
    ] {
        assert!(words.contains(name), "no {name} in {words}");
    }
    assert!(capture.dissect(HAS_IPV4_WILDCARD).contains("End-of-LIB"));
    assert_eq!(frr.peers(), [OURS]);
    assert_eq!(lsrd.neighbor()["received"]["notifications"], json!({}));
}

#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn frr_answers_the_typed_wildcard_that_a_wider_accept_sends() {
    let (near, far) = hosts();
    let capture = Capture::start(&near);
    let settings = "labels.retention = 'conservative'\npolicy.accept = []";
    let (lsrd, _frr) = (Lsrd::start(&near, &["far"], settings), frr(&far));
    let releases = || lsrd.neighbor()["sent"]["messages"]["label-release"].as_u64();
    until("FRR's three labels to be released", releases, |count| {
        *count >= Some(3)
    });

    lsrd.change("accept = []", "accept = ['any']");
    until(
        "FRR's label",
        || lsrd.labels_from(&far),
        |labels| labels.contains_key(THEIR_FEC),
    );
    let count = |way: &str, kind: &str| lsrd.neighbor()[way]["messages"][kind].take();
    until_equal("all three again", || count("received", "label-mapping"), 6);
    assert_eq!(count("sent", "label-request"), 1);
    assert_eq!(lsrd.neighbor()["flaps"], 0);

    capture.sent(|packets| packets.iter().any(|p| p.message_types.contains(&REQUEST)));
    let words = capture.dissect(HAS_IPV4_WILDCARD);
    assert!(words.contains("Label Request Message"), "{words}");
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_higher_limit_brings_labels_that_no_route_asks_for() {
    let (near, far) = hosts();
    let settings = format!("neighbor = [{{ lsr-id = '{THEIRS}', max-bindings = 1 }}]");
    let (lsrd, frr) = (Lsrd::start(&near, &["far"], &settings), frr(&far));
    let releases = || lsrd.neighbor()["sent"]["messages"]["label-release"].as_u64();
    until("two labels to be refused", releases, |count| {
        *count >= Some(2)
    });
    lsrd.change("max-bindings = 1", "max-bindings = 100");
    until_equal(
        "FRR's labels",
        || lsrd.labels_from(&far),
        frr.local_labels(),
    );
}

#[test]
#[ignore = "needs root: use tests/system/run"]
fn between_two_lsrd_end_of_lib_closes_the_advertisement_and_each_answer() {
    let (near, far) = hosts();
    let settings = "labels.retention = 'conservative'\npolicy.accept = []";
    let asker = Lsrd::start(&near, &["far"], settings);
    let other = Lsrd::start(&far, &["near"], "");
    let both_ways = json!([{ "family": "ipv4", "sent": true, "received": "received" }]);
    for lsrd in [&asker, &other] {
        until_equal(
            "End-of-LIB",
            || lsrd.neighbor()["end_of_lib"].take(),
            both_ways.clone(),
        );
    }
    until(
        "the labels to be released",
        || other.labels_to(&near),
        Labels::is_empty,
    );

    asker.change("accept = []", "accept = ['any']");
    let ends = || asker.neighbor()["received"]["notifications"]["end-of-lib"].take();
    until_equal("the count of End-of-LIBs", ends, 2);
    assert_eq!(asker.neighbor()["end_of_lib"], both_ways);
    until(
        "its label",
        || asker.labels_from(&far),
        |labels| labels.contains_key(THEIR_FEC),
    );
}
