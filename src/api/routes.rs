//! What each path answers.

use std::future::ready;

use axum::Json;
use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{BoxError, Router};
use futures_util::stream::{self, StreamExt};
use serde::{Deserialize, Serialize};

use crate::router::{self, Handle, Pages};
use crate::wire::Prefix;

/// A list that the control socket serves.
#[derive(Clone, Copy, Debug)]
pub enum Topic {
    Neighbors,
    Discovery,
    Interfaces,
    Bindings,
    Lsps,
    Switch,
}

impl Topic {
    pub(super) fn path(self) -> &'static str {
        match self {
            Self::Neighbors => "/v1/neighbors",
            Self::Discovery => "/v1/discovery",
            Self::Interfaces => "/v1/interfaces",
            Self::Bindings => "/v1/bindings",
            Self::Lsps => "/v1/lsps",
            Self::Switch => "/v1/switch",
        }
    }
}

/// The body of every answer whose status is not 200.
#[derive(Serialize, Deserialize)]
pub(super) struct Problem {
    pub error: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Selection {
    fec: Option<Prefix>,
}

/// All that the TCP listener serves, since anyone may reach it.
pub fn monitoring() -> Router<Handle> {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .fallback(async || problem(StatusCode::NOT_FOUND, "no such path"))
}

pub fn control() -> Router<Handle> {
    let bindings = |State(router), query| ready(by_fec(&router, query, Handle::bindings));
    let lsps = |State(router), query| ready(by_fec(&router, query, Handle::lsps));
    let switch = |State(router), query| ready(by_fec(&router, query, Handle::switch));
    monitoring()
        .route(Topic::Neighbors.path(), get(neighbors))
        .route(Topic::Discovery.path(), get(discovery))
        .route(Topic::Interfaces.path(), get(interfaces))
        .route(Topic::Bindings.path(), get(bindings))
        .route(Topic::Lsps.path(), get(lsps))
        .route(Topic::Switch.path(), get(switch))
}

async fn metrics(State(router): State<Handle>) -> impl IntoResponse {
    let content_type = [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    (content_type, router.metrics().render())
}

/// Healthy means that the actors answer, whether or not they have work.
async fn health(State(router): State<Handle>) -> Result<&'static str, router::Error> {
    router.is_idle().await.map(|_| "ok\n")
}

async fn neighbors(State(router): State<Handle>) -> Response {
    whole(router.neighbors())
}

async fn discovery(State(router): State<Handle>) -> Result<Response, router::Error> {
    router.adjacencies().await.map(whole)
}

async fn interfaces(State(router): State<Handle>) -> Result<Response, router::Error> {
    router.interfaces().await.map(whole)
}

fn by_fec<T: Serialize + 'static>(
    router: &Handle,
    query: Result<Query<Selection>, QueryRejection>,
    list: fn(&Handle, Option<Prefix>) -> Pages<T>,
) -> Response {
    match query {
        Ok(Query(Selection { fec })) => array(list(router, fec)),
        Err(rejection) => problem(rejection.status(), rejection.body_text()),
    }
}

fn whole<T: Serialize + Send + 'static>(items: Vec<T>) -> Response {
    array(stream::iter([Ok(items)]).boxed())
}

/// One JSON array with an item to a line. A page is fetched only when the client has room for it.
/// An error breaks the connection, so that a part is never taken for the whole.
fn array<T: Serialize + 'static>(pages: Pages<T>) -> Response {
    let mut separator = "\n";
    let items = pages.map(move |page| {
        let mut chunk = Vec::new();
        for item in page? {
            chunk.extend(std::mem::replace(&mut separator, ",\n").bytes());
            serde_json::to_writer(&mut chunk, &item)?;
        }
        Ok::<_, BoxError>(chunk)
    });
    let text = |text: &str| stream::iter([Ok(text.into())]);
    let body = Body::from_stream(text("[").chain(items).chain(text("\n]\n")));
    ([(CONTENT_TYPE, "application/json")], body).into_response()
}

fn problem(status: StatusCode, error: impl ToString) -> Response {
    let error = error.to_string();
    (status, Json(Problem { error })).into_response()
}

impl IntoResponse for router::Error {
    fn into_response(self) -> Response {
        problem(StatusCode::SERVICE_UNAVAILABLE, self)
    }
}
