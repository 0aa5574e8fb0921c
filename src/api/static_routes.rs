//! Adding and removing static routes.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::NoContent;
use schemars::JsonSchema;
use serde::Deserialize;

use super::answers::Changed;
use super::problem::{Problem, Query};
use crate::config::Gateway;
use crate::router::{self, Handle, set_route};
use crate::routing;
use crate::wire::Prefix;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RouteQuery {
    prefix: Prefix,
    /// Gateways, with commas between them. A link-local one names its interface: fe80::1%eth0.
    /// Without any the prefix is local.
    via: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PrefixQuery {
    prefix: Prefix,
}

pub async fn add(
    State(router): State<Handle>,
    Query(RouteQuery { prefix, via }): Query<RouteQuery>,
) -> Result<Changed, Problem> {
    let gateways = via.iter().flat_map(|via| via.split(',')).map(gateway);
    let changed = set_route(&router, prefix, Some(gateways.collect::<Result<_, _>>()?)).await;
    changed.map(Changed).map_err(refusal)
}

pub async fn remove(
    State(router): State<Handle>,
    Query(PrefixQuery { prefix }): Query<PrefixQuery>,
) -> Result<NoContent, Problem> {
    if !set_route(&router, prefix, None).await.map_err(refusal)? {
        let error = format!("no route to {prefix} was added or configured here");
        return Err(Problem::new(StatusCode::NOT_FOUND, error));
    }
    Ok(NoContent)
}

fn gateway(text: &str) -> Result<Gateway, Problem> {
    let refusal = |unfit| Problem::new(StatusCode::BAD_REQUEST, format!("via: {unfit}"));
    text.parse().map_err(refusal)
}

fn refusal(error: router::Error) -> Problem {
    use routing::Error::{NotStatic, OwnAddress, Unfit, UnknownGateway};
    let status = match error {
        router::Error::Routing(Unfit(_)) => StatusCode::BAD_REQUEST,
        router::Error::Routing(NotStatic | OwnAddress(_) | UnknownGateway(_)) => {
            StatusCode::CONFLICT
        }
        _ => return error.into(),
    };
    Problem::new(status, error)
}
