//! Waiting for a condition.

use std::fmt::Debug;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Looks until what it sees is acceptable, and returns that. A failure shows the last sight.
#[track_caller]
pub fn until<T: Debug>(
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
            "gave up waiting for {what}; last saw {seen:#?}"
        );
        sleep(POLL_INTERVAL);
    }
}

#[track_caller]
pub fn until_equal<T, U>(what: &str, look: impl FnMut() -> T, expected: U)
where
    T: Debug + PartialEq<U>,
    U: Debug,
{
    until(&format!("{what} to be {expected:?}"), look, |seen| {
        *seen == expected
    });
}
