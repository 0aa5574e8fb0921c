//! Graceful restart (RFC 3478): helping a peer through its restart, and what we announce of ours.
//!
//! The shards keep a lost session's labels for as long as its [`LabelLease`] is held. To help a
//! peer is therefore to hold that lease, and to go on reporting the peer's links.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use super::env::{Env, Timer};
use super::failure::{Cause, Failure};
use super::ids::{ChannelId, ConnectionId, SessionKey};
use super::session::Command;
use super::view::Restart;
use crate::events::Kind;
use crate::lsp::{LabelLease, Link};
use crate::telemetry::metrics::RESTARTING_PEERS;
use crate::wire::RestartTimers;

/// A peer that fails again during its recovery may not have refreshed every label of the session
/// before, so the labels of two sessions are kept.
const MAX_KEPT_SESSIONS: usize = 2;

#[derive(Default)]
pub struct RestartHelper {
    /// The operational sessions whose peers support graceful restart.
    capable: BTreeMap<SessionKey, Capable>,
    /// The peers that we are helping, with or without an adjacency.
    restarting: BTreeMap<SessionKey, RestartingPeer>,
    /// The lost sessions of peers that can only help. Such a peer goes on sending packets with our
    /// labels, as we asked it to.
    helping_us: BTreeMap<SessionKey, Arc<LabelLease>>,
    /// After our own restart, when our stale entries are removed.
    holding_until: Option<Instant>,
    links_changed: bool,
}

/// A session's connection, the timers of the peer's Initialization, and the lease on its labels.
type Capable = (ConnectionId, RestartTimers, Arc<LabelLease>);

#[derive(Default)]
struct RestartingPeer {
    /// The leases of its lost sessions, oldest first.
    leases: Vec<Arc<LabelLease>>,
    /// Its adjacencies that ended while it had no session.
    links: BTreeMap<ChannelId, Link>,
}

impl RestartHelper {
    /// Notes that we have restarted gracefully, and hold stale entries until `time`.
    pub fn hold_until(&mut self, time: Instant) {
        self.holding_until = Some(time);
    }

    /// The sessions of an LSR that we are helping through a restart.
    pub fn restarting_sessions(&self, lsr: Ipv4Addr) -> Vec<SessionKey> {
        let keys = self.restarting.keys().copied();
        keys.filter(|key| key.peer.lsr == lsr).collect()
    }

    /// Whether the labels of a lost session with this peer are kept.
    pub fn is_helping(&self, key: SessionKey) -> bool {
        self.restarting.contains_key(&key)
    }

    /// Whether a restarting peer's ended adjacency on this interface is kept.
    pub fn keeps_link(&self, key: SessionKey, interface: &str) -> bool {
        let mut links = (self.restarting.get(&key).into_iter()).flat_map(|it| it.links.values());
        links.any(|link| link.interface.as_deref() == Some(interface))
    }

    pub fn update_gauge(&self, env: &Env) {
        (env.metrics.gauge(&RESTARTING_PEERS, [])).set(self.restarting.len() as f64);
    }

    /// The connections of the peers that would help us through a restart.
    pub fn capable_connections(&self) -> Vec<ConnectionId> {
        self.capable.values().map(|&(id, ..)| id).collect()
    }

    /// The timers for our Initialization (RFC 3478 2).
    pub fn own_timers(&self, key: SessionKey, env: &Env) -> Option<RestartTimers> {
        let own = &env.config.graceful_restart;
        // If only the session failed, and not this router, we have kept everything.
        let has_kept_all = self.restarting.contains_key(&key) || self.helping_us.contains_key(&key);
        let timers = own.enabled.then(|| RestartTimers {
            reconnect: own.reconnect_time,
            recovery: match has_kept_all {
                true => own.recovery_time,
                false => self.holding_until.unwrap_or(env.now) - env.now,
            },
        });
        (key.space == 0).then_some(timers.unwrap_or_default())
    }

    /// Notes that a session is operational. If the peer was restarting, its recovery begins
    /// (RFC 3478 3.3).
    pub fn session_up(&mut self, key: SessionKey, session: Option<Capable>, env: &mut Env) {
        let recovery = (session.as_ref()).map_or(Duration::ZERO, |(_, it, _)| it.recovery);
        self.capable.extend(session.map(|session| (key, session)));
        self.release_own_labels(key, env);
        match recovery.min(env.config.graceful_restart.max_recovery_time) {
            _ if !self.restarting.contains_key(&key) => {}
            Duration::ZERO => self.stop_helping(key, "it has preserved nothing", env),
            time => self.enter(Restart::Recovering, key, time, env),
        }
    }

    /// Notes that a session has ended, and starts to help the peer if it may be restarting. The
    /// caller closes the connection afterwards.
    pub fn session_down(&mut self, key: SessionKey, failure: &Failure, env: &mut Env) {
        let Some((connection, theirs, lease)) = self.capable.remove(&key) else {
            return;
        };
        let config = env.config.clone();
        let own = &config.graceful_restart;
        let has_room = self.restarting.contains_key(&key)
            || self.restarting.len() + self.helping_us.len() < config.limits.adjacencies;
        if !may_be_restart(failure) {
            withdraw_labels(connection, env);
        }
        if !may_be_restart(failure) || !has_room {
            self.stop_helping(key, "its session has ended for good", env);
        } else if theirs.reconnect.is_zero() {
            if own.enabled {
                env.start_timer(Timer::OwnReconnect(key), own.reconnect_time);
                self.helping_us.insert(key, lease);
            }
            self.stop_helping(key, "it preserves nothing", env);
        } else {
            let leases = &mut self.restarting.entry(key).or_default().leases;
            leases.push(lease);
            leases.drain(..leases.len().saturating_sub(MAX_KEPT_SESSIONS));
            let time = theirs.reconnect.min(own.max_reconnect_time);
            self.enter(Restart::Reconnecting, key, time, env);
        }
    }

    fn enter(&self, phase: Restart, key: SessionKey, time: Duration, env: &mut Env) {
        env.start_timer(Timer::PeerRestart(key), time);
        env.directory.set_restart(key, Some(phase));
        let time = humantime::format_duration(time);
        let text = format!("{phase}: its labels are kept for {time}");
        info!(peer = %key.peer, "graceful restart, {text}");
        env.directory.add_event(Kind::Restart, key.peer, text);
        self.update_gauge(env);
    }

    /// Drops a restarting peer's stale labels and links.
    pub fn stop_helping(&mut self, key: SessionKey, reason: &str, env: &mut Env) {
        if let Some(restarting) = self.restarting.remove(&key) {
            self.links_changed |= !restarting.links.is_empty();
            env.timers.cancel(Timer::PeerRestart(key));
            env.directory.set_restart(key, None);
            let peer = key.peer;
            info!(%peer, reason, "graceful restart, over: any stale labels are removed");
            (env.directory).add_event(Kind::Restart, peer, format_args!("over: {reason}"));
            self.update_gauge(env);
        }
    }

    /// Stops keeping the labels that we gave to a peer that can only help.
    pub fn release_own_labels(&mut self, key: SessionKey, env: &mut Env) {
        self.helping_us.remove(&key);
        env.timers.cancel(Timer::OwnReconnect(key));
    }

    /// Forgets every session, and drops everything that is kept of lost ones.
    pub fn stop_all(&mut self, reason: &str, env: &mut Env) {
        for key in Vec::from_iter(self.restarting.keys().copied()) {
            self.stop_helping(key, reason, env);
        }
        self.helping_us.clear();
        self.capable.clear();
    }

    /// Notes that an adjacency has ended. A restarting peer sends no Hellos but goes on forwarding,
    /// so `link` is kept until the help ends.
    pub fn keep_link(&mut self, key: SessionKey, id: ChannelId, link: Option<Link>) {
        if let Some(restarting) = self.restarting.get_mut(&key) {
            restarting.links.remove(&id);
            restarting.links.extend(link.map(|link| (id, link)));
        }
    }

    /// The links that are kept for restarting peers.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        (self.restarting.values()).flat_map(|it| it.links.values().cloned())
    }

    /// Whether a kept link has been dropped since the last call.
    pub fn take_links_changed(&mut self) -> bool {
        std::mem::take(&mut self.links_changed)
    }
}

/// Withdraws all our labels before a session ends for good. Otherwise the peer could not tell that
/// we are not restarting, and would keep them.
pub fn withdraw_labels(connection: ConnectionId, env: &mut Env) {
    if env.config.graceful_restart.enabled {
        env.command(connection, Command::WithdrawAll);
    }
}

/// Whether the peer or the network ended the session, and the peer had not withdrawn its labels.
fn may_be_restart(failure: &Failure) -> bool {
    use Cause::*;
    match failure.cause {
        ClosedByPeer => !failure.is_final,
        ConnectionLost | KeepaliveExpired | HoldExpired | LinkDown | RouteNotDirect => true,
        _ => false,
    }
}
