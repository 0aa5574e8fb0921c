//! When a new session has brought the peer's labels, which IGP synchronization waits for.
//!
//! End-of-LIB says so (RFC 5443 2), but no capability tells whether a peer will send it. So a quiet
//! time counts too, and so does a limit, since a peer's routes may never stop changing.

use std::time::Duration;

use tokio::time::Instant;

use crate::config::Timers;

#[derive(Clone, Copy)]
pub struct SyncTimes {
    quiet: Duration,
    limit: Duration,
}

impl From<&Timers> for SyncTimes {
    fn from(timers: &Timers) -> Self {
        Self {
            quiet: timers.sync_quiet,
            limit: timers.sync_limit,
        }
    }
}

/// The wait for the peer's first advertisement to end.
pub struct FirstLabels {
    quiet_time: Duration,
    /// This is `None` until the peer has begun. A peer that has no label still sends its addresses.
    quiet_at: Option<Instant>,
    limit: Instant,
}

impl FirstLabels {
    pub fn new(times: SyncTimes, now: Instant) -> Self {
        Self {
            quiet_time: times.quiet,
            quiet_at: None,
            limit: now + times.limit,
        }
    }

    /// Notes that addresses or labels have arrived.
    pub fn note_activity(&mut self, now: Instant) {
        self.quiet_at = Some(now + self.quiet_time);
    }

    /// When the wait ends, unless End-of-LIB comes first.
    pub fn deadline(&self) -> Instant {
        self.quiet_at.map_or(self.limit, |it| it.min(self.limit))
    }
}
