//! Capabilities, typed wildcards and End-of-LIB between lsrd and FRR.

use serde_json::{Value, json};

use crate::harness::{Capture, Frr, Host, Lsrd, Packet, link, until, until_equal};

const OURS: &str = "10.0.0.1";
const THEIRS: &str = "10.0.0.2";
const THEIR_FEC: &str = "10.0.0.2/32";

const LABEL_REQUEST: u16 = 0x0401;
const END_OF_LIB: u16 = 0x2f;

fn hosts() -> (Host, Host) {
    let (near, far) = (Host::new("near", OURS), Host::new("far", THEIRS));
    link((&near, "10.1.0.1/24"), (&far, "10.1.0.2/24"));
    near.ip(&format!("route add {THEIRS} via 10.1.0.2"));
    far.ip(&format!("route add {OURS} via 10.1.0.1"));
    (near, far)
}

fn frr(host: &Host) -> Frr<'_> {
    let mut frr = Frr::ospf(host, &["near"]);
    frr.start_ldpd("");
    frr
}

fn neighbor(lsrd: &Lsrd) -> Value {
    lsrd.show("neighbors").pop().unwrap_or_default()
}

fn reload(lsrd: &Lsrd, old: &str, new: &str) {
    let config = std::fs::read_to_string(lsrd.host.path("lsrd.toml")).unwrap();
    lsrd.host.write("lsrd.toml", &config.replace(old, new));
    lsrd.command("reload");
}

#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn each_side_sees_the_others_capabilities() {
    let (near, far) = hosts();
    let capture = Capture::start(&near);
    let (lsrd, frr) = (Lsrd::start(&near, &["far"], ""), frr(&far));
    let all = json!([
        "dynamic-announcement",
        "typed-wildcard",
        "unrecognized-notification"
    ]);
    until_equal(
        "FRR's capabilities",
        || neighbor(&lsrd)["capabilities"].take(),
        all,
    );
    let both_ways = json!([{ "family": "ipv4", "sent": true, "received": "received" }]);
    until_equal(
        "End-of-LIB",
        || neighbor(&lsrd)["end_of_lib"].take(),
        both_ways,
    );
    let detail = lsrd.command(&format!("show neighbors {THEIRS}"));
    assert!(
        detail.contains("typed-wildcard") && detail.contains("IPv4 received"),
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
    assert_eq!(frr.peers(), [OURS]);
    let complaints = neighbor(&lsrd)["received"]["notifications"].take();
    let mut counts = complaints.as_object().unwrap().iter();
    assert!(
        counts.all(|(status, count)| status == "end-of-lib" || *count == 0),
        "{complaints}"
    );
}

#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn frr_answers_the_typed_wildcard_that_a_wider_accept_sends() {
    let (near, far) = hosts();
    let capture = Capture::start(&near);
    let settings = "labels.retention = 'conservative'\npolicy.accept = []";
    let (lsrd, _frr) = (Lsrd::start(&near, &["far"], settings), frr(&far));
    let releases = || neighbor(&lsrd)["sent"]["messages"]["label-release"].as_u64();
    until("FRR's three labels to be released", releases, |count| {
        *count >= Some(3)
    });

    reload(&lsrd, "accept = []", "accept = ['any']");
    until(
        "FRR's label",
        || lsrd.labels_from(&far),
        |labels| labels.contains_key(THEIR_FEC),
    );
    let receipt = || neighbor(&lsrd)["end_of_lib"][0]["received"].take();
    until_equal("the end of its answer", receipt, "received");
    assert_eq!(neighbor(&lsrd)["flaps"], 0);

    capture.sent(|packets| {
        packets
            .iter()
            .any(|p| p.message_types.contains(&LABEL_REQUEST))
    });
    let words = capture.dissect("ldp.msg.type == 0x0401");
    assert!(words.contains("Typed Wildcard"), "{words}");
}

#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn a_higher_limit_brings_labels_that_no_route_asks_for() {
    let (near, far) = hosts();
    let settings = format!("neighbor = [{{ lsr-id = '{THEIRS}', max-bindings = 1 }}]");
    let (lsrd, frr) = (Lsrd::start(&near, &["far"], &settings), frr(&far));
    let releases = || neighbor(&lsrd)["sent"]["messages"]["label-release"].as_u64();
    until("two labels to be refused", releases, |count| {
        *count >= Some(2)
    });
    reload(&lsrd, "max-bindings = 1", "max-bindings = 100");
    until_equal(
        "FRR's labels",
        || lsrd.labels_from(&far),
        frr.local_labels(),
    );
}
