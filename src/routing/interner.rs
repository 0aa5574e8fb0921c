//! Interning. A million routes have few distinct next hops, so each route stores only a small ID.

use std::hash::Hash;
use std::num::NonZeroU32;

use crate::runtime::table::Table;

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

    /// Makes `holder` hold `value` in place of what it held.
    pub fn assign(&mut self, holder: &mut Option<Id>, value: Option<T>) {
        let new = value.map(|value| self.acquire(value));
        if let Some(old) = std::mem::replace(holder, new) {
            self.release(old);
        }
    }

    fn acquire(&mut self, value: T) -> Id {
        let position = self.0.position_or_insert_with(value, || 0);
        if let Some((_, holders)) = self.0.at_mut(position) {
            *holders += 1;
        }
        Id::at(position)
    }

    fn release(&mut self, id: Id) {
        match self.0.at_mut(id.position()) {
            Some((_, holders @ 2..)) => *holders -= 1,
            _ => drop(self.0.remove_at(id.position())),
        }
    }
}
