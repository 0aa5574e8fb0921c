//! The language of the tests. Each line is `cause => effects`, and has exactly the effects listed.
//!
//! | Cause | Meaning |
//! |---|---|
//! | `labels.control = 'ordered'` | A setting. Wherever it stands, it holds from the start |
//! | `reload labels.control = 'ordered'` | A setting that changes here |
//! | `join up down`, `join on-demand up`, `join unsolicited up`, `lose up` | Sessions come and go |
//! | `suspend down`, `join down`, `expire down` | A peer restarts, returns, and its stale labels go. `join helper up` adds a peer that preserves no labels |
//! | `adopt down 30 down2 31`, `routes-known`, `sweep` | We restart with entries for label 20, the first routes are all in, and the holding time ends |
//! | `families up ipv4 ipv6` | What a session carries from now on |
//! | `link down'`, `unlink down` | Adjacencies come and go |
//! | `device down 1400`, `device down ip-only`, `device down fails`, `closed up` | A device's MTU, kind and carrier, and the inputs that are off |
//! | `entry 16 taken`, or `lost`, `refused`, `installed`, `gone` | What the switch reports |
//! | `route down down2`, `route igp down`, `route local`, `route none` | The FEC's next hops, which are static without `igp` |
//! | `want`, `want pinned`, `unwant` | An LSP that starts here |
//! | `down: mapping 30 #1` | A peer's message; see `text` |
//! | `wait 15s` | The effects come as it ends, unless an `after 3s` precedes them |
//! | `one; another` | Both, before the shard has had time for anything else |
//! | `blocks`, `switch`, `fecs`, `broken` | Lists control blocks, entries, FECs, broken FECs |
//!
//! The switch's effects come first: `16 -> down 30`, `ip -> down 30`, `16 cut`, `16 freed`. Then
//! the messages to each peer, and `protocol error` if one was counted. After `|` may follow the
//! events that blocks handled, in order. When a script ends, all is torn down and nothing may be
//! left.

use std::collections::BTreeMap;

use super::bench::Bench;
use super::text;
use crate::lsp::{MachineName, Transition};
use crate::wire::{Advertisement, Prefix};

/// Lines that many scripts start with, and the scene that they continue.
pub struct Scene(pub Option<&'static Scene>, pub &'static str);

impl Scene {
    pub const fn new(script: &'static str) -> Self {
        Self(None, script)
    }

    pub const fn then(&'static self, script: &'static str) -> Self {
        Self(Some(self), script)
    }

    fn script(&self) -> String {
        self.0.map(Self::script).unwrap_or_default() + self.1 + "\n"
    }
}

/// Tests of the form `name: SCENE, EITHER | OR, "script";`, played once for each choice of scenes.
macro_rules! conversations {
    ($($(#[$doc:meta])* $name:ident: $($($scene:ident)|+,)* $script:literal;)*) => {$(
        $(#[$doc])*
        #[test]
        fn $name() {
            for script in $crate::lsp::tests::script::variants(&[$(&[$(&$scene),+]),*], $script) {
                $crate::lsp::tests::script::Play::new(&script).finish().unwrap_or_else(|e| panic!("{e}"));
            }
        }
    )*};
}

pub fn variants(choices: &[&[&Scene]], script: &str) -> Vec<String> {
    let Some((first, rest)) = choices.split_first() else {
        return vec![script.into()];
    };
    let endings = variants(rest, script);
    let starting = |scene: &&Scene| Vec::from_iter(endings.iter().map(|end| scene.script() + end));
    first.iter().flat_map(starting).collect()
}

pub struct Line {
    pub cause: String,
    effects: String,
    pub events: Option<String>,
}

/// A script in progress.
pub struct Play {
    pub bench: Bench,
    lines: std::vec::IntoIter<Line>,
    transcript: String,
    failed: bool,
}

impl Play {
    pub fn new(script: &str) -> Self {
        let (mut settings, mut lines) = (BTreeMap::new(), Vec::<String>::new());
        for line in script.lines().map(str::trim).filter(|l| !l.is_empty()) {
            match (line.split_once(" = "), lines.last_mut()) {
                (Some((key, _)), _) if !key.contains("reload ") => drop(settings.insert(key, line)),
                (_, Some(last)) if last.ends_with(',') || line.starts_with(['=', '|']) => {
                    *last = format!("{last} {line}");
                }
                _ => lines.push(line.into()),
            }
        }
        let settings = Vec::from_iter(settings.into_values()).join("\n");
        Self {
            bench: Bench::new(&settings),
            lines: Vec::from_iter(lines.iter().map(|line| parse(line))).into_iter(),
            transcript: settings + "\n",
            failed: false,
        }
    }

    /// Plays on to the next line that is marked `>`, and returns it unplayed.
    pub fn up_to_mark(&mut self) -> Option<Line> {
        while let Some(mut line) = self.lines.next() {
            if let Some(cause) = line.cause.strip_prefix('>') {
                line.cause = cause.trim().into();
                return Some(line);
            }
            self.cause(&line.cause);
            let transitions = self.check_effects(&line);
            if let Some(events) = &line.events {
                self.check(&show_events(&transitions), events);
            }
        }
        None
    }

    pub fn cause(&mut self, causes: &str) {
        for cause in causes.split(';') {
            apply(&mut self.bench, cause.trim());
        }
    }

    pub fn check_effects(&mut self, line: &Line) -> Vec<Transition> {
        self.bench.settle();
        let effects = self.bench.take_effects().join(", ");
        self.transcript += &format!("  {} => {effects}\n", line.cause);
        self.check(&effects, &line.effects);
        self.bench.take_transitions()
    }

    pub fn check(&mut self, actual: &str, expected: &str) {
        if actual != expected {
            self.transcript += &format!("!     expected [{expected}]\n!     but got  [{actual}]\n");
            self.failed = true;
        }
    }

    /// Plays the remaining lines, and returns the bench for further checks.
    pub fn into_bench(mut self) -> Bench {
        assert!(
            self.up_to_mark().is_none() && !self.failed,
            "{}",
            self.transcript
        );
        self.bench
    }

    /// Plays the rest. The error is the whole conversation, with what went wrong marked.
    pub fn finish(mut self) -> Result<(), String> {
        assert!(self.up_to_mark().is_none(), "a mark that nothing took up");
        match self.bench.tear_down()[..] {
            [] if self.failed => Err(self.transcript),
            [] => Ok(()),
            ref left => Err(format!("{}!     left behind: {left:?}\n", self.transcript)),
        }
    }
}

fn parse(line: &str) -> Line {
    let (rest, events) = line.split_once('|').unzip();
    let rest = rest.unwrap_or(line);
    let (cause, effects) = rest.split_once("=>").unwrap_or((rest, ""));
    Line {
        cause: cause.trim().into(),
        effects: effects.trim().into(),
        events: events.map(|events| events.trim().into()),
    }
}

pub fn apply(bench: &mut Bench, cause: &str) {
    if let Some(setting) = cause.strip_prefix("reload ") {
        return bench.reload(setting);
    }
    if let Some((peer, message)) = cause.split_once(": ") {
        return bench.receive(peer, message);
    }
    let (command, element) = text::split_fec(cause);
    let fec = element.prefix().unwrap();
    let on_demand = Some(Advertisement::OnDemand);
    match Vec::from_iter(command.split_whitespace())[..] {
        ["join", "on-demand", ref peers @ ..] => {
            peers.iter().for_each(|p| bench.join(p, on_demand))
        }
        ["join", "unsolicited", peer] => bench.join(peer, Some(Advertisement::Unsolicited)),
        ["join", "helper", peer] => bench.join_helper(peer),
        ["join", ref peers @ ..] => peers.iter().for_each(|peer| bench.join(peer, None)),
        ["families", peer, ref names @ ..] => bench.set_families(peer, names),
        ["lose", peer] => bench.lose(peer),
        ["suspend", peer] => bench.suspend(peer),
        ["expire", peer] => bench.expire(peer),
        ["adopt", ref outs @ ..] => bench.adopt(fec, outs),
        ["routes-known"] => bench.fecs.routes_known(),
        ["sweep"] => bench.fecs.end_holding_time(),
        ["link", interface] => bench.set_link(interface, true),
        ["unlink", interface] => bench.set_link(interface, false),
        ["device", name, change] => bench.change_device(name, change),
        ["closed", ref names @ ..] => {
            let names = names.iter().map(|&name| name.into());
            bench.fecs.peers_mut().set_closed_inputs(names.collect());
        }
        ["entry", label, result] => bench.report(fec, label, result),
        ["route", ref interfaces @ ..] => bench.set_route(fec, interfaces),
        ["want"] => bench.set_wanted(fec, Some(false)),
        ["want", "pinned"] => bench.set_wanted(fec, Some(true)),
        ["panic"] => bench
            .panic_countdown
            .store(1, std::sync::atomic::Ordering::Relaxed),
        ["unwant"] => bench.set_wanted(fec, None),
        ["wait", time] => bench.wait(humantime::parse_duration(time).unwrap()),
        ["blocks"] => bench.note(blocks(bench, fec)),
        ["switch"] => bench.note(bench.entries()),
        ["broken"] => bench.note(fecs(bench, true)),
        ["fecs"] => bench.note(fecs(bench, false)),
        _ => panic!("{cause} is not a cause"),
    }
}

/// Returns the last word of the machine's name. Scripts need no more, since no FEC has both kinds
/// of trigger, and few have both merging and unsolicited blocks.
fn role(machine: MachineName) -> &'static str {
    <&str>::from(machine).rsplit('-').next().unwrap()
}

fn blocks(bench: &Bench, fec: Prefix) -> Vec<String> {
    let registry = bench.fecs.prefixes.registries().get(&fec);
    let blocks = registry.into_iter().flat_map(|registry| registry.blocks());
    let shown = blocks.map(|(_, block)| format!("{} {}", role(block.machine()), block.state()));
    shown.collect()
}

fn fecs(bench: &Bench, only_broken: bool) -> Vec<String> {
    let registries = bench.fecs.prefixes.registries().iter();
    let listed = registries.filter(|(_, registry)| !only_broken || registry.fec.is_broken());
    listed.map(|(fec, _)| fec.to_string()).collect()
}

pub fn show_events(transitions: &[Transition]) -> String {
    let show = |each: &Transition| format!("{} {}", role(each.machine), each.event);
    Vec::from_iter(transitions.iter().map(show)).join(", ")
}
