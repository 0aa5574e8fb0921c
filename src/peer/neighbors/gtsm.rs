//! Whether GTSM is enforced on one neighbor's session (RFC 6720, RFC 7552 9).
//!
//! The two ends agree on GTSM before they connect, and a later G flag decides only for the next
//! session (RFC 6720 2.2). GTSM is *waived* while the session has to cross a router, as when the
//! IGP has costed its link out (RFC 6720 3). No Hello shows such a detour. We learn of it from our
//! own route, or from a connection that stalls while segments are dropped.
//!
//! Only a *trial* can show that the peer's route is direct again: we enforce GTSM, and see whether
//! the connection stalls.

use std::time::Duration;

use tokio::time::Instant;

use super::{Env, Stall};

/// Hellos cause a look-up of the route at most this often.
const ROUTE_INTERVAL: Duration = Duration::from_secs(1);
/// The first and the longest wait before a trial. A failed trial holds the session up for a second
/// or two, so the wait doubles each time.
const FIRST_TRIAL: Duration = Duration::from_secs(60);
const LAST_TRIAL: Duration = Duration::from_secs(3600);
/// We send a KeepAlive as a detour or a trial begins, so a stall that it causes starts this soon.
const PROBE_TIME: Duration = Duration::from_secs(2);
/// Drops alone are weak evidence, so outside a trial the stall must last this long.
const EVIDENCE_TIME: Duration = Duration::from_secs(4);
/// The time for a peer that runs lsrd to gather that evidence, and for our next retransmission.
const PEER_WAIVER_TIME: Duration = Duration::from_secs(9);

/// What the configuration, the adjacencies and the routes say now.
#[derive(Clone, Copy)]
pub struct Conditions {
    pub we_offer: bool,
    pub peer_offers: bool,
    /// Whether there is an adjacency on a kernel interface, in the family of the transport.
    pub has_link: bool,
    /// Whether our route to the peer crosses another router.
    pub is_detoured: bool,
    pub is_connected: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    /// GTSM has nothing to do with the stall, as far as is known yet.
    Wait,
    /// Our GTSM drops the peer's segments.
    Waive,
    /// The peer's GTSM drops our segments, so only a new session can help.
    EndSession,
}

#[derive(Clone, Copy, Default)]
pub struct Gtsm {
    is_agreed: bool,
    has_link: bool,
    is_detoured: bool,
    route_checked: Option<Instant>,
    /// GTSM is waived until this time, because it has dropped the peer's own segments.
    next_trial: Option<Instant>,
    failed_trials: u32,
    /// When the last waiver ended.
    trial_began: Option<Instant>,
    /// When the present connection last showed a sign of crossing a router.
    detour_seen: Option<Instant>,
    /// How many segments GTSM had dropped on the whole host when we last began to enforce it.
    host_drops: u64,
}

impl Gtsm {
    pub fn is_enforced(&self) -> bool {
        self.is_agreed && self.has_link && !self.is_waived()
    }

    pub fn is_waived(&self) -> bool {
        self.is_detoured || self.next_trial.is_some()
    }

    pub fn is_route_check_due(&self, now: Instant) -> bool {
        self.has_link && (self.route_checked).is_some_and(|last| now >= last + ROUTE_INTERVAL)
    }

    /// Takes new conditions. Returns whether to probe the peer, because a detour has just begun.
    pub fn update(&mut self, new: Conditions, now: Instant) -> bool {
        self.is_agreed = new.we_offer
            && match new.is_connected {
                true => self.is_agreed,
                false => new.peer_offers && new.has_link,
            };
        self.has_link = new.has_link;
        self.route_checked = new.we_offer.then_some(now);
        let was_waived = self.is_waived();
        let was_detoured = std::mem::replace(&mut self.is_detoured, new.is_detoured);
        if was_detoured && !new.is_detoured {
            (self.next_trial, self.failed_trials) = (None, 0);
        }
        self.next_trial.take_if(|trial| now >= *trial);
        if was_waived && !self.is_waived() {
            self.trial_began = Some(now);
        }
        let is_new_detour = new.is_connected && new.is_detoured && !was_detoured;
        self.detour_seen = match is_new_detour {
            true => Some(now),
            false => self.detour_seen.filter(|_| new.is_connected),
        };
        is_new_detour && self.is_agreed
    }

    /// Notes the host's count of drops, if GTSM is about to guard a connection. Returns whether it
    /// is.
    pub fn begin_enforcing(&mut self, env: &Env) -> bool {
        if self.is_enforced() {
            self.host_drops = env.host.gtsm_drops();
        }
        self.is_enforced()
    }

    /// Whether the host has dropped a segment since [`Self::begin_enforcing`].
    pub fn has_dropped(&self, env: &Env) -> bool {
        self.is_enforced() && env.host.gtsm_drops() > self.host_drops
    }

    /// Decides whether GTSM causes a stall. Forged segments are dropped too, but they cannot stall
    /// a connection.
    pub fn judge(&self, stall: Stall, env: &Env) -> Verdict {
        let now = env.now;
        let is_trial = (self.trial_began).is_some_and(|began| stall.since <= began + PROBE_TIME);
        let is_evident = stall.is_dropping && (is_trial || now >= stall.since + EVIDENCE_TIME);
        if is_evident && self.has_dropped(env) {
            return Verdict::Waive;
        }
        let has_waited_in_vain = |detour_seen: Instant| {
            stall.since <= detour_seen + PROBE_TIME
                && now >= stall.since.max(detour_seen) + PEER_WAIVER_TIME
        };
        let is_ours_waived = self.is_agreed && self.is_waived();
        match is_ours_waived && self.detour_seen.is_some_and(has_waited_in_vain) {
            true => Verdict::EndSession,
            false => Verdict::Wait,
        }
    }

    pub fn waive(&mut self, now: Instant) {
        let wait = FIRST_TRIAL.saturating_mul(2u32.saturating_pow(self.failed_trials));
        self.failed_trials = self.failed_trials.saturating_add(1);
        (self.next_trial, self.detour_seen) = (Some(now + wait.min(LAST_TRIAL)), Some(now));
    }
}
