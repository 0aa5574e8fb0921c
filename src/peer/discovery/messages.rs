//! The messages that the `Discovery` actor handles.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;

use actix::{ActorContext, Context, Handler, Message, ResponseFuture};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};
use tracing::warn;

use super::Discovery;
use crate::config::Config;
use crate::net::Stream;
use crate::peer::env::ConnectRequest;
use crate::peer::igp_sync::Drains;
use crate::peer::session::{LINGER, Report, SessionEvent};
use crate::peer::view::{AdjacencyView, InterfaceView, Reset, SyncView};
use crate::routing::Interfaces;
use crate::runtime::reload::{Prepare, Reconfigure};
use crate::zebra;

/// Asks for every adjacency, sorted by peer, with links before targets.
#[derive(Message)]
#[rtype(result = "Vec<AdjacencyView>")]
pub struct ListAdjacencies;

/// Asks for every configured interface, sorted by name.
#[derive(Message)]
#[rtype(result = "Vec<InterfaceView>")]
pub struct ListInterfaces;

/// Asks how each link stands with the IGP. zebra's status tells which links an IGP follows.
#[derive(Message)]
#[rtype(result = "Vec<SyncView>")]
pub struct ListSync(pub zebra::Status);

/// Replaces what is drained. The report for the IGPs is on its way when the answer comes.
#[derive(Message)]
#[rtype(result = "()")]
pub struct SetDrains(pub Drains);

/// Asks which operational sessions this configuration would end.
#[derive(Message)]
#[rtype(result = "Vec<Reset>")]
pub struct PreviewResets(pub Arc<Config>);

/// Ends an LSR's sessions and any wait before the next, or forgets an LSR that is gone. The answer
/// is whether the LSR was known.
#[derive(Message)]
#[rtype(result = "bool")]
pub struct Clear(pub Ipv4Addr);

/// Ends every session, and stops the actor. The answer comes once the peers have been told, and
/// within a second.
#[derive(Message)]
#[rtype(result = "()")]
pub enum Shutdown {
    ForGood,
    /// Peers that can help get no Notification, which some would take as final.
    ToRestart,
}

/// The result of opening a connection.
#[derive(Message)]
#[rtype(result = "()")]
pub(super) struct Connected(pub ConnectRequest, pub io::Result<Stream>);

impl Handler<Interfaces> for Discovery {
    type Result = ();

    fn handle(&mut self, Interfaces(interfaces): Interfaces, ctx: &mut Context<Self>) {
        self.dispatch(ctx, |peering, env| peering.set_interfaces(interfaces, env));
    }
}

impl Handler<Connected> for Discovery {
    type Result = ();

    fn handle(&mut self, Connected(request, outcome): Connected, ctx: &mut Context<Self>) {
        self.connecting.remove(&request.id);
        self.env.now = Instant::now();
        let mut sessions = self.peering.sessions(&mut self.env);
        // The actions are commands to the new session, so its actor must start before they run.
        let is_admitted = sessions.finish_connect(request, outcome.as_ref().err());
        if is_admitted && let Ok(stream) = outcome {
            self.start_session(request.id, stream, request.key.space, ctx);
        }
        self.run_actions(ctx);
    }
}

impl Handler<Report> for Discovery {
    type Result = ();

    fn handle(&mut self, Report(id, event): Report, ctx: &mut Context<Self>) {
        if let SessionEvent::Stopped = event {
            self.sessions.remove(&id);
        }
        self.dispatch(ctx, |peering, env| peering.handle_report(id, event, env));
        if self.is_stopping() && self.sessions.is_empty() {
            ctx.stop();
        }
    }
}

impl Handler<ListAdjacencies> for Discovery {
    type Result = Vec<AdjacencyView>;

    fn handle(&mut self, _: ListAdjacencies, ctx: &mut Context<Self>) -> Self::Result {
        self.dispatch(ctx, |peering, env| peering.adjacencies().views(env))
    }
}

impl Handler<ListInterfaces> for Discovery {
    type Result = Vec<InterfaceView>;

    fn handle(&mut self, _: ListInterfaces, _: &mut Context<Self>) -> Self::Result {
        self.peering.interface_views(&self.env.config)
    }
}

impl Handler<ListSync> for Discovery {
    type Result = Vec<SyncView>;

    fn handle(&mut self, ListSync(zebra): ListSync, ctx: &mut Context<Self>) -> Self::Result {
        self.dispatch(ctx, |peering, env| peering.sync_views(&zebra, env))
    }
}

impl Handler<SetDrains> for Discovery {
    type Result = ();

    fn handle(&mut self, SetDrains(drains): SetDrains, ctx: &mut Context<Self>) {
        self.peering.igp_sync_mut().set_drains(drains);
        self.dispatch(ctx, |peering, env| peering.review_sync(env));
    }
}

impl Handler<PreviewResets> for Discovery {
    type Result = Vec<Reset>;

    fn handle(&mut self, PreviewResets(new): PreviewResets, _: &mut Context<Self>) -> Vec<Reset> {
        self.peering.preview_resets(&new, &self.env)
    }
}

impl Handler<Prepare> for Discovery {
    type Result = Result<(), String>;

    fn handle(&mut self, Prepare(new): Prepare, _: &mut Context<Self>) -> Self::Result {
        let bound = self.env.host.prepare(&self.env.config, &new);
        bound.map_err(|error| error.to_string())
    }
}

impl Handler<Reconfigure> for Discovery {
    type Result = ();

    fn handle(&mut self, Reconfigure(new): Reconfigure, ctx: &mut Context<Self>) {
        let listening = (self.env.host).commit_listeners(&new, self.peering.listener().keys());
        self.dispatch(ctx, |peering, env| peering.reconfigure(new.clone(), env));
        // The closed channels have now left their groups, so their sockets may go.
        let bound = (self.env.host.hellos).fit(&[&new], &*self.env.host.network);
        for error in [listening, bound].into_iter().filter_map(Result::err) {
            warn!("{error}");
        }
    }
}

impl Handler<Clear> for Discovery {
    type Result = bool;

    fn handle(&mut self, Clear(lsr): Clear, ctx: &mut Context<Self>) -> bool {
        self.dispatch(ctx, |peering, env| peering.clear(lsr, env))
    }
}

impl Handler<Shutdown> for Discovery {
    type Result = ResponseFuture<()>;

    fn handle(&mut self, shutdown: Shutdown, ctx: &mut Context<Self>) -> Self::Result {
        let will_restart = matches!(shutdown, Shutdown::ToRestart);
        self.dispatch(ctx, |peering, env| peering.shut_down(will_restart, env));
        if self.sessions.is_empty() {
            ctx.stop();
        }
        let (waiter, stopped) = oneshot::channel();
        self.shutdown_waiters.push(waiter);
        Box::pin(async move { _ = timeout(LINGER, stopped).await })
    }
}
