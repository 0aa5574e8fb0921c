//! How long the active role waits before it connects again.

use std::time::Duration;

use crate::peer::Cause;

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
}

impl Backoff {
    /// The wait after a failure. `uptime` is that of the session, if it became operational.
    pub fn after(&mut self, cause: Cause, uptime: Option<Duration>) -> Duration {
        if let Some(uptime) = uptime {
            self.rejections = 0;
            if uptime >= STABLE {
                self.losses = 0;
            }
        }
        let (count, (first, longest)) = match cause {
            Cause::RejectedByPeer | Cause::RejectedByUs => (&mut self.rejections, REJECTED),
            _ => (&mut self.losses, LOST),
        };
        let wait = first.saturating_mul(2u32.saturating_pow(*count));
        *count = count.saturating_add(1);
        wait.min(longest)
    }
}
