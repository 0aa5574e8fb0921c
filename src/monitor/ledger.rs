//! Since when each problem has lasted, and the events that tell of its beginning and its end.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;
use tracing::{info, warn};

use super::Logging;
use crate::events::{self, Events};
use crate::status::{Kind, Problem, Severity, time_ago};
use crate::wire::{LdpId, Prefix};

/// A problem is announced once it has lasted this long. Most problems of a start end sooner.
const SETTLING_TIME: Duration = Duration::from_secs(15);

/// What makes a problem the same as one of the last review.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Identity {
    kind: Kind,
    peer: Option<LdpId>,
    name: Option<String>,
    interface: Option<String>,
    /// Only the problems of LSPs are told apart by these two.
    lsp: Option<(Option<Prefix>, String)>,
}

struct Record {
    found: Instant,
    since: String,
    /// The problem's title, once it has been announced.
    announced: Option<String>,
}

pub struct Ledger {
    records: BTreeMap<Identity, Record>,
    events: Events,
    logging: Logging,
}

impl Identity {
    fn of(problem: &Problem) -> Self {
        let is_of_lsps = matches!(problem.kind, Kind::LspsDown | Kind::WatchedLspDown);
        Self {
            kind: problem.kind,
            peer: problem.peer,
            name: problem.name.clone(),
            interface: problem.interface.clone(),
            lsp: is_of_lsps.then(|| (problem.fec, problem.cause.clone())),
        }
    }
}

impl Ledger {
    pub fn new(events: Events, logging: Logging) -> Self {
        Self {
            records: BTreeMap::new(),
            events,
            logging,
        }
    }

    /// Takes the problems of a review. Returns them with their times, worst first, without repeats.
    pub fn update(&mut self, problems: Vec<Problem>) -> Vec<Problem> {
        let mut ended = std::mem::take(&mut self.records);
        let distinct = BTreeMap::from_iter(problems.into_iter().map(|it| (Identity::of(&it), it)));
        let mut dated = Vec::new();
        for (identity, mut problem) in distinct {
            let mut record = ended.remove(&identity).unwrap_or_else(|| Record {
                found: Instant::now(),
                since: time_ago(Duration::ZERO),
                announced: None,
            });
            if problem.since.is_empty() {
                problem.since = record.since.clone();
            }
            // The outage log tells of LSPs.
            if identity.lsp.is_none()
                && problem.severity != Severity::Info
                && record.found.elapsed() >= SETTLING_TIME
            {
                (record.announced).get_or_insert_with(|| self.announce(&problem));
            }
            self.records.insert(identity, record);
            dated.push(problem);
        }
        for title in ended.into_values().filter_map(|record| record.announced) {
            if self.logging == Logging::On {
                info!(problem = title, "problem ended");
            }
            self.events.of_router(events::Kind::ProblemEnded, title);
        }
        dated.sort_by_key(|problem| (problem.severity, problem.kind));
        dated
    }

    fn announce(&self, problem: &Problem) -> String {
        let (title, Problem { cause, text, .. }) = (problem.title(), problem);
        if self.logging == Logging::On {
            warn!(problem = title, %cause, reason = text, "problem");
        }
        (self.events).of_router(events::Kind::Problem, format!("{title}: {text}"));
        title
    }
}
