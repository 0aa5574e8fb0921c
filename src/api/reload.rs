//! `POST /v1/reload`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Deserialize;

use super::problem::{Problem, Query};
use crate::router::{Handle, ReloadError, Reloaded};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReloadQuery {
    #[serde(default)]
    dry_run: bool,
}

pub async fn reload(
    State(router): State<Handle>,
    Query(query): Query<ReloadQuery>,
) -> Result<Json<Reloaded>, Problem> {
    let reloaded = router.reload(query.dry_run).await;
    reloaded.map(Json).map_err(refusal)
}

fn refusal(error: ReloadError) -> Problem {
    let status = match error {
        ReloadError::File(_) | ReloadError::NeedsRestart(_) => StatusCode::UNPROCESSABLE_ENTITY,
        ReloadError::NoFile | ReloadError::Unprepared(_) => StatusCode::CONFLICT,
        ReloadError::Stopped => StatusCode::SERVICE_UNAVAILABLE,
    };
    Problem::new(status, error)
}
