//! One deadline queue for all of a shard's actors. actix polls every timer of an actor whenever the
//! actor wakes, which a million blocks could not afford.

use std::collections::BTreeSet;
use std::num::NonZeroU64;
use std::ops::Add;
use std::time::Duration;

use smart_default::SmartDefault;

use super::fec_id::FecId;
use crate::lsp::actor::Recipient;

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

/// A `Tick` in four bytes without alignment, which fit in the padding of a block. It measures up to
/// 49 days, and then starts again from zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShortTick([u8; 4]);

impl ShortTick {
    pub fn milliseconds_until(self, now: Tick) -> u32 {
        (now.0.get() as u32).wrapping_sub(u32::from_ne_bytes(self.0))
    }
}

impl From<Tick> for ShortTick {
    fn from(tick: Tick) -> Self {
        Self((tick.0.get() as u32).to_ne_bytes())
    }
}

/// Tells an actor that its timer has run out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, actix::Message)]
#[rtype(result = "()")]
pub struct RetryTimeout;

/// An actor's only timer. A timer that is stopped or moved leaves the queue, so an actor never gets
/// a timeout that is out of date.
#[derive(Default, PartialEq)]
pub struct Timer(Option<Tick>);

impl Timer {
    /// Whether the timer runs, or has run out and not been stopped since.
    pub fn is_set(&self) -> bool {
        self.0.is_some()
    }
}

/// The actor that a timer belongs to, and that actor's FEC.
pub type TimerOwner = (Recipient<RetryTimeout>, FecId);

#[derive(SmartDefault, getset::CopyGetters)]
pub struct Timers {
    #[getset(get_copy = "pub")]
    #[default(Tick::START)]
    now: Tick,
    queue: BTreeSet<(Tick, TimerOwner)>,
}

impl Timers {
    pub fn advance_to(&mut self, now: Tick) {
        self.now = now;
    }

    /// Starts or moves a timer, or stops it if `at` is None.
    pub fn set(&mut self, timer: &mut Timer, at: Option<Tick>, owner: TimerOwner) {
        if let Some(old) = std::mem::replace(&mut timer.0, at) {
            self.queue.remove(&(old, owner));
        }
        self.queue.extend(at.map(|at| (at, owner)));
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn earliest(&self) -> Option<Tick> {
        self.queue.first().map(|&(at, _)| at)
    }

    pub fn next_due(&self) -> Option<TimerOwner> {
        let &(at, owner) = self.queue.first()?;
        (at <= self.now).then_some(owner)
    }

    /// Removes the timer that is due next if it still belongs to `owner`, and says whether it did.
    pub fn take_due(&mut self, owner: TimerOwner) -> bool {
        self.next_due() == Some(owner) && self.queue.pop_first().is_some()
    }

    pub(super) fn forget(&mut self, fec: FecId) {
        self.queue.retain(|&(_, (_, other))| other != fec);
    }
}
