//! What tshark makes of `lsrd lab --pcap`.

use std::process::Command;

use tempfile::NamedTempFile;

use crate::support::{Running, assert_has, finish, lsrd, words};

fn capture(lab: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    finish(lsrd(&["lab", lab, "--pcap"]).arg(file.path())).succeeded();
    file
}

fn tshark(file: &NamedTempFile, options: &[&str]) -> String {
    finish(
        Command::new("tshark")
            .arg("-nr")
            .arg(file.path())
            .args(options),
    )
    .succeeded()
}

#[test]
#[ignore = "needs tshark: use tests/system/run"]
fn ldp_and_labelled_packets_are_decoded() {
    let file = capture("config/lab.toml");
    let summary = tshark(&file, &[]);
    for message in [
        "Hello",
        "Initialization",
        "Label Request",
        "Label Mapping",
        "Label Release",
    ] {
        assert!(
            summary.contains(&format!("{message} Message")),
            "no {message} in:\n{summary}"
        );
    }
    // north's first label, on the way from hub.
    assert_ne!(
        tshark(
            &file,
            &["-Y", "mpls.label == 400 && ip.dst == 198.51.100.0/24"]
        ),
        ""
    );
    assert_eq!(tshark(&file, &["-Y", "tcp.analysis.flags"]), "");
    assert_eq!(tshark(&file, &["-Y", "_ws.malformed"]), "");
}

#[test]
#[ignore = "needs tshark: use tests/system/run"]
fn a_request_is_decoded_whether_or_not_it_is_pinned_or_queued() {
    let lab = NamedTempFile::new().unwrap();
    let text = include_str!("../../config/labs/pinning.toml");
    std::fs::write(
        &lab,
        text.replace("[labels]", "[labels]\nqueue-requests = false"),
    )
    .unwrap();
    let file = capture(lab.path().to_str().unwrap());
    assert_eq!(tshark(&file, &["-Y", "_ws.malformed"]), "");
    for bit in [0, 1] {
        let filter = format!("ldp.msg.tlv.route_pinning == {bit}");
        assert_has(&tshark(&file, &["-Y", &filter]), "Label Request");
    }
}

#[test]
#[ignore = "needs tshark: use tests/system/run"]
fn the_frames_of_six_senders_merged_onto_one_circuit_have_good_crcs() {
    let lab = NamedTempFile::new().unwrap();
    let text = include_str!("../../config/labs/merge-limit.toml");
    std::fs::write(&lab, text.replace("merge = 4", "merge = true")).unwrap();
    let file = capture(lab.path().to_str().unwrap());
    let verdicts = |filter| {
        let frames = tshark(&file, &["-V", "-Y", filter]);
        let crcs = frames.lines().filter(|line| line.contains("AAL5 CRC"));
        Vec::from_iter(crcs.map(|line| line.ends_with("(correct)")))
    };
    let sent = verdicts("atm.vpi > 0");
    assert!(sent.len() >= 6 && !sent.contains(&false), "{sent:?}");
    assert_eq!(verdicts("atm.vpi == 0 && atm.vci == 33"), sent);
}

#[test]
#[ignore = "needs tshark: use tests/system/run"]
fn echo_requests_and_replies_are_decoded() {
    let file = NamedTempFile::new().unwrap();
    let mut command = lsrd(&["lab", "config/labs/dual-stack.toml", "--keep", "--pcap"]);
    let mut lab = Running::start(command.arg(file.path()));
    let row = lab.line_with("/a.sock");
    lab.line_with("Running until Ctrl-C");
    for fec in ["198.51.100.0/24", "2001:db8:d::/48"] {
        finish(&mut lsrd(&[
            "traceroute",
            fec,
            "-W",
            "60",
            "--socket",
            words(&row)[1],
        ]))
        .succeeded();
    }
    assert_eq!(lab.end_with(nix::sys::signal::Signal::SIGINT), Some(0));

    let fields = |filter, names: &[&str]| {
        let names = names.iter().flat_map(|name| ["-e", name]);
        let options = ["-Y", filter, "-T", "fields"].into_iter().chain(names);
        words(&tshark(&file, &Vec::from_iter(options))).join(" ")
    };
    // The request for the second hop crosses two links.
    let fecs = ["mpls_echo.tlv.fec.ldp_ipv4", "mpls_echo.tlv.fec.ldp_ipv6"];
    let requests = fields(
        "mpls_echo.msg_type == 1",
        &[fecs[0], fecs[1], "ip.opt.ra", "ipv6.opt.router_alert"],
    );
    assert_eq!(
        requests,
        ["198.51.100.0 0 ".repeat(3), "2001:db8:d:: 69 ".repeat(3)]
            .concat()
            .trim()
    );
    let replies = fields(
        "mpls_echo.msg_type == 2",
        &["mpls_echo.return_code", "mpls_echo.subtlv.label"],
    );
    assert_eq!(replies, "8 0 3 8 2 3");
    assert_eq!(
        fields(
            "mpls-echo && (_ws.malformed || _ws.expert.severity >= warning)",
            &["frame.number"]
        ),
        ""
    );
}
