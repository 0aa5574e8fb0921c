//! How long the active role waits before it connects again.

use std::time::Duration;

use tokio::time::Instant;

use crate::peer::Cause;
use crate::peer::directory::Penalty;

/// After a rejected Initialization (RFC 5036 2.5.3).
const REJECTED: (Duration, Duration) = (Duration::from_secs(15), Duration::from_secs(120));

/// After any other failure, which is likely to pass by itself.
const LOST: (Duration, Duration) = (SOONEST, Duration::from_secs(5));

pub const SOONEST: Duration = Duration::from_millis(250);

/// A session that lasted this long shows that the trouble before it has passed.
const STABLE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Backoff {
    rejections: u32,
    losses: u32,
    /// When the wait after the last rejection ends.
    barred_until: Option<Instant>,
}

impl From<Penalty> for Backoff {
    fn from(penalty: Penalty) -> Self {
        Self {
            rejections: penalty.rejections,
            losses: 0,
            barred_until: Some(penalty.until),
        }
    }
}

impl Backoff {
    /// What should outlast the last adjacency, whose Hellos had this Configuration Sequence Number.
    pub fn penalty(&self, sequence_number: Option<u32>) -> Option<Penalty> {
        Some(Penalty {
            rejections: self.rejections,
            until: self.barred_until?,
            sequence_number,
        })
    }

    pub fn soonest(&self) -> Instant {
        self.barred_until.unwrap_or_else(Instant::now)
    }

    /// The wait after a failure. `uptime` is that of the session, if it became operational.
    pub fn after(&mut self, cause: Cause, uptime: Option<Duration>) -> Duration {
        if let Some(uptime) = uptime {
            (self.rejections, self.barred_until) = (0, None);
            if uptime >= STABLE {
                self.losses = 0;
            }
        }
        let rejected = matches!(cause, Cause::RejectedByPeer | Cause::RejectedByUs);
        let (count, (first, longest)) = match rejected {
            true => (&mut self.rejections, REJECTED),
            false => (&mut self.losses, LOST),
        };
        let wait = first
            .saturating_mul(2u32.saturating_pow(*count))
            .min(longest);
        *count = count.saturating_add(1);
        if rejected {
            self.barred_until = Some(Instant::now() + wait);
        }
        wait
    }
}
