//! A compact map whose entries keep their positions, so that a walk can pause and resume.
//!
//! A hash map of a million large values is half empty. Here the values lie side by side, and only
//! a four-byte position is hashed.

use std::hash::{BuildHasher, Hash};

use hashbrown::{DefaultHashBuilder, HashTable};

pub struct Table<K, V> {
    slots: Vec<Option<(K, V)>>,
    vacant: Vec<u32>,
    positions: HashTable<u32>,
    /// Seeded, because peers choose keys. The order of a walk does not depend on it.
    hasher: DefaultHashBuilder,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            vacant: Vec::new(),
            positions: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
        }
    }
}

impl<K: Hash + Eq, V> Table<K, V> {
    pub fn len(&self) -> usize {
        self.positions.len()
    }

    /// One past the last position. Positions below it may be vacant.
    pub fn end(&self) -> usize {
        self.slots.len()
    }

    pub fn position(&self, key: &K) -> Option<usize> {
        let holds_key = |&position: &u32| self.at(position as usize).is_some_and(|(k, _)| k == key);
        let position = self.positions.find(self.hasher.hash_one(key), holds_key)?;
        Some(*position as usize)
    }

    pub fn at(&self, position: usize) -> Option<(&K, &V)> {
        let (key, value) = self.slots.get(position)?.as_ref()?;
        Some((key, value))
    }

    pub fn at_mut(&mut self, position: usize) -> Option<(&K, &mut V)> {
        let (key, value) = self.slots.get_mut(position)?.as_mut()?;
        Some((key, value))
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        Some(self.at(self.position(key)?)?.1)
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        Some(self.at_mut(self.position(key)?)?.1)
    }

    /// The position of `key`, which is added if it is new.
    pub fn position_or_insert_with(&mut self, key: K, value: impl FnOnce() -> V) -> usize {
        self.position(&key)
            .unwrap_or_else(|| self.add(key, value()))
    }

    /// Returns the value that was replaced.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        if let Some(old) = self.get_mut(&key) {
            return Some(std::mem::replace(old, value));
        }
        self.add(key, value);
        None
    }

    fn add(&mut self, key: K, value: V) -> usize {
        let hash = self.hasher.hash_one(&key);
        let position = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            (self.slots.len() - 1) as u32
        });
        self.slots[position as usize] = Some((key, value));
        let (slots, hasher) = (&self.slots, &self.hasher);
        self.positions.insert_unique(hash, position, |&other| {
            let entry = slots[other as usize].as_ref();
            entry.map_or(0, |(key, _)| hasher.hash_one(key))
        });
        position as usize
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.remove_at(self.position(key)?)
    }

    pub fn remove_at(&mut self, position: usize) -> Option<V> {
        let (key, value) = self.slots.get_mut(position)?.take()?;
        let hash = self.hasher.hash_one(&key);
        if let Ok(entry) = self.positions.find_entry(hash, |&p| p as usize == position) {
            entry.remove();
        }
        self.vacant.push(position as u32);
        if self.positions.is_empty() {
            *self = Self::default();
        }
        Some(value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.slots.iter().flatten().map(|(key, value)| (key, value))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn agrees_with_a_standard_map_and_never_moves_an_entry() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut table, mut model) = (Table::default(), BTreeMap::new());
        let mut positions = BTreeMap::new();
        for value in 0..20_000 {
            let key = random.u8(..100);
            if random.bool() {
                assert_eq!(table.insert(key, value), model.insert(key, value));
                let position = table.position(&key);
                assert_eq!(*positions.entry(key).or_insert(position), position);
            } else {
                assert_eq!(table.remove(&key), model.remove(&key));
                positions.remove(&key);
            }
            assert_eq!(table.len(), model.len());
        }
        let entries: BTreeMap<_, _> = table.iter().map(|(&key, &value)| (key, value)).collect();
        assert_eq!(entries, model);
        assert!(table.end() <= 100, "vacant positions are reused");
    }
}
