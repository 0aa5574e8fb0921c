//! Every peer that is up, is failing or was lost, where any thread can read it.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use dashmap::DashMap;
use tokio::time::Instant;

use super::errors::Errors;
use super::meters::{Direction, History};
use super::session::{Established, Stall};
use super::{Cause, Failure, NeighborView, Protection, Restart, SessionKey, StallView, State};
use crate::events::{Events, Kind};
use crate::wire::{Families, LdpId};

/// How many peers without an adjacency stay in view: those that once had a session, and the rest.
/// The limits are apart so that a flood of strangers cannot hide a peer that was lost.
const MAX_LOST: usize = 4096;
const MAX_STRANGERS: usize = 256;

/// A shorter stall is most likely a few lost packets.
const NOTABLE_STALL: Duration = Duration::from_secs(3);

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
    stall: Option<Stall>,
    errors: Errors,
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
    fn stall(&self) -> Option<StallView> {
        let stall = self
            .stall
            .filter(|it| it.since.elapsed() >= NOTABLE_STALL)?;
        Some(StallView {
            unacknowledged_bytes: stall.bytes,
            seconds: stall.since.elapsed().as_secs(),
        })
    }

    fn view(&self, SessionKey { peer, space }: SessionKey) -> NeighborView {
        let since = self.session.as_ref().map(|(since, _)| since);
        let session = self.session.as_ref().map(|(_, session)| session);
        let agreed = session.map(|session| &session.agreement);
        let circuits = agreed.and_then(|agreed| agreed.circuits.as_ref());
        let last_error = self.errors.most_telling();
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
            stall: self.stall(),
            last_loss: self.errors.loss().cloned(),
            obstacle: self.errors.obstacle().cloned(),
            last_error: last_error.map(|dated| dated.failure.clone()),
            last_error_time: last_error.map(|dated| dated.time.clone()),
            messages_sent: session.map_or(0, |session| count(&session.sent)),
            messages_received: session.map_or(0, |session| count(&session.received)),
            sent: self.history.of(Direction::Sent).clone(),
            received: self.history.of(Direction::Received).clone(),
        }
    }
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
        entry.errors.latest().map(|failure| failure.cause)
    }

    /// A Hello has come, which may be the first since the peer's session was lost.
    pub fn hear(&self, key: SessionKey) {
        if let Some(mut entry) = self.directory.entries.get_mut(&key) {
            entry.errors.hello_heard();
        }
    }

    pub fn stall(&self, key: SessionKey) -> Option<StallView> {
        self.directory.entries.get(&key)?.stall()
    }

    pub fn set_stall(&self, key: SessionKey, stall: Option<Stall>) {
        if let Some(mut entry) = self.directory.entries.get_mut(&key) {
            entry.stall = stall;
        }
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
            entry.errors.session_began();
            entry.session = Some((Instant::now(), session));
        }
    }

    /// A session, or an attempt at one, has failed. Returns whether the reason is a new one.
    pub fn fail(&self, key: SessionKey, failure: &Failure) -> bool {
        let Some(mut entry) = self.directory.entries.get_mut(&key) else {
            return false;
        };
        (entry.state, entry.stall) = (State::NonExistent, None);
        if entry.session.take().is_none() {
            return entry.errors.attempt_failed(failure, SystemTime::now());
        }
        entry.flaps += 1;
        entry.errors.session_ended(failure, SystemTime::now());
        true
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
            entry.errors.attempt_failed(&failure, SystemTime::now());
        }
    }
}
