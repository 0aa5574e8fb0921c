//! Neighbors, and the connections that become their sessions (RFC 5036 2.5).
//!
//! The adjacencies that share a pair of label spaces make one [`Neighbor`]. They decide its
//! `transport`, and whether `gtsm` guards it. Its `attempts` at a session are paced by a `backoff`.
//!
//! [`Neighbors`] matches `connections` with neighbors. We open a connection for a known neighbor.
//! An accepted connection names its label spaces in its Initialization, and is admitted once an
//! adjacency for them has the connection's source as its transport address.

mod attempts;
mod backoff;
mod connections;
mod gtsm;
mod neighbor;
mod proposal;
mod rediscovery;
mod transport;

use std::collections::BTreeMap;
use std::io;
use std::net::Ipv4Addr;
use std::time::Duration;

use tracing::debug;

use self::attempts::Attempts;
use self::connections::{Admission, Connections};
pub use self::neighbor::Neighbor;
pub use self::rediscovery::Rediscovery;
use super::adjacencies::{Adjacencies, Adjacency, ReceivedHello};
use super::env::{Action, Env, Timer, password};
use super::failure::{Cause, Ending, Failure};
use super::ids::{ChannelId, ConnectionId, SessionKey};
use super::listener::Accepted;
use super::meters::Meters;
use super::protection;
use super::restart_helper::{CapableSession, RestartHelper};
use super::session::{Command, SessionEvent, Stall};
use crate::config::Limit;
use crate::telemetry::metrics::ACTOR_RESTARTS;
use crate::wire::{LdpId, StatusCode};

/// Every shard is sent the whole list of links, so changes that touch no session are gathered.
const LINKS_PAUSE: Duration = Duration::from_millis(250);

pub struct Neighbors {
    neighbors: BTreeMap<SessionKey, Neighbor>,
    connections: Connections,
    restart_helper: RestartHelper,
    meters: Meters,
}

// The table of neighbors.
impl Neighbors {
    pub fn new(env: &Env) -> Self {
        Self {
            neighbors: BTreeMap::new(),
            connections: Connections::default(),
            restart_helper: RestartHelper::new(env),
            meters: Meters::new(&env.metrics),
        }
    }

    pub fn get(&self, key: SessionKey) -> Option<&Neighbor> {
        self.neighbors.get(&key)
    }

    pub fn get_mut(&mut self, key: SessionKey) -> Option<&mut Neighbor> {
        self.neighbors.get_mut(&key)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Neighbor> {
        self.neighbors.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Neighbor> {
        self.neighbors.values_mut()
    }

    pub fn is_operational(&self, key: SessionKey) -> bool {
        self.get(key).is_some_and(Neighbor::is_operational)
    }

    /// The connection that has been admitted as a neighbor's session.
    pub fn session(&self, key: SessionKey) -> Option<ConnectionId> {
        self.get(key)?.attempts().session()
    }

    pub fn restart_helper(&mut self) -> &mut RestartHelper {
        &mut self.restart_helper
    }

    /// Prepares for an adjacency that is about to start. Creates the neighbor, or ends its session
    /// if the adjacency calls for another advertisement mode.
    pub fn expect_adjacency(
        &mut self,
        id: ChannelId,
        received: &ReceivedHello,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) {
        let key = adjacencies.key(id, received.peer);
        let neighbor = self.neighbors.entry(key).or_insert_with(|| {
            let meters = self.meters.of(key.peer);
            let attempts = Attempts::new(key, received.hello.sequence_number, meters, env);
            Neighbor::new(key, id.family(), attempts, env)
        });
        if neighbor.is_mode_changed_by(id, adjacencies, &env.config) {
            let ending = Ending::shutdown("a new adjacency has another advertisement mode");
            self.end_attempt(key, ending, adjacencies, env);
        }
    }

    /// Removes a neighbor that has lost its last adjacency, and ends its session (RFC 5036 2.5.5).
    /// `number` is the Configuration Sequence Number of the last Hello.
    pub fn remove(
        &mut self,
        key: SessionKey,
        number: Option<u32>,
        ending: Ending,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) {
        // The back-off is saved, or a peer could cut each wait short by letting its adjacency lapse.
        let backoff = self
            .get(key)
            .and_then(|it| it.attempts().save_backoff(number));
        let backoff = backoff.filter(|_| ending.failure.cause != Cause::LinkDown);
        self.end_attempt(key, ending, adjacencies, env);
        if let Some(neighbor) = self.neighbors.remove(&key) {
            neighbor.cancel_timers(env);
            env.directory.remove_neighbor(key, backoff);
        }
    }

    /// Gives each configured neighbor its metrics, before it has been heard.
    pub fn start_series(&self, env: &Env) {
        for lsr in env.config.neighbors.iter().map(|it| it.lsr_id) {
            self.meters.of(LdpId { lsr, space: 0 });
        }
    }

    /// Removes an LSR that is neither configured, heard nor restarting from `show neighbors` and the
    /// metrics, where it would be down for ever. Returns whether it was there.
    pub fn forget_if_gone(&self, lsr: Ipv4Addr, env: &mut Env) -> bool {
        let heard = self.neighbors.keys().copied();
        let mut present = heard.chain(self.restart_helper.restarting_peers());
        env.config.neighbor(lsr).is_none()
            && !present.any(|key| key.peer.lsr == lsr)
            && env.directory.forget(lsr) | self.meters.forget(lsr)
    }

    /// Forgets the neighbors that a panic has left without an adjacency.
    pub fn reset(&mut self) {
        self.neighbors.clear();
        self.restart_helper.reset();
    }
}

// Following the adjacencies.
impl Neighbors {
    /// Gives a neighbor the transport that its adjacencies call for. If that ends its session, the
    /// reason is `lost`, the end of an adjacency, where there is one.
    pub fn update_transport(
        &mut self,
        key: SessionKey,
        lost: Option<Ending>,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) {
        let Some(neighbor) = self.get(key) else {
            return;
        };
        let choice = neighbor.choose_transport(adjacencies, &env.config);
        if neighbor.is_moved_by(&choice) && !neighbor.attempts().is_idle() {
            let moved = || Ending::shutdown("its Hellos call for another transport");
            let ending = lost.or(choice.clone().err()).unwrap_or_else(moved);
            self.end_attempt(key, ending, adjacencies, env);
        }
        (self.neighbors.entry(key)).and_modify(|it| it.set_transport(choice, env));
    }

    pub fn update_gtsm(&mut self, key: SessionKey, adjacencies: &Adjacencies, env: &mut Env) {
        if let Some(neighbor) = self.get(key) {
            let conditions =
                neighbor.gtsm_conditions(adjacencies, |it| self.is_operational(it), env);
            (self.neighbors.entry(key))
                .and_modify(|it| it.update_gtsm(conditions, adjacencies, env));
        }
    }

    /// Sends the shards the link adjacencies and the links of restarting peers, if any has changed.
    pub fn publish_links(&mut self, adjacencies: &mut Adjacencies, env: &mut Env) {
        if adjacencies.take_links_changed() | self.restart_helper.take_links_changed() {
            let links = adjacencies.links().chain(self.restart_helper.links());
            env.push(Action::PublishLinks(links.collect()));
            env.start_timer(Timer::LinksPause, LINKS_PAUSE);
        }
    }
}

// Connections and sessions.
impl Neighbors {
    /// Opens a connection in the active role (RFC 5036 2.5.2).
    pub fn connect(&mut self, key: SessionKey, env: &mut Env) {
        let id = self.connections.next_id();
        self.neighbors
            .entry(key)
            .and_modify(|it| it.connect(id, env));
    }

    /// Takes the result of connecting. Returns whether the connection has become the session.
    pub fn finish_connect(
        &mut self,
        id: ConnectionId,
        key: SessionKey,
        error: Option<io::Error>,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) -> bool {
        let Some(neighbor) = self.get(key).filter(|it| it.attempts().is_connecting(id)) else {
            return false;
        };
        if error.is_some() {
            let failure = neighbor.diagnose(error, adjacencies, env);
            self.end_attempt(key, failure.silently(), adjacencies, env);
            return false;
        }
        self.connections.add(id, None);
        self.admit(id, key, adjacencies, env);
        true
    }

    /// Records why a peer that has the active role has not connected.
    pub fn time_out_passive(&self, key: SessionKey, adjacencies: &Adjacencies, env: &Env) {
        if let Some(neighbor) = self.get(key) {
            let failure = neighbor.diagnose(None, adjacencies, env);
            neighbor.attempts().record_failure(&failure, env);
        }
    }

    /// Adds an accepted connection. Returns its ID, and whether GTSM guards it from the start.
    ///
    /// The Initialization must pass GTSM too (RFC 6720 2.3), although only it says whose session
    /// this is. Until then, the source address has to tell.
    pub fn accept(&mut self, accepted: Accepted) -> (ConnectionId, bool) {
        let guards =
            |it: &Neighbor| it.gtsm().is_enforced() && it.remote() == Some(accepted.source);
        let gtsm = accepted.is_direct && self.iter().any(guards);
        let id = self.connections.next_id();
        self.connections.add(id, Some(accepted));
        (id, gtsm)
    }

    /// Handles a report of a `Session` actor. Returns the neighbor that the caller must re-evaluate.
    pub fn handle_report(
        &mut self,
        id: ConnectionId,
        event: SessionEvent,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) -> Option<SessionKey> {
        use Admission::*;
        let admission = self.connections.admission(id)?;
        if matches!(&event, SessionEvent::Ended(it) if it.cause == Cause::KeepaliveExpired)
            && !matches!(admission, Admitted(key) if self.is_operational(key))
        {
            env.count_refusal(Limit::InitializationTime);
        }
        match (admission, event) {
            (Unidentified, SessionEvent::Identified { peer, receiver }) => {
                self.identify(id, peer, receiver, adjacencies, env);
            }
            (Unidentified | Waiting(_), SessionEvent::Ended(failure)) => {
                let source = self.connections.accepted(id).map(|it| it.source);
                debug!(?source, reason = %failure, "connection closed");
                self.connections.set_admission(id, Closing, env);
            }
            (Admitted(key), SessionEvent::Initializing(state)) => {
                env.directory.set_state(key, state)
            }
            (Admitted(key), SessionEvent::Established(session, lease)) => {
                let timers = session.agreement.graceful_restart();
                self.get_mut(key)?.establish(id, session, env);
                let capable = timers.map(|timers| CapableSession {
                    connection: id,
                    timers,
                    lease,
                });
                self.restart_helper.session_up(key, capable, env);
                return Some(key);
            }
            (Admitted(key), SessionEvent::Stalled(stall)) => {
                env.directory.set_stall(key, stall);
                self.handle_stall(key, stall?, adjacencies, env);
                return Some(key);
            }
            (Admitted(key), SessionEvent::Ended(failure)) => {
                self.end_attempt(key, failure.silently(), adjacencies, env);
                return Some(key);
            }
            (Admitted(key), SessionEvent::Stopped) => {
                (env.metrics.counter(&ACTOR_RESTARTS, ["session"])).increment(1);
                let failure = Cause::InternalError.because("its session's actor failed");
                self.end_attempt(key, failure.silently(), adjacencies, env);
                return Some(key);
            }
            // The connection was closed while this report was on its way.
            _ => {}
        }
        None
    }

    /// Handles the Initialization of an accepted connection, which names its label spaces.
    fn identify(
        &mut self,
        id: ConnectionId,
        peer: LdpId,
        receiver: LdpId,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) {
        let Some(accepted) = self.connections.accepted(id) else {
            return;
        };
        let (source, space) = (accepted.source, receiver.space);
        let key = SessionKey { peer, space };
        // The key at the time of accepting counts. A key that was set later did not sign the past.
        if accepted.password.as_ref() != password(&env.config, peer) {
            let text = format!("its connection from {source} is not signed as configured");
            return self.refuse(id, key, Cause::RejectedByUs.because(text).silently(), env);
        }
        let has_space = space == 0 || env.config.interfaces.iter().any(|it| it.space == space);
        if receiver != env.local_id(space) || !has_space {
            let ending = Ending::no_hello(format!("it asks for {receiver}, not for us"));
            return self.refuse(id, key, ending, env);
        }
        // If the peer has restarted, a probe ends its old session. If not, the new connection loses.
        if let Some(neighbor) = self.get(key).filter(|it| it.remote() == Some(source)) {
            neighbor.attempts().command(Command::Probe, env);
        }
        (self.connections).set_admission(id, Admission::Waiting(key), env);
        self.admit_waiting(key, adjacencies, env);
    }

    /// Why an accepted connection cannot become the session of `key` now.
    fn refusal(
        &self,
        id: ConnectionId,
        key: SessionKey,
        adjacencies: &Adjacencies,
        env: &Env,
    ) -> Option<Ending> {
        let accepted @ Accepted { source, .. } = self.connections.accepted(id)?;
        match self.get(key) {
            Some(neighbor) => (neighbor.check_connection(accepted, adjacencies, &env.config)).err(),
            None => Some(Ending::no_hello(format!(
                "it connected from {source}, but has no Hello adjacency"
            ))),
        }
    }

    /// Admits the newest of the connections that wait for `key` and can be admitted.
    pub fn admit_waiting(&mut self, key: SessionKey, adjacencies: &mut Adjacencies, env: &mut Env) {
        let is_admissible = |&id: &ConnectionId| self.refusal(id, key, adjacencies, env).is_none();
        let newest = self.connections.waiting_for(key).find(is_admissible);
        if let Some(id) = newest {
            self.admit(id, key, adjacencies, env);
        }
    }

    /// Admits or refuses a connection that has waited long enough for its Hello.
    pub fn end_hello_wait(
        &mut self,
        id: ConnectionId,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) {
        if let Some(Admission::Waiting(key)) = self.connections.admission(id) {
            match self.refusal(id, key, adjacencies, env) {
                Some(ending) => self.refuse(id, key, ending, env),
                None => self.admit(id, key, adjacencies, env),
            }
        }
    }

    fn admit(
        &mut self,
        id: ConnectionId,
        key: SessionKey,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) {
        if self.session(key).is_some() {
            let failure = Cause::ConnectionLost.because("it connected anew");
            self.end_attempt(
                key,
                failure.notifying(StatusCode::SHUTDOWN),
                adjacencies,
                env,
            );
        }
        (self.connections).set_admission(id, Admission::Admitted(key), env);
        // The shards must know the session's links before they get its labels.
        self.publish_links(adjacencies, env);
        let restart = self.restart_helper.own_timers(key, env);
        (self.neighbors.entry(key)).and_modify(|it| it.admit(id, restart, adjacencies, env));
    }

    fn refuse(&mut self, id: ConnectionId, key: SessionKey, ending: Ending, env: &mut Env) {
        debug!(peer = %key.peer, reason = %ending.failure, "connection refused");
        if ending.failure.by_gtsm {
            // The timeout would replace this known reason with a guess.
            env.timers.cancel(Timer::PassiveTimeout(key));
        }
        if ending.failure.cause != Cause::NoHello || !protection::has_run_out(key, env) {
            env.directory.record_refusal(key, &ending.failure);
        }
        self.connections.close(id, ending, env);
    }

    fn handle_stall(
        &mut self,
        key: SessionKey,
        stall: Stall,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) {
        let neighbor = self.get_mut(key);
        if let Some(failure) = neighbor.and_then(|it| it.judge_stall(stall, adjacencies, env)) {
            env.directory.set_stall(key, None);
            self.end_attempt(
                key,
                failure.notifying(StatusCode::SHUTDOWN),
                adjacencies,
                env,
            );
            env.timers.set(Timer::Rediscover(key), env.now);
        }
    }

    /// Ends a neighbor's session or its attempt at one, and schedules the next attempt.
    pub fn end_attempt(
        &mut self,
        key: SessionKey,
        mut ending: Ending,
        adjacencies: &mut Adjacencies,
        env: &mut Env,
    ) {
        let session = self.session(key);
        if self.is_operational(key) {
            adjacencies.update(key, Adjacency::note_session_lost);
        }
        (self.neighbors.entry(key)).and_modify(|it| it.end_attempt(&mut ending.failure, env));
        self.restart_helper.session_down(key, &ending.failure, env);
        if let Some(id) = session {
            self.connections.close(id, ending, env);
            self.update_gtsm(key, adjacencies, env);
        }
    }

    /// Sends a command to every connection.
    pub fn broadcast(&self, command: impl Fn() -> Command, env: &mut Env) {
        for id in self.connections.ids() {
            env.command(id, command());
        }
    }

    /// Before we restart, closes the connections of the peers that can help, without a Notification.
    pub fn close_for_restart(&mut self, failure: &Failure, env: &mut Env) {
        for id in self.restart_helper.capable_connections() {
            self.connections.close(id, failure.clone().silently(), env);
        }
    }

    /// Closes every connection, and stops helping every restarting peer.
    pub fn close_all(&mut self, ending: &Ending, env: &mut Env) {
        self.restart_helper.stop_all(&ending.failure.text, env);
        for id in self.connections.ids() {
            self.connections.close(id, ending.clone(), env);
        }
    }

    /// Forgets a connection whose actor has stopped. Returns how it was accepted, if it was.
    pub fn remove_connection(&mut self, id: ConnectionId, env: &mut Env) -> Option<Accepted> {
        self.connections.remove(id, env)
    }
}
