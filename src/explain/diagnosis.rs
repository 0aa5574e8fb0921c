//! Explaining many LSPs at once, for the monitor, and adding what its pings have shown.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;

use super::chain::{Cause, Explanation, Step, Verdict};
use super::{RouterState, fec};
use crate::lsp::{HopFacts, InspectEach};
use crate::router::{Error, Handle};
use crate::status::{WatchState, WatchedLsp};
use crate::wire::Prefix;

/// What this router's labels say of an LSP.
pub struct Diagnosis {
    pub fec: Prefix,
    pub explanation: Explanation,
    pub next_hops: Vec<HopFacts>,
    /// How long the FEC has been broken or lost, if it is.
    pub down_for: Option<Duration>,
}

impl Diagnosis {
    pub const PACKETS_LOST_ADVICE: &str = "check the hop at fault and the link before it for a \
        filter or a wrong entry, and the way back from there. If the egress has merely ceased to \
        answer pings, run `lsrd clear lsps`";
}

/// Returns a diagnosis for each FEC, in the same order. Each shard is asked only once.
pub async fn diagnose(
    fecs: &[Prefix],
    router: &Handle,
    state: &RouterState<'_>,
) -> Result<Vec<Diagnosis>, Error> {
    if fecs.is_empty() {
        return Ok(Vec::new());
    }
    let asked = fecs.iter().flat_map(|fec| fec.with_covering());
    let asked = Arc::new(BTreeSet::from_iter(asked));
    let answers = router.ask_shards(|| InspectEach(asked.clone())).await?;
    let all =
        BTreeMap::from_iter((answers.into_iter().flatten()).map(|it| (it.0.bindings.fec, it)));
    let mut diagnoses = Vec::new();
    for &fec in fecs {
        let known = fec.with_covering().filter_map(|prefix| all.get(&prefix));
        let known = Vec::from_iter(known.map(|(facts, _)| facts.clone()));
        let own = all.get(&fec);
        // The entries matter only if the driver refuses one, which makes the FEC broken.
        let entries = match own.is_some_and(|(facts, _)| facts.is_broken) {
            true => router.switch(Some(fec)).try_concat().await?,
            false => Vec::new(),
        };
        let route = own.and_then(|(facts, _)| facts.route.as_ref());
        diagnoses.push(Diagnosis {
            fec,
            explanation: fec::explain(fec, &known, &entries, state),
            next_hops: route.map_or(Vec::new(), |route| route.hops.clone()),
            down_for: own.and_then(|(_, duration)| *duration),
        });
    }
    Ok(diagnoses)
}

/// Adds the last link to the chain of a watched LSP whose labels are in place.
pub(super) fn add_pings(explanation: &mut Explanation, fec: Prefix, watched: &[WatchedLsp]) {
    let Some(lsp) = watched.iter().find(|it| it.fec == fec && explanation.ok) else {
        return;
    };
    let text = lsp.text.clone().unwrap_or("the egress answers".into());
    let verdict = match lsp.state {
        WatchState::Up => Verdict::Ok,
        WatchState::Unverified => Verdict::Note,
        // The monitor has yet to see that the labels are back.
        WatchState::Down if lsp.cause != Some(Cause::PacketsLost.to_string()) => return,
        WatchState::Down => {
            (explanation.ok, explanation.cause) = (false, Some(Cause::PacketsLost));
            explanation.text = text.clone();
            explanation.advice = Some(Diagnosis::PACKETS_LOST_ADVICE.into());
            Verdict::Broken
        }
    };
    let link = "pings".into();
    explanation.steps.push(Step {
        link,
        verdict,
        text,
    });
}
