//! Which connection becomes which neighbor's session (RFC 5036 2.5.3).
//!
//! An accepted connection names a pair of label spaces in its Initialization. It is admitted once
//! an adjacency for them has the connection's source as its transport address.

use std::time::Duration;

use actix::{Actor, ActorContext, Addr, AsyncContext, Context, Handler};
use tracing::debug;

use super::gate::Ticket;
use super::neighbor::{Attempt, Neighbor};
use super::{Discovery, Timer};
use crate::config::Limit;
use crate::net::Stream;
use crate::peer::session::{Command, ConnectionId, News, Report, Reporter, Session};
use crate::peer::{Cause, Ending, SessionKey, State};
use crate::telemetry::metrics::ACTOR_RESTARTS;
use crate::wire::{LdpId, StatusCode};

/// A peer that heard our Hello may connect before its own next one, which commonly comes within
/// five seconds. Rejecting it would cost fifteen.
const HELLO_WAIT: Duration = Duration::from_secs(6);

/// A Session actor, from its start until it is gone.
pub struct Connection {
    session: Addr<Session>,
    /// If we accepted it.
    ticket: Option<Ticket>,
    standing: Standing,
}

#[derive(Clone, Copy)]
enum Standing {
    Unknown,
    Waiting(SessionKey),
    Admitted(SessionKey),
    Dismissed,
}

impl Discovery {
    pub(super) fn next_connection(&mut self) -> ConnectionId {
        self.last_connection.0 += 1;
        self.last_connection
    }

    pub(super) fn start_session(
        &mut self,
        id: ConnectionId,
        stream: Stream,
        space: u16,
        ticket: Option<Ticket>,
        ctx: &mut Context<Self>,
    ) {
        let reporter = Reporter {
            connection: id,
            discovery: ctx.address().recipient(),
        };
        let (shards, addresses) = (self.shards.clone(), self.addresses.clone());
        let time = self.config.limits.initialization_time;
        let session = Session::new(stream, self.local(space), shards, addresses, reporter, time);
        let connection = Connection {
            session: session.start(),
            ticket,
            standing: Standing::Unknown,
        };
        self.connections.insert(id, connection);
    }

    pub(super) fn command(&self, id: ConnectionId, command: Command) {
        if let Some(connection) = self.connections.get(&id) {
            connection.session.do_send(command);
        }
    }

    fn set_standing(&mut self, id: ConnectionId, standing: Standing) {
        let Some(connection) = self.connections.get_mut(&id) else {
            return;
        };
        if let Standing::Waiting(key) = std::mem::replace(&mut connection.standing, standing) {
            self.waiting.remove(&(key, id));
            self.timers.cancel(Timer::Claim(id));
        }
        if let Standing::Waiting(key) = standing {
            self.waiting.insert((key, id));
            self.timers.set_after(Timer::Claim(id), HELLO_WAIT);
        }
    }

    pub(super) fn admit(&mut self, id: ConnectionId, key: SessionKey) {
        let Some(neighbor) = self.neighbors.get(&key) else {
            return;
        };
        let proposal = self.proposal(key, &neighbor.channels, &self.config);
        let (advertisement, families) = (proposal.advertisement, neighbor.families);
        let admit = Command::Admit(proposal, self.restart_timers(key), neighbor.meters.clone());
        if neighbor.session().is_some() {
            let failure = Cause::ConnectionLost.because("it connected anew");
            self.end_attempt(key, failure.telling(StatusCode::SHUTDOWN));
        }
        if let Some(neighbor) = self.neighbors.get_mut(&key) {
            neighbor.attempt = Attempt::Initializing(id);
            neighbor.advertisement = Some(advertisement);
            neighbor.begun_on = neighbor.channels.clone();
            let gtsm = neighbor.gtsm.is_enforced();
            if gtsm {
                neighbor.gtsm.count_from(self.network.gtsm_drops());
            }
            self.command(id, Command::Gtsm(gtsm));
        }
        self.command(id, Command::Families(families));
        self.timers.cancel(Timer::Patience(key));
        self.registrar.set_state(key, State::Initialized);
        self.set_standing(id, Standing::Admitted(key));
        self.publish_links();
        self.command(id, admit);
    }

    /// Closes a connection, of which nothing more is heard but that it is gone.
    pub(super) fn dismiss(&mut self, id: ConnectionId, ending: Ending) {
        self.set_standing(id, Standing::Dismissed);
        self.command(id, Command::Close(ending));
    }

    fn refuse(&mut self, id: ConnectionId, key: SessionKey, ending: Ending) {
        debug!(peer = %key.peer, reason = %ending.failure, "connection refused");
        if ending.failure.by_gtsm {
            // Or this would be overwritten with a guess.
            self.timers.cancel(Timer::Patience(key));
        }
        if ending.failure.cause != Cause::NoHello || !self.has_outlived_protection(key) {
            self.registrar.turn_away(key, ending.failure.clone());
        }
        self.dismiss(id, ending);
    }

    fn ticket(&self, id: ConnectionId) -> Option<&Ticket> {
        self.connections.get(&id)?.ticket.as_ref()
    }

    fn consider(&mut self, id: ConnectionId, peer: LdpId, receiver: LdpId) {
        let Some(Ticket {
            source, password, ..
        }) = self.ticket(id)
        else {
            return;
        };
        let space = receiver.space;
        let key = SessionKey { peer, space };
        // The key is the one of the moment of accepting. A later one does not vouch for the past.
        if password.as_ref() != self.password(peer) {
            let text = format!("its connection from {source} is not signed as configured");
            return self.refuse(id, key, Cause::RejectedByUs.because(text).silently());
        }
        let mut interfaces = self.config.interfaces.iter();
        let has_space = space == 0 || interfaces.any(|interface| interface.space == space);
        if receiver != self.local(space) || !has_space {
            let failure = Cause::NoHello.because(format!("it asks for {receiver}, not for us"));
            return self.refuse(id, key, failure.telling(StatusCode::REJECTED_NO_HELLO));
        }
        // Either the session is a leftover, which this shows, or the newcomer has to give up.
        let neighbor = self.neighbors.get(&key);
        let rival = neighbor.filter(|neighbor| neighbor.remote() == Some(*source));
        if let Some(rival) = rival.and_then(|neighbor| neighbor.session()) {
            self.command(rival, Command::Probe);
        }
        self.set_standing(id, Standing::Waiting(key));
        self.admit_waiting(key);
    }

    /// What keeps a connection from being the session of `key` now.
    fn obstacle(&self, id: ConnectionId, key: SessionKey) -> Option<Ending> {
        let Ticket { source, direct, .. } = *self.ticket(id)?;
        let neighbor = self.neighbors.get(&key);
        let choose = |neighbor: &Neighbor| {
            self.choose_transport(key, &neighbor.channels, neighbor.stack, &self.config)
        };
        let choice = neighbor.map(|neighbor| (neighbor, choose(neighbor)));
        let text = match choice {
            None => format!("it connected from {source}, but has no Hello adjacency"),
            Some((_, Err(ending))) if ending.failure.cause == Cause::NoHello => ending.failure.text,
            Some((_, Err(ending))) => return Some(ending),
            Some((_, Ok((transport, _)))) if transport.remote != source => {
                format!(
                    "it connected from {source}, but its Hellos name {}",
                    transport.remote
                )
            }
            Some((_, Ok((transport, _)))) if transport.is_active() => {
                format!("it connected from {source}, but the higher address is ours")
            }
            Some((neighbor, _)) if neighbor.is_operational() => {
                let failure = Cause::RejectedByUs.because("it already has a session");
                return Some(failure.telling(StatusCode::SHUTDOWN));
            }
            // The listener is shared, so a handshake can be judged only after the event.
            Some((neighbor, _)) if neighbor.gtsm.is_enforced() && !direct => {
                return Some(Cause::NoConnection.because_of_gtsm().silently());
            }
            Some(_) => return None,
        };
        let failure = Cause::NoHello.because(text);
        Some(failure.telling(StatusCode::REJECTED_NO_HELLO))
    }

    /// Admits the newest connection that waits for `key`, if one can be.
    pub(super) fn admit_waiting(&mut self, key: SessionKey) {
        let all = (key, ConnectionId(0))..=(key, ConnectionId(u64::MAX));
        let mut waiting = self.waiting.range(all).map(|&(_, id)| id);
        if let Some(id) = waiting.rfind(|&id| self.obstacle(id, key).is_none()) {
            self.admit(id, key);
        }
    }

    pub(super) fn end_wait(&mut self, id: ConnectionId) {
        if let Some(connection) = self.connections.get(&id)
            && let Standing::Waiting(key) = connection.standing
        {
            match self.obstacle(id, key) {
                Some(ending) => self.refuse(id, key, ending),
                None => self.admit(id, key),
            }
        }
    }

    fn is_established(&self, standing: Standing) -> bool {
        matches!(standing, Standing::Admitted(key) if self.is_operational(key))
    }

    fn remove_connection(&mut self, id: ConnectionId, ctx: &mut Context<Self>) {
        self.set_standing(id, Standing::Dismissed);
        if let Some(connection) = self.connections.remove(&id)
            && let Some(ticket) = connection.ticket
        {
            self.gate.give_back(ticket);
        }
        if self.is_stopping() && self.connections.is_empty() {
            ctx.stop();
        }
    }
}

impl Handler<Report> for Discovery {
    type Result = ();

    fn handle(&mut self, Report(id, news): Report, ctx: &mut Context<Self>) {
        let Some(connection) = self.connections.get(&id) else {
            return;
        };
        if let News::Ended(failure) = &news
            && failure.cause == Cause::KeepaliveExpired
            && !self.is_established(connection.standing)
        {
            self.count_refusal(Limit::InitializationTime);
        }
        match (connection.standing, news) {
            (Standing::Unknown, News::Claims { peer, receiver }) => {
                self.consider(id, peer, receiver);
            }
            (Standing::Admitted(key), News::Initializing(state)) => {
                self.registrar.set_state(key, state);
            }
            (Standing::Admitted(key), News::Established(session, lease)) => {
                self.establish(key, id, session, lease);
            }
            (Standing::Admitted(key), News::Stalled(stall)) => self.note_stall(key, stall),
            (Standing::Admitted(key), News::Ended(failure)) => {
                self.end_attempt(key, failure.silently());
                self.reconsider(key, None);
            }
            (Standing::Unknown | Standing::Waiting(_), News::Ended(failure)) => {
                let source = self.ticket(id).map(|ticket| ticket.source);
                debug!(?source, reason = %failure, "connection closed");
                self.set_standing(id, Standing::Dismissed);
            }
            (standing, News::Gone) => {
                if let Standing::Admitted(key) = standing {
                    self.metrics
                        .counter(&ACTOR_RESTARTS, ["session"])
                        .increment(1);
                    let failure = Cause::InternalError.because("its session's actor failed");
                    self.end_attempt(key, failure.silently());
                    self.reconsider(key, None);
                }
                self.remove_connection(id, ctx);
            }
            // What was on its way when the connection was dismissed.
            _ => {}
        }
    }
}
