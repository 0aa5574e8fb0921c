//! What is wrong with a router, in a form that a page can ask for every second.

use axum::Json;
use axum::extract::State;
use futures_util::TryStreamExt;
use serde::Serialize;

use crate::api::problem::Problem;
use crate::router::Handle;
use crate::status::Status;
use crate::wire::Prefix;

const MAX_BROKEN: usize = 1000;

#[derive(Serialize)]
pub struct Overview {
    status: Status,
    /// The first of the FECs whose LSPs are down, the watched ones before the others.
    broken: Vec<Prefix>,
}

/// Takes the monitor's latest review. `/v1/status` and `/v1/broken-lsps` wait for a fresh one, which
/// takes seconds when much is broken, and the page would take that wait for a frozen daemon.
pub async fn overview(State(router): State<Handle>) -> Result<Json<Overview>, Problem> {
    let findings = router.board().latest();
    let mut broken = Vec::from_iter(findings.broken_watched.iter().map(|lsp| lsp.fec));
    let is_unwatched = |fec: &Prefix| findings.watched.iter().all(|lsp| lsp.fec != *fec);
    let mut pages = router.down_fecs();
    while broken.len() < findings.status.lsps_down.min(MAX_BROKEN)
        && let Some(page) = pages.try_next().await?
    {
        let room = MAX_BROKEN - broken.len();
        broken.extend(page.into_iter().filter(is_unwatched).take(room));
    }
    let status = findings.status.clone();
    Ok(Json(Overview { status, broken }))
}
