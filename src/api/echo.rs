//! LSP ping and traceroute. A run lasts only while its answer is being read.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use futures_util::StreamExt;

use super::lists::lines;
use super::problem::{Problem, Query};
use crate::echo::{Error, PingPlan, Reports, TracePlan};
use crate::router::Handle;

pub const PING_PATH: &str = "/v1/ping";
pub const TRACE_PATH: &str = "/v1/traceroute";

pub async fn ping(
    State(router): State<Handle>,
    Query(plan): Query<PingPlan>,
) -> Result<Response, Problem> {
    answer(router.prober().ping(plan, &router.config()).await)
}

pub async fn trace(
    State(router): State<Handle>,
    Query(plan): Query<TracePlan>,
) -> Result<Response, Problem> {
    answer(router.prober().trace(plan, &router.config()).await)
}

fn answer(run: Result<Reports, Error>) -> Result<Response, Problem> {
    let reports = run.map_err(|error| {
        let status = match error {
            Error::NoLsp(_) => StatusCode::NOT_FOUND,
            Error::NotInstalled(..) | Error::NotVirtual(_) => StatusCode::CONFLICT,
            Error::Busy => StatusCode::TOO_MANY_REQUESTS,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Problem::new(status, error)
    })?;
    Ok(lines(reports.map(|report| Ok(vec![report])).boxed()))
}
