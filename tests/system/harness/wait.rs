//! Waiting for what a host shows.

use std::fmt::Debug;
use std::time::Duration;

use crate::support::wait::poll;

/// As [`poll`], at a pace that suits looks which each start a process.
#[track_caller]
pub fn until<T: Debug>(what: &str, look: impl FnMut() -> T, acceptable: impl Fn(&T) -> bool) -> T {
    poll(Duration::from_millis(100), what, look, acceptable)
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
