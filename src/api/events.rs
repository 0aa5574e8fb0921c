//! `GET /v1/events`: the recent events and, if asked, those that follow.

use aide::UseApi;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::stream::{self, StreamExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::answers::{Array, Lines};
use super::problem::Query;
use crate::events::{self, Event};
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
    /// This FEC's outages, and its transitions, which are recorded only while it is followed
    #[arg(long, value_name = "PREFIX")]
    pub fec: Option<Prefix>,
    /// This peer's adjacencies and sessions
    #[arg(long, value_name = "LSR-ID")]
    pub peer: Option<Lsr>,
}

/// An answer in either form. aide describes both sides of a `Result`.
type ArrayOrLines = UseApi<Response, Result<Array<Event>, Lines<Event>>>;

pub async fn events(State(router): State<Handle>, Query(query): Query<EventQuery>) -> ArrayOrLines {
    let (fec, peer) = (query.fec, query.peer.map(|Lsr(id)| id));
    let mut reader = router.events().read(events::Selection { fec, peer });
    if !query.follow {
        return Array::from(reader.unread()).into_response().into();
    }
    let next = async |mut reader: events::Reader| Some((Ok(reader.next().await), reader));
    let lines = Lines(stream::unfold(reader, next).boxed());
    lines.into_response().into()
}
