//! The active role (RFC 5036 2.5.2), and why there is no connection in either role.

use std::io;
use std::time::Duration;

use actix::{AsyncContext, Context, Handler};
use tokio::time::timeout;

use super::neighbor::{Attempt, Neighbor};
use super::transport::Transport;
use super::{Discovery, Timer};
use crate::net::{Security, Stream};
use crate::peer::session::ConnectionId;
use crate::peer::{Cause, Failure, SessionKey};

/// Time for four SYNs.
const CONNECT_TIME: Duration = Duration::from_secs(10);

/// The outcome of connecting.
#[derive(actix::Message)]
#[rtype(result = "()")]
struct Connected(SessionKey, ConnectionId, io::Result<Stream>);

impl Discovery {
    /// Our Hello goes first, or a peer that has not heard one would reject the connection.
    pub(super) fn greet(&mut self, key: SessionKey) {
        let channels = self.channels_of(key);
        let times = channels.into_iter().flatten().map(|id| self.prompt(id));
        if let Some(sent) = times.min() {
            self.timers.set(Timer::Connect(key), sent);
        }
    }

    pub(super) fn connect(&mut self, key: SessionKey, ctx: &mut Context<Self>) {
        let id = self.next_connection();
        let password = self.password(key.peer).cloned();
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        let Some(Transport { local, remote }) = neighbor.transport else {
            return;
        };
        let security = Security {
            key: password.as_ref().map(|password| password.as_bytes()),
            gtsm: neighbor.gtsm.is_enforced(),
        };
        if security.gtsm {
            neighbor.gtsm.count_from(self.network.gtsm_drops());
        }
        let remote = (remote, self.config.port).into();
        let connecting = timeout(CONNECT_TIME, self.network.connect(local, remote, security));
        let discovery = ctx.address();
        let task = actix::spawn(async move {
            let outcome = connecting
                .await
                .unwrap_or(Err(io::ErrorKind::TimedOut.into()));
            discovery.do_send(Connected(key, id, outcome));
        });
        neighbor.attempt = Attempt::Connecting(id, task.abort_handle());
    }

    /// Why there is no connection, given the error of our own attempt if we made one.
    fn diagnose(&self, key: SessionKey, neighbor: &Neighbor, error: Option<io::Error>) -> Failure {
        let Transport { local, remote } =
            match self.choose_transport(key, &neighbor.channels, neighbor.stack, &self.config) {
                Ok((transport, _)) => transport,
                Err(ending) => return ending.failure,
            };
        let setting = if local.is_ipv4() {
            "transport-address"
        } else {
            "transport-address-v6"
        };
        if !self.network.owns(local) {
            return Cause::TransportAddressNotLocal.because(format!(
                "our transport address {local} is on no interface; add it, or set `{setting}`"
            ));
        }
        let hint = "check the routes between the transport addresses";
        let hint = match self.password(key.peer) {
            Some(_) => format!("{hint}, and that both ends have the same password"),
            None => format!("{hint}, and whether it expects a password"),
        };
        match error {
            None => Cause::NoConnection.because(format!("{remote} does not connect; {hint}")),
            Some(error) if error.kind() == io::ErrorKind::TimedOut => {
                Cause::TransportUnreachable.because(format!("{remote} does not answer; {hint}"))
            }
            Some(error) => {
                Cause::TransportUnreachable.because(format!("cannot connect to {remote}: {error}"))
            }
        }
    }

    pub(super) fn lose_patience(&mut self, key: SessionKey) {
        if let Some(neighbor) = self.neighbors.get(&key) {
            let failure = self.diagnose(key, neighbor, None);
            self.record_failure(key, &failure);
        }
    }
}

impl Handler<Connected> for Discovery {
    type Result = ();

    fn handle(&mut self, Connected(key, id, outcome): Connected, ctx: &mut Context<Self>) {
        let awaits = |neighbor: &&Neighbor| matches!(neighbor.attempt, Attempt::Connecting(own, _) if own == id);
        let Some(neighbor) = self.neighbors.get(&key).filter(awaits) else {
            return;
        };
        match outcome {
            Ok(stream) => {
                self.start_session(id, stream, key.space, None, ctx);
                self.admit(id, key);
            }
            Err(error) => {
                let failure = self.diagnose(key, neighbor, Some(error));
                self.end_attempt(key, failure.silently());
            }
        }
    }
}
