//! `PUT` and `DELETE /v1/drain`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Deserialize;

use super::problem::{Problem, Query};
use crate::router::{DrainError, DrainOutcome, Handle, set_drained};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DrainQuery {
    /// Without an interface, the whole router is meant.
    interface: Option<String>,
}

pub async fn drain(
    State(router): State<Handle>,
    Query(query): Query<DrainQuery>,
) -> Result<Json<DrainOutcome>, Problem> {
    Ok(Json(set_drained(router, query.interface, true).await?))
}

pub async fn undrain(
    State(router): State<Handle>,
    Query(query): Query<DrainQuery>,
) -> Result<Json<DrainOutcome>, Problem> {
    Ok(Json(set_drained(router, query.interface, false).await?))
}

impl From<DrainError> for Problem {
    fn from(error: DrainError) -> Self {
        match error {
            DrainError::UnknownInterface { .. } => Self::new(StatusCode::NOT_FOUND, error),
            DrainError::Router(error) => error.into(),
        }
    }
}
