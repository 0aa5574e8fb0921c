//! Adding and removing static routes.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::NoContent;
use schemars::JsonSchema;
use serde::Deserialize;

use super::problem::{Problem, Query};
use crate::config::Gateway;
use crate::router::{self, Handle};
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
) -> Result<NoContent, Problem> {
    let gateways = via.iter().flat_map(|via| via.split(',')).map(gateway);
    let change = (prefix, Some(gateways.collect::<Result<_, _>>()?));
    router.change_routes(vec![change]).await.map_err(refusal)?;
    Ok(NoContent)
}

pub async fn remove(
    State(router): State<Handle>,
    Query(PrefixQuery { prefix }): Query<PrefixQuery>,
) -> Result<NoContent, Problem> {
    router.remove_route(prefix).await.map_err(refusal)?;
    Ok(NoContent)
}

fn gateway(text: &str) -> Result<Gateway, Problem> {
    let refusal = |unfit| Problem::new(StatusCode::BAD_REQUEST, format!("via: {unfit}"));
    text.parse().map_err(refusal)
}

fn refusal(error: router::Error) -> Problem {
    use routing::Error::{NotStatic, OwnAddress, Unfit, UnknownGateway, UnknownRoute};
    let status = match error {
        router::Error::Routing(Unfit(_)) => StatusCode::BAD_REQUEST,
        router::Error::Routing(UnknownRoute(_)) => StatusCode::NOT_FOUND,
        router::Error::Routing(NotStatic | OwnAddress(_) | UnknownGateway(_)) => {
            StatusCode::CONFLICT
        }
        _ => return error.into(),
    };
    Problem::new(status, error)
}
