//! The list of all LSPs that are down, each with its cause.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};

use crate::explain::{Diagnosis, RouterState, diagnose};
use crate::router::{Error, Handle, Pages};
use crate::status::{BrokenLsp, time_ago};
use crate::wire::Prefix;

/// The cause of an outage for which `explain` finds no fault, as when the LSP is just coming back.
pub const OTHER_CAUSE: &str = "other";

/// The watched LSPs come first, and then the others by prefix, a page at a time.
pub async fn broken_lsps(router: Handle) -> Pages<BrokenLsp> {
    let findings = router.board().fresh().await;
    let watched = Arc::new(BTreeSet::from_iter(
        findings.watched.iter().map(|it| it.fec),
    ));
    let others = router.down_fecs().and_then(move |mut fecs| {
        fecs.retain(|fec| !watched.contains(fec));
        page(fecs, router.clone())
    });
    let first = stream::iter([Ok(findings.broken_watched.clone())]);
    first.chain(others).boxed()
}

async fn page(fecs: Vec<Prefix>, router: Handle) -> Result<Vec<BrokenLsp>, Error> {
    let config = router.config();
    let state = RouterState::of(&router, &config).await?;
    let diagnoses = diagnose(&fecs, &router, &state).await?.into_iter();
    let still_down = diagnoses.filter(|it| it.down_for.is_some());
    Ok(still_down.map(describe).collect())
}

pub fn describe(diagnosis: Diagnosis) -> BrokenLsp {
    let (fec, explanation) = (diagnosis.fec, diagnosis.explanation);
    let (cause, text) = match explanation.cause {
        Some(cause) => (cause.to_string(), explanation.text),
        None => (OTHER_CAUSE.into(), "its entries are not in place".into()),
    };
    BrokenLsp {
        fec,
        since: time_ago(diagnosis.down_for.unwrap_or_default()),
        cause,
        text,
        advice: (explanation.advice).unwrap_or_else(|| format!("see `lsrd show lsps {fec}`")),
        interface: (diagnosis.next_hops.first()).map(|hop| hop.next_hop.interface.to_string()),
        watched: false,
    }
}
