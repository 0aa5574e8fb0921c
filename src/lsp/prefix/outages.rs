//! Which of a shard's FECs are down, and since when.
//!
//! A FEC is down while it is *broken* or *lost*. It is broken if an advertised label leads nowhere,
//! or if a wanted LSP is not up. It is lost if it had a label from its next hop, and now has none
//! although it still has a route. A FEC that is up costs nothing here.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;

use crate::lsp::services::Tick;

/// How many outages have a starting time of their own. Further outages share one time, so each of
/// them takes only two bits.
const MAX_DATED: usize = 4096;

/// FECs are named by their positions in the table.
#[derive(Default)]
pub struct Outages {
    down: FixedBitSet,
    lost: FixedBitSet,
    count: usize,
    dated: BTreeMap<usize, Tick>,
    /// When the first outage began that `dated` had no room for.
    undated_since: Option<Tick>,
}

impl Outages {
    pub fn is_down(&self, position: usize) -> bool {
        self.down.contains(position)
    }

    pub fn is_lost(&self, position: usize) -> bool {
        self.lost.contains(position)
    }

    /// Records that a FEC has lost its last label from a next hop.
    pub fn note_loss(&mut self, position: usize, now: Tick) {
        self.lost.grow_and_insert(position);
        self.begin(position, now);
    }

    /// Records the state of a FEC. A loss ends for good once the FEC no longer `lacks_label`.
    pub fn update(&mut self, position: usize, is_broken: bool, lacks_label: bool, now: Tick) {
        if !lacks_label && self.is_lost(position) {
            self.lost.remove(position);
        }
        match is_broken || self.is_lost(position) {
            true => self.begin(position, now),
            false => self.end(position),
        }
    }

    fn begin(&mut self, position: usize, now: Tick) {
        if self.is_down(position) {
            return;
        }
        self.down.grow_and_insert(position);
        self.count += 1;
        match self.dated.len() < MAX_DATED {
            true => _ = self.dated.insert(position, now),
            false => _ = self.undated_since.get_or_insert(now),
        }
    }

    fn end(&mut self, position: usize) {
        if !self.is_down(position) {
            return;
        }
        self.down.remove(position);
        self.count -= 1;
        self.dated.remove(&position);
        if self.count == self.dated.len() {
            self.undated_since = None;
        }
    }

    /// Returns when the FEC went down, if it is down.
    pub fn since(&self, position: usize) -> Option<Tick> {
        let undated = || self.undated_since.filter(|_| self.is_down(position));
        self.dated.get(&position).copied().or_else(undated)
    }

    /// The FECs that are down, in the table's order.
    pub fn positions(&self) -> impl Iterator<Item = usize> {
        self.down.ones().take(self.count)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_count_is_exact_while_the_times_are_bounded() {
        let (mut outages, count) = (Outages::default(), 2 * MAX_DATED);
        let at = |position: usize| Tick::START + Duration::from_secs(position as u64);
        (0..count).for_each(|position| outages.note_loss(position, at(position)));
        assert!(outages.positions().eq(0..count));
        assert_eq!(outages.dated.len(), MAX_DATED);
        assert_eq!(outages.since(7), Some(at(7)));
        assert_eq!(outages.since(count - 1), Some(at(MAX_DATED)));

        (1..count).for_each(|position| outages.update(position, false, false, at(count)));
        assert!(outages.positions().eq([0]));
        assert_eq!(outages.since(count - 1), None);
    }

    #[test]
    fn a_fec_that_never_had_a_label_is_down_only_while_it_is_broken() {
        let mut outages = Outages::default();
        outages.update(3, true, true, Tick::START);
        assert!(outages.is_down(3));
        outages.update(3, false, true, Tick::START);
        assert!(!outages.is_down(3));
    }
}
