//! How long an LSP takes to be set up or repaired.

use super::block_stats::BlockStats;
use super::timers::{ShortTick, Tick};

/// Each variant holds its start.
#[derive(Clone, Copy, Debug, Default)]
pub enum Stopwatch {
    #[default]
    Stopped,
    SetUp(ShortTick),
    Repair(ShortTick),
}

impl Stopwatch {
    /// A stopwatch that is running keeps its start, since the LSP has been waiting all the while.
    pub fn start(&mut self, phase: fn(ShortTick) -> Self, now: Tick) {
        if matches!(self, Self::Stopped) {
            *self = phase(now.into());
        }
    }

    pub fn finish(&mut self, now: Tick, stats: &mut BlockStats) {
        let (histogram, began) = match std::mem::take(self) {
            Self::Stopped => return,
            Self::SetUp(began) => (&mut stats.set_ups, began),
            Self::Repair(began) => (&mut stats.repairs, began),
        };
        histogram.record(began.milliseconds_until(now));
    }
}
