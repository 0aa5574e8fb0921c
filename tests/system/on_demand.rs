//! Downstream on demand: beside an unsolicited FRR, and on ATM and Frame Relay label spaces.

use serde_json::json;

use crate::harness::{Capture, Frr, Host, Labels, Lsrd, join, link, until, until_equal};
use crate::support::ldp::MAPPING;

const BEYOND: &str = "198.51.100.0/24";

/// ```text
/// access ── on demand ── border ── unsolicited ── core ── stub ── 198.51.100.0/24
///  lsrd                   lsrd                     FRR
/// ```
#[test]
#[ignore = "needs root and FRR: use tests/system/run"]
fn an_access_node_reaches_a_prefix_behind_frr() {
    let access = Host::new("access", "10.0.0.1");
    let border = Host::new("border", "10.0.0.2");
    let core = Host::new("core", "10.0.0.3");
    link((&access, "10.1.0.1/24"), (&border, "10.1.0.2/24"));
    link((&border, "10.2.0.2/24"), (&core, "10.2.0.3/24"));
    core.stub("stub", "10.3.0.3/24");
    core.ip(&format!("route add {BEYOND} via 10.3.0.4"));
    // The access node has a default route and no more (RFC 7032 3.1).
    access.ip("route add default via 10.1.0.2");
    border.ip("route add 10.0.0.1 via 10.1.0.1");

    let _ospf = Frr::ospf(&border, &["core"]);
    let mut frr = Frr::ospf(&core, &["border", "stub"]);
    let toward_access = "[[interface]]\nname = 'access'\nadvertisement = 'on-demand'";
    let middle = Lsrd::start(&border, &["core"], toward_access);
    let edge = Lsrd::start(
        &access,
        &["border"],
        "labels = { merge = false, longest-match = true }",
    );
    until(
        "a route to lsrd",
        || core.ip("route show 10.0.0.2"),
        |route| !route.is_empty(),
    );
    frr.start_ldpd("");
    until(
        "FRR's label",
        || middle.labels_from(&core),
        |labels| labels.contains_key(BEYOND),
    );
    until_equal("the access node's peers", || edge.peers(), [border.address]);
    assert_eq!(
        edge.labels_from(&border),
        Labels::new(),
        "nothing comes unasked"
    );

    edge.command(&format!("lsp add {BEYOND}"));
    let held = until(
        "a label",
        || edge.labels_from(&border),
        |held| !held.is_empty(),
    );
    assert!(held.keys().eq([BEYOND]), "{held:?}");
    let imposed = json!([{"interface": "border", "next_hop": "10.1.0.2", "label": held[BEYOND]}]);
    until(
        "the label to be imposed",
        || edge.show("switch"),
        |entries| {
            entries
                .iter()
                .any(|entry| entry["in"].is_null() && entry["out"] == imposed)
        },
    );
    let entries = middle.show("switch");
    let swap = entries
        .iter()
        .find(|entry| entry["in"]["label"] == held[BEYOND]);
    let frrs = frr.local_labels()[BEYOND];
    let out = json!([{"interface": "core", "next_hop": "10.2.0.3", "label": frrs}]);
    assert_eq!(swap.unwrap()["out"], out);

    core.ip(&format!("route delete {BEYOND}"));
    until_equal(
        "the access node's labels",
        || edge.labels_from(&border),
        Labels::new(),
    );
    edge.command(&format!("lsp remove {BEYOND}"));
    until_equal(
        "a trace of the LSP",
        || edge.knows(BEYOND) || middle.knows(BEYOND),
        false,
    );
}

/// Sets up an LSP over one link, whose ends have these label spaces. tshark must read each of
/// `expected` in the downstream end's Initialization and Mapping. Its text is checked and not its
/// fields, some of which it masks twice.
fn check_with_tshark([near, far]: [&str; 2], expected: &[&str]) {
    let (a, b) = (Host::new("a", "10.0.0.1"), Host::new("b", "10.0.0.2"));
    join((&a, "10.1.0.1"), (&b, "10.1.0.2"));
    let capture = Capture::start(&b);
    let lsp = "[[lsp]]\nfec = '10.0.0.2/32'";
    let _upstream = Lsrd::start(
        &a,
        &[],
        &format!("{lsp}\n[[interface]]\nname = 'b'\n{near}"),
    );
    let _downstream = Lsrd::start(&b, &[], &format!("[[interface]]\nname = 'a'\n{far}"));

    let sent = capture.sent(|sent| sent.iter().any(|p| p.message_types.contains(&MAPPING)));
    assert!(!sent.iter().any(|packet| packet.malformed), "{sent:#?}");
    let text = capture.dissect("ldp.msg.type in {0x0200, 0x0400}");
    for line in expected {
        assert!(
            text.contains(&format!("{line}\n")),
            "no {line:?} in:\n{text}"
        );
    }
}

#[test]
#[ignore = "needs root and tshark: use tests/system/run"]
fn tshark_reads_our_atm_parameters_and_labels() {
    check_with_tshark(
        [
            "atm = { vpi = [5, 9], vci = [300, 400] }",
            "atm = { vpi = [2, 7], vci = [40, 1000] }",
        ],
        &[
            "Session ATM Merge Parameter: VC merge supported (2)",
            "Number of Label Range components: 1",
            "Minimum VPI: 2",
            "Minimum VCI: 40",
            "Maximum VPI: 7",
            "Maximum VCI: 1000",
            // The first circuit that both ranges hold, one hop from its egress.
            "VPI: 5",
            "VCI: 300",
            "Hop Count Value: 1",
        ],
    );
}

#[test]
#[ignore = "needs root and tshark: use tests/system/run"]
fn tshark_reads_our_frame_relay_parameters_and_labels() {
    check_with_tshark(
        [
            "frame-relay = { dlci = [70000, 90000] }",
            "frame-relay = { dlci = [16, 80000] }",
        ],
        &[
            "Session Frame Relay Merge Parameter: Merge supported (1)",
            "Number of Label Range components: 1",
            "Number of DLCI bits: 23 bits (2)",
            "Minimum DLCI: 16",
            "Maximum DLCI: 80000",
            "DLCI: 70000",
            "Hop Count Value: 1",
        ],
    );
}
