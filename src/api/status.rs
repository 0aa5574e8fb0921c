//! The router's problems, and the LSPs that are down or watched.

use axum::Json;
use axum::extract::State;
use futures_util::{StreamExt, TryStreamExt, future};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::answers::Array;
use super::problem::{Problem, Query};
use super::selection::{FecRange, WatchedQuery, select};
use crate::monitor::broken_lsps;
use crate::router::Handle;
use crate::status::{BrokenLsp, Status, WatchState, WatchedLsp};
use crate::wire::Prefix;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BrokenQuery {
    pub fec: Option<Prefix>,
    /// Whether the longer prefixes within `fec` are selected too.
    #[serde(default)]
    pub longer: bool,
    pub cause: Option<String>,
    /// The most LSPs to list.
    pub limit: Option<usize>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Forgotten {
    /// The number of LSPs that no longer count as down.
    pub forgotten: usize,
}

pub async fn status(State(router): State<Handle>) -> Json<Status> {
    Json(router.status().await)
}

pub async fn broken(
    State(router): State<Handle>,
    Query(query): Query<BrokenQuery>,
) -> Result<Array<BrokenLsp>, Problem> {
    let (range, cause) = (FecRange::new(query.fec, query.longer)?, query.cause);
    let Array(pages) = select(broken_lsps(router).await, move |lsp| {
        range.contains(lsp.fec) && cause.as_ref().is_none_or(|cause| *cause == lsp.cause)
    });
    let mut room = query.limit.unwrap_or(usize::MAX);
    let limited = pages.map_ok(move |mut page| {
        let has_room = room > 0;
        page.truncate(room);
        room -= page.len();
        has_room.then_some(page)
    });
    let limited = limited.try_take_while(|page| future::ok(page.is_some()));
    Ok(Array(limited.map_ok(Option::unwrap_or_default).boxed()))
}

pub async fn forget(State(router): State<Handle>) -> Result<Json<Forgotten>, Problem> {
    let forgotten = router.forget_losses().await?;
    Ok(Json(Forgotten { forgotten }))
}

pub async fn watched(
    State(router): State<Handle>,
    Query(query): Query<WatchedQuery>,
) -> Result<Array<WatchedLsp>, Problem> {
    let range = FecRange::new(query.fec, query.longer)?;
    let mut lsps = router.board().fresh().await.watched.clone();
    lsps.retain(|lsp| range.contains(lsp.fec) && (!query.down || lsp.state == WatchState::Down));
    Ok(lsps.into())
}
