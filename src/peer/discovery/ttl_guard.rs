//! Whether GTSM is enforced on one neighbor's session (RFC 6720, RFC 7552 9).
//!
//! The two ends agree on it before they connect, and a later G flag decides only for the next
//! session (RFC 6720 2.2). GTSM is *waived* while the session has to cross a router, as when the IGP
//! has costed its link out (RFC 6720 3). No Hello can show that. Our own route does, or else a
//! connection that has stalled while its segments are dropped.

use std::time::Duration;

use tokio::time::Instant;

use crate::peer::session::Stall;

/// Hellos have the route looked up no more often than this.
const ROUTE_INTERVAL: Duration = Duration::from_secs(1);
/// Only a trial shows that the peer's route is direct again. One that fails holds the session up
/// for a second or two, so the wait before the next doubles.
const FIRST_TRIAL: Duration = Duration::from_secs(60);
const LAST_TRIAL: Duration = Duration::from_secs(3600);
/// A KeepAlive follows a detour or a trial at once, so any stall of theirs begins within this time.
const PROBE_TIME: Duration = Duration::from_secs(2);
/// Drops alone are weak evidence, so outside a trial the stall must last this long.
const EVIDENCE_TIME: Duration = Duration::from_secs(4);
/// This is time for a peer like us to gather that evidence, and for our next retransmission.
const PEER_WAIVER_TIME: Duration = Duration::from_secs(9);

/// What the configuration, the adjacencies and the routes say now.
#[derive(Clone, Copy)]
pub struct Terms {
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
    /// It is ours that drops the peer's segments.
    Waive,
    /// It is the peer's that drops ours, so only a new session can help.
    EndSession,
}

#[derive(Default)]
pub struct TtlGuard {
    is_agreed: bool,
    has_link: bool,
    is_detoured: bool,
    route_checked: Option<Instant>,
    /// It is waived until then, because it has dropped the peer's own segments.
    next_trial: Option<Instant>,
    failed_trials: u32,
    /// When the last waiver ended.
    trial_began: Option<Instant>,
    /// When the present connection last showed a sign of crossing a router.
    lengthened: Option<Instant>,
    /// How many segments GTSM had dropped on the whole host when it was last imposed.
    host_drops: u64,
}

impl TtlGuard {
    pub fn is_enforced(&self) -> bool {
        self.is_agreed && self.has_link && !self.is_waived()
    }

    pub fn is_waived(&self) -> bool {
        self.is_detoured || self.next_trial.is_some()
    }

    pub fn is_route_check_due(&self, now: Instant) -> bool {
        self.has_link && (self.route_checked).is_some_and(|last| now >= last + ROUTE_INTERVAL)
    }

    /// Returns whether the peer should be probed, because our route has just begun to go round.
    pub fn follow(&mut self, terms: Terms, now: Instant) -> bool {
        self.is_agreed = terms.we_offer
            && match terms.is_connected {
                true => self.is_agreed,
                false => terms.peer_offers && terms.has_link,
            };
        self.has_link = terms.has_link;
        self.route_checked = terms.we_offer.then_some(now);
        let was_waived = self.is_waived();
        let was_detoured = std::mem::replace(&mut self.is_detoured, terms.is_detoured);
        if was_detoured && !terms.is_detoured {
            (self.next_trial, self.failed_trials) = (None, 0);
        }
        self.next_trial.take_if(|trial| now >= *trial);
        if was_waived && !self.is_waived() {
            self.trial_began = Some(now);
        }
        let has_lengthened = terms.is_connected && terms.is_detoured && !was_detoured;
        self.lengthened = match has_lengthened {
            true => Some(now),
            false => self.lengthened.filter(|_| terms.is_connected),
        };
        has_lengthened && self.is_agreed
    }

    /// Starts the count against which [`has_dropped`](Self::has_dropped) is judged.
    pub fn count_from(&mut self, host_drops: u64) {
        self.host_drops = host_drops;
    }

    pub fn has_dropped(&self, host_drops: impl FnOnce() -> u64) -> bool {
        self.is_enforced() && host_drops() > self.host_drops
    }

    /// Forged segments are dropped too, but they cannot stall a connection.
    pub fn judge(&self, stall: Stall, host_drops: impl FnOnce() -> u64, now: Instant) -> Verdict {
        let is_trial = (self.trial_began).is_some_and(|began| stall.since <= began + PROBE_TIME);
        let is_evident = stall.is_dropping && (is_trial || now >= stall.since + EVIDENCE_TIME);
        if is_evident && self.has_dropped(host_drops) {
            return Verdict::Waive;
        }
        let is_in_vain = |lengthened: Instant| {
            stall.since <= lengthened + PROBE_TIME
                && now >= stall.since.max(lengthened) + PEER_WAIVER_TIME
        };
        match self.is_agreed && self.is_waived() && self.lengthened.is_some_and(is_in_vain) {
            true => Verdict::EndSession,
            false => Verdict::Wait,
        }
    }

    pub fn waive(&mut self, now: Instant) {
        let wait = FIRST_TRIAL.saturating_mul(2u32.saturating_pow(self.failed_trials));
        self.failed_trials = self.failed_trials.saturating_add(1);
        (self.next_trial, self.lengthened) = (Some(now + wait.min(LAST_TRIAL)), Some(now));
    }
}
