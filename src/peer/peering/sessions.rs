//! How a connection becomes a neighbor's session, and how a session ends (RFC 5036 2.5.2, 2.5.3).
//!
//! We open a connection for a known neighbor. An accepted connection names its label spaces in its
//! Initialization, and is admitted once an adjacency for them has the connection's source as its
//! transport address.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use tracing::{debug, info};

use super::{Adjacencies, Cause, Command, Connections, Ending, Env, Listener, Neighbor, Neighbors};
use super::{ConnectionId, RestartHelper, SessionEvent, SessionKey, Timer, password, protection};
use crate::config::Limit;
use crate::peer::connections::Admission::*;
use crate::peer::env::{Action, ConnectRequest};
use crate::peer::igp_sync;
use crate::peer::listener::Accepted;
use crate::telemetry::metrics::ACTOR_RESTARTS;
use crate::wire::{LdpId, StatusCode};

/// Every shard is sent the whole list of links, so changes that touch no session are gathered.
const LINKS_PAUSE: Duration = Duration::from_millis(250);

/// The parts that the start and the end of a session concern, borrowed for one event.
pub struct Sessions<'a> {
    pub(super) adjacencies: &'a mut Adjacencies,
    pub(super) neighbors: &'a mut Neighbors,
    pub(super) connections: &'a mut Connections,
    pub(super) listener: &'a mut Listener,
    pub(super) restart_helper: &'a mut RestartHelper,
    pub(super) env: &'a mut Env,
}

impl Sessions<'_> {
    /// Takes the result of an `Action::Connect`. Returns whether the connection is now the session.
    pub fn finish_connect(&mut self, request: ConnectRequest, error: Option<&io::Error>) -> bool {
        let ConnectRequest { id, key, .. } = request;
        let neighbor = self.neighbors.get(key);
        let Some(neighbor) = neighbor.filter(|it| it.attempts().is_connecting(id)) else {
            return false;
        };
        if error.is_some() {
            let failure = neighbor.diagnose(error, self.adjacencies, self.env);
            self.end(key, failure.silently());
        } else {
            self.connections.add(id, None);
            self.admit(id, key);
        }
        error.is_none()
    }

    /// Takes a connection from the listener, unless that would exceed a limit. Returns the
    /// connection's ID, and whether GTSM guards it from the start.
    ///
    /// The Initialization must pass GTSM too (RFC 6720 2.3), although only the Initialization says
    /// whose session this is. Until then, the source address has to tell.
    pub fn accept(&mut self, source: IpAddr, is_direct: bool) -> Option<(ConnectionId, bool)> {
        let accepted = self.listener.accept(source, is_direct, self.env)?;
        let id = self.connections.next_id();
        self.connections.add(id, Some(accepted));
        let is_guarded = |it: &Neighbor| it.gtsm().is_enforced() && it.remote() == Some(source);
        Some((id, is_direct && self.neighbors.iter().any(is_guarded)))
    }

    /// Handles a report of a `Session` actor. Returns the neighbor that the caller must
    /// re-evaluate.
    pub(super) fn report(&mut self, id: ConnectionId, event: SessionEvent) -> Option<SessionKey> {
        let admission = self.connections.admission(id)?;
        if matches!(&event, SessionEvent::Ended(it) if it.cause == Cause::KeepaliveExpired)
            && !matches!(admission, Admitted(key) if self.neighbors.is_operational(key))
        {
            self.env.count_refusal(Limit::InitializationTime);
        }
        if let SessionEvent::Stopped = event
            && let Some(accepted) = self.connections.remove(id, self.env)
        {
            self.listener.release(accepted);
        }
        match (admission, event) {
            (Admitted(key), event) => return self.handle_admitted(id, key, event).then_some(key),
            (Unidentified, SessionEvent::Identified(peer, us)) => self.identify(id, peer, us),
            (Unidentified | Waiting(_), SessionEvent::Ended(failure)) => {
                let source = self.connections.accepted(id).map(|it| it.source);
                debug!(?source, reason = %failure, "connection closed");
                self.connections.set_admission(id, Closing, self.env);
            }
            // The connection was closed while this report was on its way.
            _ => {}
        }
        None
    }

    /// Handles a report of a neighbor's session. Returns whether the neighbor must be re-evaluated.
    fn handle_admitted(&mut self, id: ConnectionId, key: SessionKey, event: SessionEvent) -> bool {
        let env = &mut *self.env;
        match event {
            SessionEvent::Identified(..) => return false,
            SessionEvent::Initializing(state) => {
                env.directory.set_state(key, state);
                return false;
            }
            SessionEvent::Established(session, lease) => {
                let timers = session.agreement.graceful_restart();
                let capable = timers.map(|timers| (id, timers, lease));
                (self.neighbors).update(key, |it| it.establish(id, session, env));
                self.restart_helper.session_up(key, capable, env);
            }
            SessionEvent::LabelsInstalled => {
                (self.neighbors).update(key, |it| it.note_labels_installed(env.now));
                igp_sync::review_soon(env);
                return false;
            }
            SessionEvent::Stalled(stall) => {
                env.directory.set_stall(key, stall);
                let judge = |it: &mut Neighbor| it.judge_stall(stall?, self.adjacencies, env);
                if let Some(Some(ending)) = self.neighbors.update(key, judge) {
                    env.directory.set_stall(key, None);
                    self.end(key, ending);
                    self.env.start_timer(Timer::Rediscover(key), Duration::ZERO);
                }
                return stall.is_some();
            }
            SessionEvent::HasOldKey(has_old_key) => {
                match has_old_key {
                    true => {
                        info!(peer = %key.peer, "the old password stays until the peer has the new one")
                    }
                    false => info!(peer = %key.peer, "both ends use the configured password"),
                }
                env.directory.set_has_old_password(key, has_old_key);
                return false;
            }
            SessionEvent::Ended(failure) => self.end(key, failure.silently()),
            SessionEvent::Stopped => {
                (env.metrics.counter(&ACTOR_RESTARTS, ["session"])).increment(1);
                let failure = Cause::InternalError.because("its session's actor failed");
                self.end(key, failure.silently());
            }
        }
        true
    }

    /// Handles the Initialization of an accepted connection, which names its label spaces.
    fn identify(&mut self, id: ConnectionId, peer: LdpId, receiver: LdpId) {
        let Some(accepted) = self.connections.accepted(id) else {
            return;
        };
        let (source, space, config) = (accepted.source, receiver.space, &self.env.config);
        let key = SessionKey { peer, space };
        if let Some(ending) = self.wrong_key(accepted, peer) {
            return self.refuse(id, key, ending);
        }
        let has_space = space == 0 || config.interfaces.iter().any(|it| it.space == space);
        if receiver.lsr != config.router_id || !has_space {
            let ending = Ending::no_hello(format!("it asks for {receiver}, not for us"));
            return self.refuse(id, key, ending);
        }
        // If the peer has restarted, a probe ends its old session. If not, the new connection
        // loses.
        if let Some(neighbor) = (self.neighbors.get(key)).filter(|it| it.remote() == Some(source)) {
            neighbor.attempts().command(Command::Probe, self.env);
        }
        self.connections.set_admission(id, Waiting(key), self.env);
        self.admit_waiting(key);
    }

    /// The key at the time of accepting counts. A key that was set later did not sign the past.
    fn wrong_key(&self, accepted: &Accepted, peer: LdpId) -> Option<Ending> {
        (accepted.password.as_ref() != password(&self.env.config, peer)).then(|| {
            let source = accepted.source;
            let text = format!("its connection from {source} is not signed as configured");
            Cause::RejectedByUs.because(text).silently()
        })
    }

    /// Why an accepted connection cannot become the session of `key` now.
    fn refusal(&self, id: ConnectionId, key: SessionKey) -> Option<Ending> {
        let accepted = self.connections.accepted(id)?;
        let Some(neighbor) = self.neighbors.get(key) else {
            let source = accepted.source;
            let text = format!("it connected from {source}, but has no Hello adjacency");
            return Some(Ending::no_hello(text));
        };
        // A reload may have changed the password while the connection waited.
        (self.wrong_key(accepted, key.peer))
            .or_else(|| neighbor.refusal(accepted, self.adjacencies, self.env))
    }

    /// Admits the newest of the connections that wait for `key` and can be admitted.
    pub(super) fn admit_waiting(&mut self, key: SessionKey) {
        let is_admissible = |&id: &ConnectionId| self.refusal(id, key).is_none();
        let newest = self.connections.waiting_for(key).find(is_admissible);
        if let Some(id) = newest {
            self.admit(id, key);
        }
    }

    /// Admits or refuses a connection that has waited long enough for its Hello.
    pub(super) fn end_hello_wait(&mut self, id: ConnectionId) {
        if let Some(Waiting(key)) = self.connections.admission(id) {
            match self.refusal(id, key) {
                Some(ending) => self.refuse(id, key, ending),
                None => self.admit(id, key),
            }
        }
    }

    fn admit(&mut self, id: ConnectionId, key: SessionKey) {
        if self.neighbors.session(key).is_some() {
            let failure = Cause::ConnectionLost.because("it connected anew");
            self.end(key, failure.notifying(StatusCode::SHUTDOWN));
        }
        self.connections.set_admission(id, Admitted(key), self.env);
        // The shards must know the session's links before they get its labels.
        self.publish_links();
        let restart = self.restart_helper.own_timers(key, self.env);
        let admit = |it: &mut Neighbor| it.admit(id, restart, self.adjacencies, self.env);
        self.neighbors.update(key, admit);
    }

    fn refuse(&mut self, id: ConnectionId, key: SessionKey, ending: Ending) {
        debug!(peer = %key.peer, reason = %ending.failure, "connection refused");
        if ending.failure.by_gtsm {
            // The timeout would replace this known reason with a guess.
            self.env.timers.cancel(Timer::PassiveTimeout(key));
        }
        if ending.failure.cause != Cause::NoHello || !protection::has_run_out(key, self.env) {
            self.env.directory.record_refusal(key, &ending.failure);
        }
        self.connections.close(id, ending, self.env);
    }

    /// Gives a neighbor the transport that its adjacencies call for. If that ends its session, the
    /// reason is `lost`, the end of an adjacency, where there is one.
    pub(super) fn update_transport(&mut self, key: SessionKey, lost: Option<Ending>) {
        if let Some(neighbor) = self.neighbors.get(key) {
            let choice = neighbor.choose_transport(self.adjacencies, self.env);
            if neighbor.is_moved_by(&choice) && !neighbor.attempts().is_idle() {
                let moved = || Ending::shutdown("its Hellos call for another transport");
                self.end(key, lost.or(choice.clone().err()).unwrap_or_else(moved));
            }
            (self.neighbors).update(key, |it| it.set_transport(choice, self.env));
        }
    }

    /// Ends a neighbor's session or its attempt at one, and schedules the next attempt.
    pub(super) fn end(&mut self, key: SessionKey, mut ending: Ending) {
        let (session, env) = (self.neighbors.session(key), &mut *self.env);
        if self.neighbors.is_operational(key) {
            self.adjacencies.update(key, |it| it.note_session_lost());
        }
        (self.neighbors).update(key, |it| it.end_attempt(&mut ending.failure, env));
        self.restart_helper.session_down(key, &ending.failure, env);
        if let Some(id) = session {
            self.connections.close(id, ending, env);
            self.neighbors.update_gtsm(key, self.adjacencies, env);
        }
    }

    /// Sends the shards the adjacencies and the links of restarting peers, if any has changed.
    pub(super) fn publish_links(&mut self) {
        if self.adjacencies.take_links_changed() | self.restart_helper.take_links_changed() {
            let links = self.adjacencies.links().chain(self.restart_helper.links());
            self.env.push(Action::PublishLinks(links.collect()));
            self.env.start_timer(Timer::LinksPause, LINKS_PAUSE);
        }
    }
}
