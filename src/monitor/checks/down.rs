//! The LSPs that are down, counted by cause. The work is bounded, however many they are.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::watched::WatchReview;
use crate::explain::{RouterState, diagnose};
use crate::lsp::{DownFec, SummarizeDown};
use crate::monitor::broken::{OTHER_CAUSE, describe};
use crate::router::{Error, Handle};
use crate::status::{BrokenLsp, Kind, Problem, time_ago};

/// How many of its FECs a problem's text names.
const MAX_NAMED: usize = 5;

#[derive(Default)]
pub struct DownLsps {
    /// Each LSP, with the number of LSPs that it stands for.
    pub examples: Vec<(BrokenLsp, usize)>,
    /// The number of LSPs that no example stands for.
    pub others: usize,
}

impl DownLsps {
    pub async fn find(
        watched: &WatchReview,
        router: &Handle,
        state: &RouterState<'_>,
    ) -> Result<Self, Error> {
        let except = Arc::new(BTreeSet::from_iter(watched.lsps.iter().map(|it| it.fec)));
        let summaries = router.ask_shards(|| SummarizeDown(except.clone())).await?;
        let others = summaries.iter().map(|summary| summary.others).sum();
        let mut down = Vec::from_iter(summaries.into_iter().flat_map(|it| it.examples));
        down.sort_by_key(|it| it.fec);
        let fecs = Vec::from_iter(down.iter().map(|it| it.fec));
        let diagnoses = diagnose(&fecs, router, state).await?.into_iter();
        let example = |(diagnosis, down): (_, &DownFec)| {
            let since = time_ago(down.duration);
            (
                BrokenLsp {
                    since,
                    ..describe(diagnosis)
                },
                down.count,
            )
        };
        // An LSP may have come back between the two questions.
        let still_down = diagnoses.zip(&down).filter(|it| it.0.down_for.is_some());
        let mut examples = Vec::from_iter(still_down.map(example));
        examples.extend(watched.broken.iter().map(|lsp| (lsp.clone(), 1)));
        Ok(Self { examples, others })
    }

    pub fn count(&self) -> usize {
        self.others + self.examples.iter().map(|(_, count)| count).sum::<usize>()
    }

    pub fn by_cause(&self) -> BTreeMap<String, usize> {
        let mut counts = BTreeMap::from([(OTHER_CAUSE.to_owned(), self.others)]);
        for (lsp, count) in &self.examples {
            *counts.entry(lsp.cause.clone()).or_default() += count;
        }
        counts
    }

    pub fn has_any_on(&self, interface: &str) -> bool {
        (self.examples.iter()).any(|(lsp, _)| lsp.interface.as_deref() == Some(interface))
    }

    /// Returns one problem for each cause and interface, which leaves the watched LSPs out.
    pub fn problems(&self) -> Vec<Problem> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for example @ (lsp, _) in self.examples.iter().filter(|(lsp, _)| !lsp.watched) {
            groups
                .entry((&lsp.cause, &lsp.interface))
                .or_default()
                .push(example);
        }
        groups.values().map(|group| group_problem(group)).collect()
    }
}

/// The problem is named for the group's lowest FEC. That choice is the same at each review, which it
/// must be, since an alert's wait starts afresh whenever a label changes.
fn group_problem(group: &[&(BrokenLsp, usize)]) -> Problem {
    let mut problem = problem(Kind::LspsDown, &group[0].0);
    let times = group.iter().map(|(lsp, _)| &lsp.since);
    problem.since = times.min().unwrap_or(&problem.since).clone();
    problem.count = group.iter().map(|(_, count)| count).sum();
    if problem.count > 1 {
        let others = group[1..].iter().take(MAX_NAMED - 1);
        let mut names = Vec::from_iter(others.map(|(lsp, _)| lsp.fec.to_string()));
        let rest = problem.count - 1 - names.len();
        names.extend((rest > 0).then(|| format!("{rest} more")));
        problem.text += &format!(". Down for the same cause: {}", names.join(", "));
    }
    problem
}

pub fn problem(kind: Kind, lsp: &BrokenLsp) -> Problem {
    let command = format!("lsrd explain {}", lsp.fec);
    Problem {
        fec: Some(lsp.fec),
        interface: lsp.interface.clone(),
        since: lsp.since.clone(),
        ..Problem::new(kind, &lsp.cause, &lsp.text, &lsp.advice, command)
    }
}
