//! How long an LSP takes to be set up or repaired.

use std::time::Duration;

use super::{Context, Tick};

/// Each start is in milliseconds on the shard's clock, cut short to keep blocks small.
#[derive(Clone, Copy, Debug, Default)]
pub enum Stopwatch {
    #[default]
    Stopped,
    SetUp(u32),
    Repair(u32),
}

impl Stopwatch {
    /// One that is running goes on, since the LSP has been waiting all the while.
    pub fn start(&mut self, phase: fn(u32) -> Self, ctx: &Context) {
        if matches!(self, Self::Stopped) {
            *self = phase(now(ctx));
        }
    }

    pub fn finish(&mut self, ctx: &mut Context) {
        let now = now(ctx);
        let (histogram, began) = match std::mem::take(self) {
            Self::Stopped => return,
            Self::SetUp(began) => (&mut ctx.census.set_ups, began),
            Self::Repair(began) => (&mut ctx.census.repairs, began),
        };
        histogram.record(Duration::from_millis(now.wrapping_sub(began).into()));
    }
}

fn now(ctx: &Context) -> u32 {
    ctx.now().since(Tick::START).as_millis() as u32
}
