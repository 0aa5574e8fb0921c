//! One LSR: its actors, wired together and supervised. Nothing is global, so a process may run many.

mod children;
mod handle;
mod health;
mod inspect;
mod reload;
#[cfg(test)]
mod sabotage;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use actix::prelude::*;
use tokio::sync::watch;
use tokio::time::Instant;

pub use self::children::Placement;
use self::children::{Children, Exited, Mailbox};
pub use self::handle::{Error, Handle, Pages};
pub use self::reload::{ReloadError, Reloaded};
use crate::config::{self, Config, Limit};
use crate::echo::{Prober, Responder, Tables};
use crate::lsp::{Observer, Setting, Shard, Shards};
use crate::net::{self, Network};
use crate::peer::{self, Directory, Discovery};
use crate::routing::{self, Routing};
use crate::switch::linux::{self, Linux};
use crate::switch::{self, Driver, Forwarder, LabelSpaces, Software, Switch};
use crate::telemetry::Metrics;

pub struct Options {
    pub network: Arc<dyn Network>,
    pub placement: Placement,
    pub observer: Option<Observer>,
    /// In place of the configured one.
    pub driver: Option<Box<dyn Driver>>,
    /// What a reload reads.
    pub file: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            network: Arc::new(net::System),
            placement: Placement::Threads,
            observer: None,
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
    Linux(#[from] linux::Error),
}

/// Starts an LSR in the current actix system. Everything that can fail comes before any actor runs.
pub fn start(config: Arc<Config>, options: Options) -> Result<Handle, StartError> {
    let (metrics, directory) = (Metrics::default(), Directory::default());
    for limit in Limit::ALL {
        limit.refusals(&metrics).increment(0);
    }
    let fec_count = Arc::new(AtomicUsize::new(0));
    let count = config.runtime.shards;
    let events = directory.events().clone();
    let observer: Observer = Arc::new(move |transition| {
        events.transition(transition.fec, transition);
        options.observer.iter().for_each(|also| also(transition));
    });

    let router = Mailbox::<Router>::new();
    let switch = Mailbox::<Switch>::new();
    let routing = Mailbox::<Routing>::new();
    let discovery = Mailbox::<Discovery>::new();
    let responder = Mailbox::<Responder>::new();
    let shards: Vec<Mailbox<Shard>> = (0..count).map(|_| Mailbox::new()).collect();
    let (failure, failed) = watch::channel(None);
    let mut handle = Handle {
        config: watch::Sender::new(config.clone()),
        file: Arc::new(options.file.into()),
        metrics: metrics.clone(),
        directory: directory.clone(),
        router: router.address(),
        switch: switch.address(),
        routing: routing.address(),
        discovery: discovery.address(),
        shards: shards.iter().map(Mailbox::address).collect(),
        responder: responder.address(),
        prober: Prober::new(options.network.clone(), switch.address()),
        forwarder: None,
        failed,
    };

    let spaces = LabelSpaces::new(&config, &metrics);
    let allocator = spaces.allocator();
    let mut forwarder = None;
    let mut driver: Box<dyn Driver> = match (options.driver, config.switch.driver) {
        (Some(driver), _) => driver,
        (None, config::Driver::Linux) => {
            Box::new(Linux::open(config.clone(), spaces.clone(), &metrics)?)
        }
        (None, config::Driver::Software) => {
            let (driver, its) = Software::new(&config, options.network.clone(), &metrics)?;
            forwarder = Some(its);
            Box::new(driver)
        }
    };
    let holding_until = Instant::now() + config.graceful_restart.recovery_time;
    let preserved = driver.adopt().map(Arc::<[_]>::from);
    let mut switch_actor = Switch::new(spaces, driver, &metrics);
    let routing_actor = Routing::new(
        config.clone(),
        handle
            .shards
            .iter()
            .map(|shard| shard.clone().recipient())
            .collect(),
        vec![
            discovery.address().recipient(),
            responder.address().recipient(),
        ],
    )?;
    let port = Shards::new(
        &handle.shards,
        allocator.clone(),
        fec_count.clone(),
        &metrics,
    );
    let tables = Tables {
        shards: handle.shards.clone(),
        switch: handle.switch.clone(),
    };
    let (network, tap) = (
        options.network.clone(),
        forwarder.as_mut().map(Forwarder::tap),
    );
    let responder_actor = Responder::new(config.clone(), network, tables, tap, &metrics);
    let mut discovery_actor = Discovery::new(
        config.clone(),
        options.network,
        port,
        directory,
        metrics.clone(),
    )?;

    if let Some(preserved) = &preserved {
        switch_actor.adopt(preserved);
        discovery_actor.hold_until(holding_until);
    }

    let mut children = Children::new(options.placement, router.address().recipient());
    let kernel = children.arbiter();
    children.start("switch", &kernel, switch, || switch_actor);
    if let Some(forwarder) = forwarder {
        let mailbox = Mailbox::<Forwarder>::new();
        let arbiter = match forwarder.has_links() {
            true => children.arbiter(),
            false => kernel.clone(),
        };
        handle.forwarder = Some(mailbox.address());
        handle.prober.forwarder = Some(mailbox.address());
        children.start("forwarder", &arbiter, mailbox, || forwarder);
    }
    children.supervise("routing", &kernel, routing, routing_actor, &metrics);
    for (number, shard) in shards.into_iter().enumerate() {
        let setting = Setting {
            config: config.clone(),
            allocator: allocator.clone(),
            metrics: metrics.clone(),
            observer: Some(observer.clone()),
            shard: (number, count),
        };
        let (switch, fec_count) = (handle.switch.clone(), fec_count.clone());
        let (arbiter, preserved) = (children.arbiter(), preserved.clone());
        children.start("shard", &arbiter, shard, move || {
            let mut shard = Shard::new(setting, switch, fec_count);
            if let Some(preserved) = preserved {
                shard.adopt(&preserved, holding_until);
            }
            shard
        });
    }
    // Sessions have a thread to themselves, so that no burst of work delays a KeepAlive.
    let sessions = children.arbiter();
    children.supervise("discovery", &sessions, discovery, discovery_actor, &metrics);
    // On this thread a flood of echo requests takes no time from sessions or labels.
    children.supervise("responder", &None, responder, responder_actor, &metrics);

    router.run(Router {
        children,
        discovery: handle.discovery.clone(),
        switch: handle.switch.clone(),
        failure,
        is_stopping: false,
    });
    Ok(handle)
}

/// Supervises the core actors. They end with it.
struct Router {
    children: Children,
    discovery: Addr<Discovery>,
    switch: Addr<Switch>,
    failure: watch::Sender<Option<String>>,
    is_stopping: bool,
}

impl Actor for Router {
    type Context = Context<Self>;
}

impl Handler<Exited> for Router {
    type Result = ();

    fn handle(&mut self, Exited(name): Exited, _: &mut Context<Self>) {
        if !self.is_stopping {
            self.failure.send_modify(|failure| {
                failure.get_or_insert(format!("the {name} actor failed"));
            });
        }
    }
}

#[derive(Message)]
#[rtype(result = "()")]
struct Stop(peer::Shutdown);

impl Handler<Stop> for Router {
    type Result = ResponseActFuture<Self, ()>;

    fn handle(&mut self, Stop(shutdown): Stop, _: &mut Context<Self>) -> Self::Result {
        self.is_stopping = true;
        let (discovery, switch) = (self.discovery.clone(), self.switch.clone());
        let closed = async move {
            if let peer::Shutdown::ToRestart = shutdown {
                // First, or the end of the sessions would take the entries with it.
                switch.send(switch::Close::KeepingEntries).await.ok();
            }
            discovery.send(shutdown).await.ok();
            switch.send(switch::Close::RemovingEntries).await.ok();
        };
        let stopped = closed
            .into_actor(self)
            .then(|(), router, _| router.children.stop().into_actor(router));
        Box::pin(stopped.map(|(), _, ctx| ctx.stop()))
    }
}
