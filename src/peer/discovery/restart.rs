//! Graceful restart (RFC 3478): helping a peer through its own, and what we announce of ours.
//!
//! To help is to hold on to the lost session's [`LabelLease`], and to its links, which keeps its labels
//! in the shards.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use super::channel::ChannelId;
use super::{Discovery, Timer};
use crate::events::Kind;
use crate::lsp::{LabelLease, Link};
use crate::peer::session::Command;
use crate::peer::{Cause, Failure, Restart, SessionKey};
use crate::wire::RestartTimers;

/// A peer that fails again in its recovery may not have refreshed every label of the time before.
const MOST_SESSIONS: usize = 2;

#[derive(Default)]
pub struct Help {
    /// Oldest first.
    sessions: Vec<Arc<LabelLease>>,
    /// Its adjacencies that ended while it was away.
    pub links: BTreeMap<ChannelId, Link>,
}

impl Discovery {
    /// For our Initialization.
    pub(super) fn restart_timers(&self, key: SessionKey) -> Option<RestartTimers> {
        let own = &self.config.graceful_restart;
        let timers = RestartTimers {
            reconnect: own.reconnect_time,
            // If it was only the session that failed, we have kept everything.
            recovery: match self.helped.contains_key(&key) || self.helpers.contains_key(&key) {
                true => own.recovery_time,
                false => self
                    .holding_until
                    .map_or(Duration::ZERO, |until| until - Instant::now()),
            },
        };
        let timers = own.enabled.then_some(timers);
        (key.space == 0).then_some(timers.unwrap_or_default())
    }

    /// The session has come up, and the peer has said what it preserved.
    pub(super) fn welcome_back(&mut self, key: SessionKey, theirs: Option<RestartTimers>) {
        self.dismiss_helper(key);
        let recovery = theirs.unwrap_or_default().recovery;
        match recovery.min(self.config.graceful_restart.max_recovery_time) {
            _ if !self.helped.contains_key(&key) => {}
            Duration::ZERO => self.end_help(key, "it has preserved nothing"),
            time => self.help_for(key, Restart::Recovering, time),
        }
    }

    /// An operational session has ended, and is about to be dismissed.
    pub(super) fn see_off(
        &mut self,
        key: SessionKey,
        failure: &Failure,
        theirs: RestartTimers,
        lease: Arc<LabelLease>,
    ) {
        let own = &self.config.graceful_restart;
        let has_room = self.helped.contains_key(&key)
            || self.helped.len() + self.helpers.len() < self.config.limits.adjacencies;
        if !may_be_restart(failure) || !has_room {
            return self.end_help(key, "its session has ended for good");
        }
        if theirs.reconnect.is_zero() {
            if own.enabled {
                self.timers
                    .set_after(Timer::Helper(key), own.reconnect_time);
                self.helpers.insert(key, lease);
            }
            return self.end_help(key, "it preserves nothing");
        }
        let time = theirs.reconnect.min(own.max_reconnect_time);
        let sessions = &mut self.helped.entry(key).or_default().sessions;
        sessions.push(lease);
        sessions.drain(..sessions.len().saturating_sub(MOST_SESSIONS));
        self.help_for(key, Restart::Reconnecting, time);
    }

    fn help_for(&mut self, key: SessionKey, phase: Restart, time: Duration) {
        self.timers.set_after(Timer::Help(key), time);
        self.registrar.set_restart(key, Some(phase));
        let text = format!(
            "{phase}: its labels are kept for {}",
            humantime::format_duration(time)
        );
        info!(peer = %key.peer, "graceful restart, {text}");
        self.registrar.note(Kind::Restart, key.peer, text);
        self.restarting_peers.set(self.helped.len() as f64);
    }

    pub(super) fn end_help(&mut self, key: SessionKey, why: &str) {
        if let Some(help) = self.helped.remove(&key) {
            self.links_changed |= !help.links.is_empty();
            self.timers.cancel(Timer::Help(key));
            self.registrar.set_restart(key, None);
            info!(
                peer = %key.peer,
                reason = why,
                "graceful restart, over: any stale labels are removed"
            );
            self.registrar
                .note(Kind::Restart, key.peer, format_args!("over: {why}"));
            self.restarting_peers.set(self.helped.len() as f64);
        }
    }

    pub(super) fn dismiss_helper(&mut self, key: SessionKey) {
        self.helpers.remove(&key);
        self.timers.cancel(Timer::Helper(key));
    }

    /// A helper cannot tell that we are not restarting, unless we take our labels back.
    pub(super) fn take_labels_back(&self, key: SessionKey) {
        if let Some(neighbor) = self.neighbors.get(&key)
            && let Some(id) = neighbor.session()
            && neighbor.restart.is_some()
            && self.config.graceful_restart.enabled
        {
            self.command(id, Command::WithdrawAll);
        }
    }
}

/// Whether it was the peer, or the way to it, that ended the session, and without a farewell.
pub fn may_be_restart(failure: &Failure) -> bool {
    use Cause::*;
    !failure.is_farewell
        && matches!(
            failure.cause,
            ConnectionLost
                | ClosedByPeer
                | KeepaliveExpired
                | HoldExpired
                | LinkDown
                | RouteNotDirect
        )
}
