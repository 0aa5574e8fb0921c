//! One peer: all that is known of it, and resetting its sessions.

use std::net::IpAddr;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{NoContent, Response};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::lists::whole;
use super::problem::{Problem, Query};
use crate::peer::{AdjacencyView, NeighborView};
use crate::router::Handle;
use crate::wire::Lsr;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Named {
    peer: Lsr,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Neighbor {
    #[schemars(with = "String")]
    peer: Lsr,
}

/// A peer, with the details that are too long for the list of all peers.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct NeighborDetail {
    #[serde(flatten)]
    pub neighbor: NeighborView,
    /// The addresses from the peer's Address messages.
    pub addresses: Vec<IpAddr>,
    pub adjacencies: Vec<AdjacencyView>,
}

/// Answers with an item for each pair of our label space and the peer's.
pub async fn detail(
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
