//! Holds cells until their frame is complete. Sending only whole frames keeps merged VCs from
//! interleaving (RFC 3035 2), and keeps a frame intact when its VC is connected elsewhere.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use super::DropReason;
use super::atm::{Cell, MAX_CELLS};
use crate::runtime::poll::Deadlines;
use crate::switch::LocalLabel;

/// The longest time from a frame's first cell to its last.
pub const TIMEOUT: Duration = Duration::from_secs(1);
/// The largest number of cells that all frames together may hold.
pub const CAPACITY: usize = 1 << 16;

#[derive(Default)]
pub struct Reassembly {
    /// The incomplete frames. None stands for a dropped frame, whose remaining cells are discarded.
    open: BTreeMap<LocalLabel, Option<Vec<Cell>>>,
    deadlines: Deadlines<LocalLabel>,
    held: usize,
}

impl Reassembly {
    /// Returns the frame that `cell` completes. A frame fails only once.
    pub fn add(
        &mut self,
        circuit: LocalLabel,
        cell: Cell,
        now: Instant,
    ) -> Result<Option<Vec<Cell>>, DropReason> {
        let frame = self.open.entry(circuit).or_insert_with(|| {
            self.deadlines.set(circuit, now + TIMEOUT);
            Some(Vec::new())
        });
        if let Some(cells) = frame {
            cells.push(cell);
            self.held += 1;
        }
        let reason = match frame {
            _ if cell.is_last() => return Ok(self.close(circuit)),
            Some(cells) if cells.len() == MAX_CELLS => DropReason::TooLong,
            Some(_) if self.held > CAPACITY => DropReason::Congestion,
            _ => return Ok(None),
        };
        self.held -= frame.take().map_or(0, |cells| cells.len());
        Err(reason)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.deadlines.next()
    }

    /// Drops a frame that has timed out, and returns its circuit.
    pub fn pop_late(&mut self, now: Instant) -> Option<LocalLabel> {
        loop {
            let circuit = self.deadlines.pop_due(now)?;
            if self.close(circuit).is_some() {
                return Some(circuit);
            }
        }
    }

    fn close(&mut self, circuit: LocalLabel) -> Option<Vec<Cell>> {
        self.deadlines.cancel(circuit);
        let cells = self.open.remove(&circuit)??;
        self.held -= cells.len();
        Some(cells)
    }
}
