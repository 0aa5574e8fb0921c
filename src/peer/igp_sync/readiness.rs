//! Whether LDP is ready on one link (RFC 5443 2).
//!
//! A router has one cost for a whole LAN. So only a router that is new on the LAN waits for all its
//! neighbors (RFC 6138 4). A link that is ready stays so for as long as any neighbor is ready.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use getset::{CopyGetters, Getters};
use tokio::time::Instant;

use super::{Env, Parts, SessionKey, SyncState, review_by};
use crate::net::Interface;

/// How long a router that is new on a LAN waits for neighbors that have no session. It is the usual
/// hold time, within which each end has heard the other's Hellos.
const SESSION_WAIT: Duration = Duration::from_secs(15);

#[derive(CopyGetters, Getters)]
pub struct Readiness {
    #[getset(get_copy = "pub")]
    state: SyncState,
    /// The neighbors whose labels are installed, or are kept while they restart.
    #[getset(get = "pub")]
    ready: BTreeSet<SessionKey>,
    /// The other neighbors on the link.
    #[getset(get = "pub")]
    awaited: Vec<SessionKey>,
    /// Since when some neighbor has been ready.
    first_ready: Option<Instant>,
    /// After our own restart, until when the last run's entries over this link are kept.
    preserved_until: Option<Instant>,
}

impl Readiness {
    pub fn new(preserved_until: Option<Instant>) -> Self {
        Self {
            state: preserved_until.map_or(SyncState::LinkDown, |_| SyncState::Preserved),
            ready: BTreeSet::new(),
            awaited: Vec::new(),
            first_ready: None,
            preserved_until,
        }
    }

    /// Judges the link afresh. `interface` is `None` if the host has no such interface.
    pub fn review(&mut self, interface: Option<&Interface>, parts: Parts, env: &mut Env) {
        self.state = match interface.filter(|it| it.up) {
            Some(interface) if interface.carries_mpls => {
                self.sort_neighbors(&interface.name, parts, env);
                self.judge(parts, env)
            }
            unfit => {
                *self = Self::new(None);
                unfit.map_or(SyncState::LinkDown, |_| SyncState::CarriesNoLabels)
            }
        };
    }

    fn sort_neighbors(&mut self, name: &str, parts: Parts, env: &mut Env) {
        let mut heard = BTreeMap::<SessionKey, Instant>::new();
        for channel in parts.adjacencies.on_interface(name) {
            for (&peer, adjacency) in channel.adjacencies() {
                let since = heard.entry(channel.key(peer)).or_insert(adjacency.since());
                *since = adjacency.since().min(*since);
            }
        }
        let helper = parts.restart_helper;
        self.ready.retain(|&key| match heard.contains_key(&key) {
            true => parts.labels_installed(key).is_some() || helper.is_helping(key),
            false => helper.keeps_link(key, name),
        });
        self.awaited.clear();
        for (key, since) in heard {
            // If the session is older than the link, the peer's address on the link may still be
            // on its way. No End-of-LIB will follow that Address message.
            let due = parts.labels_installed(key).map(|time| match time < since {
                true => since + env.config.timers.sync_quiet,
                false => time,
            });
            if self.ready.contains(&key) || due.is_some_and(|due| has_come(due, env)) {
                self.ready.insert(key);
            } else {
                self.awaited.push(key);
            }
        }
    }

    fn judge(&mut self, parts: Parts, env: &mut Env) -> SyncState {
        let has_session = (self.awaited.iter()).any(|&key| parts.neighbors.is_operational(key));
        if self.ready.is_empty() {
            self.first_ready = None;
            return match self.preserved_until {
                Some(end) if !has_come(end, env) => SyncState::Preserved,
                _ if has_session => SyncState::AwaitingLabels,
                _ if self.awaited.is_empty() => SyncState::NoNeighbor,
                _ => SyncState::NoSession,
            };
        }
        self.preserved_until = None;
        let wait = match has_session {
            true => env.config.timers.sync_limit,
            false => env.config.timers.sync_limit.min(SESSION_WAIT),
        };
        let end_of_wait = *self.first_ready.get_or_insert(env.now) + wait;
        if !self.state.is_ready() && !self.awaited.is_empty() && !has_come(end_of_wait, env) {
            SyncState::AwaitingNeighbors
        } else if (self.ready.iter()).any(|&key| parts.labels_installed(key).is_some()) {
            SyncState::Ready
        } else {
            SyncState::Preserved
        }
    }
}

/// Whether `time` has come. If it has not, the links are reviewed when it does.
fn has_come(time: Instant, env: &mut Env) -> bool {
    if env.now < time {
        review_by(time, env);
    }
    env.now >= time
}
