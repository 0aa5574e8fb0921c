//! The index of a table, which leads from the hash of a key to the key's position.
//!
//! A general hash table would take twice the memory, since its size is a power of two, and it
//! offers no way to prefetch the slot of a key.

use prefetch_index::prefetch_index;

use super::pages::PAGE;

const EMPTY: u32 = 0;
/// The mark of a removed entry, at which a search must go on.
const REMOVED: u32 = 1;
/// The value that stands for position 0.
const FIRST: u32 = 2;

/// A search starts at a slot that the hash chooses, and goes on until an empty slot.
#[derive(Default)]
pub struct Index {
    /// Each slot has a position in its low bits. Its other bits are a part of the hash, so that a
    /// search seldom looks at a wrong key.
    slots: Vec<u32>,
    position_mask: u32,
    /// How many more of the empty slots may be filled.
    room: usize,
}

impl Index {
    /// Makes an empty index for a table that has `len` entries, all below the position `end`. It
    /// has room for half as many again, and is at most four fifths full.
    pub fn for_table(len: usize, end: usize) -> Self {
        let room = len + len / 2 + 1;
        // A table fills its lowest pages first, so no new position lies far beyond its length.
        let limit = (end.max(room) + PAGE + FIRST as usize).next_power_of_two();
        Self {
            slots: vec![EMPTY; room + room / 4 + 1],
            position_mask: u32::try_from(limit - 1).unwrap_or(u32::MAX),
            room,
        }
    }

    pub fn capacity(&self) -> usize {
        self.slots.len()
    }

    pub fn is_full(&self) -> bool {
        self.room == 0
    }

    fn first_slot(&self, hash: u64) -> usize {
        (((hash >> 32) * self.slots.len() as u64) >> 32) as usize
    }

    fn slot_after(&self, slot: usize) -> usize {
        if slot + 1 == self.slots.len() {
            0
        } else {
            slot + 1
        }
    }

    /// Returns the slot and the position of the first entry for `hash` that `is_wanted`.
    fn search(&self, hash: u64, is_wanted: impl Fn(usize) -> bool) -> Option<(usize, usize)> {
        let mut slot = self.first_slot(hash);
        loop {
            let value = *self.slots.get(slot).filter(|&&value| value != EMPTY)?;
            if (value ^ hash as u32) & !self.position_mask == 0 && value != REMOVED {
                let position = ((value & self.position_mask) - FIRST) as usize;
                if is_wanted(position) {
                    return Some((slot, position));
                }
            }
            slot = self.slot_after(slot);
        }
    }

    pub fn find(&self, hash: u64, is_wanted: impl Fn(usize) -> bool) -> Option<usize> {
        Some(self.search(hash, is_wanted)?.1)
    }

    /// Starts to load the slot for `hash` into the processor's cache, and does not wait for it.
    pub fn prefetch(&self, hash: u64) {
        prefetch_index(&self.slots, self.first_slot(hash));
    }

    /// The index must not be full.
    pub fn insert(&mut self, hash: u64, position: usize) {
        let mut slot = self.first_slot(hash);
        while self.slots[slot] >= FIRST {
            slot = self.slot_after(slot);
        }
        self.room -= usize::from(self.slots[slot] == EMPTY);
        self.slots[slot] = hash as u32 & !self.position_mask | (position as u32 + FIRST);
    }

    pub fn remove(&mut self, hash: u64, position: usize) {
        if let Some((slot, _)) = self.search(hash, |other| other == position) {
            let is_last = self.slots[self.slot_after(slot)] == EMPTY;
            self.slots[slot] = if is_last { EMPTY } else { REMOVED };
            self.room += usize::from(is_last);
        }
    }
}
