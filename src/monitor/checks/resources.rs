//! What runs out or fails within the router: labels, limits, the switch, actors, zebra and reloads.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::config::Limit;
use crate::lsp::Resources;
use crate::router::Handle;
use crate::status::{Kind, Problem, Severity};
use crate::switch::SpaceUsage;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{ACTOR_RESTARTS, LIMIT_REFUSALS, SWITCH_ERRORS};
use crate::zebra;

/// How long a single refusal or failure stays a problem.
const RECENT: Duration = Duration::from_secs(10 * 60);
const NEARLY_FULL_PERCENT: u64 = 90;
const LOG: &str = "journalctl -u lsrd -p warning --since -15min";

pub fn label_spaces(resources: &Resources) -> impl Iterator<Item = Problem> {
    let problem = |space: &SpaceUsage| {
        let (name, taken, capacity) = (&space.name, space.taken, space.capacity);
        let (kind, cause, consequence) = match space.is_exhausted {
            true => (
                Kind::LabelsExhausted,
                "out-of-labels",
                ", and some FECs go without one",
            ),
            false if 100 * taken > NEARLY_FULL_PERCENT * capacity => {
                (Kind::LabelsLow, "nearly-full", "")
            }
            false => return None,
        };
        let text = format!("{taken} of the {capacity} labels of {name} are in use{consequence}");
        let advice = "widen `range` in [labels] or the interface's circuits, or narrow `allocate`";
        Some(Problem {
            name: Some(name.to_string()),
            ..Problem::new(kind, cause, text, advice, "lsrd status")
        })
    };
    resources.spaces.iter().filter_map(problem)
}

pub fn zebra(state: zebra::State) -> Option<Problem> {
    let zebra::State::Faulty(fault) = state else {
        return None;
    };
    let (cause, text) = (fault.name(), format!("{fault}, so BGP cannot use the LSPs"));
    Some(Problem::new(
        Kind::ZebraFault,
        cause,
        text,
        fault.advice(),
        "lsrd status",
    ))
}

pub fn reload(router: &Handle) -> Option<Problem> {
    Some(Problem::new(
        Kind::ReloadFailed,
        "refused",
        format!(
            "the old configuration is still in force: {}",
            router.reload_error()?
        ),
        "correct the file, and reload",
        "lsrd reload --dry-run",
    ))
}

/// The counters of refusals and failures: the last value of each, and when it last grew.
#[derive(Default)]
pub struct Counters(BTreeMap<(Kind, Option<String>), (u64, Instant)>);

impl Counters {
    pub fn problems(&mut self, resources: &Resources, metrics: &Metrics) -> Vec<Problem> {
        let refused = self.recent(Kind::LimitHit, metrics.read(&LIMIT_REFUSALS));
        let mut problems = Vec::from_iter(Limit::ALL.iter().flat_map(|&limit| {
            let is_recent = refused.iter().flatten().any(|key| key == limit.key());
            limit_problems(limit, is_recent, resources)
        }));
        for name in self.recent(Kind::ActorRestarted, metrics.read(&ACTOR_RESTARTS)) {
            let actor = name.as_deref().unwrap_or_default();
            let text = format!("a {actor} actor failed in the last 10 minutes, and was restarted");
            let advice = "this is a bug in lsrd; report it with the log";
            let problem = Problem::new(Kind::ActorRestarted, "panic", text, advice, LOG);
            problems.push(Problem { name, ..problem });
        }
        let errors = self.recent(Kind::SwitchErrors, metrics.read(&SWITCH_ERRORS));
        problems.extend(errors.first().map(|_| {
            let text = "the driver refused an entry in the last 10 minutes";
            let advice =
                "the log has the kernel's reason; a refused entry is tried again by itself";
            Problem::new(Kind::SwitchErrors, "switch-refused", text, advice, LOG)
        }));
        problems
    }

    /// Returns the labels of the series that have grown lately.
    fn recent(&mut self, kind: Kind, series: Vec<(Option<String>, u64)>) -> Vec<Option<String>> {
        let now = Instant::now();
        let has_grown = |(label, count): (Option<String>, u64)| {
            let last = self.0.entry((kind, label.clone())).or_insert((0, now));
            if last.0 != count {
                *last = (count, now);
            }
            (count > 0 && now < last.1 + RECENT).then_some(label)
        };
        series.into_iter().filter_map(has_grown).collect()
    }
}

/// Returns a problem for each peer at the limit, or one without a peer if the limit is not per peer.
fn limit_problems(limit: Limit, is_recent: bool, resources: &Resources) -> Vec<Problem> {
    use Limit::*;
    let costs_labels = matches!(limit, Addresses | Bindings | Requests | RequestsPerFec);
    let hits = resources.limits_hit.iter().filter(|hit| hit.limit == limit);
    let hits = hits.filter(|hit| hit.persists || is_recent && limit != Bindings);
    let peers = hits.map(|hit| Some(hit.peer));
    let key = limit.key();
    let problem = |peer| {
        let text = format!("`{key}` in [limits] was reached, and the excess was refused");
        let advice = "find out why so much is asked for; if that is right, raise the limit";
        Problem {
            name: Some(key.into()),
            peer,
            severity: if costs_labels {
                Severity::Critical
            } else {
                Severity::Warning
            },
            ..Problem::new(Kind::LimitHit, "limit", text, advice, "lsrd status")
        }
    };
    let general = (is_recent && !costs_labels).then_some(None);
    peers.chain(general).map(problem).collect()
}
