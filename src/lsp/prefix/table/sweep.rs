//! The order in which registries are brought up to the present epoch.
//!
//! The sweep goes round the table, so a new epoch extends it and does not restart it.

use crate::lsp::services::Epoch;

/// How many passes over the table the sweep had finished at some moment.
#[derive(Clone, Copy)]
pub struct SweepMark(u64);

#[derive(Default)]
pub struct Sweep {
    cursor: usize,
    table_end: usize,
    passes: u64,
    /// How many positions must still be visited to bring all registries up to `epoch`.
    remaining: usize,
    epoch: Epoch,
}

impl Sweep {
    pub fn extend_to(&mut self, epoch: Epoch, table_end: usize) {
        if self.epoch != epoch {
            (self.epoch, self.remaining, self.table_end) = (epoch, table_end, table_end);
        }
    }

    pub fn is_finished(&self) -> bool {
        self.remaining == 0
    }

    pub fn mark(&self) -> SweepMark {
        SweepMark(self.passes)
    }

    /// Whether a whole pass over the table has begun and ended since the mark. While new epochs
    /// keep coming the sweep never finishes, but such a pass has visited every registry.
    pub fn has_passed_all_since(&self, mark: SweepMark) -> bool {
        self.passes >= mark.0 + 2
    }

    /// Returns the next position to visit.
    pub fn next(&mut self) -> Option<usize> {
        self.remaining = self.remaining.checked_sub(1)?;
        if self.cursor >= self.table_end {
            (self.cursor, self.passes) = (0, self.passes + 1);
        }
        self.cursor += 1;
        Some(self.cursor - 1)
    }
}
