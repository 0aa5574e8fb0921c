//! One peer: all that is known of it, and resetting its sessions.

use std::net::IpAddr;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::NoContent;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::answers::Array;
use super::problem::{Problem, Query};
use crate::peer::{AdjacencyView, NeighborView};
use crate::router::Handle;
use crate::wire::Lsr;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PeerQuery {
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
    Query(PeerQuery { peer: Lsr(lsr) }): Query<PeerQuery>,
) -> Result<Array<NeighborDetail>, Problem> {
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
    Ok(details.into())
}

pub async fn clear(
    State(router): State<Handle>,
    Query(PeerQuery { peer: Lsr(lsr) }): Query<PeerQuery>,
) -> Result<NoContent, Problem> {
    if !router.clear(lsr).await? {
        let error = format!("{lsr} has no adjacency; `lsrd show discovery` lists those that do");
        return Err(Problem::new(StatusCode::NOT_FOUND, error));
    }
    Ok(NoContent)
}
