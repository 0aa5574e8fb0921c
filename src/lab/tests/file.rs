//! Reading a topology file, and refusing a wrong one.

use super::*;
use crate::config::{Control, Egress};
use crate::lab::topology::Step;
use crate::lab::{keep, parse_step};
use crate::wire::{Advertisement, LabelKind};

const LAYERED: &str = r#"
[labels]
control = "ordered"
egress = "explicit-null"

[[router]]
name = "a"
router-id = "10.0.0.1"
labels.egress = "label"

[[router.neighbor]]
lsr-id = "192.0.2.2"
password = """
two "words""""

[[router]]
name = "b"

[[link]]
between = ["b", "a"]
atm = { vpi = [0, 1], vci = [33, 99] }

[[step]]
link = ["a", "b"]
cost = 7
"#;

#[test]
fn a_routers_settings_lie_over_the_common_ones() {
    let scenario = parse(LAYERED).unwrap();
    let [a, b] = &scenario.configs[..] else {
        panic!("two routers");
    };
    assert_eq!(a.labels.control, Control::Ordered);
    assert_eq!(a.labels.egress, Egress::Label);
    assert_eq!(b.labels.egress, Egress::ExplicitNull);
    let password = a.password(a.neighbors[0].lsr_id).unwrap();
    assert_eq!(password.as_bytes(), br#"two "words""#);
    assert_eq!(scenario.topology.routers[A].id.to_string(), "10.0.0.1");
    assert_eq!(scenario.steps, [Step::Cost(0, 7)]);
}

#[test]
fn a_links_settings_reach_both_ends() {
    let scenario = parse(LAYERED).unwrap();
    let near = scenario.configs[A].interface("to-b").unwrap();
    let far = scenario.configs[B].interface("to-a").unwrap();
    for end in [near, far] {
        assert_eq!(end.circuits.as_ref().unwrap().kind(), LabelKind::Atm);
    }
    assert_eq!(near.udp.unwrap().local, far.udp.unwrap().remote);
    assert_eq!(near.udp.unwrap().remote, far.udp.unwrap().local);
    let link = &scenario.topology.links[0];
    assert_eq!(link.advertisement, Advertisement::OnDemand);
}

#[test]
fn a_file_saved_on_windows_reads_alike() {
    let saved = format!("\u{feff}{}", LAYERED.replace('\n', "\r\n"));
    let [clean, saved] = [LAYERED, &saved].map(|text| parse(text).unwrap().configs);
    assert_eq!(clean, saved);
}

#[track_caller]
fn assert_refused(text: &str, start: &str, fix: &str) {
    let error = parse(text).unwrap_err().to_string();
    let place = format!("lab.toml{start}");
    assert!(error.starts_with(&place) && error.contains(fix), "{error}");
}

#[test]
fn a_wrong_daemon_setting_is_reported_where_it_was_written() {
    let refused = |right, wrong, place, fix| {
        assert_refused(&LAYERED.replace(right, wrong), place, fix);
    };
    refused("ordered", "orderd", ":3: labels.control:", "\"ordered\"?");
    refused("\"label\"", "1", ":9: router.labels.egress:", "(router a)");
    refused("lsr-id", "lsr_id", ":12: router.neighbor.lsr_id:", "lsr-id");
    refused("33, 99", "33,\n1", ":22: link.atm.vci:", "out of range");
    refused(
        "egress = \"ex",
        "'e\"' = \"ex",
        ":4: labels.e",
        "unknown key",
    );
}

#[test]
fn a_wrong_network_is_refused() {
    let refused = |right, wrong, place, fix| {
        assert_refused(&SQUARE.replacen(right, wrong, 1), place, fix);
    };
    assert_refused("", ": router:", "no routers");
    refused("\"c\"", "\"a\"", ":1: router:", "a appears twice");
    refused("\"c\"", "\"../c\"", ":1: router:", "cannot be a name");
    refused(
        "[\"b\", \"d\"]",
        "['b', 'D']",
        ":4: link.between:",
        "\"d\"?",
    );
    refused(
        "[\"b\", \"d\"]",
        "['b', 'b']",
        ":4: link.between:",
        "different",
    );
    refused(
        "[\"b\", \"d\"]",
        "['b', 'a']",
        ":4: link.between:",
        "already",
    );
    refused("] }", "], cost = 0 }", ":3: link.cost:", "from 1 to");
    refused("] }", "], udp = 1 }", ":3: link.udp:", "unknown key");
    let router = |keys: &str, place, fix| {
        assert_refused(
            &format!("router = ['a', {{ name = 'b', {keys} }}]"),
            place,
            fix,
        );
    };
    router(
        "router-id = '192.0.2.1'",
        ":1: router:",
        "another router-id",
    );
    router(
        "prefixes = ['127.1.0.0/16']",
        ":1: router.prefixes:",
        "no labels",
    );
    router("port = 1", ":1: router.port:", "unknown key");
}

#[test]
fn a_wrong_step_is_refused() {
    let refused = |steps: &str, place, fix| {
        assert_refused(&format!("{SQUARE}step = [{steps}]"), place, fix);
    };
    refused("{}", ":6: step:", "one of cut");
    refused("{ stop = 'a', start = 'b' }", ":6: step:", "one thing");
    refused("{ stop = 'a', cost = 1 }", ":6: step.cost:", "one thing");
    refused("{ link = ['a', 'b'] }", ":6: step.cost:", "missing");
    refused("{ cut = ['a', 'd'] }", ":6: step.cut:", "no link");
    refused(
        "{ stop = 'a' },\n{ stop = 'a' }",
        ":7: step.stop:",
        "nothing",
    );
}

#[test]
fn a_step_reads_alike_however_it_is_typed_or_pasted() {
    let typed = "\u{feff}stop = 'b'\r\n\n# next\n  stop='b'  \nstop = 'b' # why\n\
                 { stop = 'b' }, # from the file\nstop = 'b',";
    let steps = keep::steps_in(typed.as_bytes()).map(|line| parse_step(&line, &square()).unwrap());
    assert_eq!(steps.collect::<Vec<_>>(), [Step::Stop(B); 5]);
}

#[test]
fn a_mistyped_step_gets_its_fix_and_the_next_is_read() {
    let typed =
        b"stop = '\xe9'\nStop = 'b'\nstop = 'B'\nstop = ' b'\n{ stop = 'a' }, { stop = 'b' }";
    let fixes = [
        "no router",
        "mean \"stop\"",
        "mean \"b\"",
        "mean \"b\"",
        "one step",
    ];
    let mut lines = keep::steps_in(&typed[..]);
    for fix in fixes {
        let error = parse_step(&lines.next().unwrap(), &square()).unwrap_err();
        assert!(error.message.contains(fix), "{error}");
    }
}

#[test]
fn what_each_router_would_copy_is_bounded() {
    let names = String::from_iter((0..250).map(|number| format!("'r{number}', ")));
    let prefixes = (0..9000).map(|number| format!("10.{}.{}.0/24", number / 256, number % 256));
    let prefixes = Vec::from_iter(prefixes);
    for (text, words) in [
        (
            format!("router = [{names}]\npolicy.accept = {prefixes:?}"),
            "a copy for each router",
        ),
        (
            format!("router = [{names} {{ name = 'z', prefixes = {prefixes:?} }}]"),
            "too many prefixes",
        ),
    ] {
        let error = Scenario::check(&text, "lab.toml".as_ref()).unwrap_err();
        assert!(error.message.contains(words), "{error}");
    }
}
