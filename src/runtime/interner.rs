//! Interning. A million routes or entries have few distinct next hops, so each stores only a small ID.

use std::hash::Hash;
use std::num::NonZeroU32;

use super::table::Table;

/// Equal values have the same ID while either is held.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id(NonZeroU32);

/// Values, each with a count of its holders.
#[derive(smart_default::SmartDefault)]
pub struct Interner<T>(Table<T, u32>);

impl Id {
    pub fn at(position: usize) -> Self {
        Self(NonZeroU32::MIN.saturating_add(position as u32))
    }

    pub fn position(self) -> usize {
        self.0.get() as usize - 1
    }
}

impl<T: Hash + Eq> Interner<T> {
    pub fn get(&self, id: Option<Id>) -> Option<&T> {
        Some(self.0.at(id?.position())?.0)
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|(value, _)| value)
    }

    /// Makes `holder` hold `value` in place of what it held.
    pub fn assign(&mut self, holder: &mut Option<Id>, value: Option<T>) {
        let new = value.map(|value| self.acquire(value));
        if let Some(old) = std::mem::replace(holder, new) {
            self.release(old);
        }
    }

    /// Adds a holder of `value`, who must `release` the ID in the end.
    pub fn acquire(&mut self, value: T) -> Id {
        let position = self.0.position_or_insert_with(value, || 0);
        if let Some(holders) = self.0.value_at_mut(position) {
            *holders += 1;
        }
        Id::at(position)
    }

    /// Adds a holder of a value that has a holder already.
    pub fn share(&mut self, id: Id) -> Id {
        if let Some(holders) = self.0.value_at_mut(id.position()) {
            *holders += 1;
        }
        id
    }

    pub fn release(&mut self, id: Id) {
        match self.0.value_at_mut(id.position()) {
            Some(holders @ 2..) => *holders -= 1,
            _ => drop(self.0.remove_at(id.position())),
        }
    }
}
