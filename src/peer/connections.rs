//! Every TCP connection that has a `Session` actor, and whose session it is.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::env::{Env, Timer};
use super::failure::Ending;
use super::ids::{ConnectionId, SessionKey};
use super::listener::Accepted;
use super::session::Command;

/// A peer that has heard our Hello may connect before it sends its own next Hello, which commonly
/// comes within five seconds. To reject the connection would cost fifteen.
const HELLO_WAIT: Duration = Duration::from_secs(6);

#[derive(Default)]
pub struct Connections {
    admissions: BTreeMap<ConnectionId, Admission>,
    /// The connections that we accepted, and did not open.
    accepted: BTreeMap<ConnectionId, Accepted>,
    /// An index of the connections that are [`Admission::Waiting`].
    waiting: BTreeSet<(SessionKey, ConnectionId)>,
    last_id: ConnectionId,
}

#[derive(Clone, Copy)]
pub enum Admission {
    /// No Initialization has named the label spaces yet.
    Unidentified,
    /// The connection waits for an adjacency that matches it.
    Waiting(SessionKey),
    /// The connection is this neighbor's session.
    Admitted(SessionKey),
    /// The session's reports are ignored, until its actor stops.
    Closing,
}

impl Connections {
    pub fn next_id(&mut self) -> ConnectionId {
        self.last_id.0 += 1;
        self.last_id
    }

    pub fn ids(&self) -> Vec<ConnectionId> {
        self.admissions.keys().copied().collect()
    }

    pub fn admission(&self, id: ConnectionId) -> Option<Admission> {
        self.admissions.get(&id).copied()
    }

    pub fn accepted(&self, id: ConnectionId) -> Option<&Accepted> {
        self.accepted.get(&id)
    }

    /// The connections that wait to become the session of `key`, newest first.
    pub fn waiting_for(&self, key: SessionKey) -> impl Iterator<Item = ConnectionId> {
        let all = (key, ConnectionId(0))..=(key, ConnectionId(u64::MAX));
        self.waiting.range(all).rev().map(|&(_, id)| id)
    }

    pub fn add(&mut self, id: ConnectionId, accepted: Option<Accepted>) {
        self.admissions.insert(id, Admission::Unidentified);
        self.accepted.extend(accepted.map(|it| (id, it)));
    }

    pub fn set_admission(&mut self, id: ConnectionId, admission: Admission, env: &mut Env) {
        let Some(old) = self.admissions.get_mut(&id) else {
            return;
        };
        if let Admission::Waiting(key) = std::mem::replace(old, admission) {
            self.waiting.remove(&(key, id));
            env.timers.cancel(Timer::HelloWait(id));
        }
        if let Admission::Waiting(key) = admission {
            self.waiting.insert((key, id));
            env.start_timer(Timer::HelloWait(id), HELLO_WAIT);
        }
    }

    pub fn close(&mut self, id: ConnectionId, ending: Ending, env: &mut Env) {
        self.set_admission(id, Admission::Closing, env);
        env.command(id, Command::Close(ending));
    }

    /// Forgets a connection whose actor has stopped. Returns how it was accepted, if it was.
    pub fn remove(&mut self, id: ConnectionId, env: &mut Env) -> Option<Accepted> {
        self.set_admission(id, Admission::Closing, env);
        self.admissions.remove(&id);
        self.accepted.remove(&id)
    }
}
