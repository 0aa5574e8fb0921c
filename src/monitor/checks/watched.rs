//! Watched LSPs, judged by their labels and by their pings.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use crate::echo::{PingSummary, PingVerdict, Watcher};
use crate::explain::{Cause, Diagnosis, RouterState, diagnose};
use crate::lsp::{ListWatched, MAX_WATCHED};
use crate::monitor::broken::describe;
use crate::net::NextHop;
use crate::router::{Error, Handle};
use crate::status::{BrokenLsp, Kind, Problem, WatchState, WatchedLsp, time_ago};
use crate::switch::ListEntries;
use crate::wire::Prefix;

pub struct WatchedLsps {
    watcher: Rc<Watcher>,
    /// Whether each LSP was down at the last review, and since when that has been so.
    since: BTreeMap<Prefix, (bool, String)>,
}

#[derive(Default)]
pub struct WatchReview {
    pub lsps: Vec<WatchedLsp>,
    pub broken: Vec<BrokenLsp>,
    is_incomplete: bool,
}

impl WatchedLsps {
    pub fn new(watcher: Rc<Watcher>) -> Self {
        let since = BTreeMap::new();
        Self { watcher, since }
    }

    pub async fn review(
        &mut self,
        router: &Handle,
        state: &RouterState<'_>,
    ) -> Result<WatchReview, Error> {
        let selected = router.ask_shards(|| ListWatched).await?;
        let selected = BTreeSet::from_iter(selected.into_iter().flatten());
        let fecs = Vec::from_iter(selected.iter().copied().take(MAX_WATCHED));
        let next_hops = installed_next_hops(&fecs, router).await?;
        let unlabelled = next_hops.iter().filter(|(_, hops)| hops.is_empty());
        let unlabelled = Vec::from_iter(unlabelled.map(|(&fec, _)| fec));
        let diagnoses = diagnose(&unlabelled, router, state).await?.into_iter();
        let mut faults = BTreeMap::from_iter(diagnoses.map(|it| (it.fec, describe(it))));
        self.watcher.set_lsps(next_hops);
        self.since.retain(|fec, _| selected.contains(fec));

        let mut review = WatchReview {
            is_incomplete: selected.len() > fecs.len(),
            ..WatchReview::default()
        };
        for fec in fecs {
            let pings = self.watcher.summary(fec);
            let mut fault = faults.remove(&fec).or_else(|| lost_pings(fec, &pings));
            let since = self.date(fec, fault.is_some());
            if let Some(fault) = &mut fault {
                (fault.since, fault.watched) = (since.clone(), true);
            }
            review.lsps.push(view(fec, since, fault.as_ref(), pings));
            review.broken.extend(fault);
        }
        Ok(review)
    }

    fn date(&mut self, fec: Prefix, is_down: bool) -> String {
        let known = self.since.remove(&fec).filter(|known| known.0 == is_down);
        let since = known.map_or_else(|| time_ago(Duration::ZERO), |known| known.1);
        self.since.insert(fec, (is_down, since.clone()));
        since
    }
}

/// Returns the next hops by which each FEC's LSP leaves. An LSP that is not installed has none.
async fn installed_next_hops(
    fecs: &[Prefix],
    router: &Handle,
) -> Result<BTreeMap<Prefix, Vec<Arc<NextHop>>>, Error> {
    let mut next_hops = BTreeMap::from_iter(fecs.iter().map(|&fec| (fec, Vec::new())));
    if fecs.is_empty() {
        return Ok(next_hops);
    }
    let keys = Vec::from_iter(fecs.iter().map(|&fec| (fec, None)));
    let entries = router.switch.send(ListEntries(keys)).await?.into_iter();
    for entry in entries.filter(|it| it.error.is_none()).map(|it| it.entry) {
        let hops = entry.to.outs().map(|out| out.next_hop.clone());
        next_hops.insert(entry.fec, hops.collect());
    }
    Ok(next_hops)
}

fn lost_pings(fec: Prefix, pings: &PingSummary) -> Option<BrokenLsp> {
    let PingVerdict::Lost { text, next_hop, .. } = &pings.verdict else {
        return None;
    };
    Some(BrokenLsp {
        fec,
        since: String::new(),
        cause: Cause::PacketsLost.to_string(),
        text: text.clone(),
        advice: Diagnosis::PACKETS_LOST_ADVICE.into(),
        interface: Some(next_hop.interface.to_string()),
        watched: true,
    })
}

fn view(fec: Prefix, since: String, fault: Option<&BrokenLsp>, pings: PingSummary) -> WatchedLsp {
    let (state, text, hop_at_fault) = match (fault, pings.verdict) {
        (
            _,
            PingVerdict::Lost {
                text, hop_at_fault, ..
            },
        ) => (WatchState::Down, Some(text), hop_at_fault),
        (Some(fault), _) => (WatchState::Down, Some(fault.text.clone()), None),
        (None, PingVerdict::Unverified(text)) => (WatchState::Unverified, Some(text), None),
        (None, PingVerdict::Answered) => (WatchState::Up, None, None),
    };
    WatchedLsp {
        fec,
        state,
        since,
        cause: fault.map(|fault| fault.cause.clone()),
        text,
        hop_at_fault,
        rtt_seconds: pings.rtt_seconds,
        answered: pings.answered,
        lost: pings.lost,
        unanswered: pings.unanswered,
    }
}

impl WatchReview {
    pub fn problems(&self) -> Vec<Problem> {
        let problem = |lsp| super::down::problem(Kind::WatchedLspDown, lsp);
        let too_many = self.is_incomplete.then(|| {
            Problem::new(
                Kind::TooManyWatched,
                "limit",
                format!(
                    "`fecs` in [watch] selects more FECs than the {MAX_WATCHED} that are watched"
                ),
                "narrow the filter, for example to the loopbacks of the edge routers, and reload",
                "lsrd show watched",
            )
        });
        self.broken.iter().map(problem).chain(too_many).collect()
    }
}
