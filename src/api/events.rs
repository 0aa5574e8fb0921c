//! `GET /v1/events`: the recent events and, if asked, those that follow.

use axum::extract::State;
use axum::response::Response;
use futures_util::stream::{self, StreamExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::lists::{lines, whole};
use super::problem::Query;
use crate::events;
use crate::router::Handle;
use crate::wire::{Lsr, Prefix};

/// Which events to send.
#[derive(Serialize, Deserialize, JsonSchema, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct EventQuery {
    /// Go on printing events as they happen
    #[arg(long, short)]
    #[serde(default)]
    pub follow: bool,
    /// This FEC's transitions, which are recorded only while it is followed
    #[arg(long, value_name = "PREFIX")]
    pub fec: Option<Prefix>,
    /// This peer's adjacencies and sessions
    #[arg(long, value_name = "LSR-ID")]
    pub peer: Option<Lsr>,
}

pub async fn events(State(router): State<Handle>, Query(query): Query<EventQuery>) -> Response {
    let (fec, peer) = (query.fec, query.peer.map(|Lsr(id)| id));
    let mut reader = router.events().read(events::Selection { fec, peer });
    if !query.follow {
        return whole(reader.unread());
    }
    let next = async |mut reader: events::Reader| Some((Ok(reader.next().await), reader));
    lines(stream::unfold(reader, next).boxed())
}
