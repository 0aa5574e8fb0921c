//! Starting an LSR: first every address, then every actor, and only then does any of them run.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use actix::Recipient;
use tokio::sync::{oneshot, watch};
use tokio::time::Instant;

use super::children::{Children, Mailbox, Placement};
use super::drain::Drainer;
use super::{Error, Handle, Router, devices};
use crate::config::{Config, Limit, Source};
use crate::echo::{Prober, Responder, Tables};
use crate::lsp::{Observer, Partition, Shard, ShardSetup, Shards, TraceSink, Tracer, quarantine};
use crate::net::{self, Network};
use crate::peer::{Directory, Discovery};
use crate::routing::{self, Routing};
use crate::status::Board;
use crate::switch::driver::{DriverFactory, OpenError};
use crate::switch::{Driver, Forwarder, LabelSpaces, RoutesKnown, Switch};
use crate::telemetry::Metrics;
use crate::zebra::ZebraClient;

pub struct Options {
    pub network: Arc<dyn Network>,
    pub placement: Placement,
    pub observer: Option<Observer>,
    /// Where the transitions of all FECs go, if they are traced.
    pub trace: Option<TraceSink>,
    /// A driver to use in place of the configured driver.
    pub driver: Option<Box<dyn Driver>>,
    /// The file that a reload reads. A router that has such a file also keeps its drains in one.
    pub file: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            network: Arc::new(net::System),
            placement: Placement::Threads,
            observer: None,
            trace: None,
            driver: None,
            file: None,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Routing(#[from] routing::Error),
    #[error(transparent)]
    Network(#[from] net::Error),
    #[error(transparent)]
    Driver(#[from] OpenError),
}

/// Starts an LSR in the current actix system. Everything that can fail comes before any actor runs.
pub fn start(config: Arc<Config>, options: Options) -> Result<Handle, StartError> {
    let router = Mailbox::<Router>::new();
    let mailboxes = Mailboxes::new(config.runtime.shards);
    let (failure, failed) = watch::channel(None);
    let drainer = Drainer::load(&config, options.file.is_some());
    let drains = drainer.drains().clone();
    let mut handle = Handle {
        drainer: Arc::new(drainer.into()),
        commanded: Arc::default(),
        config: watch::Sender::new(config),
        file: Arc::new(options.file.clone().into()),
        reload_error: watch::Sender::default(),
        board: Board::default(),
        metrics: Metrics::default(),
        directory: Directory::default(),
        router: router.address(),
        switch: mailboxes.switch.address(),
        routing: mailboxes.routing.address(),
        zebra: mailboxes.zebra.address(),
        discovery: mailboxes.discovery.address(),
        shards: mailboxes.shards.iter().map(Mailbox::address).collect(),
        responder: mailboxes.responder.address(),
        prober: Prober::new(options.network.clone(), mailboxes.switch.address()),
        forwarder: None,
        failed,
    };
    for limit in Limit::ALL {
        limit.refusals(&handle.metrics).increment(0);
    }
    let placement = options.placement;
    // Only a daemon has devices. The links of a lab or a simulation are all virtual.
    let (device_watcher, devices) = options.file.is_some().then(devices::watch).unzip();
    let mut actors = Actors::new(&handle, options, device_watcher)?;
    (actors.discovery).synchronize(handle.zebra.clone().recipient(), drains);
    let mut children = Children::new(placement, router.address().recipient());
    if actors.is_warm && has_first_routes(&handle.config()) {
        actix::spawn(report_first_routes(handle.clone()));
    }
    actors.run(mailboxes, &mut children, &mut handle);
    if let Some(devices) = devices {
        actix::spawn(devices::follow(handle.clone(), devices));
    }
    router.run(Router {
        children,
        discovery: handle.discovery.clone(),
        switch: handle.switch.clone(),
        zebra: handle.zebra.clone(),
        failure,
        is_stopping: false,
    });
    Ok(handle)
}

/// With a static source and no route in the file, every route comes by command, at any time.
fn has_first_routes(config: &Config) -> bool {
    config.routing.source == Source::Kernel || !config.routes.is_empty()
}

/// Tells the shards and the switch when the routes are known, so that they can decide which stale
/// entries to keep.
async fn report_first_routes(router: Handle) -> Result<(), Error> {
    let (waiter, sent) = oneshot::channel();
    router.routing.send(routing::AwaitRoutes(waiter)).await?;
    _ = sent.await;
    // The wait also ends if routing fails, and the entries must then stay for the next run.
    router.routing.send(routing::IsIdle).await?;
    for shard in router.shards.iter() {
        shard.send(RoutesKnown).await?;
    }
    Ok(router.switch.send(RoutesKnown).await?)
}

struct Mailboxes {
    switch: Mailbox<Switch>,
    routing: Mailbox<Routing>,
    zebra: Mailbox<ZebraClient>,
    discovery: Mailbox<Discovery>,
    responder: Mailbox<Responder>,
    shards: Vec<Mailbox<Shard>>,
}

impl Mailboxes {
    fn new(shards: usize) -> Self {
        Self {
            switch: Mailbox::new(),
            routing: Mailbox::new(),
            zebra: Mailbox::new(),
            discovery: Mailbox::new(),
            responder: Mailbox::new(),
            shards: (0..shards).map(|_| Mailbox::new()).collect(),
        }
    }
}

/// The core actors, made but not yet running.
struct Actors {
    switch: Switch,
    forwarder: Option<Forwarder>,
    routing: Routing,
    zebra: ZebraClient,
    discovery: Discovery,
    responder: Responder,
    /// A shard cannot change threads, so each is made where it is to run.
    shards: Vec<Box<dyn FnOnce() -> Shard + Send>>,
    /// Whether the last run's entries were adopted.
    is_warm: bool,
}

impl Actors {
    fn new(
        handle: &Handle,
        options: Options,
        device_watcher: Option<Recipient<routing::Interfaces>>,
    ) -> Result<Self, StartError> {
        let (config, metrics, network) = (handle.config(), &handle.metrics, options.network);
        let spaces = LabelSpaces::new(&config, metrics);
        let (allocator, fec_count) = (spaces.allocator(), Arc::new(AtomicUsize::new(0)));
        let open = DriverFactory::of(config.switch.driver).open;
        let (mut driver, mut forwarder) = match options.driver {
            Some(driver) => (driver, None),
            None => open(&config, &spaces, &network, metrics)?,
        };
        let capabilities = driver.capabilities();
        let holding_until = Instant::now() + config.graceful_restart.recovery_time;
        let preserved = driver.adopt().map(Arc::<[_]>::from);
        let mut switch = Switch::new(spaces, driver, metrics);

        let for_routes = handle.shards.iter().map(|shard| shard.clone().recipient());
        // The shards come first, so that they know of a failed link before its adjacencies end.
        let for_interfaces = (handle.shards.iter().map(|shard| shard.clone().recipient()))
            .chain([handle.discovery.clone().recipient()])
            .chain([handle.responder.clone().recipient()])
            .chain(device_watcher)
            .collect();
        let mut routing = Routing::new(
            config.clone(),
            capabilities,
            for_routes.collect(),
            for_interfaces,
        )?;
        let mut zebra = ZebraClient::new(
            config.clone(),
            capabilities,
            handle.switch.clone(),
            handle.routing.clone().recipient(),
            metrics,
        );
        let port = Shards::new(
            &handle.shards,
            allocator.clone(),
            fec_count.clone(),
            metrics,
        );
        let tables = Tables {
            shards: handle.shards.clone(),
            switch: handle.switch.clone(),
        };
        let tap = forwarder.as_mut().map(Forwarder::tap);
        let responder = Responder::new(
            config.clone(),
            network.clone(),
            tables,
            capabilities,
            tap,
            metrics,
        );
        let directory = handle.directory.clone();
        let mut discovery =
            Discovery::new(config.clone(), network, port, directory, metrics.clone())?;
        if let Some(preserved) = &preserved {
            switch.adopt(preserved);
            routing.adopt(preserved);
            zebra.adopt(preserved);
            discovery.adopt(preserved, holding_until);
        }
        let pseudowires = switch.start_pseudowires(&config);
        switch.quarantine_unadopted_labels(quarantine(&config.graceful_restart, None));

        let (observer, tracer) = (
            options.observer,
            Tracer::new(handle.events().clone(), options.trace),
        );
        let shard = |number| -> Box<dyn FnOnce() -> Shard + Send> {
            let setting = ShardSetup {
                config: config.clone(),
                allocator: allocator.clone(),
                capabilities,
                metrics: metrics.clone(),
                observer: observer.clone(),
                tracer: tracer.clone(),
                partition: Partition {
                    number,
                    count: handle.shards.len(),
                },
            };
            let (switch, fec_count) = (handle.switch.clone(), fec_count.clone());
            let (routing, preserved) = (handle.routing.clone(), preserved.clone());
            let pseudowires = (number == 0).then(|| pseudowires.clone());
            Box::new(move || {
                let mut shard = Shard::new(setting, switch, fec_count);
                shard.set_routing(routing.recipient());
                if let Some(preserved) = preserved {
                    shard.adopt(&preserved, holding_until);
                }
                if let Some(adopted) = pseudowires.filter(|it| !it.is_empty()) {
                    shard.adopt_pseudowires(&adopted, holding_until);
                }
                shard
            })
        };
        let shards = (0..handle.shards.len()).map(shard).collect();
        Ok(Self {
            switch,
            forwarder,
            routing,
            zebra,
            discovery,
            responder,
            shards,
            is_warm: preserved.is_some(),
        })
    }

    /// Starts each actor on its thread.
    fn run(self, mailboxes: Mailboxes, children: &mut Children, handle: &mut Handle) {
        let Mailboxes {
            switch,
            routing,
            zebra,
            discovery,
            responder,
            shards,
        } = mailboxes;
        let metrics = &handle.metrics;
        let kernel = children.arbiter("switch");
        children.start("switch", &kernel, switch, || self.switch);
        if let Some(forwarder) = self.forwarder {
            let mailbox = Mailbox::<Forwarder>::new();
            let arbiter = match forwarder.has_links() {
                true => children.arbiter("forwarder"),
                false => kernel.clone(),
            };
            handle.forwarder = Some(mailbox.address());
            handle.prober.forwarder = Some(mailbox.address());
            children.start("forwarder", &arbiter, mailbox, || forwarder);
        }
        children.supervise("routing", &kernel, routing, self.routing, metrics);
        children.supervise("zebra", &kernel, zebra, self.zebra, metrics);
        for (number, (mailbox, create)) in shards.into_iter().zip(self.shards).enumerate() {
            let arbiter = children.arbiter(format!("shard-{number}"));
            children.start("shard", &arbiter, mailbox, create);
        }
        // Sessions have a thread to themselves, so that no burst of work delays a KeepAlive.
        let sessions = children.arbiter("sessions");
        children.supervise("discovery", &sessions, discovery, self.discovery, metrics);
        // On this thread a flood of echo requests takes no time from sessions or labels.
        children.supervise("responder", &None, responder, self.responder, metrics);
    }
}
