//! A neighbor's attempts at a session: how far the present one has come, and when the next begins
//! (RFC 5036 2.5.2, 2.5.3).

use std::time::Duration;

use tokio::time::Instant;
use tracing::{debug, info, warn};

use super::transport::Transport;
use super::{Action, Cause, Command, ConnectRequest, ConnectionId, Env, Established, Failure};
use super::{Backoff, PeerMeters, SHORTEST_WAIT, SavedBackoff, SessionKey, Timer};
use crate::events::Kind;
use crate::peer::view::State;

/// How long the passive role waits before it reports that the peer does not connect.
const PASSIVE_TIMEOUT: Duration = Duration::from_secs(15);

pub struct Attempts {
    key: SessionKey,
    /// Whether we have the active role, and so connect.
    is_active: bool,
    phase: Phase,
    /// When the first labels of the present session were installed.
    labels_installed: Option<Instant>,
    backoff: Backoff,
    meters: PeerMeters,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Idle,
    Connecting(ConnectionId),
    Initializing(ConnectionId),
    Operational(ConnectionId, Instant),
}

impl Attempts {
    /// Enters a new neighbor in the directory. Its earlier back-off goes on, unless the peer's
    /// Configuration Sequence Number has changed meanwhile.
    pub fn new(key: SessionKey, number: Option<u32>, meters: PeerMeters, env: &mut Env) -> Self {
        let saved = env.directory.add_neighbor(key, meters.clone());
        let saved = saved.filter(|&(_, earlier)| earlier == number);
        env.start_timer(Timer::PassiveTimeout(key), PASSIVE_TIMEOUT);
        Self {
            key,
            is_active: false,
            phase: Phase::Idle,
            labels_installed: None,
            backoff: saved.unwrap_or_default().0,
            meters,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.phase == Phase::Idle
    }

    pub fn is_connecting(&self, id: ConnectionId) -> bool {
        self.phase == Phase::Connecting(id)
    }

    pub fn is_operational(&self) -> bool {
        matches!(self.phase, Phase::Operational(..))
    }

    pub fn labels_installed(&self) -> Option<Instant> {
        self.labels_installed
    }

    pub fn note_labels_installed(&mut self, now: Instant) {
        self.labels_installed = Some(now);
    }

    /// The connection that has been admitted as the session, whether or not it is operational yet.
    pub fn session(&self) -> Option<ConnectionId> {
        match self.phase {
            Phase::Initializing(id) | Phase::Operational(id, _) => Some(id),
            Phase::Idle | Phase::Connecting(_) => None,
        }
    }

    pub fn save_backoff(&self, sequence_number: Option<u32>) -> Option<SavedBackoff> {
        self.backoff.save(sequence_number)
    }

    /// Sends a command to the session, if there is one.
    pub fn command(&self, command: Command, env: &mut Env) {
        if let Some(id) = self.session() {
            env.command(id, command);
        }
    }

    /// Starts over for a new transport: connects after the back-off, or waits for the peer to.
    pub fn reschedule(&mut self, is_active: bool, env: &mut Env) {
        self.is_active = is_active;
        cancel_timers(self.key, env);
        match is_active {
            true => (env.timers).set(Timer::Backoff(self.key), self.backoff.soonest(env.now)),
            false => env.start_timer(Timer::PassiveTimeout(self.key), PASSIVE_TIMEOUT),
        }
    }

    /// Ends the back-off, because the cause of a rejection may have been fixed (RFC 5036 3.5.2.1).
    /// Also probes the session, because the peer may have restarted and forgotten it.
    pub fn note_reconfigured(&mut self, env: &mut Env) {
        self.backoff = Backoff::default();
        (env.timers).bring_forward(Timer::Backoff(self.key), env.now + SHORTEST_WAIT);
        self.command(Command::Probe, env);
    }

    pub fn connect(&mut self, id: ConnectionId, transport: Transport, gtsm: bool, env: &mut Env) {
        self.phase = Phase::Connecting(id);
        env.push(Action::Connect(ConnectRequest {
            id,
            key: self.key,
            local: transport.local,
            remote: transport.remote,
            gtsm,
        }));
    }

    /// If we are connecting, gives that up and connects again at once.
    pub fn reconnect(&mut self, env: &mut Env) {
        if let Phase::Connecting(id) = self.phase {
            self.phase = Phase::Idle;
            env.push(Action::AbortConnect(id));
            env.timers.set(Timer::Backoff(self.key), env.now);
        }
    }

    /// Makes a connection the session. Returns the metrics that the session is to count in.
    pub fn admit(&mut self, id: ConnectionId, env: &mut Env) -> PeerMeters {
        self.phase = Phase::Initializing(id);
        env.timers.cancel(Timer::PassiveTimeout(self.key));
        env.directory.set_state(self.key, State::Initialized);
        self.meters.clone()
    }

    pub fn establish(&mut self, id: ConnectionId, session: Established, env: &Env) {
        self.phase = Phase::Operational(id, env.now);
        self.meters.session_began();
        let (peer, agreed) = (self.key.peer, &session.agreement);
        let (advertisement, keepalive) = (agreed.advertisement, agreed.keepalive_time);
        let role = if self.is_active { "active" } else { "passive" };
        info!(%peer, %role, %advertisement, keepalive, "session up");
        let text = format_args!("{advertisement}, in the {role} role");
        env.directory.add_event(Kind::SessionUp, peer, text);
        if agreed.circuits.is_some() && advertisement != agreed.proposed_advertisement {
            warn!(%peer, "the session is on-demand, since the peer does not propose unsolicited");
        }
        let labels = &env.config.labels;
        if labels.loop_detection && agreed.peer_path_vector_limit != Some(labels.max_hops) {
            let theirs = agreed.peer_path_vector_limit.unwrap_or(0);
            warn!(%peer, ours = labels.max_hops, theirs, "the path vector limits differ");
        }
        env.directory.record_session(self.key, session, env.now);
    }

    /// Ends the present attempt or session, records why, and schedules the next attempt.
    pub fn end(&mut self, failure: &Failure, env: &mut Env) {
        let (key, phase) = (self.key, std::mem::replace(&mut self.phase, Phase::Idle));
        self.labels_installed = None;
        let mut uptime = None;
        match phase {
            Phase::Operational(_, since) => uptime = Some(env.now - since),
            Phase::Connecting(id) => env.push(Action::AbortConnect(id)),
            Phase::Idle | Phase::Initializing(_) => {}
        }
        if self.is_active {
            let wait = self.backoff.after(failure.cause, uptime, env.now);
            env.start_timer(Timer::Backoff(key), wait);
        } else if uptime.is_some() {
            env.start_timer(Timer::PassiveTimeout(key), PASSIVE_TIMEOUT);
        }
        if uptime.is_none() {
            return self.record_failure(failure, env);
        }
        info!(peer = %key.peer, cause = %failure.cause, reason = %failure, "session down");
        (env.directory).add_event(Kind::SessionDown, key.peer, failure);
        env.directory.record_failure(key, failure);
        self.meters.session_ended();
    }

    /// Records why there is no session. A reason that repeats is a warning only the first time.
    pub fn record_failure(&self, failure: &Failure, env: &Env) {
        use Cause::*;
        let (peer, cause) = (self.key.peer, failure.cause);
        let is_new = env.directory.record_failure(self.key, failure);
        if is_new && !matches!(cause, Shutdown | LinkDown | HoldExpired) {
            warn!(%peer, %cause, reason = %failure, "no session");
            env.directory.add_event(Kind::SessionFailed, peer, failure);
        } else {
            debug!(%peer, %cause, reason = %failure, "no session");
        }
    }
}

/// Cancels the timers that lead to a neighbor's next attempt.
pub fn cancel_timers(key: SessionKey, env: &mut Env) {
    for timer in [Timer::Backoff, Timer::Connect, Timer::PassiveTimeout] {
        env.timers.cancel(timer(key));
    }
}
