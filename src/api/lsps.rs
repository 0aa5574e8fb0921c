//! Starting and ending LSPs at this LSR.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::NoContent;
use schemars::JsonSchema;
use serde::Deserialize;

use super::answers::Changed;
use super::problem::{Problem, Query};
use crate::config::check_fec;
use crate::router::{Handle, set_lsp};
use crate::wire::Prefix;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LspQuery {
    fec: Prefix,
    #[serde(default)]
    pinned: bool,
}

pub async fn add(
    State(router): State<Handle>,
    Query(lsp): Query<LspQuery>,
) -> Result<Changed, Problem> {
    check_fec(lsp.fec, router.config().families)
        .map_err(|unfit| Problem::new(StatusCode::BAD_REQUEST, unfit))?;
    Ok(Changed(set_lsp(&router, lsp.fec, Some(lsp.pinned)).await?))
}

pub async fn remove(
    State(router): State<Handle>,
    Query(lsp): Query<LspQuery>,
) -> Result<NoContent, Problem> {
    if !set_lsp(&router, lsp.fec, None).await? {
        let error = format!("no LSP for {} was added or configured here", lsp.fec);
        return Err(Problem::new(StatusCode::NOT_FOUND, error));
    }
    Ok(NoContent)
}
