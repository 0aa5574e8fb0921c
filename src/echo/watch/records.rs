//! What the pings and traceroutes have shown of each watched LSP, and what that means.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::finding::Finding;
use super::series::{Outcome, Path};
use crate::net::NextHop;
use crate::wire::Prefix;

/// A path has failed when this many of its pings in a row are lost.
pub const MAX_MISSES: u8 = 3;
/// The most pings in one series. The repeats of lost pings thus never wait long.
const MAX_SERIES: usize = 200;
/// How many flows each path takes in turn. Later hops hash the flow onto their equal-cost paths.
const FLOWS: u32 = 64;
/// A path that is still failing is traced again after this time.
const RETRACE: Duration = Duration::from_secs(30);
const MAX_ANSWERING: usize = 16_384;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PingSummary {
    pub verdict: PingVerdict,
    pub rtt_seconds: Option<f64>,
    pub answered: u64,
    pub lost: u64,
    /// The pings to an egress that has never answered.
    pub unanswered: u64,
}

#[derive(Clone, Debug, PartialEq, smart_default::SmartDefault)]
pub enum PingVerdict {
    Answered,
    /// The pings show neither that the LSP works, nor that it is broken. The text says why.
    #[default]
    Unverified(#[default("no ping has been answered yet".into())] String),
    Lost {
        text: String,
        /// The first hop of the path that fails.
        next_hop: Arc<NextHop>,
        hop_at_fault: Option<IpAddr>,
    },
}

#[derive(Default)]
pub struct Records {
    lsps: BTreeMap<Prefix, Lsp>,
    /// The hops that have answered any traceroute.
    answering: BTreeSet<IpAddr>,
}

#[derive(Default)]
struct Lsp {
    paths: Vec<PathRecord>,
    /// The address from which the egress last answered.
    egress: Option<IpAddr>,
    answered: u64,
    lost: u64,
    unanswered: u64,
}

struct PathRecord {
    next_hop: Arc<NextHop>,
    /// Which of its flows the path takes. A flow that has lost a ping is kept until it is answered.
    turn: u32,
    last_ping: Option<Instant>,
    /// When the egress last answered, or else when the path appeared.
    last_answer: Instant,
    rtt_seconds: Option<f64>,
    misses: u8,
    /// Whether the last ping is to be repeated at once.
    is_in_doubt: bool,
    /// Why the last ping could not be sent.
    unsent: Option<Unsent>,
    finding: Option<(Instant, Finding)>,
}

enum Unsent {
    Undeliverable(String),
    Impossible(String),
}

impl Records {
    pub fn set_lsps(&mut self, lsps: BTreeMap<Prefix, Vec<Arc<NextHop>>>, now: Instant) {
        self.lsps.retain(|fec, _| lsps.contains_key(fec));
        for (fec, next_hops) in lsps {
            let paths = &mut self.lsps.entry(fec).or_default().paths;
            let mut old = std::mem::take(paths);
            paths.extend(next_hops.into_iter().map(|next_hop| {
                let known = old.extract_if(.., |it| it.next_hop == next_hop).next();
                known.unwrap_or_else(|| PathRecord::new(next_hop, now))
            }));
        }
    }

    pub fn forget_answers(&mut self) {
        self.answering.clear();
        for lsp in self.lsps.values_mut() {
            if lsp.paths.iter().all(PathRecord::has_failed) {
                lsp.egress = None;
            }
            lsp.paths.iter_mut().for_each(|path| path.finding = None);
        }
    }

    fn paths(&self) -> impl Iterator<Item = (Path, &Lsp, &PathRecord)> {
        self.lsps.iter().flat_map(|(&fec, lsp)| {
            lsp.paths.iter().zip(1..).map(move |(record, number)| {
                let path = Path {
                    fec,
                    next_hop: record.next_hop.clone(),
                    flow: number + record.turn * lsp.paths.len() as u32,
                };
                (path, lsp, record)
            })
        })
    }

    /// Returns the next series. The paths in doubt come first, the longest unanswered at the head,
    /// because a responder at its rate limit answers only the first pings that it gets.
    pub fn due_pings(&self, interval: Duration, now: Instant) -> Vec<Path> {
        let is_due = |record: &PathRecord| {
            record.is_in_doubt || record.last_ping.is_none_or(|last| last + interval <= now)
        };
        let mut due = Vec::from_iter(self.paths().filter(|(.., record)| is_due(record)));
        due.sort_by_key(|(.., record)| match record.is_in_doubt {
            true => (0, Some(record.last_answer)),
            false => (1, record.last_ping),
        });
        Vec::from_iter(due.into_iter().take(MAX_SERIES).map(|(path, ..)| path))
    }

    /// Takes the results of a series that began at `start`, in the order in which they were sent.
    pub fn note_series(&mut self, results: Vec<(Path, Outcome)>, start: Instant) {
        let mut responders = BTreeSet::new();
        for (path, outcome) in results {
            let Some(lsp) = self.lsps.get_mut(&path.fec) else {
                continue;
            };
            // A responder that has just answered us may have dropped this ping for its rate limit.
            let may_be_limited = match lsp.egress {
                Some(egress) => responders.contains(&egress),
                None => !responders.is_empty(),
            };
            if let Outcome::Reply(reply) = &outcome {
                responders.insert(reply.from);
            }
            lsp.note(&path, outcome, may_be_limited, start);
        }
    }

    /// Returns the path that most needs a traceroute. If an LSP has never been answered and its
    /// trace ends in silence, the sound paths are traced too, to learn which hops do answer.
    pub fn due_trace(&self, now: Instant) -> Option<Path> {
        let is_unclear = |(_, lsp, record): (_, &Lsp, &PathRecord)| {
            lsp.egress.is_none() && record.has_failed() && record.finding.is_some()
        };
        let needs_comparison = self.paths().any(is_unclear);
        let urgency = |lsp: &Lsp, record: &PathRecord| match &record.finding {
            None if record.has_failed() => Some((u8::from(lsp.egress.is_none()), None)),
            None if needs_comparison && record.rtt_seconds.is_some() => Some((2, None)),
            Some((time, _)) if record.has_failed() && *time + RETRACE <= now => {
                Some((3, Some(*time)))
            }
            _ => None,
        };
        let paths = self.paths();
        let due = paths.filter_map(|(path, lsp, record)| Some((urgency(lsp, record)?, path)));
        due.min_by_key(|(urgency, _)| *urgency).map(|it| it.1)
    }

    pub fn note_finding(&mut self, path: &Path, finding: Finding, now: Instant) {
        if self.answering.len() < MAX_ANSWERING {
            let named = finding.answering.iter().filter(|it| !it.is_unspecified());
            self.answering.extend(named);
        }
        let Some(lsp) = self.lsps.get_mut(&path.fec) else {
            return;
        };
        if let Some(record) = lsp.paths.iter_mut().find(|it| it.next_hop == path.next_hop) {
            if let Some((_, reply)) = (finding.last_reply.as_ref()).filter(|it| it.1.is_egress()) {
                (lsp.egress, record.misses) = (Some(reply.from), 0);
            }
            record.finding = Some((now, finding));
        }
    }

    pub fn summary(&self, fec: Prefix) -> PingSummary {
        let Some(lsp) = self.lsps.get(&fec) else {
            return PingSummary::default();
        };
        let verdicts = (lsp.paths.iter()).map(|path| self.judge(fec, lsp, path));
        let worst = verdicts.min_by_key(|verdict| match verdict {
            PingVerdict::Lost { .. } => 0,
            PingVerdict::Unverified(_) => 1,
            PingVerdict::Answered => 2,
        });
        PingSummary {
            verdict: worst.unwrap_or_default(),
            rtt_seconds: (lsp.paths.iter().filter_map(|it| it.rtt_seconds)).reduce(f64::max),
            answered: lsp.answered,
            lost: lsp.lost,
            unanswered: lsp.unanswered,
        }
    }

    /// Silence is a fault only where a router is known to answer: the egress, or the hop at which
    /// the traceroute falls silent.
    fn judge(&self, fec: Prefix, lsp: &Lsp, path: &PathRecord) -> PingVerdict {
        let first_hop = path.next_hop.shown_address(fec.family());
        let lost = |text: String, hop_at_fault| PingVerdict::Lost {
            text: match lsp.paths.len() {
                1 => text,
                count => format!("on the path by {first_hop}, one of {count}: {text}"),
            },
            next_hop: path.next_hop.clone(),
            hop_at_fault,
        };
        let finding = match (&path.unsent, &path.finding) {
            (Some(Unsent::Impossible(why)), _) => {
                return PingVerdict::Unverified(format!("it cannot be pinged: {why}"));
            }
            _ if !path.has_failed() && lsp.egress.is_some() => return PingVerdict::Answered,
            _ if !path.has_failed() => return PingVerdict::default(),
            (Some(Unsent::Undeliverable(why)), _) => return lost(why.clone(), Some(first_hop)),
            (None, Some((_, finding))) => finding,
            (None, None) if lsp.egress.is_none() => return PingVerdict::default(),
            (None, None) => return lost("pings are lost, and a traceroute is due".into(), None),
        };
        let last_hop = match &finding.last_reply {
            Some((hop, reply)) if !reply.is_transit() => {
                let text = format!("hop {hop} ({}) answers: {}", reply.from, reply.text);
                return lost(text, Some(reply.from));
            }
            Some((hop, reply)) => format!("hop {hop} ({})", reply.from),
            None => "this router".into(),
        };
        let next = &finding.next_hops;
        let answers = |hop| self.answering.contains(hop) || finding.answering.contains(hop);
        if lsp.egress.is_none() && (next.is_empty() || !next.iter().all(answers)) {
            return PingVerdict::Unverified(format!(
                "no router after {last_hop} answers LSP pings, so only the labels are checked"
            ));
        }
        let names = Vec::from_iter(next.iter().map(IpAddr::to_string)).join(" or ");
        let text = format!("packets are lost between {last_hop} and its next hop {names}");
        lost(text.trim_end().into(), next.first().copied())
    }
}

impl Lsp {
    fn note(&mut self, path: &Path, outcome: Outcome, may_be_limited: bool, now: Instant) {
        let mut paths = self.paths.iter_mut();
        let Some(record) = paths.find(|it| it.next_hop == path.next_hop) else {
            return;
        };
        (record.last_ping, record.is_in_doubt, record.unsent) = (Some(now), false, None);
        match outcome {
            Outcome::Outdated => {}
            Outcome::Impossible(why) => record.unsent = Some(Unsent::Impossible(why)),
            Outcome::Reply(reply) if reply.is_egress() => {
                (self.egress, self.answered) = (Some(reply.from), self.answered + 1);
                record.note_answer(reply.rtt_seconds, now);
            }
            Outcome::NoReply => {
                record.note_miss(may_be_limited);
                match self.egress {
                    Some(_) => self.lost += 1,
                    None => self.unanswered += 1,
                }
            }
            failure => {
                record.note_miss(false);
                self.lost += 1;
                if let Outcome::Undeliverable(why) = failure {
                    record.unsent = Some(Unsent::Undeliverable(why));
                }
            }
        }
    }
}

impl PathRecord {
    fn new(next_hop: Arc<NextHop>, now: Instant) -> Self {
        Self {
            next_hop,
            turn: 0,
            last_ping: None,
            last_answer: now,
            rtt_seconds: None,
            misses: 0,
            is_in_doubt: false,
            unsent: None,
            finding: None,
        }
    }

    fn has_failed(&self) -> bool {
        self.misses >= MAX_MISSES
    }

    fn note_answer(&mut self, rtt_seconds: f64, now: Instant) {
        self.turn = (self.turn + 1) % FLOWS;
        (self.misses, self.last_answer, self.rtt_seconds) = (0, now, Some(rtt_seconds));
    }

    fn note_miss(&mut self, is_excused: bool) {
        if !is_excused && !self.has_failed() {
            self.misses += 1;
            if self.has_failed() {
                (self.finding, self.rtt_seconds) = (None, None);
            }
        }
        self.is_in_doubt = !self.has_failed();
    }
}
