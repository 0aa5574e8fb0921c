//! Every peer that is up, is failing or was lost, where any thread can read it.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use dashmap::DashMap;
use humantime::format_rfc3339_seconds;
use tokio::time::Instant;

use super::meters::{Direction, History};
use super::session::Established;
use super::{Cause, Failure, NeighborView, Protection, Restart, SessionKey, State};
use crate::events::{Events, Kind};
use crate::wire::{Families, LdpId};

/// How many peers without an adjacency stay in view: those that once had a session, and the rest.
/// The limits are apart so that a flood of strangers cannot hide a peer that was lost.
const MAX_LOST: usize = 4096;
const MAX_STRANGERS: usize = 256;

#[derive(Clone, Default)]
pub struct Directory {
    entries: Arc<DashMap<SessionKey, Entry>>,
    events: Events,
}

#[derive(Default)]
struct Entry {
    state: State,
    footing: Footing,
    restart: Option<Restart>,
    session: Option<(Instant, Established)>,
    flaps: u64,
    last_error: Option<(Failure, SystemTime)>,
    history: History,
    penalty: Option<Penalty>,
}

/// What a peer's adjacencies make of its session.
#[derive(Clone, Copy, Default)]
pub(super) struct Footing {
    pub transport_address: Option<IpAddr>,
    pub families: Option<Families>,
    pub gtsm: bool,
    pub protection: Option<Protection>,
}

/// The back-off after rejections (RFC 5036 2.5.3), kept while the peer has no adjacency.
pub(super) struct Penalty {
    pub rejections: u32,
    pub until: Instant,
    /// The peer's configuration that earned it.
    pub sequence_number: Option<u32>,
}

impl Directory {
    /// How the peers came to be as they are.
    pub fn events(&self) -> &Events {
        &self.events
    }

    /// Sorted by peer.
    pub fn neighbors(&self) -> Vec<NeighborView> {
        let entries = self.entries.iter();
        let mut views: Vec<_> = entries.map(|entry| entry.view(*entry.key())).collect();
        views.sort_by_key(|view| (view.peer, view.space));
        views
    }
}

impl Entry {
    fn view(&self, SessionKey { peer, space }: SessionKey) -> NeighborView {
        let since = self.session.as_ref().map(|(since, _)| since);
        let session = self.session.as_ref().map(|(_, session)| session);
        let agreed = session.map(|session| &session.agreement);
        let circuits = agreed.and_then(|agreed| agreed.circuits.as_ref());
        let last_error = self.last_error.as_ref();
        let families = self.footing.families.into_iter();
        let count = |messages: &AtomicU64| messages.load(Ordering::Acquire);
        let extensions = session.map(|session| session.extensions.lock().clone());
        let extensions = extensions.unwrap_or_default();
        NeighborView {
            peer,
            space,
            state: self.state,
            transport_address: self.footing.transport_address,
            address_families: families.flat_map(Families::iter).collect(),
            gtsm: self.footing.gtsm,
            session_protection: self.footing.protection,
            restart: self.restart,
            reconnect_seconds: agreed
                .and_then(|agreed| Some(agreed.graceful_restart()?.reconnect.as_secs_f64())),
            advertisement: agreed.map(|agreed| agreed.advertisement),
            keepalive_seconds: agreed.map(|agreed| agreed.keepalive_time),
            max_pdu_length: agreed.map(|agreed| agreed.max_pdu_length),
            path_vector_limit: agreed.and_then(|agreed| agreed.peer_path_vector_limit),
            circuit_labels: circuits.map(|labels| labels.len()),
            merge: agreed.and_then(|agreed| agreed.peer_merges),
            capabilities: extensions.capabilities,
            end_of_lib: extensions.end_of_lib,
            uptime_seconds: since.map_or(0, |since| since.elapsed().as_secs()),
            flaps: self.flaps,
            last_error: last_error.map(|(failure, _)| failure.clone()),
            last_error_time: last_error.map(|&(_, at)| format_rfc3339_seconds(at).to_string()),
            messages_sent: session.map_or(0, |session| count(&session.sent)),
            messages_received: session.map_or(0, |session| count(&session.received)),
            sent: self.history.of(Direction::Sent).clone(),
            received: self.history.of(Direction::Received).clone(),
        }
    }
}

fn dated(failure: Failure) -> (Failure, SystemTime) {
    // The formatter cannot write a time before 1970.
    (failure, SystemTime::now().max(SystemTime::UNIX_EPOCH))
}

/// The directory's one writer, which keeps it bounded.
pub(super) struct Registrar {
    directory: Directory,
    /// Entries without an adjacency, oldest first.
    lost: VecDeque<SessionKey>,
    strangers: VecDeque<SessionKey>,
}

impl Registrar {
    pub fn new(directory: Directory) -> Self {
        Self {
            directory,
            lost: VecDeque::new(),
            strangers: VecDeque::new(),
        }
    }

    pub fn note(&self, kind: Kind, peer: LdpId, text: impl ToString) {
        self.directory.events().of_peer(kind, peer, text);
    }

    /// The peer has its first adjacency. Returns the penalty that it left with.
    pub fn arrive(&mut self, key: SessionKey, history: History) -> Option<Penalty> {
        self.lost.retain(|other| *other != key);
        self.strangers.retain(|other| *other != key);
        let mut entry = self.directory.entries.entry(key).or_default();
        entry.history = history;
        entry.penalty.take()
    }

    /// The peer has no adjacency.
    pub fn depart(&mut self, key: SessionKey, penalty: Option<Penalty>) {
        let had_session = {
            let mut entry = self.directory.entries.entry(key).or_default();
            entry.penalty = penalty;
            entry.footing = Footing {
                transport_address: entry.footing.transport_address,
                ..Footing::default()
            };
            entry.flaps > 0
        };
        let (queue, limit) = match had_session {
            true => (&mut self.lost, MAX_LOST),
            false => (&mut self.strangers, MAX_STRANGERS),
        };
        queue.push_back(key);
        if queue.len() > limit
            && let Some(oldest) = queue.pop_front()
        {
            self.directory.entries.remove(&oldest);
        }
    }

    /// For an LSR that has no adjacency. Returns whether it was in view.
    pub fn forget(&mut self, lsr: Ipv4Addr) -> bool {
        let (entries, is_other) = (&self.directory.entries, |key: &SessionKey| {
            key.peer.lsr != lsr
        });
        let before = entries.len();
        entries.retain(|key, _| is_other(key));
        self.lost.retain(is_other);
        self.strangers.retain(is_other);
        entries.len() < before
    }

    pub fn last_cause(&self, key: SessionKey) -> Option<Cause> {
        let entry = self.directory.entries.get(&key)?;
        entry.last_error.as_ref().map(|(failure, _)| failure.cause)
    }

    pub fn describe(&self, key: SessionKey, footing: Footing) {
        if let Some(mut entry) = self.directory.entries.get_mut(&key) {
            entry.footing = footing;
        }
    }

    pub fn set_restart(&self, key: SessionKey, restart: Option<Restart>) {
        if let Some(mut entry) = self.directory.entries.get_mut(&key) {
            entry.restart = restart;
        }
    }

    pub fn set_state(&self, key: SessionKey, state: State) {
        if let Some(mut entry) = self.directory.entries.get_mut(&key) {
            entry.state = state;
        }
    }

    pub fn establish(&self, key: SessionKey, session: Established) {
        if let Some(mut entry) = self.directory.entries.get_mut(&key) {
            entry.state = State::Operational;
            entry.session = Some((Instant::now(), session));
        }
    }

    /// A session, or an attempt at one, has failed. Returns whether the reason is a new one.
    pub fn fail(&self, key: SessionKey, failure: &Failure) -> bool {
        let Some(mut entry) = self.directory.entries.get_mut(&key) else {
            return false;
        };
        entry.state = State::NonExistent;
        entry.flaps += u64::from(entry.session.take().is_some());
        let earlier = entry.last_error.replace(dated(failure.clone()));
        earlier.is_none_or(|(earlier, _)| earlier != *failure)
    }

    /// A Hello or a connection in the peer's name was refused. That says nothing of a session
    /// that exists.
    pub fn turn_away(&mut self, key: SessionKey, failure: Failure) {
        if !self.directory.entries.contains_key(&key) {
            self.depart(key, None);
        }
        if let Some(mut entry) = self.directory.entries.get_mut(&key)
            && entry.state == State::NonExistent
        {
            entry.last_error = Some(dated(failure));
        }
    }
}
