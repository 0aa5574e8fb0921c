//! LSP ping and traceroute. A run lasts only while its answer is being read.

use axum::extract::State;
use axum::http::StatusCode;
use futures_util::StreamExt;

use super::answers::Lines;
use super::problem::{Problem, Query};
use crate::echo::{Error, PingPlan, Report, Reports, TracePlan};
use crate::router::Handle;

pub async fn ping(
    State(router): State<Handle>,
    Query(plan): Query<PingPlan>,
) -> Result<Lines<Report>, Problem> {
    answer(router.prober().ping(plan, &router.config()).await)
}

pub async fn trace(
    State(router): State<Handle>,
    Query(plan): Query<TracePlan>,
) -> Result<Lines<Report>, Problem> {
    answer(router.prober().trace(plan, &router.config()).await)
}

fn answer(run: Result<Reports, Error>) -> Result<Lines<Report>, Problem> {
    let reports = run.map_err(|error| {
        let status = match error {
            Error::NoLsp(_) => StatusCode::NOT_FOUND,
            Error::NotInstalled(..) | Error::NotVirtual(_) => StatusCode::CONFLICT,
            Error::Busy => StatusCode::TOO_MANY_REQUESTS,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Problem::new(status, error)
    })?;
    Ok(Lines(reports.map(|report| Ok(vec![report])).boxed()))
}
