//! Tables made by hand for d's address in the square, right and then wrong in each way.

use super::*;
use crate::lab::follow::{Lsps, follow};
use crate::lab::report;
use crate::lab::routes::shortest_paths;
use crate::lab::topology::{Step, Topology};
use crate::switch::{EntryView, InView, OutView};
use crate::wire::Label;

const POP: u32 = 3;

fn entry(incoming: Option<u32>, outs: &[(&str, u32)]) -> EntryView {
    let label = |value| Label::generic(value).unwrap();
    let out = |&(neighbor, value): &(&str, u32)| OutView {
        mtu: None,
        interface: format!("to-{neighbor}").into(),
        next_hop: [127, 0, 0, 1].into(),
        label: label(value),
    };
    EntryView {
        fec: fec("192.0.2.4/32"),
        incoming: incoming.map(|value| InView {
            interface: None,
            label: label(value),
        }),
        out: outs.iter().map(out).collect(),
        stale: false,
        installed: true,
        error: None,
        counters: None,
    }
}

/// Each router's entry for its own packets comes first, and that for its label second.
fn sound() -> Vec<Vec<EntryView>> {
    let both = |label, outs| vec![entry(None, outs), entry(Some(label), outs)];
    vec![
        both(100, &[("b", 200), ("c", 300)]),
        both(200, &[("d", POP)]),
        both(300, &[("d", POP)]),
        vec![],
    ]
}

fn lsps(topology: &Topology, tables: &[Vec<EntryView>]) -> Lsps {
    let mut routes = shortest_paths(topology);
    for table in &mut routes {
        table.retain(|&prefix, _| prefix == fec("192.0.2.4/32"));
    }
    follow(topology, &routes, tables)
}

/// The report's lines, without their column of FECs.
fn lines(topology: &Topology, before: &Lsps, tables: &[Vec<EntryView>]) -> Vec<String> {
    let text = report::changes(topology, before, &lsps(topology, tables));
    let line = |line: &str| line.replacen("  192.0.2.4/32  ", "", 1).trim().to_owned();
    text.lines().map(line).collect()
}

#[track_caller]
fn assert_finds(spoil: impl FnOnce(&mut [Vec<EntryView>]), expected: &str) {
    let mut tables = sound();
    spoil(&mut tables);
    let lines = lines(&square(), &Lsps::new(), &tables);
    assert!(
        lines.iter().any(|line| line.ends_with(expected)),
        "{lines:#?}"
    );
    assert!(lines.last().unwrap().contains("wrong"), "{lines:#?}");
}

#[test]
fn every_branch_is_followed() {
    assert_eq!(
        lines(&square(), &Lsps::new(), &sound()),
        [
            "+ a -200-> b -pop-> d",
            "a -300-> c -pop-> d",
            "+ b -pop-> d",
            "+ c -pop-> d",
            "LSPs: 3 new"
        ]
    );
}

#[test]
fn only_what_changed_is_printed() {
    let mut topology = square();
    let before = lsps(&topology, &sound());
    topology.apply(Step::Stop(C));
    let mut tables = sound();
    tables[A] = vec![entry(None, &[("b", 200)])];
    tables[C].clear();
    assert_eq!(
        lines(&topology, &before, &tables),
        [
            "~ a -200-> b -pop-> d   (was a b d | a c d)",
            "- from c",
            "LSPs: 1 changed, 1 gone, 1 unchanged"
        ]
    );
}

#[test]
fn a_label_without_an_entry_dangles() {
    let expected = "a -300-> c: dangling label: c has no entry for it";
    assert_finds(|tables| tables[C].truncate(1), expected);
}

#[test]
fn a_label_of_another_interface_dangles() {
    let bind = |tables: &mut [Vec<EntryView>]| {
        tables[C][1].incoming.as_mut().unwrap().interface = Some("to-d".into());
    };
    assert_finds(bind, "a -300-> c: dangling label: c has no entry for it");
}

#[test]
fn a_loop_is_found() {
    let expected = "a -200-> b -100-> a: loop: the packet has been at a before";
    assert_finds(|t| t[B][1] = entry(Some(200), &[("a", 100)]), expected);
}

#[test]
fn a_label_that_comes_off_early_has_the_wrong_egress() {
    let expected = "b: wrong egress: the FEC does not end at b";
    assert_finds(|t| t[B][1] = entry(Some(200), &[]), expected);
    assert_finds(|t| t[A][0] = entry(None, &[("b", POP)]), expected);
}

#[test]
fn a_detour_is_off_the_routed_path() {
    let detour = |tables: &mut [Vec<EntryView>]| {
        tables[B][0] = entry(None, &[("a", 101), ("d", POP)]);
        tables[A].push(entry(Some(101), &[("c", 300)]));
    };
    let expected = "b -101-> a -300-> c -pop-> d: off the routed path: a is no next hop of b";
    assert_finds(detour, expected);
}

#[test]
fn a_missing_lsp_or_branch_is_found() {
    let expected = "a: no LSP: a has no label from its next hop c";
    assert_finds(|tables| tables[A].clear(), expected);
    assert_finds(|tables| tables[A][0].out.truncate(1), expected);
}

#[test]
fn on_demand_only_a_wanted_lsp_can_be_missing() {
    let text = SQUARE.replacen(
        "\"b\"",
        "{ name = 'b', lsp = [{ fec = '192.0.2.4/32' }] }",
        1,
    );
    let topology = parse(&format!("{text}labels.advertisement = 'on-demand'"))
        .unwrap()
        .topology;
    assert_eq!(
        lines(&topology, &Lsps::new(), &vec![Vec::new(); 4]),
        [
            "! b: no LSP: b has no label from its next hop d",
            "LSPs: 1 wrong"
        ]
    );
}

#[test]
fn an_entry_must_be_for_the_fec_installed_and_lead_to_a_link() {
    let expected = "wrong FEC: at b this label means 10.0.0.0/8";
    assert_finds(|tables| tables[B][1].fec = fec("10.0.0.0/8"), expected);
    let expected = "the entry at b is not installed";
    assert_finds(|tables| tables[B][1].installed = false, expected);
    let expected = "b sends to to-c, which is not up";
    assert_finds(|t| t[B][1] = entry(Some(200), &[("c", 300)]), expected);
}

#[test]
fn a_label_that_no_ingress_uses_is_followed_too() {
    let expected = "! -201-> b -400-> d: dangling label: d has no entry for it";
    assert_finds(|t| t[B].push(entry(Some(201), &[("d", 400)])), expected);
}

#[test]
fn branches_that_meet_again_are_followed_once() {
    let text = SQUARE
        .replace(r#"["a", "b", "c", "d"]"#, r#"["a", "b", "c", "z", "d"]"#)
        .replace(r#""d"] }"#, r#""z"] }"#)
        .replace("link = [", r#"link = [{ between = ["z", "d"] },"#);
    let mut topology = parse(&text).unwrap().topology;
    topology.routers[3].id = [192, 0, 2, 9].into();
    topology.routers[4].id = [192, 0, 2, 4].into();
    let mut tables = sound();
    tables[B] = vec![entry(Some(200), &[("z", 900)])];
    tables[C] = vec![entry(Some(300), &[("z", 900)])];
    tables.insert(3, vec![entry(Some(900), &[("d", POP)])]);
    assert_eq!(
        lines(&topology, &Lsps::new(), &tables)[..2],
        ["+ a -200-> b -900-> z -pop-> d", "a -300-> c -900-> z ..."]
    );
}
