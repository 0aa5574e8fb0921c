//! The read-only pages: their files, and the guard that every request to them passes.

mod guard;
mod overview;
mod search;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::SystemTime;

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
const STYLE: &str = "text/css; charset=utf-8";

/// Lists each file's path, content type and text.
macro_rules! assets {
    ($($kind:expr => $($name:literal)+;)+) => {
        &[$($((concat!("/", $name), $kind, include_str!(concat!("assets/", $name)))),+),+]
    };
}

const ASSETS: &[(&str, &str, &str)] = assets! {
    "image/svg+xml" => "icon.svg";
    // Both pages use these.
    STYLE => "style.css";
    SCRIPT => "choices.js" "dom.js" "live.js" "machines.js" "search.js" "words.js";
    // A router's page.
    STYLE => "router.css";
    SCRIPT => "router.js" "blocks.js" "explain.js" "peers.js" "problems.js" "pseudowires.js";
    // A lab's page, and its topology.
    STYLE => "lab.css";
    SCRIPT => "lab.js" "lsps.js" "replay.js" "transitions.js";
    SCRIPT => "topology.js" "captions.js" "geometry.js" "gestures.js" "layout.js" "scene.js"
        "shapes.js" "stress.js";
};

/// The names of routers, by LSR Id. Only a lab has them.
pub type Names = BTreeMap<Ipv4Addr, String>;

#[derive(Clone, Serialize)]
struct Identity {
    router_id: Ipv4Addr,
    /// When this run began, by which the page notices a restart.
    started: String,
    names: Names,
}

/// A router's page, for a listener at `address`.
pub(super) fn router_site(router: &Handle, names: Names, address: SocketAddr) -> Router {
    // The formatter cannot write a time before 1970.
    let now = SystemTime::now().max(SystemTime::UNIX_EPOCH);
    let identity = Identity {
        router_id: router.config().router_id,
        started: humantime::format_rfc3339_millis(now).to_string(),
        names,
    };
    let data = undescribed(routes::reading)
        .route("/v1/identity", get(async move || Json(identity)))
        .route("/v1/fecs", get(fecs))
        .route("/v1/overview", get(overview::overview))
        .with_state(router.clone());
    site(include_str!("assets/router.html"), data, address)
}

/// A lab's page, which draws what `data` answers.
pub fn lab_site(data: Router, address: SocketAddr) -> Router {
    site(include_str!("assets/lab.html"), data, address)
}

fn site(page: &'static str, data: Router, address: SocketAddr) -> Router {
    let add = |site: Router, (path, kind, text)| site.route(path, file(kind, text));
    let site = ASSETS.iter().copied().fold(data, add);
    site.route("/", file(HTML, page))
        .layer(middleware::from_fn_with_state(address, guard::guard))
}

fn file(content_type: &'static str, text: &'static str) -> MethodRouter {
    get(async move || ([(CONTENT_TYPE, content_type)], text))
}

async fn fecs(
    State(router): State<Handle>,
    Query(search): Query<Search>,
) -> Result<Json<Matches>, Problem> {
    Ok(Json(search.among(router.fecs().await?).await))
}
