//! How commands, the lab and tests reach a running router.

use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use actix::{Addr, Handler, MailboxError, Message};
use futures_util::future::try_join_all;
use tokio::sync::{Mutex, mpsc, watch};

use super::commands::Commanded;
use super::drain::Drainer;
use super::{Router, Stop, health};
use crate::config::{Config, Gateway};
use crate::echo::{Prober, Responder};
use crate::events::Events;
use crate::lsp::{
    FecFacts, ForgetLosses, GetConfiguredLsp, Inspect, IsIdle, ListAddresses, Shard, Want,
};
use crate::net::NextHop;
use crate::peer::{
    AdjacencyView, Clear, Directory, Discovery, Drains, InterfaceView, ListAdjacencies,
    ListInterfaces, ListSync, NeighborView, Shutdown, SyncView,
};
use crate::routing::{self, ChangeRoutes, Exclusion, KernelRoute, Routing, SetLink};
use crate::status::{Board, Status};
use crate::switch::{
    Delivery, DropReason, Forwarder, Inject, Listen, MAX_WATCHERS, SetCarrier, Switch,
};
use crate::switch::{Frame, ListenForFrames, SendFrame};
use crate::telemetry::Metrics;
use crate::wire::{LdpId, Prefix};
use crate::zebra::{self, Handover, ZebraClient};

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
    #[error("the packet was dropped ({})", <&str>::from(.0))]
    Dropped(DropReason),
    #[error(transparent)]
    Routing(#[from] routing::Error),
}

#[derive(Clone)]
pub struct Handle {
    pub(super) config: watch::Sender<Arc<Config>>,
    /// The configuration file. The lock is held for the length of a reload.
    pub(super) file: Arc<Mutex<Option<PathBuf>>>,
    pub(super) drainer: Arc<Mutex<Drainer>>,
    pub(super) commanded: Arc<Mutex<Commanded>>,
    /// Why the last reload was refused, if it was.
    pub(super) reload_error: watch::Sender<Option<String>>,
    pub(super) board: Board,
    pub(super) metrics: Metrics,
    pub(super) directory: Directory,
    pub(super) router: Addr<Router>,
    pub(crate) switch: Addr<Switch>,
    pub(crate) routing: Addr<Routing>,
    pub(super) zebra: Addr<ZebraClient>,
    pub(crate) discovery: Addr<Discovery>,
    pub(crate) shards: Arc<[Addr<Shard>]>,
    pub(super) responder: Addr<Responder>,
    pub(super) prober: Prober,
    /// Only the software driver has a forwarder.
    pub(super) forwarder: Option<Addr<Forwarder>>,
    pub(super) failed: watch::Receiver<Option<String>>,
}

impl Handle {
    pub fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    /// The receiver is told of each reload that takes effect.
    pub fn watch_config(&self) -> watch::Receiver<Arc<Config>> {
        self.config.subscribe()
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
        let (config, mut views) = (self.config(), self.directory.neighbors());
        for view in &mut views {
            let neighbor = config.neighbor(view.peer.lsr);
            view.description = neighbor.and_then(|it| it.description.clone());
        }
        views
    }

    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    pub fn board(&self) -> &Board {
        &self.board
    }

    /// The router's health and problems as they are now. The router's monitor must be running.
    pub async fn status(&self) -> Status {
        self.board.fresh().await.status.clone()
    }

    pub fn reload_error(&self) -> Option<String> {
        self.reload_error.borrow().clone()
    }

    /// Whether the whole router is drained, or None while a command changes that.
    pub fn is_drained(&self) -> Option<bool> {
        Some(*self.drainer.try_lock().ok()?.drains() == Drains::Router)
    }

    /// Asks every shard the same question.
    pub async fn ask_shards<M>(&self, question: impl Fn() -> M) -> Result<Vec<M::Result>, Error>
    where
        M: Message<Result: Send> + Send + 'static,
        Shard: Handler<M>,
    {
        Ok(try_join_all(self.shards.iter().map(|shard| shard.send(question()))).await?)
    }

    /// Takes the LSPs that are lost now as meant to be gone. Returns their number.
    pub async fn forget_losses(&self) -> Result<usize, Error> {
        self.board.forget_answers();
        Ok(self.ask_shards(|| ForgetLosses).await?.into_iter().sum())
    }

    pub async fn adjacencies(&self) -> Result<Vec<AdjacencyView>, Error> {
        Ok(self.discovery.send(ListAdjacencies).await?)
    }

    pub async fn interfaces(&self) -> Result<Vec<InterfaceView>, Error> {
        Ok(self.discovery.send(ListInterfaces).await?)
    }

    pub async fn igp_sync(&self) -> Result<Vec<SyncView>, Error> {
        let zebra = self.zebra_status().await?;
        Ok(self.discovery.send(ListSync(zebra)).await?)
    }

    pub(super) fn shard_of(&self, fec: Prefix) -> &Addr<Shard> {
        &self.shards[fec.shard(self.shards.len())]
    }

    pub async fn inspect(&self, fec: Prefix) -> Result<Option<FecFacts>, Error> {
        Ok(self.shard_of(fec).send(Inspect(fec)).await?)
    }

    /// If the longest match of `prefix` is not a FEC, returns that route's prefix and the reason.
    pub async fn exclusion(&self, prefix: Prefix) -> Result<Option<(Prefix, Exclusion)>, Error> {
        Ok(self.routing.send(routing::FindExclusion(prefix)).await?)
    }

    /// The kernel's best route to exactly `prefix`, whether or not it gives a FEC.
    pub async fn kernel_route(&self, prefix: Prefix) -> Result<Option<KernelRoute>, Error> {
        Ok(self.routing.send(routing::InspectRoute(prefix)).await?)
    }

    pub async fn vrf_route(
        &self,
        address: IpAddr,
        vrf: &str,
    ) -> Result<Option<KernelRoute>, Error> {
        Ok(self
            .routing
            .send(routing::LookUpInVrf(address, vrf.into()))
            .await??)
    }

    /// At most `limit` of the host prefixes that are FECs with this next hop.
    pub async fn host_routes(&self, next_hop: NextHop, limit: usize) -> Result<Vec<Prefix>, Error> {
        Ok(self
            .routing
            .send(routing::ListHostRoutes { next_hop, limit })
            .await?)
    }

    pub async fn zebra_status(&self) -> Result<zebra::Status, Error> {
        Ok(self.zebra.send(zebra::GetStatus).await?)
    }

    /// What zebra has been given for `fec`, if there is a session with zebra.
    pub async fn zebra_handover(&self, fec: Prefix) -> Result<Option<Handover>, Error> {
        Ok(self.zebra.send(zebra::InspectFec(fec)).await?)
    }

    /// The addresses that a peer has advertised. Every shard knows them, so the first shard
    /// answers.
    pub async fn addresses_of(&self, peer: LdpId, space: u16) -> Result<Vec<IpAddr>, Error> {
        Ok(self.shards[0].send(ListAddresses(peer, space)).await?)
    }

    /// Starts an LSP here, pinned or not, or ends it if `pinned` is `None`. Returns whether the LSP
    /// was wanted before.
    pub async fn want_lsp(&self, fec: Prefix, pinned: Option<bool>) -> Result<bool, Error> {
        Ok(self.shard_of(fec).send(Want { fec, pinned }).await?)
    }

    /// Returns None if no LSP is wanted for this FEC, and otherwise whether it is pinned.
    pub async fn wanted_lsp(&self, fec: Prefix) -> Result<Option<bool>, Error> {
        Ok(self.shard_of(fec).send(GetConfiguredLsp(fec)).await?)
    }

    /// Resets the sessions with an LSR, or forgets an LSR that is gone. Returns whether the LSR was
    /// known.
    pub async fn clear(&self, lsr: Ipv4Addr) -> Result<bool, Error> {
        Ok(self.discovery.send(Clear(lsr)).await?)
    }

    /// Sets static routes. A prefix with `None` loses its route.
    pub async fn change_routes(
        &self,
        changes: Vec<(Prefix, Option<Vec<impl Into<Gateway>>>)>,
    ) -> Result<(), Error> {
        let gateways = |via: Vec<_>| via.into_iter().map(Into::into).collect();
        let changes = changes.into_iter().map(|(to, via)| (to, via.map(gateways)));
        Ok(self.routing.send(ChangeRoutes(changes.collect())).await??)
    }

    /// The gateways of the prefix's static route, whether the file or a command gave it.
    pub async fn static_route(&self, prefix: Prefix) -> Result<Option<Vec<Gateway>>, Error> {
        Ok(self.routing.send(routing::GetStaticRoute(prefix)).await?)
    }

    /// Cuts or restores a virtual link.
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
            None => Err(DropReason::NoWayOut),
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

    /// Passes a frame in by the port of a pseudowire or a VPLS of the software driver's.
    pub async fn send_frame(&self, frame: Frame) -> Result<(), Error> {
        let forwarder = self
            .forwarder
            .as_ref()
            .ok_or(Error::Dropped(DropReason::NoWayOut))?;
        forwarder
            .send(SendFrame(frame))
            .await?
            .map_err(Error::Dropped)
    }

    /// The frames that pseudowires bring here from now on, if the driver is the software one.
    pub async fn frames(&self) -> Result<Option<mpsc::Receiver<Frame>>, Error> {
        match &self.forwarder {
            Some(forwarder) => Ok(Some(forwarder.send(ListenForFrames).await?)),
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

    /// Ends the router. With graceful restart, its entries go on forwarding. A second call does
    /// nothing.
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

    /// Checks that every core actor answers.
    pub async fn check_health(&self) -> Result<(), Error> {
        health::check(self, health::HEALTH_TIMEOUT).await
    }

    pub async fn check_health_within(&self, limit: Duration) -> Result<(), Error> {
        health::check(self, limit).await
    }

    /// Resolves, with the reason, if one of the core actors fails.
    pub async fn failed(&self) -> String {
        let mut failed = self.failed.clone();
        let reason = (failed.wait_for(Option::is_some).await).map(|reason| reason.clone());
        match reason.ok().flatten() {
            Some(reason) => reason,
            None => std::future::pending().await,
        }
    }
}
