//! Pseudowire signalling with FRR's ldpd.
//!
//! FRR forwards no pseudowire on Linux, so no frame is sent. It maps its label, fails to install the
//! pseudowire, and signals that fault for 30 s. Each pseudowire is thus up only for a moment.

use serde_json::Value;

use crate::harness::{Capture, Frr, Host, Lsrd, Packet, join, until, until_equal};

const OURS: &str = "10.0.0.1";
const THEIRS: &str = "10.0.0.2";
const NO_CONTROL_WORD: &str = "control-word exclude";

/// Each pseudowire's ID, our keys for it, FRR's line for it, and whether it gets a control word.
type Case = (u32, &'static str, &'static str, bool);

/// lsrd has these before FRR does.
const OURS_FIRST: [Case; 4] = [
    (1, "", "", true),
    (2, "", NO_CONTROL_WORD, false),
    (3, "", "pw-status disable", true),
    (4, "pw-status = false", NO_CONTROL_WORD, false),
];
const THEIRS_FIRST: [Case; 3] = [
    (5, "control-word = false", "", false),
    (6, "", NO_CONTROL_WORD, false),
    (7, "mtu = 9000", "", true),
];

fn entries(cases: &[Case]) -> String {
    let entry = |(id, keys, ..): &Case| {
        format!("[[pseudowire]]\nname = 'pw{id}'\npeer = '{THEIRS}'\nid = {id}\n{keys}\n")
    };
    cases.iter().map(entry).collect()
}

fn configure_frr(frr: &Frr) {
    for (id, _, line, _) in OURS_FIRST.into_iter().chain(THEIRS_FIRST) {
        (frr.host).stub(&format!("mpw{id}"), &format!("10.2.{id}.1/24"));
        let lines = format!(
            "l2vpn pw{id} type vpls\nmember pseudowire mpw{id}\n{line}\n\
             neighbor lsr-id {OURS}\npw-id {id}"
        );
        frr.configure(&Vec::from_iter(lines.lines().filter(|it| !it.is_empty())));
    }
}

fn ours(lsrd: &Lsrd, id: u32) -> Value {
    let mut rows = lsrd.show("pseudowires").into_iter();
    rows.find(|row| row["id"] == id).unwrap_or_default()
}

fn theirs(frr: &Frr, id: u32) -> Value {
    let text = frr.vtysh("show l2vpn atom binding json");
    serde_json::from_str::<Value>(&text).expect(&text)[format!("{OURS}: {id}")].take()
}

/// Waits until FRR has our label with this C bit, and we have FRR's label or its Withdraw.
#[track_caller]
fn await_agreement(lsrd: &Lsrd, frr: &Frr, id: u32, control_word: bool) {
    let agree = |(ours, theirs): &(Value, Value)| {
        let has_theirs = ours["remote_label"] == theirs["localLabel"];
        ours["local_label"] == theirs["remoteLabel"]
            && (has_theirs && ours["cause"] != "control-word-mismatch"
                || ours["cause"] == "withdrawn")
            && ours["control_word"] == control_word
            && theirs["remoteControlWord"] == u8::from(control_word)
    };
    let look = || (ours(lsrd, id), theirs(frr, id));
    until(&format!("agreement on pseudowire {id}"), look, agree);
}

#[test]
#[ignore = "needs root, FRR and tshark: use tests/system/run"]
fn pseudowires_are_signalled_with_and_without_the_control_word_and_the_status() {
    let (near, far) = (Host::new("near", OURS), Host::new("far", THEIRS));
    join((&near, "10.1.0.1"), (&far, "10.1.0.2"));
    let capture = Capture::start(&near);
    let tables = format!("policy.accept = ['any']\n{}", entries(&OURS_FIRST));
    let (lsrd, mut frr) = (
        Lsrd::start(&near, &["far"], &tables),
        Frr::new(&far, &["near"]),
    );
    frr.start_ldpd("");
    let cause = |id| ours(&lsrd, id)["cause"].take();
    until_equal("the cause", || cause(1), "not-mapped");

    configure_frr(&frr);
    for (id, .., control_word) in OURS_FIRST {
        await_agreement(&lsrd, &frr, id, control_word);
        let line = format!("pseudowire up name=\"pw{id}\"");
        until(&line, || near.read("lsrd.log"), |log| log.contains(&line));
        assert_eq!(ours(&lsrd, id)["pw_status"], id <= 2);
    }
    lsrd.reload(&(lsrd.config() + &entries(&THEIRS_FIRST)));
    for (id, .., control_word) in THEIRS_FIRST {
        await_agreement(&lsrd, &frr, id, control_word);
    }
    assert!((lsrd.explain("pw7")).contains("our MTU is 9000, and the peer's is 1500"));
    assert_eq!(theirs(&frr, 7)["remoteIfMtu"], 9000);
    lsrd.change("id = 1\n", "id = 1\ncontrol-word = false\n");
    await_agreement(&lsrd, &frr, 1, false);

    // Without an LSP, one pseudowire signals a status and the other withdraws its label.
    lsrd.change("accept = ['any']", "accept = []");
    until_equal(
        "our label",
        || theirs(&frr, 3)["remoteLabel"].take(),
        "unassigned",
    );
    let reason = || theirs(&frr, 2)["lastFailureReason"].take();
    until_equal("FRR's reason", reason, "remote not forwarding");
    lsrd.change("accept = []", "accept = ['any']");
    await_agreement(&lsrd, &frr, 3, true);
    await_agreement(&lsrd, &frr, 4, false);

    frr.configure(&["no l2vpn pw2 type vpls"]);
    until_equal("the cause", || cause(2), "not-mapped");
    assert_eq!(lsrd.neighbor()["flaps"], 0);
    check_capture(&capture);
}

fn check_capture(capture: &Capture) {
    const PW_STATUS: u16 = 0x28;
    let has_status = |all: &[Packet]| all.iter().any(|it| it.status_codes.contains(&PW_STATUS));
    let packets = capture.sent(has_status);
    assert!(packets.iter().all(|it| !it.malformed), "{packets:#?}");
    let words = [
        "PW Type: Ethernet (0x0005)",
        "C-bit: Control Word Present",
        "C-bit: Control Word NOT Present",
        "Interface Parameter: MTU 9000",
        "Status Data: Wrong C-Bit",
        "PSN-facing PW (egress) Transmit Fault: Set",
    ];
    let dissect = || capture.dissect("ldp.msg.tlv.fec.type == 128");
    until("tshark's words", dissect, |text| {
        words.iter().all(|it| text.contains(it))
    });
}
