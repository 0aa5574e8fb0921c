//! Which handler answers each path, and the handlers that only pass on what the router says.

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post, put};
use schemars::JsonSchema;
use serde::Deserialize;

use super::lists::{array, lines, whole};
use super::problem::{Problem, Query};
use super::{
    bindings, echo, events, explain, lsps, neighbor, openapi, reload, static_routes, stop,
};
use crate::router::Handle;
use crate::telemetry::process;
use crate::wire::Prefix;

pub(super) const WATCH_PATH: &str = "/v1/switch/watch";

/// What the control socket serves.
#[derive(Clone, Copy, Debug)]
pub enum Topic {
    Neighbors,
    Neighbor,
    Explain,
    Discovery,
    Interfaces,
    Bindings,
    Lsps,
    Switch,
    Events,
    Config,
}

impl Topic {
    pub(super) fn path(self) -> &'static str {
        match self {
            Self::Neighbors => "/v1/neighbors",
            Self::Neighbor => "/v1/neighbor",
            Self::Explain => "/v1/explain",
            Self::Discovery => "/v1/discovery",
            Self::Interfaces => "/v1/interfaces",
            Self::Bindings => "/v1/bindings",
            Self::Lsps => "/v1/lsps",
            Self::Switch => "/v1/switch",
            Self::Events => "/v1/events",
            Self::Config => "/v1/config",
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    fec: Option<Prefix>,
}

/// All that the metrics listener serves, since anyone may reach it.
pub fn monitoring() -> Router<Handle> {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "no such path"))
}

pub fn control() -> Router<Handle> {
    reading()
        .route(Topic::Config.path(), get(config))
        .route(openapi::PATH, get(openapi::description))
        .route(Topic::Lsps.path(), put(lsps::add).delete(lsps::remove))
        .route(
            static_routes::PATH,
            put(static_routes::add).delete(static_routes::remove),
        )
        .route(Topic::Events.path(), get(events::events))
        .route(WATCH_PATH, get(watch_switch))
        .route(stop::PATH, post(stop::stop))
        .route(echo::PING_PATH, post(echo::ping))
        .route(echo::TRACE_PATH, post(echo::trace))
        .route(Topic::Neighbors.path(), delete(neighbor::clear))
        .route(reload::PATH, post(reload::reload))
}

/// All that changes nothing, and so may be served with the web page. Following a FEC's events
/// starts a recording, and a watcher of the switch takes a place that an agent may need.
pub fn reading() -> Router<Handle> {
    monitoring()
        .route(Topic::Neighbors.path(), get(neighbors))
        .route(Topic::Neighbor.path(), get(neighbor::detail))
        .route(Topic::Explain.path(), get(explain::explain))
        .route(Topic::Discovery.path(), get(discovery))
        .route(Topic::Interfaces.path(), get(interfaces))
        .route(Topic::Bindings.path(), get(bindings::bindings))
        .route(Topic::Lsps.path(), get(lsps))
        .route(Topic::Switch.path(), get(switch))
}

async fn metrics(State(router): State<Handle>) -> impl IntoResponse {
    let content_type = [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    (content_type, router.metrics().render() + &process::render())
}

/// Healthy means that the actors answer, whether or not they have work.
async fn health(State(router): State<Handle>) -> Result<&'static str, Problem> {
    Ok(router.check_health().await.map(|()| "ok\n")?)
}

async fn config(State(router): State<Handle>) -> impl IntoResponse {
    let text = format!("{:#}\n", router.config().effective());
    ([(CONTENT_TYPE, "application/json")], text)
}

async fn neighbors(State(router): State<Handle>) -> Response {
    whole(router.neighbors())
}

async fn discovery(State(router): State<Handle>) -> Result<Response, Problem> {
    Ok(whole(router.adjacencies().await?))
}

async fn interfaces(State(router): State<Handle>) -> Result<Response, Problem> {
    Ok(whole(router.interfaces().await?))
}

async fn lsps(State(router): State<Handle>, Query(only): Query<Selection>) -> Response {
    array(router.lsps(only.fec))
}

async fn switch(State(router): State<Handle>, Query(only): Query<Selection>) -> Response {
    array(router.switch(only.fec))
}

async fn watch_switch(State(router): State<Handle>) -> Result<Response, Problem> {
    Ok(lines(router.watch_switch().await?))
}
