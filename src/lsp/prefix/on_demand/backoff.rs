//! When to ask again for a label that was refused or withdrawn (RFC 7032 4.3.2).

use std::time::Duration;

use crate::lsp::prefix::prelude::*;
use crate::lsp::services::ShortTick;

/// The longest wait is this many times `request-backoff`.
const LONGEST_WAIT: u32 = 8;
/// The first wait after a failure that routing is likely to end by itself. The waits double, so an
/// LSP is never late by more than the time for which the routes disagreed.
pub const SHORT_WAIT: Duration = Duration::from_millis(20);
/// A binding that lasts this long counts as a success. A peer that maps before it looks for a route
/// withdraws sooner.
const LASTING_BINDING: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Backoff {
    /// The failures whose waits start at `request-backoff`.
    slow_failures: u8,
    /// The failures whose waits start at `SHORT_WAIT`.
    fast_failures: u8,
    bound_since: Option<ShortTick>,
}

impl Backoff {
    /// Notes when the label came. Only a binding that lasts clears the count of failures, because a
    /// peer with independent control maps first, and withdraws when it finds that it has no route.
    pub fn note_binding(&mut self, ctx: &Context) {
        self.bound_since.get_or_insert(ctx.now().into());
    }

    pub fn has_failed(&self) -> bool {
        self.slow_failures > 0 || self.fast_failures > 0
    }

    /// Counts a failure, and returns when to ask again: at once the first time.
    pub fn note_failure(&mut self, cause: Cause, ctx: &Context) -> Tick {
        let (now, base) = (ctx.now(), ctx.config().timers.request_backoff);
        let lasted = self.bound_since.take().map(|it| it.milliseconds_until(now));
        let lasted = lasted.map(|milliseconds| Duration::from_millis(milliseconds.into()));
        if lasted >= Some(base) {
            self.slow_failures = 0;
        }
        if lasted >= Some(LASTING_BINDING) {
            self.fast_failures = 0;
        }
        // The session holds the next request until the peer has labels again.
        if cause == Cause::NoLabelDownstream {
            return now;
        }
        // A peer without a route holds a Queue Request until it has one, so such a request may be
        // repeated soon. The long wait is for a peer that refuses with No Route instead (RFC 7032
        // 5).
        let is_transient = lasted.is_some() || cause == Cause::Loop;
        let (failures, first_wait) = match ctx.config().labels.queue_requests && is_transient {
            true => (&mut self.fast_failures, SHORT_WAIT),
            false => (&mut self.slow_failures, base),
        };
        let earlier = std::mem::replace(failures, failures.saturating_add(1));
        match earlier.checked_sub(1) {
            None => now,
            Some(doublings) => now + doubled(first_wait, doublings).min(base * LONGEST_WAIT),
        }
    }
}

pub fn doubled(wait: Duration, times: u8) -> Duration {
    wait.saturating_mul(1 << times.min(31))
}
