//! Running routers, kept in step with a topology: their links, their routes, and which of them run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join_all, pending, select_all, try_join_all};
use futures_util::{FutureExt, TryStreamExt};
use tokio::time::{Instant, sleep, timeout};

use super::follow::{self, Lsps, is_sound};
use super::history::History;
use super::merges::{self, Merges};
use super::routes::{RouteTable, shortest_paths};
use super::settle::{self, Counts, Session, Status};
use super::topology::{RouterIndex, Step, Topology};
use super::{Error, by_command};
use crate::api::{Listeners, Server};
use crate::config::{Config, Gateway, StaticRoute};
use crate::monitor::{self, Logging};
use crate::net;
use crate::peer::{NeighborView, State};
use crate::router::{self, Handle, Options, Placement};
use crate::switch::EntryView;
use crate::wire::StatusCode;

const POLL_INTERVAL: Duration = Duration::from_millis(2);
const RECHECK_INTERVAL: Duration = Duration::from_millis(50);

#[derive(getset::Getters)]
pub struct Network {
    #[getset(get = "pub")]
    topology: Topology,
    routes: Vec<RouteTable>,
    #[getset(get = "pub")]
    configs: Vec<Config>,
    nodes: Vec<Option<Node>>,
    #[getset(get = "pub")]
    history: History,
    pub sockets: Arc<dyn net::Network>,
}

/// What a settled network shows.
#[derive(Default)]
pub struct Findings {
    pub lsps: Lsps,
    pub merges: Merges,
    /// How often each router has answered a request with Loop Detected.
    pub loops_detected: BTreeMap<RouterIndex, u64>,
}

pub enum Outcome {
    /// When the network settled, and what it then showed, which may include faulty LSPs.
    Settled(Instant, Findings),
    /// A line for each condition that was not met in time.
    Lacking(Vec<String>),
}

/// A router that is running.
pub struct Node {
    pub router: Handle,
    pub server: Server,
}

impl Network {
    /// Nothing runs before [`start`](Self::start).
    pub fn new(topology: Topology, configs: Vec<Config>) -> Self {
        Self {
            routes: shortest_paths(&topology),
            nodes: configs.iter().map(|_| None).collect(),
            history: History::new(&topology),
            topology,
            configs,
            sockets: Arc::new(net::System),
        }
    }

    pub fn nodes(&self) -> impl Iterator<Item = (RouterIndex, &Node)> {
        let nodes = self.nodes.iter().enumerate();
        nodes.filter_map(|(router, node)| Some((router, node.as_ref()?)))
    }

    pub async fn start(&mut self) -> Result<(), Error> {
        for router in 0..self.nodes.len() {
            self.start_router(router).await?;
        }
        Ok(())
    }

    pub async fn stop(&mut self) {
        let nodes = self.nodes.iter_mut().filter_map(Option::take);
        join_all(nodes.map(async |node| node.router.stop().await)).await;
    }

    /// Links change first and routes follow, as they would behind a routing protocol.
    pub async fn apply(&mut self, step: Step) -> Result<(), Error> {
        self.topology.apply(step);
        let old_routes = std::mem::replace(&mut self.routes, shortest_paths(&self.topology));
        let links_of = |router| self.topology.links_of(router).map(|(link, _)| link);
        let links = match step {
            Step::Cost(..) | Step::Route { .. } => Vec::new(),
            Step::Cut(link) | Step::Restore(link) => vec![link],
            Step::Stop(router) | Step::Start(router) => links_of(router).collect(),
        };
        if let Step::Start(router) = step {
            self.start_router(router).await?;
        } else if let Step::Stop(router) = step
            && let Some(node) = self.nodes[router].take()
        {
            node.router.stop().await;
        }
        for link in links {
            let [near, far] = self.topology.links[link].ends;
            let up = self.topology.is_up(link);
            self.set_link(near, far, up).await?;
            self.set_link(far, near, up).await?;
        }
        for (router, node) in self.nodes() {
            let (old, new) = (&old_routes[router], &self.routes[router]);
            let fecs: BTreeSet<_> = old.keys().chain(new.keys()).collect();
            let changed = fecs.into_iter().filter(|fec| old.get(fec) != new.get(fec));
            let change = |&fec| (fec, new.get(&fec).map(|hops| self.gateways(router, hops)));
            let changed = node.router.change_routes(changed.map(change).collect());
            changed.await.map_err(self.error_of(router))?;
        }
        Ok(())
    }

    /// Waits until the network is quiet, for at most `limit`, and follows its LSPs.
    ///
    /// The network is also quiet while a repair or a refused Label Request waits for its timer, so
    /// faulty LSPs are checked again until those timers have had time to run out.
    pub async fn settle(&self, limit: Duration) -> Result<Outcome, Error> {
        let began = Instant::now();
        // Only the pauses between checks count against this time, since the routers stall when the
        // machine does.
        let mut time_left = self.retry_time();
        loop {
            let outcome = tokio::select! {
                outcome = self.observe(limit) => outcome?,
                error = self.failed() => return Err(error),
            };
            let is_wrong = matches!(&outcome, Outcome::Settled(_, findings)
                if !findings.lsps.values().all(|lsp| is_sound(lsp)));
            if !is_wrong || time_left.is_zero() || began.elapsed() >= limit {
                return Ok(outcome);
            }
            sleep(RECHECK_INTERVAL).await;
            time_left = time_left.saturating_sub(RECHECK_INTERVAL);
        }
    }

    /// Returns a time that is long enough for a repair to give up, and then for three retries,
    /// whose waits double.
    fn retry_time(&self) -> Duration {
        let timers = self.configs.iter().map(|config| &config.timers);
        let times = timers.map(|timers| timers.repair_deadline + 8 * timers.request_backoff);
        times.max().unwrap_or_default()
    }

    /// What the network shows when it is next quiet, or what it still lacks after `limit`.
    ///
    /// Routers are asked one by one, so a single round could miss a message in passing, or mix
    /// tables from before and after a timer ran out. Only two rounds that agree are believed.
    pub(super) async fn observe(&self, limit: Duration) -> Result<Outcome, Error> {
        let mut lacking = vec!["the routers do not answer".to_owned()];
        let watch = async {
            let (mut earlier_statuses, mut earlier_tables) = (Vec::new(), None);
            loop {
                let routers = 0..self.nodes.len();
                let statuses = try_join_all(routers.map(|router| self.status(router))).await?;
                lacking = settle::missing(&self.topology, &statuses);
                if lacking.is_empty() && statuses != earlier_statuses {
                    lacking.push("messages are still being sent".to_owned());
                } else if lacking.is_empty() {
                    lacking.push("the VC tables are still changing".to_owned());
                    let (now, tables) = (Instant::now(), self.tables().await?);
                    match earlier_tables.take() {
                        Some((since, earlier)) if earlier == tables => return Ok((since, tables)),
                        _ => earlier_tables = Some((now, tables)),
                    }
                }
                earlier_statuses = statuses;
                sleep(POLL_INTERVAL).await;
            }
        };
        match timeout(limit, watch).await {
            Ok(seen) => {
                let (since, tables) = seen?;
                Ok(Outcome::Settled(since, self.findings(&tables).await?))
            }
            Err(_) => Ok(Outcome::Lacking(lacking)),
        }
    }

    /// Each router's VC table, without the counters, which move with traffic.
    async fn tables(&self) -> Result<Vec<Vec<EntryView>>, Error> {
        let mut tables = vec![Vec::new(); self.nodes.len()];
        for (router, node) in self.nodes() {
            let table = node.router.switch(None).try_concat().await;
            tables[router] = table.map_err(self.error_of(router))?;
        }
        for entry in tables.iter_mut().flatten() {
            entry.counters = None;
        }
        Ok(tables)
    }

    /// Follows the LSPs. If a FEC's LSPs do not fit the lab's own routes, the routers are asked for
    /// theirs, which a command may have changed.
    async fn lsps(&self, tables: &[Vec<EntryView>]) -> Result<Lsps, Error> {
        let lsps = follow::follow(&self.topology, &self.routes, tables);
        let unsound = lsps.iter().filter(|(_, lsp)| !is_sound(lsp));
        let mut fecs = Vec::from_iter(unsound.map(|(start, _)| start.fec));
        fecs.dedup();
        if fecs.is_empty() {
            return Ok(lsps);
        }
        let (mut topology, mut routes) = (self.topology.clone(), self.routes.clone());
        for (router, node) in self.nodes() {
            let adopted =
                by_command::adopt(&mut topology, &mut routes, router, &node.router, &fecs);
            adopted.await.map_err(self.error_of(router))?;
        }
        Ok(follow::follow(&topology, &routes, tables))
    }

    async fn findings(&self, tables: &[Vec<EntryView>]) -> Result<Findings, Error> {
        let detected = |(router, node): (_, &Node)| {
            let sent = node.router.neighbors().into_iter().map(|view| view.sent);
            let status = StatusCode::LOOP_DETECTED.name();
            let counts = sent.filter_map(|sent| sent.notifications.get(status).copied());
            (router, counts.sum())
        };
        Ok(Findings {
            lsps: self.lsps(tables).await?,
            merges: merges::find(tables),
            loops_detected: self.nodes().map(detected).collect(),
        })
    }

    /// Resolves if a router dies.
    pub async fn failed(&self) -> Error {
        let failures = self.nodes().map(|(router, node)| {
            node.router
                .failed()
                .map(self.error_of(router))
                .boxed_local()
        });
        let never = pending().boxed_local();
        select_all(failures.chain([never])).await.0
    }

    async fn start_router(&mut self, index: RouterIndex) -> Result<(), Error> {
        let route = |(&prefix, next_hops): (_, &Vec<_>)| StaticRoute {
            prefix,
            via: self.gateways(index, next_hops),
        };
        let config = Config {
            routes: self.routes[index].iter().map(route).collect(),
            ..self.configs[index].clone()
        };
        let listeners = Listeners::bind(&config).map_err(self.error_of(index))?;
        let options = Options {
            placement: Placement::Here,
            network: self.sockets.clone(),
            trace: self.history.sink(index),
            ..Options::default()
        };
        let router = router::start(Arc::new(config), options).map_err(self.error_of(index))?;
        monitor::start(&router, Logging::Off);
        let names = (self.topology.routers.iter()).map(|it| (it.id, it.name.clone()));
        let server = listeners.with_names(names.collect()).serve(&router);
        // The kernel chose the port of the page, and the router keeps it when it starts again.
        self.configs[index].web.listen = server.web_address();
        self.nodes[index] = Some(Node { router, server });
        Ok(())
    }

    async fn set_link(&self, router: RouterIndex, to: RouterIndex, up: bool) -> Result<(), Error> {
        let Some(node) = &self.nodes[router] else {
            return Ok(());
        };
        let name = self.topology.interface_to(to).into();
        let set = node.router.set_link(name, up).await;
        set.map_err(self.error_of(router))
    }

    fn gateways(&self, router: RouterIndex, next_hops: &[RouterIndex]) -> Vec<Gateway> {
        let gateway = |&neighbor| {
            let interface = self.configs[router].interface(&self.topology.interface_to(neighbor));
            Some(interface?.udp?.remote.ip().into())
        };
        next_hops.iter().filter_map(gateway).collect()
    }

    async fn status(&self, router: RouterIndex) -> Result<Status, Error> {
        let Some(node) = &self.nodes[router] else {
            return Ok(Status::default());
        };
        let idle = node.router.is_idle().await;
        let session = |view: NeighborView| {
            Some(Session {
                peer: self.topology.router_with_id(view.peer.lsr)?,
                counts: (view.state == State::Operational).then_some(Counts {
                    sent: view.messages_sent,
                    received: view.messages_received,
                }),
                last_error: view.why_down().map(|failure| failure.text.clone()),
            })
        };
        let neighbors = node.router.neighbors();
        Ok(Status {
            busy: !idle.map_err(self.error_of(router))?,
            sessions: neighbors.into_iter().filter_map(session).collect(),
        })
    }

    /// Returns a function that makes any error into an error of this router.
    pub fn error_of<E: ToString>(&self, router: RouterIndex) -> impl Fn(E) -> Error {
        move |cause| Error::Router(self.topology.name(router).to_owned(), cause.to_string())
    }
}
