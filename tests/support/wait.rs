//! Waiting for a condition.

use std::fmt::Debug;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn wait_until(what: &str, holds: impl FnMut() -> bool) {
    poll(Duration::from_millis(10), what, holds, |&holds| holds);
}

/// Looks until what it sees is acceptable, and returns that. A failure shows the last sight.
#[track_caller]
pub fn poll<T: Debug>(
    interval: Duration,
    what: &str,
    mut look: impl FnMut() -> T,
    acceptable: impl Fn(&T) -> bool,
) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let seen = look();
        if acceptable(&seen) {
            return seen;
        }
        assert!(
            Instant::now() < deadline,
            "gave up waiting: {what}; last saw {seen:#?}"
        );
        sleep(interval);
    }
}
