//! How long an actor waits before it restarts. The delay grows while failures follow each other.

use std::time::Duration;

use metrics::Counter;

use crate::telemetry::metrics::{ACTOR_RESTARTS, Metrics};

const SHORTEST_DELAY: Duration = Duration::from_millis(100);
/// The delay doubles up to this many times: to 25.6 s.
const MOST_DOUBLINGS: u32 = 8;
/// After this long without a failure, the next one counts as the first.
const QUIET: Duration = Duration::from_secs(60);

#[derive(getset::CopyGetters)]
pub struct RestartDelay {
    counter: Counter,
    last: Duration,
    /// How many failures have come close together.
    #[getset(get_copy = "pub")]
    recent: u32,
}

impl RestartDelay {
    pub fn new(actor: &str, metrics: &Metrics) -> Self {
        Self {
            counter: metrics.counter(&ACTOR_RESTARTS, [actor]),
            last: Duration::ZERO,
            recent: 0,
        }
    }

    /// Counts a failure, and returns the delay before the restart. `now` may count from any instant.
    pub fn after_failure(&mut self, now: Duration) -> Duration {
        if now > std::mem::replace(&mut self.last, now) + QUIET {
            self.recent = 0;
        }
        self.counter.increment(1);
        self.recent = self.recent.saturating_add(1);
        SHORTEST_DELAY * (1 << (self.recent - 1).min(MOST_DOUBLINGS))
    }
}
