//! One LSR: its actors, wired together and supervised. Nothing is global, so a process may run
//! many.
//!
//! [`start()`] makes the actors, and returns the [`Handle`] through which the rest of the program
//! reaches them. [`Router`] notices when one of its [`children`] fails, and stops them all in
//! order.

mod children;
mod commands;
mod devices;
mod drain;
mod drain_file;
mod file;
mod handle;
mod health;
mod lists;
mod losses;
mod pseudowires;
mod reload;
mod router_id;
mod start;

use actix::prelude::*;
use tokio::sync::{oneshot, watch};

pub use self::children::Placement;
use self::children::{Children, Exited};
pub use self::commands::{set_lsp, set_route, shown_config};
pub use self::drain::{DrainError, DrainOutcome, set_drained};
pub use self::file::{LoadError, Loaded};
pub use self::handle::{Error, Handle};
pub use self::lists::Pages;
pub use self::losses::Losses;
pub use self::pseudowires::pseudowire_series;
pub use self::reload::{ReloadError, Reloaded};
pub use self::router_id::keep_router_id;
pub use self::start::{Options, StartError, start};
use crate::peer::{self, Discovery};
use crate::switch::{self, Switch};
use crate::zebra::{self, ZebraClient};

/// Supervises the core actors. They end when this actor ends.
struct Router {
    children: Children,
    discovery: Addr<Discovery>,
    switch: Addr<Switch>,
    zebra: Addr<ZebraClient>,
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
        let zebra = self.zebra.clone();
        let closed = async move {
            if let peer::Shutdown::ToRestart = shutdown {
                // The switch closes first, or the end of the sessions would remove its entries.
                switch.send(switch::Close::KeepingEntries).await.ok();
            } else {
                // BGP's routes must stop using the LSPs before the peers take those down.
                let (waiter, has_left) = oneshot::channel();
                zebra.do_send(zebra::Leave(waiter));
                _ = has_left.await;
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
