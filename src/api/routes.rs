//! Which handler answers each path, and the handlers that only pass on what the router says.

use std::time::Duration;

use aide::UseApi;
use aide::axum::ApiRouter;
use aide::axum::routing::{delete_with, get_with, post_with, put_with};
use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value};
use tokio::time::timeout;

use super::answers::{Array, Lines, Text};
use super::openapi::{self, about};
use super::problem::{Problem, Query};
use super::selection::{
    AdjacencyQuery, EntryQuery, FecRange, LinkQuery, NeighborQuery, PseudowireQuery, RegistryQuery,
    select,
};
use super::{
    bindings, drain, echo, events, explain, lsps, neighbor, path, reload, static_routes, status,
    stop,
};
use crate::lsp::{PseudowireView, RegistryView};
use crate::peer::{AdjacencyView, InterfaceView, NeighborView, SyncView};
use crate::router::{Handle, pseudowire_series, shown_config};
use crate::switch::{Change, EntryView};
use crate::telemetry::process;

/// How long a scrape waits for the actors that know the pseudowires. The other series matter most
/// when those actors hang.
const SCRAPE_WAIT: Duration = Duration::from_secs(3);

/// The only routes that the metrics listener serves, since anyone may reach that listener.
#[rustfmt::skip]
pub fn monitoring() -> ApiRouter<Handle> {
    ApiRouter::new()
        .api_route("/metrics", get_with(metrics,
            about("getMetrics", "Metrics in Prometheus's format")))
        .api_route("/healthz", get_with(health,
            about("getHealth", "Whether the actors answer")))
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "no such path"))
}

/// The routes that change nothing, and so may be served with the web page. Events are not among
/// them, since following a FEC starts a recording. Nor is watching the switch, since a watcher
/// takes a place that an agent may need.
#[rustfmt::skip]
pub fn reading() -> ApiRouter<Handle> {
    monitoring()
        .api_route(path::STATUS, get_with(status::status,
            about("getStatus", "What is healthy, and each problem with its cause")))
        .api_route(path::BROKEN_LSPS, get_with(status::broken,
            about("listBrokenLsps", "The LSPs that are down, each with its cause")))
        .api_route(path::WATCHED_LSPS, get_with(status::watched,
            about("listWatchedLsps", "The watched LSPs, and the results of their pings")))
        .api_route(path::NEIGHBORS, get_with(neighbors,
            about("listNeighbors", "Peers and their sessions")))
        .api_route(path::NEIGHBOR, get_with(neighbor::detail,
            about("getNeighbor", "One peer's sessions, in detail")))
        .api_route(path::EXPLAIN, get_with(explain::explain,
            about("explain", "Why an LSP, a session or a pseudowire is, or is not, up")))
        .api_route(path::DISCOVERY, get_with(discovery,
            about("listAdjacencies", "Hello adjacencies")))
        .api_route(path::INTERFACES, get_with(interfaces,
            about("listInterfaces", "Interfaces that are configured for LDP")))
        .api_route(path::IGP_SYNC, get_with(igp_sync,
            about("listIgpSync", "Whether each link is in sync with the IGP, or is drained")))
        .api_route(path::BINDINGS, get_with(bindings::bindings,
            about("listBindings", "Labels given to peers and received from them")))
        .api_route(path::LSPS, get_with(lsps,
            about("listLsps", "Each FEC's registry and control blocks")))
        .api_route(path::PSEUDOWIRES, get_with(pseudowires,
            about("listPseudowires", "Pseudowires, those of each VPLS included")))
        .api_route(path::SWITCH, get_with(switch,
            about("listSwitch", "The VC table")))
}

/// Every route of the control socket.
#[rustfmt::skip]
pub fn control() -> ApiRouter<Handle> {
    reading()
        .api_route(path::CONFIG, get_with(config,
            about("getConfig", "The configuration in force, in the file's keys, without passwords")))
        .api_route(path::EVENTS, get_with(events::events,
            about("listEvents", "Recent events; if followed, one to a line without end")))
        .api_route("/v1/switch/watch", get_with(watch_switch,
            about("watchSwitch", "The VC table, and then its changes, one to a line")))
        .api_route("/v1/openapi.json", get_with(description,
            about("getDescription", "This description")))
        .api_route(path::NEIGHBORS, delete_with(neighbor::clear,
            about("clearNeighbor", "Reset the sessions with one LSR")))
        .api_route(path::BROKEN_LSPS, delete_with(status::forget,
            about("clearLsps", "Take the LSPs that are lost now as meant to be gone")))
        .api_route(path::LSPS, put_with(lsps::add,
            about("addLsp", "Start an LSP here")))
        .api_route(path::LSPS, delete_with(lsps::remove,
            about("removeLsp", "End an LSP that starts here")))
        .api_route(path::ROUTES, put_with(static_routes::add,
            about("addRoute", "Set a static route")))
        .api_route(path::ROUTES, delete_with(static_routes::remove,
            about("removeRoute", "Remove a static route")))
        .api_route(path::DRAIN, put_with(drain::drain,
            about("drain", "Have the IGP move traffic off a link, or off the router")))
        .api_route(path::DRAIN, delete_with(drain::undrain,
            about("undrain", "End the drain of a link, or every drain")))
        .api_route(path::RELOAD, post_with(reload::reload,
            about("reload", "Read the file again, and apply all of it or none")))
        .api_route(path::STOP, post_with(stop::stop,
            about("stop", "Stop the daemon; with flush, leave no entries and no state behind")))
        .api_route(path::PING, post_with(echo::ping,
            about("ping", "Send echo requests down an LSP; what becomes of each, one to a line")))
        .api_route(path::TRACEROUTE, post_with(echo::trace,
            about("traceroute", "Ask each hop of an LSP; their answers, one to a line")))
}

/// An answer that is described only as a JSON object, because its keys are documented elsewhere.
type Object = UseApi<Response, Json<Map<String, Value>>>;

async fn metrics(State(router): State<Handle>) -> Text {
    let mut text = router.metrics().render() + &process::render();
    if let Ok(Ok(pseudowires)) = timeout(SCRAPE_WAIT, router.pseudowires()).await {
        text += &pseudowire_series(&pseudowires);
    }
    Text("text/plain; version=0.0.4; charset=utf-8", text)
}

/// A router is healthy if its actors answer, whether or not they have work.
async fn health(State(router): State<Handle>) -> Result<Text, Problem> {
    router.check_health().await?;
    Ok(Text("text/plain; charset=utf-8", "ok\n".into()))
}

async fn config(State(router): State<Handle>) -> Result<Object, Problem> {
    let text = format!("{:#}\n", shown_config(&router).await?);
    Ok(Text("application/json", text).into_response().into())
}

async fn description() -> Object {
    Json(openapi::describe(control)).into_response().into()
}

async fn neighbors(
    State(router): State<Handle>,
    Query(query): Query<NeighborQuery>,
) -> Array<NeighborView> {
    let mut views = router.neighbors();
    views.retain(|view| query.selects(view));
    views.into()
}

async fn discovery(
    State(router): State<Handle>,
    Query(query): Query<AdjacencyQuery>,
) -> Result<Array<AdjacencyView>, Problem> {
    let mut views = router.adjacencies().await?;
    views.retain(|view| query.selects(view));
    Ok(views.into())
}

async fn interfaces(
    State(router): State<Handle>,
    Query(query): Query<LinkQuery>,
) -> Result<Array<InterfaceView>, Problem> {
    let mut views = router.interfaces().await?;
    views.retain(|view| query.selects(&view.name, view.adjacencies > 0));
    Ok(views.into())
}

async fn igp_sync(
    State(router): State<Handle>,
    Query(query): Query<LinkQuery>,
) -> Result<Array<SyncView>, Problem> {
    let mut views = router.igp_sync().await?;
    views.retain(|view| query.selects(&view.interface, view.in_sync));
    Ok(views.into())
}

async fn lsps(
    State(router): State<Handle>,
    Query(query): Query<RegistryQuery>,
) -> Result<Array<RegistryView>, Problem> {
    let range = FecRange::new(query.fec, query.longer)?;
    let is_selected = move |view: &RegistryView| range.contains(view.fec) && query.selects(view);
    Ok(select(router.lsps(range.only()), is_selected))
}

async fn pseudowires(
    State(router): State<Handle>,
    Query(query): Query<PseudowireQuery>,
) -> Result<Array<PseudowireView>, Problem> {
    let mut views = router.pseudowires().await?;
    views.retain(|view| query.selects(view));
    Ok(views.into())
}

async fn switch(
    State(router): State<Handle>,
    Query(query): Query<EntryQuery>,
) -> Result<Array<EntryView>, Problem> {
    let range = FecRange::new(query.fec, query.longer)?;
    let is_selected = move |view: &EntryView| range.contains(view.fec) && query.selects(view);
    Ok(select(router.switch(range.only()), is_selected))
}

async fn watch_switch(State(router): State<Handle>) -> Result<Lines<Change>, Problem> {
    Ok(Lines(router.watch_switch().await?))
}
