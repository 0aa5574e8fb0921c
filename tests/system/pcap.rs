//! What tshark makes of `lsrd lab --pcap`.

use std::process::Command;

use tempfile::NamedTempFile;

use crate::support::{finish, lsrd};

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
