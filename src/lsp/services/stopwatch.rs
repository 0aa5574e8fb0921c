//! How long an LSP takes to be set up or repaired.

use std::time::Duration;

use super::block_stats::BlockStats;
use super::timers::Tick;

/// Each variant holds its start, in milliseconds on the shard's clock. 32 bits keep blocks small.
#[derive(Clone, Copy, Debug, Default)]
pub enum Stopwatch {
    #[default]
    Stopped,
    SetUp(u32),
    Repair(u32),
}

impl Stopwatch {
    /// A stopwatch that is running keeps its start, since the LSP has been waiting all the while.
    pub fn start(&mut self, phase: fn(u32) -> Self, now: Tick) {
        if matches!(self, Self::Stopped) {
            *self = phase(milliseconds(now));
        }
    }

    pub fn finish(&mut self, now: Tick, stats: &mut BlockStats) {
        let (histogram, began) = match std::mem::take(self) {
            Self::Stopped => return,
            Self::SetUp(began) => (&mut stats.set_ups, began),
            Self::Repair(began) => (&mut stats.repairs, began),
        };
        let elapsed = milliseconds(now).wrapping_sub(began);
        histogram.record(Duration::from_millis(elapsed.into()));
    }
}

fn milliseconds(now: Tick) -> u32 {
    now.since(Tick::START).as_millis() as u32
}
