//! When to ask again for a label that was refused or withdrawn (RFC 7032 4.3.2).

use super::Cause;
use crate::lsp::context::{Context, Tick};

/// From `request-backoff` to eight times that.
const MOST_DOUBLINGS: u8 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Backoff {
    failures: u8,
    bound_since: Option<Tick>,
}

impl Backoff {
    /// A label alone proves nothing: an independent peer maps first, and withdraws when it finds
    /// that it has no route. Only a binding that lasts clears the count.
    pub fn bound(&mut self, ctx: &Context) {
        self.bound_since.get_or_insert(ctx.now());
    }

    pub fn has_failed(&self) -> bool {
        self.failures > 0
    }

    /// Counts a failure, and returns when to ask again: at once the first time.
    pub fn failed(&mut self, cause: Cause, ctx: &Context) -> Tick {
        let (now, base) = (ctx.now(), ctx.config.timers.request_backoff);
        let bound_since = self.bound_since.take();
        if bound_since.is_some_and(|since| now.since(since) >= base) {
            self.failures = 0;
        }
        // The session holds the next request until the peer has labels again.
        if cause == Cause::NoLabelDownstream {
            return now;
        }
        let earlier = self.failures;
        self.failures = earlier.saturating_add(1);
        match earlier.checked_sub(1) {
            None => now,
            Some(doublings) => now + base * (1 << doublings.min(MOST_DOUBLINGS)),
        }
    }
}
