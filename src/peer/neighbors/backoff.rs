//! How long the active role waits before it connects again.

use std::time::Duration;

use tokio::time::Instant;

use crate::peer::directory::SavedBackoff;
use crate::peer::failure::Cause;

/// The first and the longest wait after a rejected Initialization (RFC 5036 2.5.3).
const AFTER_REJECTION: (Duration, Duration) = (Duration::from_secs(15), Duration::from_secs(120));

/// The first and the longest wait after any other failure, which is likely to pass by itself.
const AFTER_LOSS: (Duration, Duration) = (SHORTEST_WAIT, Duration::from_secs(5));

pub const SHORTEST_WAIT: Duration = Duration::from_millis(250);

/// A session that lasts this long resets the count of losses.
const STABLE_UPTIME: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Backoff {
    rejections: u32,
    losses: u32,
    /// When the wait after the last rejection ends.
    rejected_until: Option<Instant>,
}

impl From<SavedBackoff> for Backoff {
    fn from(saved: SavedBackoff) -> Self {
        Self {
            rejections: saved.rejections,
            losses: 0,
            rejected_until: Some(saved.until),
        }
    }
}

impl Backoff {
    /// The part that outlasts the last adjacency, whose Hellos had this sequence number.
    pub fn save(&self, sequence_number: Option<u32>) -> Option<SavedBackoff> {
        Some(SavedBackoff {
            rejections: self.rejections,
            until: self.rejected_until?,
            sequence_number,
        })
    }

    /// The earliest time at which we may connect.
    pub fn soonest(&self, now: Instant) -> Instant {
        self.rejected_until.unwrap_or(now)
    }

    /// Counts a failure, and returns the wait. `uptime` is there if the session was operational.
    pub fn after(&mut self, cause: Cause, uptime: Option<Duration>, now: Instant) -> Duration {
        if let Some(uptime) = uptime {
            (self.rejections, self.rejected_until) = (0, None);
            if uptime >= STABLE_UPTIME {
                self.losses = 0;
            }
        }
        let is_rejected = matches!(cause, Cause::RejectedByPeer | Cause::RejectedByUs);
        let (count, (first, longest)) = match is_rejected {
            true => (&mut self.rejections, AFTER_REJECTION),
            false => (&mut self.losses, AFTER_LOSS),
        };
        let wait = longest.min(first.saturating_mul(2u32.saturating_pow(*count)));
        *count = count.saturating_add(1);
        if is_rejected {
            self.rejected_until = Some(now + wait);
        }
        wait
    }
}
