//! Peers send random messages in random order. Nothing may panic, loop or leak, and no packet may
//! be sent with a label that its peer has withdrawn or that we have released.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use fastrand::Rng;

use super::bench::Bench;
use super::script::apply;
use super::text::{FEC, lsr_id};
use crate::lsp::StateName;
use crate::testkit::seeds::seeds;

const PEERS: [&str; 4] = ["up", "up2", "down", "down2"];
const SETTINGS: [(&str, &[&str]); 10] = [
    ("labels.repair-scope", &["'local'", "'local'", "'global'"]),
    ("labels.merge", &["false", "true", "2"]),
    ("labels.control", &["'ordered'", "'independent'"]),
    ("labels.range", &["[16, 17]", "[16, 21]"]),
    ("labels.egress", &["'implicit-null'", "'label'"]),
    (
        "labels.repair",
        &["'make-before-break'", "'break-before-make'"],
    ),
    ("labels.loop-detection", &["false", "true"]),
    ("labels.longest-match", &["false", "true"]),
    ("labels.retention", &["'conservative'", "'liberal'"]),
    ("policy.request", &["[]", "['198.51.100.1/32']"]),
];

const RELOADS: [(&str, &[&str]); 9] = [
    ("labels.control", &["'ordered'", "'independent'"]),
    ("labels.egress", &["'implicit-null'", "'label'"]),
    ("policy.allocate", &["[]", "['any']", "['any']"]),
    ("policy.advertise", &["[]", "['any']", "['any']"]),
    ("policy.accept", &["[]", "['any']", "['any']"]),
    ("policy.request", &["[]", "['198.51.100.1/32']"]),
    ("policy.proxy-egress", &["['any']", "[]", "[]"]),
    (
        "lsp",
        &["[]", "[{ fec = '198.51.100.1/32', pinned = true }]"],
    ),
    (
        "neighbor",
        &[
            "[]",
            "[{ lsr-id = '192.0.2.2', advertise = [] }]",
            "[{ lsr-id = '192.0.2.5', accept = [] }]",
            "[{ lsr-id = '192.0.2.5', request = ['any'], max-bindings = 1 }]",
        ],
    ),
];

struct Run {
    rng: Rng,
    bench: Bench,
    reloads: bool,
    transcript: String,
    /// Our latest requests, with their peers.
    requests: Vec<(String, String)>,
    /// The labels that peers have mapped and that we may still use, written as `down 30`.
    held: BTreeSet<String>,
}

impl Run {
    fn new(seed: u64, reloads: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        let set = |(key, values): (_, &[_])| format!("{key} = {}\n", rng.choice(values).unwrap());
        let mut settings = SETTINGS.map(set).concat();
        if settings.contains("merge = false") {
            settings = settings.replace("liberal", "conservative");
        }
        Self {
            rng,
            reloads,
            bench: Bench::new(&settings),
            transcript: format!("seed {seed}\n{settings}"),
            requests: Vec::new(),
            held: BTreeSet::new(),
        }
    }

    fn pick(&mut self, words: &[&'static str]) -> &'static str {
        self.rng.choice(words).unwrap()
    }

    fn cause(&mut self) -> String {
        let peer = self.pick(&PEERS);
        if self.bench.session(peer).is_none() {
            return format!("join {}{peer}", self.pick(&["", "on-demand "]));
        }
        if self.rng.u8(..40) == 0 {
            self.bench
                .panic_countdown
                .store(self.rng.u64(1..8), Ordering::Relaxed);
        }
        if self.reloads && self.rng.u8(..8) == 0 {
            let (key, values) = self.rng.choice(RELOADS).unwrap();
            return format!("reload {key} = {}", self.pick(values));
        }
        let hops = [
            "down",
            "down2",
            "down down2",
            "down'",
            "igp down",
            "igp down2",
            "igp up down",
            "up",
            "local",
            "none",
        ];
        let ours = self.pick(&["16", "16", "17", "18", "null", ""]);
        let theirs = self.pick(&["30", "31", "null"]);
        let attributes = self.pick(&["", "", "", "hops=2", "hops=255", "path=far+me"]);
        let id = self.rng.u8(7..10);
        let asked = self.rng.choice(&self.requests).cloned();
        let asked = asked.filter(|(peer, _)| self.bench.session(peer).is_some());
        match (self.rng.u8(..24), asked) {
            (0..3, _) => format!("route {}", self.pick(&hops)),
            (3, _) => format!("route {} for 198.51.100.0/24", self.pick(&hops)),
            (4, _) => self.pick(&["want", "want pinned", "unwant"]).into(),
            (5, _) => format!("{} down'", self.pick(&["link", "unlink"])),
            (6, _) => format!("lose {peer}"),
            (7..10, _) => format!("wait {}", self.pick(&["1s", "1s", "5s", "30s"])),
            (10..13, _) => format!(
                "{peer}: request #{id} {}",
                self.pick(&["", "queue", "pinned"])
            ),
            (13, _) => format!("{peer}: abort #{id}"),
            (14..16, _) => format!("{peer}: release {ours}"),
            (16, _) => format!("{peer}: withdraw {}", self.pick(&["30", "31", "null", ""])),
            (17, Some((peer, id))) => {
                format!("{peer}: {} {id}", self.pick(&["no-route", "loop-detected"]))
            }
            (18..22, Some((peer, id))) => format!("{peer}: mapping {theirs} {id} {attributes}"),
            _ => format!("{peer}: mapping {theirs} {attributes}"),
        }
    }

    /// Follows one message, in either direction.
    fn track(&mut self, line: &str) {
        let words = Vec::from_iter(line.split([' ', ':']).filter(|word| !word.is_empty()));
        match words[..] {
            ["lose", peer] | [peer, "release"] => {
                self.held
                    .retain(|held| !held.starts_with(&format!("{peer} ")));
            }
            [peer, "release", label, ..] => drop(self.held.remove(&format!("{peer} {label}"))),
            [peer, "request", id, ..] => {
                self.requests.insert(0, (peer.into(), id.into()));
                self.requests.truncate(3);
            }
            _ => {}
        }
    }

    /// Checks that no peer has a label that the filters withhold, and that no entry uses a label
    /// that `accept` refuses.
    fn check_filters(&self) {
        let (fecs, fec) = (&self.bench.fecs, FEC.parse().unwrap());
        let config = fecs.ctx.config();
        let blocks = fecs
            .prefixes
            .registries()
            .get(&fec)
            .into_iter()
            .flat_map(|r| r.blocks());
        let given = blocks.filter(|(_, block)| block.state() != StateName::ReleaseAwaited);
        for key in given.filter_map(|(_, block)| block.upstream()) {
            let lsr = lsr_id(self.bench.name_of(key.session));
            let permitted = config.policy.allocate.permits(fec) && config.advertises(lsr, fec);
            assert!(permitted, "{}{lsr} is served", self.transcript);
        }
        let entries = self.bench.entries().join(" ").replace('\'', "");
        for peer in PEERS
            .into_iter()
            .filter(|p| !config.accepts(lsr_id(p), fec))
        {
            let is_used = entries.split(' ').any(|word| word == peer);
            assert!(!is_used, "{}{peer}'s label is used", self.transcript);
        }
    }

    fn step(&mut self) {
        let cause = self.cause();
        match Vec::from_iter(cause.split([' ', ':']))[..] {
            [peer, "", "mapping", label, ..] => drop(self.held.insert(format!("{peer} {label}"))),
            ["lose", _] => self.track(&cause),
            _ => {}
        }
        self.transcript += &cause;
        apply(&mut self.bench, &cause);
        self.bench.settle();
        let effects = self.bench.take_effects();
        self.transcript += &format!(" => {}\n", effects.join(", "));
        effects.iter().for_each(|effect| self.track(effect));
        self.check_filters();

        for entry in self.bench.entries() {
            let (_, outs) = entry.split_once(" -> ").unwrap();
            for out in outs.split(" + ").filter(|out| !out.starts_with("local")) {
                let held = self.held.contains(&out.replace('\'', ""));
                assert!(
                    held,
                    "{}{entry} uses a label that is not ours",
                    self.transcript
                );
            }
        }
    }
}

fn play(seeds: std::ops::Range<u64>, reloads: bool) {
    for seed in seeds {
        let mut run = Run::new(seed, reloads);
        (0..300).for_each(|_| run.step());
        let left = run.bench.tear_down();
        assert!(left.is_empty(), "{}left behind: {left:?}", run.transcript);
    }
}

#[test]
fn nothing_that_peers_say_breaks_a_block_or_leaks_a_label() {
    play(seeds(15, 200), false);
}

#[test]
fn the_filters_hold_through_any_series_of_reloads() {
    play(seeds(8, 100), true);
}
