//! What follows when a neighbor's session comes up, ends, or fails to come up.

use std::sync::Arc;

use tokio::time::Instant;
use tracing::{debug, info, warn};

use super::neighbor::{Attempt, PATIENCE};
use super::rediscovery::REDISCOVERY_WAIT;
use super::restart::may_be_restart;
use super::{Discovery, Timer};
use crate::events::Kind;
use crate::lsp::LabelLease;
use crate::peer::session::{ConnectionId, Established};
use crate::peer::{Cause, Ending, Failure, SessionKey};

impl Discovery {
    pub(super) fn establish(
        &mut self,
        key: SessionKey,
        id: ConnectionId,
        session: Established,
        lease: Arc<LabelLease>,
    ) {
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        neighbor.attempt = Attempt::Operational(id, Instant::now());
        neighbor.meters.session_began();
        neighbor.rediscoveries = 0;
        let peer_restart = session.agreement.graceful_restart();
        neighbor.restart = peer_restart.map(|timers| (timers, lease));
        let (peer, agreed) = (key.peer, &session.agreement);
        let (advertisement, keepalive) = (agreed.advertisement, agreed.keepalive_time);
        let role = if neighbor.is_active() {
            "active"
        } else {
            "passive"
        };
        info!(%peer, %role, %advertisement, keepalive, "session up");
        let text = format_args!("{advertisement}, in the {role} role");
        self.registrar.note(Kind::SessionUp, peer, text);
        let labels = &self.config.labels;
        if labels.loop_detection && agreed.peer_path_vector_limit != Some(labels.max_hops) {
            let theirs = agreed.peer_path_vector_limit.unwrap_or(0);
            warn!(%peer, ours = labels.max_hops, theirs, "the path vector limits differ");
        }
        self.registrar.establish(key, session);
        self.welcome_back(key, peer_restart);
        self.reconsider(key, None);
    }

    /// Ends the neighbor's session or its attempt at one, and arranges for the next.
    pub(super) fn end_attempt(&mut self, key: SessionKey, mut ending: Ending) {
        self.blame_gtsm(key, &mut ending.failure);
        // Either end's KeepAlive timer may be the one that ends a stall.
        if let Cause::KeepaliveExpired | Cause::ClosedByPeer = ending.failure.cause
            && let Some(stall) = self.registrar.stall(key)
        {
            ending.failure.text += &format!("; {stall}");
        }
        if !may_be_restart(&ending.failure) {
            self.take_labels_back(key);
        }
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        let (failure, session) = (ending.failure.clone(), neighbor.session());
        let restart = neighbor.restart.take();
        let uptime = match std::mem::replace(&mut neighbor.attempt, Attempt::Idle) {
            Attempt::Operational(_, since) => Some(since.elapsed()),
            Attempt::Connecting(_, task) => {
                task.abort();
                None
            }
            Attempt::Idle | Attempt::Initializing(_) => None,
        };
        if neighbor.is_active() {
            let wait = neighbor.backoff.after(failure.cause, uptime);
            self.timers.set_after(Timer::Retry(key), wait);
        } else if uptime.is_some() {
            self.timers.set_after(Timer::Patience(key), PATIENCE);
        }
        if uptime.is_some() {
            self.record_flap(key, &failure);
        } else {
            self.record_failure(key, &failure);
        }
        if let Some((timers, lease)) = restart {
            self.see_off(key, &failure, timers, lease);
        }
        if let Some(id) = session {
            self.dismiss(id, ending);
            self.follow_gtsm(key);
        }
    }

    fn record_flap(&mut self, key: SessionKey, failure: &Failure) {
        info!(peer = %key.peer, cause = %failure.cause, reason = %failure, "session down");
        self.registrar.note(Kind::SessionDown, key.peer, failure);
        self.registrar.fail(key, failure);
        let Some(neighbor) = self.neighbors.get(&key) else {
            return;
        };
        neighbor.meters.session_ended();
        self.timers
            .set_after(Timer::Rediscover(key), REDISCOVERY_WAIT);
        self.amend_adjacencies(key, |adjacency| adjacency.owes_answer = true);
    }

    /// A failure that repeats is logged once.
    pub(super) fn record_failure(&self, key: SessionKey, failure: &Failure) {
        let (peer, cause) = (key.peer, failure.cause);
        let expected = matches!(
            cause,
            Cause::Shutdown | Cause::LinkDown | Cause::HoldExpired
        );
        if self.registrar.fail(key, failure) && !expected {
            warn!(%peer, %cause, reason = %failure, "no session");
            self.registrar.note(Kind::SessionFailed, peer, failure);
        } else {
            debug!(%peer, %cause, reason = %failure, "no session");
        }
    }
}
