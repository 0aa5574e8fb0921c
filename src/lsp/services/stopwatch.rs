//! How long an LSP takes to be set up or repaired.

use std::time::Duration;

use super::block_stats::BlockStats;
use super::timers::Tick;

/// Milliseconds on the shard's clock. Four bytes without alignment fit in the padding of a block.
type Start = [u8; 4];

#[derive(Clone, Copy, Debug, Default)]
pub enum Stopwatch {
    #[default]
    Stopped,
    SetUp(Start),
    Repair(Start),
}

impl Stopwatch {
    /// A stopwatch that is running keeps its start, since the LSP has been waiting all the while.
    pub fn start(&mut self, phase: fn(Start) -> Self, now: Tick) {
        if matches!(self, Self::Stopped) {
            *self = phase(milliseconds(now).to_ne_bytes());
        }
    }

    pub fn finish(&mut self, now: Tick, stats: &mut BlockStats) {
        let (histogram, began) = match std::mem::take(self) {
            Self::Stopped => return,
            Self::SetUp(began) => (&mut stats.set_ups, began),
            Self::Repair(began) => (&mut stats.repairs, began),
        };
        let elapsed = milliseconds(now).wrapping_sub(u32::from_ne_bytes(began));
        histogram.record(Duration::from_millis(elapsed.into()));
    }
}

fn milliseconds(now: Tick) -> u32 {
    now.since(Tick::START).as_millis() as u32
}
