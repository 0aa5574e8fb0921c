//! The positions of a table whose entries must be resolved again.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;

/// Positions are taken in the order of their marking, so an entry that keeps changing cannot
/// starve the others.
#[derive(Default)]
pub struct DirtySet {
    queue: VecDeque<u32>,
    is_queued: FixedBitSet,
}

impl DirtySet {
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn mark(&mut self, position: usize) {
        self.is_queued.grow((position + 1).next_power_of_two());
        if !self.is_queued.put(position) {
            self.queue.push_back(position as u32);
        }
    }

    /// Marks every position below `end`.
    pub fn mark_all(&mut self, end: usize) {
        (0..end).for_each(|position| self.mark(position));
    }

    /// After this many calls of `take`, every position that is marked now has been taken.
    pub fn cycle_length(&self) -> usize {
        self.is_queued.len()
    }

    pub fn take(&mut self) -> Option<usize> {
        let position = self.queue.pop_front()? as usize;
        self.is_queued.remove(position);
        if self.queue.is_empty() {
            self.queue = VecDeque::new();
        }
        Some(position)
    }
}

#[cfg(test)]
mod tests {
    use std::iter::from_fn;

    use super::*;

    #[test]
    fn a_position_marked_again_waits_for_the_others() {
        let mut dirty = DirtySet::default();
        for position in [3, 63, 64, 700, 3] {
            dirty.mark(position);
        }
        assert_eq!(dirty.take(), Some(3));
        dirty.mark(3);
        assert_eq!(Vec::from_iter(from_fn(|| dirty.take())), [63, 64, 700, 3]);
    }

    #[test]
    fn marking_all_counts_each_position_once() {
        let mut dirty = DirtySet::default();
        dirty.mark(5);
        dirty.mark_all(128);
        assert!(from_fn(|| dirty.take()).eq([5].into_iter().chain(0..5).chain(6..128)));
    }
}
