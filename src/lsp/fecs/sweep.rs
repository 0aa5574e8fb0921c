//! The sweep that brings every registry up to the present epoch, a chunk at a time.
//!
//! It goes round the table, so a new epoch extends it and does not restart it.

use super::{CHUNK, Fecs};
use crate::lsp::peers::Epoch;
use crate::runtime::table::PAGE;

/// How often the sweep has come to the end of the table.
#[derive(Clone, Copy, Default)]
pub struct Pass(u64);

#[derive(Default)]
pub struct Sweep {
    cursor: usize,
    lap_length: usize,
    lap: Pass,
    /// How many registries it has yet to visit, to bring all up to `epoch`.
    remaining: usize,
    epoch: Epoch,
}

impl Fecs {
    pub fn is_behind(&mut self) -> bool {
        self.resolve();
        if self.sweep.epoch != self.ctx.peers.sweep_epoch {
            self.sweep.epoch = self.ctx.peers.sweep_epoch;
            self.sweep.remaining = self.registries.end();
            self.sweep.lap_length = self.registries.end();
        }
        self.sweep.remaining > 0 || !self.ctx.peers.orphaned.is_clear()
    }

    pub fn lap(&self) -> Pass {
        self.sweep.lap
    }

    /// Whether every registry has caught up since then. While epochs keep coming the sweep never
    /// ends, but one whole lap is enough.
    pub fn has_swept_since(&mut self, then: Pass) -> bool {
        !self.is_behind() || self.sweep.lap.0 >= then.0 + 2
    }

    /// Brings the next chunk of registries up to date.
    pub fn sweep(&mut self) {
        if !self.is_behind() {
            return;
        }
        for page in Vec::from_iter(self.ctx.peers.orphaned.ones().take(CHUNK / PAGE)) {
            self.ctx.peers.orphaned.remove(page);
            (page * PAGE..(page + 1) * PAGE).for_each(|position| self.refresh(position));
        }
        for _ in 0..CHUNK.min(self.sweep.remaining) {
            if self.is_outbox_full() {
                return;
            }
            if self.sweep.cursor >= self.sweep.lap_length {
                (self.sweep.cursor, self.sweep.lap) = (0, Pass(self.sweep.lap.0 + 1));
            }
            self.refresh(self.sweep.cursor);
            self.sweep.cursor += 1;
            self.sweep.remaining -= 1;
        }
    }

    fn refresh(&mut self, position: usize) {
        self.catch_up(position);
        self.retire_if_needless(position);
    }
}
