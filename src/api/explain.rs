//! `GET /v1/explain`.

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use serde::Deserialize;

use super::problem::{Problem, Query};
use crate::explain::{self, Explanation, Target};
use crate::router::Handle;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExplainQuery {
    target: Target,
}

pub async fn explain(
    State(router): State<Handle>,
    Query(ExplainQuery { target }): Query<ExplainQuery>,
) -> Result<Json<Explanation>, Problem> {
    Ok(Json(explain::explain(&router, target).await?))
}
