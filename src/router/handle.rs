//! How commands, the lab and tests reach a running router.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;

use actix::{Addr, Handler, MailboxError, Message};
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryFutureExt};
use tokio::sync::{Mutex, mpsc, watch};
use tokio::task::spawn_blocking;

use super::{Router, Stop};
use crate::config::{Config, Gateway};
use crate::echo::{Prober, Responder};
use crate::events::Events;
use crate::lsp::{
    BindingView, IsIdle, ListBindings, ListFecs, ListRegistries, RegistryView, Shard, Want,
};
use crate::peer::{
    AdjacencyView, Clear, Directory, Discovery, InterfaceView, ListAdjacencies, ListInterfaces,
    NeighborView, Shutdown,
};
use crate::routing::{self, ChangeRoutes, Routing, SetLink};
use crate::switch::{
    Change, Delivery, Entry, EntryView, Forwarder, Inject, ListEntries, ListKeys, Listen,
    MAX_WATCHERS, Reason, SetCarrier, Subscription, Switch, WatchTable,
};
use crate::telemetry::Metrics;
use crate::wire::Prefix;

/// A long list is fetched this many FECs at a time, so that other work goes on between pages.
const PAGE: usize = 512;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the router has stopped")]
    Stopped(#[from] MailboxError),
    #[error("the {0} actor does not answer")]
    Silent(&'static str),
    #[error("the switch has {MAX_WATCHERS} watchers already")]
    TooManyWatchers,
    #[error("the watcher fell behind")]
    Behind,
    #[error("the packet was dropped ({})", .0.name())]
    Dropped(Reason),
    #[error(transparent)]
    Routing(#[from] routing::Error),
}

pub type Pages<V> = BoxStream<'static, Result<Vec<V>, Error>>;

#[derive(Clone)]
pub struct Handle {
    pub(super) config: watch::Sender<Arc<Config>>,
    /// Locked for the length of a reload.
    pub(super) file: Arc<Mutex<Option<PathBuf>>>,
    pub(super) metrics: Metrics,
    pub(super) directory: Directory,
    pub(super) router: Addr<Router>,
    pub(super) switch: Addr<Switch>,
    pub(super) routing: Addr<Routing>,
    pub(super) discovery: Addr<Discovery>,
    pub(super) shards: Arc<[Addr<Shard>]>,
    pub(super) responder: Addr<Responder>,
    pub(super) prober: Prober,
    /// Only with the software driver.
    pub(super) forwarder: Option<Addr<Forwarder>>,
    pub(super) failed: watch::Receiver<Option<String>>,
}

impl Handle {
    pub fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    pub fn prober(&self) -> &Prober {
        &self.prober
    }

    pub fn events(&self) -> &Events {
        self.directory.events()
    }

    pub fn neighbors(&self) -> Vec<NeighborView> {
        self.directory.neighbors()
    }

    pub async fn adjacencies(&self) -> Result<Vec<AdjacencyView>, Error> {
        Ok(self.discovery.send(ListAdjacencies).await?)
    }

    pub async fn interfaces(&self) -> Result<Vec<InterfaceView>, Error> {
        Ok(self.discovery.send(ListInterfaces).await?)
    }

    pub fn bindings(&self, only: Option<Prefix>) -> Pages<BindingView> {
        self.pages(only, ListBindings, |view| view.fec)
    }

    pub fn lsps(&self, only: Option<Prefix>) -> Pages<RegistryView> {
        self.pages(only, ListRegistries, |view| view.fec)
    }

    pub fn switch(&self, only: Option<Prefix>) -> Pages<EntryView> {
        let handle = self.clone();
        let pages = async move {
            let keys = sorted(handle.switch.send(ListKeys(only)).await?).await;
            let page = move |keys| {
                let (entries, config) = (handle.switch.send(ListEntries(keys)), handle.config());
                async move {
                    Ok(entries
                        .await?
                        .into_iter()
                        .map(|entry| entry.view(&config))
                        .collect())
                }
            };
            Ok(stream::iter(keys).chunks(PAGE).then(page))
        };
        pages.try_flatten_stream().boxed()
    }

    /// The VC table, and then each change to it. It ends in an error if the reader falls behind.
    pub async fn watch_switch(&self) -> Result<Pages<Change>, Error> {
        let subscription = self.switch.send(WatchTable).await?;
        let Subscription {
            snapshot,
            mut changes,
        } = subscription.ok_or(Error::TooManyWatchers)?;
        let router = self.clone();
        let page = move |entries: Vec<Entry>| {
            let config = router.config();
            Ok(entries
                .into_iter()
                .map(|entry| Change::of(entry, &config))
                .collect())
        };
        let changes = stream::poll_fn(move |task| changes.poll_recv(task));
        let snapshot = stream::iter(snapshot).chunks(PAGE).map(page.clone());
        Ok(snapshot
            .chain(stream::iter([Ok(vec![Change::Synced])]))
            .chain(changes.map(move |(entries, _share)| page(entries)))
            .chain(stream::iter([Err(Error::Behind)]))
            .boxed())
    }

    fn pages<M, V>(
        &self,
        only: Option<Prefix>,
        list: fn(Vec<Prefix>) -> M,
        fec: fn(&V) -> Prefix,
    ) -> Pages<V>
    where
        M: Message<Result = Vec<V>> + Send + 'static,
        V: Send + 'static,
        Shard: Handler<M>,
    {
        let handle = self.clone();
        let pages = async move {
            let fecs = match only {
                Some(fec) => vec![fec],
                None => handle.fecs().await?,
            };
            let page = move |fecs: Vec<Prefix>| {
                let shards = handle.shards.clone();
                async move {
                    let mut views = Vec::new();
                    for shard in &*shards {
                        views.extend(shard.send(list(fecs.clone())).await?);
                    }
                    views.sort_unstable_by_key(fec);
                    Ok(views)
                }
            };
            Ok(stream::iter(fecs).chunks(PAGE).then(page))
        };
        pages.try_flatten_stream().boxed()
    }

    /// In order.
    pub async fn fecs(&self) -> Result<Vec<Prefix>, Error> {
        let mut fecs = Vec::new();
        for shard in &*self.shards {
            fecs.extend(shard.send(ListFecs).await?);
        }
        Ok(sorted(fecs).await)
    }

    /// Starts an LSP here, pinned or not, or with None ends it. Returns whether one was wanted before.
    pub async fn want_lsp(&self, fec: Prefix, pinned: Option<bool>) -> Result<bool, Error> {
        let shard = &self.shards[fec.shard(self.shards.len())];
        Ok(shard.send(Want { fec, pinned }).await?)
    }

    /// Resets this LSR's sessions. Returns whether it is a neighbor.
    pub async fn clear(&self, lsr: Ipv4Addr) -> Result<bool, Error> {
        Ok(self.discovery.send(Clear(lsr)).await?)
    }

    /// Sets static routes, or with None removes them.
    pub async fn change_routes(
        &self,
        changes: Vec<(Prefix, Option<Vec<impl Into<Gateway>>>)>,
    ) -> Result<(), Error> {
        let gateways = |via: Vec<_>| via.into_iter().map(Into::into).collect();
        let changes = changes.into_iter().map(|(to, via)| (to, via.map(gateways)));
        Ok(self.routing.send(ChangeRoutes(changes.collect())).await??)
    }

    pub async fn remove_route(&self, prefix: Prefix) -> Result<(), Error> {
        Ok(self.routing.send(routing::RemoveRoute(prefix)).await??)
    }

    /// Cuts or mends a virtual link.
    pub async fn set_link(&self, name: Arc<str>, up: bool) -> Result<(), Error> {
        if let Some(forwarder) = &self.forwarder {
            forwarder.send(SetCarrier(name.clone(), up)).await?;
        }
        Ok(self.routing.send(SetLink { name, up }).await??)
    }

    /// Sends an IP packet down the LSP of `fec`, over a virtual link.
    pub async fn inject(&self, fec: Prefix, packet: Vec<u8>) -> Result<(), Error> {
        let outcome = match &self.forwarder {
            Some(forwarder) => forwarder.send(Inject(fec, packet)).await?,
            None => Err(Reason::NoWayOut),
        };
        outcome.map_err(Error::Dropped)
    }

    /// The packets that end or expire here from now on, if the driver is the software one.
    pub async fn deliveries(&self) -> Result<Option<mpsc::Receiver<Delivery>>, Error> {
        match &self.forwarder {
            Some(forwarder) => Ok(Some(forwarder.send(Listen).await?)),
            None => Ok(None),
        }
    }

    /// Whether there is nothing to do until a message comes or a timer runs out.
    pub async fn is_idle(&self) -> Result<bool, Error> {
        for shard in &*self.shards {
            if !shard.send(IsIdle).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Ends the router, which with graceful restart leaves its entries forwarding. A router that has
    /// stopped stays so.
    pub async fn stop(&self) {
        match self.config().graceful_restart.enabled {
            true => drop(self.router.send(Stop(Shutdown::ToRestart)).await),
            false => self.flush().await,
        }
    }

    /// Says Shutdown to every peer, removes the entries, and ends the router.
    pub async fn flush(&self) {
        self.router.send(Stop(Shutdown::ForGood)).await.ok();
    }

    /// Resolves, with the reason, if one of the core actors fails.
    pub async fn failed(&self) -> String {
        let mut failed = self.failed.clone();
        let reason = failed
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|reason| reason.clone());
        match reason {
            Some(reason) => reason,
            None => std::future::pending().await,
        }
    }
}

/// A long list is sorted on a thread of its own, so that other requests are answered meanwhile.
async fn sorted<T: Ord + Send + 'static>(mut items: Vec<T>) -> Vec<T> {
    let is_long = items.len() > 10_000;
    let sort = move || {
        items.sort_unstable();
        items
    };
    match is_long {
        true => spawn_blocking(sort).await.expect("sorting cannot fail"),
        false => sort(),
    }
}
