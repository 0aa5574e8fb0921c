//! `POST /v1/reload` and `DELETE /v1/neighbors`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::NoContent;
use schemars::JsonSchema;
use serde::Deserialize;

use super::problem::{Problem, Query};
use crate::router::{Handle, ReloadError, Reloaded};
use crate::wire::Lsr;

pub const PATH: &str = "/v1/reload";

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Manner {
    #[serde(default)]
    dry_run: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Neighbor {
    #[schemars(with = "String")]
    peer: Lsr,
}

pub async fn reload(
    State(router): State<Handle>,
    Query(manner): Query<Manner>,
) -> Result<Json<Reloaded>, Problem> {
    router
        .reload(manner.dry_run)
        .await
        .map(Json)
        .map_err(|error| {
            let status = match error {
                ReloadError::File(_) | ReloadError::NeedsRestart(_) => {
                    StatusCode::UNPROCESSABLE_ENTITY
                }
                ReloadError::NoFile | ReloadError::Unprepared(_) => StatusCode::CONFLICT,
                ReloadError::Stopped => StatusCode::SERVICE_UNAVAILABLE,
            };
            Problem::new(status, error)
        })
}

pub async fn clear(
    State(router): State<Handle>,
    Query(Neighbor { peer: Lsr(lsr) }): Query<Neighbor>,
) -> Result<NoContent, Problem> {
    if !router.clear(lsr).await? {
        let error = format!("{lsr} has no adjacency; `lsrd show discovery` lists those that do");
        return Err(Problem::new(StatusCode::NOT_FOUND, error));
    }
    Ok(NoContent)
}
