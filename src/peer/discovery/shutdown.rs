//! Ending all sessions at once: because the router stops, or because Discovery itself has failed.

use actix::{ActorContext, Context, Handler, ResponseFuture, Supervised};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};

use super::quota::Quota;
use super::{Discovery, Timer};
use crate::peer::session::LINGER;
use crate::peer::{Cause, Failure};
use crate::runtime::poll::Deadlines;
use crate::wire::StatusCode;

/// Ends every session, and stops Discovery. It is answered once the peers have been told, within a
/// second.
#[derive(actix::Message)]
#[rtype(result = "()")]
pub enum Shutdown {
    ForGood,
    /// Peers that can help get no Notification, which some would take as final.
    ToRestart,
}

impl Discovery {
    fn end_all(&mut self, failure: Failure, status: StatusCode) {
        for key in Vec::from_iter(self.helped.keys().copied()) {
            self.end_help(key, &failure.text);
        }
        self.helpers.clear();
        for id in Vec::from_iter(self.connections.keys().copied()) {
            self.dismiss(id, failure.clone().telling(status));
        }
        let adjacencies = self.channels.iter().flat_map(|(&id, channel)| {
            let peers = channel.adjacencies.keys();
            peers.map(move |&peer| (id, peer))
        });
        for (id, peer) in Vec::from_iter(adjacencies) {
            self.end_adjacency(id, peer, failure.clone());
        }
    }
}

impl Handler<Shutdown> for Discovery {
    type Result = ResponseFuture<()>;

    fn handle(&mut self, shutdown: Shutdown, ctx: &mut Context<Self>) -> Self::Result {
        let failure = Cause::Shutdown.because("this router is stopping");
        let helpers = self
            .neighbors
            .iter()
            .filter(|(_, neighbor)| neighbor.restart.is_some());
        let sessions = helpers.filter_map(|(&key, neighbor)| Some((key, neighbor.session()?)));
        for (key, id) in Vec::from_iter(sessions) {
            match shutdown {
                Shutdown::ForGood => self.take_labels_back(key),
                Shutdown::ToRestart => self.dismiss(id, failure.clone().silently()),
            }
        }
        self.end_all(failure, StatusCode::SHUTDOWN);
        if self.connections.is_empty() {
            ctx.stop();
        }
        let (mourner, stopped) = oneshot::channel();
        self.mourners.push(mourner);
        Box::pin(async move { _ = timeout(LINGER, stopped).await })
    }
}

/// Sessions were admitted on what it knew, so they end too. All is then learned again from Hellos.
impl Supervised for Discovery {
    fn restarting(&mut self, _: &mut Context<Self>) {
        let failure = Cause::InternalError.because("our discovery failed, and was restarted");
        self.end_all(failure, StatusCode::INTERNAL_ERROR);
        self.neighbors.clear();
        for address in std::mem::take(&mut self.protected).into_keys() {
            self.recast_target(address);
        }
        self.waiting.clear();
        (self.quota, self.links_changed) = (Quota::new(&self.config.limits), true);
        self.timers = Deadlines::default();
        for (&id, channel) in &self.channels {
            if channel.path.is_some() {
                self.timers.set(Timer::Hello(id), Instant::now());
            }
        }
        // So that peers do not wait out their back-off.
        self.sequence_number = self.sequence_number.wrapping_add(1);
        if let Some(interfaces) = self.interfaces.clone() {
            self.follow_links(&interfaces);
        }
    }
}
