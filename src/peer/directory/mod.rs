//! Every peer that is up, is failing or was lost, where any thread can read it.

mod errors;

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use dashmap::DashMap;
use getset::Getters;
use tokio::time::Instant;

use self::errors::Errors;
use super::backoff::SavedBackoff;
use super::failure::{Cause, Failure};
use super::ids::SessionKey;
use super::meters::{Direction, PeerMeters};
use super::session::{Established, Stall};
use super::view::{NeighborView, Protection, Restart, StallView, State};
use crate::config::Config;
use crate::events::{Events, Kind};
use crate::wire::{Families, LdpId};

/// How many peers without an adjacency are kept: those that once had a session, and those that
/// never had one. The limits are separate, so that a flood of the latter cannot hide a peer that
/// was lost.
const MAX_LOST: usize = 4096;
const MAX_NEVER_UP: usize = 256;

/// A stall is shown once it has lasted this long. A shorter one is most likely a few lost packets.
const NOTABLE_STALL: Duration = Duration::from_secs(3);

#[derive(Clone, Default, Getters)]
pub struct Directory {
    entries: Arc<DashMap<SessionKey, Entry>>,
    /// The recent history of adjacencies and sessions.
    #[getset(get = "pub")]
    events: Events,
}

#[derive(Default)]
struct Entry {
    state: State,
    /// Where the peer has been heard since it last had no adjacency.
    interfaces: BTreeSet<Arc<str>>,
    transport: TransportInfo,
    restart: Option<Restart>,
    session: Option<(Instant, Established)>,
    flaps: u64,
    stall: Option<Stall>,
    has_old_password: bool,
    errors: Errors,
    meters: PeerMeters,
    backoff: Option<SavedBackoff>,
}

/// What a peer's adjacencies decide about its session.
#[derive(Clone, Copy, Default)]
pub(super) struct TransportInfo {
    pub address: Option<IpAddr>,
    pub families: Option<Families>,
    pub gtsm: bool,
    pub protection: Option<Protection>,
}

impl Directory {
    /// Every peer in the directory, sorted by LDP Identifier.
    pub fn neighbors(&self) -> Vec<NeighborView> {
        let entries = self.entries.iter();
        let mut views: Vec<_> = entries.map(|entry| entry.view(*entry.key())).collect();
        views.sort_by_key(|view| (view.peer, view.space));
        views
    }
}

impl Entry {
    fn stall(&self, now: Instant) -> Option<StallView> {
        let stall = self.stall.filter(|it| now >= it.since + NOTABLE_STALL)?;
        Some(StallView {
            unacknowledged_bytes: stall.bytes,
            seconds: (now - stall.since).as_secs(),
        })
    }

    fn view(&self, SessionKey { peer, space }: SessionKey) -> NeighborView {
        let since = self.session.as_ref().map(|(since, _)| since);
        let session = self.session.as_ref().map(|(_, session)| session);
        let agreed = session.map(|session| &session.agreement);
        let circuits = agreed.and_then(|agreed| agreed.circuits.as_ref());
        let last_error = self.errors.most_informative();
        let families = self.transport.families.into_iter();
        let count = |messages: &AtomicU64| messages.load(Ordering::Acquire);
        let extensions = session.map(|session| session.extensions.lock().clone());
        let extensions = extensions.unwrap_or_default();
        NeighborView {
            peer,
            description: None,
            interfaces: self.interfaces.iter().map(ToString::to_string).collect(),
            space,
            state: self.state,
            transport_address: self.transport.address,
            address_families: families.flat_map(Families::iter).collect(),
            gtsm: self.transport.gtsm,
            session_protection: self.transport.protection,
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
            recent_failures: self.errors.recent_failures(),
            stall: self.stall(Instant::now()),
            has_old_password: self.has_old_password,
            last_loss: self.errors.loss().clone(),
            obstacle: self.errors.obstacle().clone(),
            last_error: last_error.map(|dated| dated.failure.clone()),
            last_error_time: last_error.map(|dated| dated.time.clone()),
            messages_sent: session.map_or(0, |session| count(&session.sent)),
            messages_received: session.map_or(0, |session| count(&session.received)),
            sent: self.meters.traffic(Direction::Sent).clone(),
            received: self.meters.traffic(Direction::Received).clone(),
        }
    }
}

/// The directory's one writer, which keeps it bounded.
pub(super) struct DirectoryWriter {
    directory: Directory,
    /// The entries without an adjacency, oldest first, by whether they ever had a session.
    lost: VecDeque<SessionKey>,
    never_up: VecDeque<SessionKey>,
}

impl DirectoryWriter {
    pub fn new(directory: Directory) -> Self {
        Self {
            directory,
            lost: VecDeque::new(),
            never_up: VecDeque::new(),
        }
    }

    pub fn add_event(&self, kind: Kind, peer: LdpId, text: impl ToString) {
        self.directory.events().of_peer(kind, peer, text);
    }

    /// Notes a peer's first adjacency. Returns the back-off that was saved when it lost its last.
    pub fn add_neighbor(&mut self, key: SessionKey, meters: PeerMeters) -> Option<SavedBackoff> {
        self.lost.retain(|other| *other != key);
        self.never_up.retain(|other| *other != key);
        let mut entry = self.directory.entries.entry(key).or_default();
        entry.meters = meters;
        entry.interfaces.clear();
        entry.backoff.take()
    }

    /// Notes that a peer has no adjacency. Its entry stays until newer ones push it out.
    pub fn remove_neighbor(&mut self, key: SessionKey, backoff: Option<SavedBackoff>) {
        let had_session = {
            let mut entry = self.directory.entries.entry(key).or_default();
            entry.backoff = backoff;
            entry.transport = TransportInfo {
                address: entry.transport.address,
                ..TransportInfo::default()
            };
            entry.flaps > 0
        };
        let (queue, limit) = match had_session {
            true => (&mut self.lost, MAX_LOST),
            false => (&mut self.never_up, MAX_NEVER_UP),
        };
        queue.push_back(key);
        if queue.len() > limit
            && let Some(oldest) = queue.pop_front()
        {
            self.directory.entries.remove(&oldest);
        }
    }

    /// Deletes the entries of an LSR that has no adjacency. Returns whether there were any.
    pub fn forget(&mut self, lsr: Ipv4Addr) -> bool {
        let entries = &self.directory.entries;
        let is_other = |key: &SessionKey| key.peer.lsr != lsr;
        let before = entries.len();
        entries.retain(|key, _| is_other(key));
        self.lost.retain(is_other);
        self.never_up.retain(is_other);
        entries.len() < before
    }

    pub fn last_cause(&self, key: SessionKey) -> Option<Cause> {
        let entry = self.directory.entries.get(&key)?;
        entry.errors.latest().map(|failure| failure.cause)
    }

    pub fn stall(&self, key: SessionKey, now: Instant) -> Option<StallView> {
        self.directory.entries.get(&key)?.stall(now)
    }

    fn update(&self, key: SessionKey, change: impl FnOnce(&mut Entry)) {
        self.directory.entries.entry(key).and_modify(change);
    }

    pub fn set_stall(&self, key: SessionKey, stall: Option<Stall>) {
        self.update(key, |entry| entry.stall = stall);
    }

    pub fn set_has_old_password(&self, key: SessionKey, has_old_password: bool) {
        self.update(key, |entry| entry.has_old_password = has_old_password);
    }

    pub fn set_transport(&self, key: SessionKey, transport: TransportInfo) {
        self.update(key, |entry| entry.transport = transport);
    }

    pub fn set_restart(&self, key: SessionKey, restart: Option<Restart>) {
        self.update(key, |entry| entry.restart = restart);
    }

    pub fn set_state(&self, key: SessionKey, state: State) {
        self.update(key, |entry| entry.state = state);
    }

    /// Records a Hello, which may be the first since the peer's session was lost.
    pub fn record_hello(&self, key: SessionKey) {
        self.update(key, |entry| entry.errors.hello_heard());
    }

    /// Records where a Hello in the peer's name has arrived.
    pub fn record_interface(&self, key: SessionKey, name: Arc<str>) {
        self.update(key, |entry| _ = entry.interfaces.insert(name));
    }

    /// Returns the LSRs that `old` had an interface or a target for, and `new` has not.
    pub fn retired(&self, old: &Config, new: &Config) -> Vec<Ipv4Addr> {
        let mut neighbors = self.directory.neighbors();
        neighbors.retain(|it| it.is_sought_by(old) && !it.is_sought_by(new));
        neighbors.iter().map(|it| it.peer.lsr).collect()
    }

    /// Records that a session has become operational.
    pub fn record_session(&self, key: SessionKey, session: Established, now: Instant) {
        self.update(key, |entry| {
            (entry.state, entry.session) = (State::Operational, Some((now, session)));
            entry.errors.session_began();
        });
    }

    /// Records why a session or an attempt ended. Returns whether the reason is a new one.
    pub fn record_failure(&self, key: SessionKey, failure: &Failure) -> bool {
        let Some(mut entry) = self.directory.entries.get_mut(&key) else {
            return false;
        };
        (entry.state, entry.stall, entry.has_old_password) = (State::NonExistent, None, false);
        if entry.session.take().is_none() {
            return entry.errors.attempt_failed(failure, SystemTime::now());
        }
        entry.flaps += 1;
        entry.errors.session_ended(failure, SystemTime::now());
        true
    }

    /// Records that a Hello or a connection in the peer's name was refused. If the peer has a
    /// session, the refusal says nothing about it, and is not shown.
    pub fn record_refusal(&mut self, key: SessionKey, failure: &Failure) {
        if !self.directory.entries.contains_key(&key) {
            self.remove_neighbor(key, None);
        }
        if let Some(mut entry) = self.directory.entries.get_mut(&key)
            && entry.state == State::NonExistent
        {
            entry.errors.attempt_failed(failure, SystemTime::now());
        }
    }
}
