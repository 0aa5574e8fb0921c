//! `POST /v1/stop`.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::NoContent;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::{mpsc, watch};

use super::problem::{Problem, Query};

pub const PATH: &str = "/v1/stop";

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Manner {
    #[serde(default)]
    flush: bool,
}

/// For whoever runs the router.
pub struct StopRequest {
    pub flush: bool,
    done: watch::Sender<()>,
}

impl StopRequest {
    /// Returns when the client has its answer, or has left.
    pub async fn answer(self) {
        self.done.send_replace(());
        self.done.closed().await;
    }
}

pub async fn stop(
    Extension(runner): Extension<Option<mpsc::Sender<StopRequest>>>,
    Query(Manner { flush }): Query<Manner>,
) -> Result<NoContent, Problem> {
    let conflict = |error| Problem::new(StatusCode::CONFLICT, error);
    let runner = runner.ok_or_else(|| conflict("a lab's router stops only with its lab"))?;
    let (done, mut is_done) = watch::channel(());
    // A request that is not taken is dropped, which the wait then tells.
    _ = runner.try_send(StopRequest { flush, done });
    match is_done.changed().await {
        Ok(()) => Ok(NoContent),
        Err(_) => Err(conflict("it is stopping already")),
    }
}
