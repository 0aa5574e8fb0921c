//! A kept lab's page: the topology as the last step left it, LSPs as they are at this moment, and
//! the recorded transitions.

use std::collections::BTreeSet;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::routing::get;
use futures_util::TryStreamExt;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::follow::{Branch, End, Start, follow, is_sound};
use super::history::{History, Recording};
use super::network::Network;
use super::routes::{RouteTable, loops, shortest_paths};
use super::topology::Topology;
use super::{by_command, report};
use crate::api::{self, Matches, Problem, Query, Search};
use crate::config::Limits;
use crate::router::Handle;
use crate::telemetry::Metrics;
use crate::wire::Prefix;

/// The page is served until this value is dropped.
pub struct Page {
    pub address: SocketAddr,
    snapshot: watch::Sender<Arc<Snapshot>>,
    _task: JoinSet<()>,
}

struct Snapshot {
    topology: Topology,
    routes: Vec<RouteTable>,
    history: History,
    /// Each router that runs, and where its own page is.
    nodes: Vec<Option<(Handle, Option<SocketAddr>)>>,
}

type Latest = State<watch::Receiver<Arc<Snapshot>>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Selection {
    fec: Prefix,
}

impl Page {
    pub async fn open(network: &Network) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        let (snapshot, latest) = watch::channel(Snapshot::of(network));
        let data = axum::Router::new()
            .route("/v1/topology", get(topology))
            .route("/v1/fecs", get(fecs))
            .route("/v1/paths", get(paths))
            .route("/v1/transitions", get(transitions))
            .with_state(latest);
        let mut task = JoinSet::new();
        let site = api::lab_site(data, address);
        let server = api::accept(listener, site, Limits::default(), Metrics::default());
        task.spawn(server);
        Ok(Self {
            address,
            snapshot,
            _task: task,
        })
    }

    pub fn update(&self, network: &Network) {
        self.snapshot.send_replace(Snapshot::of(network));
    }
}

impl Snapshot {
    fn of(network: &Network) -> Arc<Self> {
        let topology = network.topology().clone();
        let mut nodes = vec![None; topology.routers.len()];
        for (router, node) in network.nodes() {
            nodes[router] = Some((node.router.clone(), node.server.web_address()));
        }
        Arc::new(Self {
            routes: shortest_paths(&topology),
            history: network.history().clone(),
            topology,
            nodes,
        })
    }
}

async fn topology(State(latest): Latest) -> Json<Value> {
    let snapshot = latest.borrow().clone();
    let Topology { routers, links } = &snapshot.topology;
    let views = routers.iter().zip(&snapshot.nodes).map(|(router, node)| {
        let address = node.as_ref().and_then(|&(_, address)| address);
        let page = address.map(|address| format!("http://{address}/"));
        json!({ "name": router.name, "id": router.id, "running": router.running, "page": page })
    });
    let links = links.iter().enumerate().map(|(index, link)| {
        json!({ "ends": link.ends, "cost": link.cost, "up": snapshot.topology.is_up(index) })
    });
    let wanted = routers.iter().flat_map(|router| &router.wanted).copied();
    let owned = routers.iter().rev().flat_map(|router| router.fecs());
    Json(json!({
        "routers": Vec::from_iter(views),
        "links": Vec::from_iter(links),
        // The page draws this FEC until the user chooses one.
        "first_fec": wanted.chain(owned).next(),
    }))
}

async fn fecs(State(latest): Latest, Query(search): Query<Search>) -> Json<Matches> {
    let snapshot = latest.borrow().clone();
    let routers = snapshot.topology.routers.iter();
    let fecs: BTreeSet<_> = routers.flat_map(|router| router.fecs()).collect();
    Json(search.among(Vec::from_iter(fecs)).await)
}

/// Follows one FEC through the VC tables, so that an LSP or a route added by command shows as well.
async fn paths(
    State(latest): Latest,
    Query(Selection { fec }): Query<Selection>,
) -> Result<Json<Value>, Problem> {
    let snapshot = latest.borrow().clone();
    let route = |table: &RouteTable| table.get(&fec).map(|hops| (fec, hops.clone()));
    let routes = snapshot.routes.iter().map(route).map(RouteTable::from_iter);
    let (mut topology, mut routes) = (snapshot.topology.clone(), Vec::from_iter(routes));
    let mut tables = vec![Vec::new(); snapshot.nodes.len()];
    for (index, node) in snapshot.nodes.iter().enumerate() {
        if let Some((router, _)) = node {
            tables[index] = router.switch(Some(fec)).try_concat().await?;
            by_command::adopt(&mut topology, &mut routes, index, router, &[fec]).await?;
        }
    }
    let lsps = follow(&topology, &routes, &tables);
    let from_ingress = lsps.iter().filter(|(start, _)| start.label.is_none());
    let views = from_ingress.map(|(start, branches)| view(&snapshot.topology, start, branches));
    let owns = |&router: &usize| routes[router].get(&fec).is_some_and(Vec::is_empty);
    Ok(Json(json!({
        "lsps": Vec::from_iter(views),
        "egresses": Vec::from_iter((0..routes.len()).filter(owns)),
        "loops": loops(&routes, fec),
    })))
}

async fn transitions(State(latest): Latest, Query(only): Query<Selection>) -> Json<Recording> {
    Json(latest.borrow().history.of(only.fec))
}

/// Returns an LSP's distinct hops, and each of its branches as the lab's report prints it.
fn view(topology: &Topology, start: &Start, branches: &[Branch]) -> Value {
    let mut hops = BTreeSet::new();
    for branch in branches {
        let crossings = start.routers(&branch.hops).zip(&branch.hops);
        hops.extend(crossings.map(|(from, hop)| (from, hop.to, report::label(hop.label))));
    }
    let hop = |(from, to, label)| json!({ "from": from, "to": to, "label": label });
    let path = |branch| report::path(topology, start, branch);
    json!({
        "ingress": start.router,
        "sound": is_sound(branches),
        "meets_loop": branches.iter().any(|branch| branch.end == Ok(End::RoutesLoop)),
        "hops": Vec::from_iter(hops.into_iter().map(hop)),
        "branches": Vec::from_iter(branches.iter().map(path)),
    })
}
