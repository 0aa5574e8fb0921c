//! One deadline queue for all of a shard's actors. actix polls every timer of an actor at each
//! wake, which a million blocks could not afford.

use std::collections::BTreeSet;
use std::num::NonZeroU64;
use std::ops::Add;
use std::time::Duration;

use super::Context;
use crate::lsp::actor::ActorId;
use crate::wire::Prefix;

/// A time, in milliseconds on the shard's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(NonZeroU64);

impl Tick {
    pub const START: Self = Self(NonZeroU64::MIN);

    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.get().saturating_sub(earlier.0.get()))
    }
}

impl Add<Duration> for Tick {
    type Output = Self;

    fn add(self, delay: Duration) -> Self {
        let milliseconds = delay.as_millis().try_into().unwrap_or(u64::MAX);
        Self(self.0.saturating_add(milliseconds))
    }
}

/// An actor's one timer, which sends it `RetryTimeout`. A timer that is stopped or moved is gone
/// from the queue, so no timeout is ever stale.
#[derive(Debug, Default, PartialEq)]
pub struct Timer(Option<Tick>);

impl Timer {
    pub fn set(&mut self, at: Option<Tick>, ctx: &mut Context) {
        let (prefix, actor) = (ctx.prefix, ctx.queue.current());
        if let Some(old) = std::mem::replace(&mut self.0, at) {
            ctx.alarms.queue.remove(&(old, actor, prefix));
        }
        if let Some(at) = at {
            ctx.alarms.queue.insert((at, actor, prefix));
        }
    }
}

pub struct Timers {
    pub now: Tick,
    queue: BTreeSet<(Tick, ActorId, Prefix)>,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            now: Tick::START,
            queue: BTreeSet::new(),
        }
    }
}

impl Timers {
    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn earliest(&self) -> Option<Tick> {
        self.queue.first().map(|&(at, ..)| at)
    }

    pub fn forget(&mut self, fec: Prefix) {
        self.queue.retain(|&(.., prefix)| prefix != fec);
    }

    pub fn is_due(&self) -> bool {
        self.earliest().is_some_and(|at| at <= self.now)
    }

    pub fn earliest_due(&self) -> Option<(Prefix, ActorId)> {
        let &(_, actor, prefix) = self.queue.first().filter(|_| self.is_due())?;
        Some((prefix, actor))
    }

    /// Removes the earliest timer, if it is still this actor's.
    pub fn take_due(&mut self, prefix: Prefix, actor: ActorId) -> bool {
        self.earliest_due() == Some((prefix, actor)) && self.queue.pop_first().is_some()
    }
}

impl Context {
    pub fn now(&self) -> Tick {
        self.alarms.now
    }
}
