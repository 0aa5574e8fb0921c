//! `POST /v1/stop`.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::NoContent;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::{mpsc, watch};

use super::problem::{Problem, Query};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StopQuery {
    #[serde(default)]
    flush: bool,
}

/// A client's request to stop, which goes to the code that runs the router.
pub struct StopRequest {
    pub flush: bool,
    done: watch::Sender<()>,
}

impl StopRequest {
    /// Tells the client that the router has stopped. Returns when the client has the answer, or has
    /// left.
    pub async fn answer(self) {
        self.done.send_replace(());
        self.done.closed().await;
    }
}

pub async fn stop(
    Extension(runner): Extension<Option<mpsc::Sender<StopRequest>>>,
    Query(StopQuery { flush }): Query<StopQuery>,
) -> Result<NoContent, Problem> {
    let conflict = |error| Problem::new(StatusCode::CONFLICT, error);
    let runner = runner.ok_or_else(|| conflict("a lab's router stops only with its lab"))?;
    let (done, mut is_done) = watch::channel(());
    // If the channel is full or closed, the request is dropped, and the wait below fails.
    _ = runner.try_send(StopRequest { flush, done });
    match is_done.changed().await {
        Ok(()) => Ok(NoContent),
        Err(_) => Err(conflict("it is stopping already")),
    }
}
