//! The read-only pages: their files, and the guard that every request to them passes.

mod guard;
mod search;

use std::net::{Ipv4Addr, SocketAddr};

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{MethodRouter, get};
use axum::{Json, Router, middleware};
use serde::Serialize;

pub use self::search::{Matches, Search};
use super::openapi::undescribed;
use super::problem::{Problem, Query};
use super::routes;
use crate::router::Handle;

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

#[rustfmt::skip]
const ASSETS: [(&str, &str, &str); 8] = [
    ("/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("/style.css", "text/css; charset=utf-8", include_str!("assets/style.css")),
    ("/blocks.js", SCRIPT, include_str!("assets/blocks.js")),
    ("/lab.js", SCRIPT, include_str!("assets/lab.js")),
    ("/layout.js", SCRIPT, include_str!("assets/layout.js")),
    ("/page.js", SCRIPT, include_str!("assets/page.js")),
    ("/router.js", SCRIPT, include_str!("assets/router.js")),
    ("/search.js", SCRIPT, include_str!("assets/search.js")),
];

#[derive(Serialize)]
struct Identity {
    router_id: Ipv4Addr,
}

/// A router's page, for a listener at `address`.
pub(super) fn router_site(router: &Handle, address: SocketAddr) -> Router {
    let data = undescribed(routes::reading)
        .route("/v1/identity", get(identity))
        .route("/v1/fecs", get(fecs))
        .with_state(router.clone());
    site(include_str!("assets/router.html"), data, address)
}

/// A lab's page, which draws what `data` answers.
pub fn lab_site(data: Router, address: SocketAddr) -> Router {
    site(include_str!("assets/lab.html"), data, address)
}

fn site(page: &'static str, data: Router, address: SocketAddr) -> Router {
    let add = |site: Router, (path, kind, text)| site.route(path, file(kind, text));
    let site = ASSETS.into_iter().fold(data, add);
    site.route("/", file(HTML, page))
        .layer(middleware::from_fn_with_state(address, guard::guard))
}

fn file(content_type: &'static str, text: &'static str) -> MethodRouter {
    get(async move || ([(CONTENT_TYPE, content_type)], text))
}

async fn identity(State(router): State<Handle>) -> Json<Identity> {
    let router_id = router.config().router_id;
    Json(Identity { router_id })
}

async fn fecs(
    State(router): State<Handle>,
    Query(search): Query<Search>,
) -> Result<Json<Matches>, Problem> {
    Ok(Json(search.among(router.fecs().await?).await))
}
