//! A lab's findings as text: its network, and how its LSPs differ from one step to the next.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::follow::{Branch, End, Fault, Lsps, Start, is_sound};
use super::network::Findings;
use super::topology::{Router, RouterIndex, Topology};
use crate::wire::{Label, Prefix};

pub const LEGEND: &str = "\
Each line follows a packet from its ingress, with the label that it has on each link.
\"...\" goes on as in the branch above.  + new  ~ changed  - gone  ! wrong
";

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Each router with what it owns, and its neighbors with their costs.
pub fn network(topology: &Topology) -> String {
    let row = |(index, router): (_, &Router)| {
        let link = |(link, neighbor): (usize, _)| {
            let (name, cost) = (topology.name(neighbor), topology.links[link].cost);
            format!("{name} ({cost})")
        };
        let prefixes = router.prefixes.iter().map(Prefix::to_string);
        let links = topology.links_of(index).map(link);
        let (name, id) = (router.name.clone(), router.id.to_string());
        [name, id, join(links, ", "), join(prefixes, ", ")]
    };
    let header = ["ROUTER", "ID", "LINKS (COST)", "PREFIXES"].map(String::from);
    let rows = topology.routers.iter().enumerate().map(row);
    columns(std::iter::once(header).chain(rows))
}

pub fn columns<const N: usize>(rows: impl Iterator<Item = [String; N]>) -> String {
    let mut table = comfy_table::Table::new();
    table.load_style(comfy_table::presets::NOTHING);
    table.add_rows(rows);
    for column in table.column_iter_mut() {
        column.set_padding((2, 0));
    }
    table.trim_fmt() + "\n"
}

/// Describes what is new in `after`.
pub fn findings(topology: &Topology, before: &Findings, after: &Findings) -> String {
    let mut text = changes(topology, &before.lsps, &after.lsps);
    for (place @ &(router, fec), counts @ (labels, ways)) in &after.merges {
        if before.merges.get(place) != Some(counts) {
            let name = topology.name(router);
            text += &format!("  {name} merges {labels} labels for {fec} into {ways}\n");
        }
    }
    for (router, &total) in &after.loops_detected {
        let new = total.saturating_sub(*before.loops_detected.get(router).unwrap_or(&0));
        if new > 0 {
            let (name, requests) = (topology.name(*router), count(new as usize, "request"));
            let _ = writeln!(text, "  {name} answered {requests} with Loop Detected");
        }
    }
    text
}

/// The LSPs that differ between `before` and `after`, by FEC, and a line that sums them up.
pub fn changes(topology: &Topology, before: &Lsps, after: &Lsps) -> String {
    let mut lines = BTreeMap::<Prefix, Vec<String>>::new();
    let (mut new, mut changed, mut wrong) = (0, 0, 0);
    for (start, branches) in after {
        let old = before.get(start);
        let (mark, tally) = match old {
            _ if !is_sound(branches) => ('!', &mut wrong),
            None => ('+', &mut new),
            Some(old) if old != branches => ('~', &mut changed),
            Some(_) => continue,
        };
        *tally += 1;
        let lines = lines.entry(start.fec).or_default();
        for (index, branch) in branches.iter().enumerate() {
            let mark = if index == 0 { mark } else { ' ' };
            lines.push(format!("{mark} {}", path(topology, start, branch)));
        }
        if let (Some(old), Some(line)) = (old, lines.last_mut()) {
            let _ = write!(line, "   ({})", former(topology, start, old, branches));
        }
    }

    let mut gone = BTreeMap::<Prefix, Vec<&str>>::new();
    for start in before.keys().filter(|start| !after.contains_key(start)) {
        let ingresses = gone.entry(start.fec).or_default();
        ingresses.push(topology.name(start.router));
    }
    for (fec, ingresses) in &gone {
        let line = format!("- from {}", ingresses.join(", "));
        lines.entry(*fec).or_default().push(line);
    }

    let gone = gone.values().map(Vec::len).sum();
    let same = after.len() - new - changed - wrong;
    let tallies = [wrong, new, changed, gone, same].into_iter();
    let tallies = tallies.zip(["wrong", "new", "changed", "gone", "unchanged"]);
    let tallies = tallies.filter(|&(tally, _)| tally > 0);
    let summary = join(tallies.map(|(n, word)| format!("{n} {word}")), ", ");
    let summary = if summary.is_empty() { "none" } else { &summary };
    format!("{}  LSPs: {summary}\n", by_fec(&lines))
}

fn by_fec(lines: &BTreeMap<Prefix, Vec<String>>) -> String {
    let width = lines.keys().map(|fec| fec.to_string().len()).max();
    let width = width.unwrap_or_default();
    let mut text = String::new();
    for (fec, lines) in lines {
        let mut fec = fec.to_string();
        for line in lines {
            let _ = writeln!(text, "  {:width$}  {line}", std::mem::take(&mut fec));
        }
    }
    text
}

pub fn path(topology: &Topology, start: &Start, branch: &Branch) -> String {
    let arrow = |it| format!("-{}-> ", label(it));
    let mut text = start.label.map(arrow).unwrap_or_default();
    text += topology.name(start.router);
    for hop in &branch.hops {
        text.extend([" ", &arrow(hop.label), topology.name(hop.to)]);
    }
    let last = branch.hops.last().map_or(start.router, |hop| hop.to);
    match &branch.end {
        Ok(End::Delivered) => text,
        Ok(End::Rejoins) => text + " ...",
        Ok(End::RoutesLoop) => text + ": no further, since the routes loop",
        Ok(End::NoRoute(at)) => {
            format!(
                "{text}: no further, since {} has no route",
                topology.name(*at)
            )
        }
        Err(fault) => format!("{text}: {}", explain(topology, last, fault)),
    }
}

pub fn label(label: Label) -> String {
    match label {
        Label::IMPLICIT_NULL => "pop".to_owned(),
        _ => label.to_string(),
    }
}

fn explain(topology: &Topology, router: RouterIndex, fault: &Fault) -> String {
    let name = |router: &RouterIndex| topology.name(*router);
    let here = name(&router);
    match fault {
        Fault::Unlabelled(next_hop) => {
            let next_hop = name(next_hop);
            format!("no LSP: {here} has no label from its next hop {next_hop}")
        }
        Fault::Dangling => format!("dangling label: {here} has no entry for it"),
        Fault::NotInstalled => format!("the entry at {here} is not installed"),
        Fault::OtherFec(fec) => format!("wrong FEC: at {here} this label means {fec}"),
        Fault::Loop => format!("loop: the packet has been at {here} before"),
        Fault::WrongEgress => format!("wrong egress: the FEC does not end at {here}"),
        Fault::OffRoute(from, to) => {
            let (from, to) = (name(from), name(to));
            format!("off the routed path: {to} is no next hop of {from}")
        }
        Fault::DeadInterface(name) => format!("{here} sends to {name}, which is not up"),
    }
}

/// The routers that an LSP passed before, without the labels.
fn former(topology: &Topology, start: &Start, old: &[Branch], new: &[Branch]) -> String {
    let ways = |branches: &[Branch]| -> BTreeSet<String> {
        let way = |branch: &Branch| {
            let names = start.routers(&branch.hops).map(|it| topology.name(it));
            let rest = (branch.end == Ok(End::Rejoins)).then_some("...");
            Vec::from_iter(names.chain(rest)).join(" ")
        };
        branches.iter().map(way).collect()
    };
    match ways(old) {
        old if old == ways(new) => "had other labels".to_owned(),
        old => format!("was {}", join(old.into_iter(), " | ")),
    }
}

fn join(items: impl Iterator<Item = String>, separator: &str) -> String {
    items.collect::<Vec<_>>().join(separator)
}
