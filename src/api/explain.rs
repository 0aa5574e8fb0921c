//! Answers about one FEC or one peer.

use std::net::IpAddr;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::lists::whole;
use super::problem::{Problem, Query};
use crate::explain::{self, Explanation, Target};
use crate::peer::{AdjacencyView, NeighborView};
use crate::router::Handle;
use crate::wire::Lsr;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Question {
    target: Target,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Named {
    peer: Lsr,
}

/// A peer, with what is too long for a list of all of them.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct NeighborDetail {
    #[serde(flatten)]
    pub neighbor: NeighborView,
    /// From its Address messages.
    pub addresses: Vec<IpAddr>,
    pub adjacencies: Vec<AdjacencyView>,
}

pub async fn explain(
    State(router): State<Handle>,
    Query(Question { target }): Query<Question>,
) -> Result<Json<Explanation>, Problem> {
    Ok(Json(explain::explain(&router, target).await?))
}

/// An item for each pair of label spaces.
pub async fn neighbor(
    State(router): State<Handle>,
    Query(Named { peer: Lsr(lsr) }): Query<Named>,
) -> Result<Response, Problem> {
    let adjacencies = router.adjacencies().await?;
    let mut details = Vec::new();
    for neighbor in router.neighbors().into_iter().filter(|n| n.peer.lsr == lsr) {
        let own = adjacencies.iter().filter(|a| a.peer == neighbor.peer);
        details.push(NeighborDetail {
            addresses: router.addresses_of(neighbor.peer, neighbor.space).await?,
            adjacencies: own.cloned().collect(),
            neighbor,
        });
    }
    if details.is_empty() {
        let error = format!("{lsr} has not been heard; see `lsrd explain {lsr}:0`");
        return Err(Problem::new(StatusCode::NOT_FOUND, error));
    }
    Ok(whole(details))
}
