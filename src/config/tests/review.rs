//! The harm that is found in valid files.

use std::net::Ipv4Addr;
use std::path::Path;

use super::EXAMPLE;
use crate::config::{Config, Document, Finding};

fn review(text: &str) -> Vec<Finding> {
    let document = Document::parse(text, Path::new("f")).unwrap();
    Config::read(&document).unwrap().review(&document)
}

fn with_a_link(text: &str) -> Vec<Finding> {
    review(&format!("{text}\n[[interface]]\nname = 'eth0'"))
}

#[test]
#[rustfmt::skip]
fn harm_is_found_and_goes_with_its_fix() {
    let neighbors = "discovery.require-password = true
        neighbor = [{ lsr-id = '192.0.2.2', password = 'a' }, { lsr-id = '192.0.2.3' }]";
    for (text, words, old, new) in [
        ("policy.advertise = ['deny 10.0.0.0/8']", "denies everything", "']", "', 'any']"),
        ("policy.request = ['deny any']", "denies everything", "'deny any'", ""),
        ("policy.accept = ['::/0 le 128']", "denies everything", "']", "', 'any']"),
        ("policy.allocate = ['any', 'deny 10.0.0.1']", "can never match", "'any', 'deny 10.0.0.1'", "'deny 10.0.0.1', 'any'"),
        ("policy.accept = ['10.0.0.0/9 ge 24', '10.128.0.0/9 ge 16', '10.0.0.0/8 ge 30']", "ge 30\" can never", "'10.0.0.0/8 ge 30'", ""),
        ("ping.accept = ['10.0.0.0/8', 'deny 10.0.0.1']", "can never match", "'deny 10.0.0.1'", ""),
        ("neighbor = [{ lsr-id = '192.0.2.2', accept = ['deny any'] }]", "neighbor.accept: this filter denies", "'deny any'", ""),
        ("discovery.require-password = true", "no LSR has a password", "true", "true\ndiscovery.password = 'a'"),
        (neighbors, "192.0.2.3 has no password", "3'", "3', password = 'b'"),
    ] {
        let harms = Vec::from_iter(with_a_link(text).into_iter().filter(|it| it.is_harmful));
        assert!(harms.len() == 1 && harms[0].to_string().contains(words), "{harms:?}");
        let left = with_a_link(&text.replace(old, new));
        assert!(left.iter().all(|it| !it.is_harmful), "{left:?}");
    }
}

#[test]
fn what_may_be_meant_is_only_noted() {
    let dual = "transport-address-v6 = '2001:db8::1'\npolicy.allocate = ['0.0.0.0/0 ge 32']";
    for (findings, words) in [
        (with_a_link("policy.advertise = []"), "no peer is given"),
        (with_a_link(dual), "every IPv6 prefix"),
        (
            with_a_link("policy.accept = ['::1', 'any']"),
            "which is off",
        ),
        (review("port = 646"), "LDP runs on no link"),
    ] {
        assert!(
            findings.len() == 1 && !findings[0].is_harmful,
            "{findings:?}"
        );
        assert!(findings[0].to_string().contains(words), "{findings:?}");
    }
}

#[test]
fn sound_files_have_no_finding() {
    assert_eq!(review(EXAMPLE), []);
    for text in [
        "policy.allocate = ['deny 0.0.0.0/0', 'deny ::/0', 'any']",
        "policy.accept = ['10.0.0.0/8', '10.0.0.0/8 le 32', 'deny any']",
        "policy.accept = []\nneighbor = [{ lsr-id = '192.0.2.2', accept = ['any'] }]",
    ] {
        assert_eq!(with_a_link(text), []);
    }
}

#[test]
fn the_one_dead_rule_among_ten_thousand_is_found_on_its_line() {
    let host = |number: u32| format!("'{}',\n", Ipv4Addr::from_bits(0x0a00_0000 + number));
    let hosts = String::from_iter((0..10_000).map(host));
    let text = format!("policy.accept = [\n{hosts}'10.0.0.0/18 ge 32',\n'10.0.0.0/19 ge 32']");
    let lines = with_a_link(&text).into_iter().map(|it| it.error.line);
    assert_eq!(Vec::from_iter(lines), [Some(10_003)]);
}
