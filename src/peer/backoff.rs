//! How long the active role waits before it connects again.

use std::time::Duration;

use tokio::time::Instant;

use super::failure::Cause;

/// The first and the longest wait after a rejected Initialization (RFC 5036 2.5.3).
const AFTER_REJECTION: (Duration, Duration) = (Duration::from_secs(15), Duration::from_secs(120));

/// The first and the longest wait after any other failure, which is likely to pass by itself.
const AFTER_LOSS: (Duration, Duration) = (SHORTEST_WAIT, Duration::from_secs(5));

pub const SHORTEST_WAIT: Duration = Duration::from_millis(250);

/// A session that lasts this long resets the count of losses.
const STABLE_UPTIME: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Default)]
pub struct Backoff {
    rejections: u32,
    losses: u32,
    /// When the wait after the last rejection ends.
    rejected_until: Option<Instant>,
}

/// A back-off that outlasts a peer's adjacencies, and the Configuration Sequence Number of the
/// peer's last Hello.
pub type SavedBackoff = (Backoff, Option<u32>);

impl Backoff {
    /// Saves the back-off if there has been a rejection. Other failures are not remembered.
    pub fn save(self, sequence_number: Option<u32>) -> Option<SavedBackoff> {
        (self.rejected_until).map(|_| (Self { losses: 0, ..self }, sequence_number))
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
