//! A compact map whose entries keep their positions, so that a walk can pause and resume.
//!
//! A hash map of a million large values is half empty. Here the values lie side by side, and only
//! a four-byte position is hashed. They lie in small pages, so growing copies nothing and leaves no
//! garbage, and a page that empties goes back to the allocator.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash};

use hashbrown::{DefaultHashBuilder, HashTable};

pub const PAGE: usize = u64::BITS as usize;

#[derive(smart_default::SmartDefault)]
pub struct Table<K, V> {
    pages: Vec<Page<K, V>>,
    /// The pages that have room. The lowest is filled first, so that the highest can empty.
    open: BTreeSet<usize>,
    positions: HashTable<u32>,
    /// The hasher is seeded, because peers choose the keys. The order of a walk does not depend on
    /// it.
    hasher: DefaultHashBuilder,
}

#[derive(smart_default::SmartDefault)]
struct Page<K, V> {
    /// A bit for each slot.
    used: u64,
    slots: Option<Box<Slots<K, V>>>,
}

type Slots<K, V> = [Option<(K, V)>; PAGE];

fn slot<K, V>(pages: &[Page<K, V>], position: usize) -> Option<&(K, V)> {
    pages.get(position / PAGE)?.slots.as_ref()?[position % PAGE].as_ref()
}

impl<K: Hash + Eq, V> Table<K, V> {
    pub fn len(&self) -> usize {
        self.positions.len()
    }

    /// Returns one past the last position. Positions below it may be vacant.
    pub fn end(&self) -> usize {
        let unused = self
            .pages
            .last()
            .map_or(0, |last| last.used.leading_zeros());
        self.pages.len() * PAGE - unused as usize
    }

    pub fn position(&self, key: &K) -> Option<usize> {
        let holds_key = |&position: &u32| self.at(position as usize).is_some_and(|(k, _)| k == key);
        let position = self.positions.find(self.hasher.hash_one(key), holds_key)?;
        Some(*position as usize)
    }

    /// Returns the probable position of `key`, from the index alone and without comparing keys.
    pub fn guess(&self, key: &K) -> Option<usize> {
        let position = self.positions.find(self.hasher.hash_one(key), |_| true)?;
        Some(*position as usize)
    }

    pub fn at(&self, position: usize) -> Option<(&K, &V)> {
        slot(&self.pages, position).map(|(key, value)| (key, value))
    }

    pub fn at_mut(&mut self, position: usize) -> Option<(&K, &mut V)> {
        let slots = self.pages.get_mut(position / PAGE)?.slots.as_mut()?;
        let (key, value) = slots[position % PAGE].as_mut()?;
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
        if self.positions.len() == self.positions.capacity() {
            self.reindex();
        }
        let number = self.open.first().copied().unwrap_or_else(|| {
            self.open.insert(self.pages.len());
            self.pages.push(Page::default());
            self.pages.len() - 1
        });
        let (hash, page) = (self.hasher.hash_one(&key), &mut self.pages[number]);
        let place = page.used.trailing_ones() as usize;
        page.slots
            .get_or_insert_with(|| Box::new([const { None }; PAGE]))[place] = Some((key, value));
        page.used |= 1 << place;
        if page.used == u64::MAX {
            self.open.remove(&number);
        }
        self.index(hash, number * PAGE + place);
        number * PAGE + place
    }

    fn index(&mut self, hash: u64, position: usize) {
        let (pages, hasher) = (&self.pages, &self.hasher);
        self.positions
            .insert_unique(hash, position as u32, |&other| {
                slot(pages, other as usize).map_or(0, |(key, _)| hasher.hash_one(key))
            });
    }

    /// Makes a new index with room to grow. Walking the pages in order is several times quicker
    /// than letting the old index look up each of its keys.
    fn reindex(&mut self) {
        let room = self.len() + self.len() / 2 + 1;
        self.positions = HashTable::new();
        self.positions = HashTable::with_capacity(room);
        for position in 0..self.end() {
            if let Some((key, _)) = self.at(position) {
                self.index(self.hasher.hash_one(key), position);
            }
        }
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.remove_at(self.position(key)?)
    }

    pub fn remove_at(&mut self, position: usize) -> Option<V> {
        let page = self.pages.get_mut(position / PAGE)?;
        let (key, value) = page.slots.as_mut()?[position % PAGE].take()?;
        if page.used == u64::MAX {
            self.open.insert(position / PAGE);
        }
        page.used &= !(1 << (position % PAGE));
        page.slots.take_if(|_| page.used == 0);
        let hash = self.hasher.hash_one(&key);
        if let Ok(entry) = self.positions.find_entry(hash, |&p| p as usize == position) {
            entry.remove();
        }
        while self.pages.pop_if(|last| last.used == 0).is_some() {
            self.open.remove(&self.pages.len());
        }
        if self.positions.capacity() > 16 * self.len() + 1024 {
            self.reindex();
        }
        Some(value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        let slots = self.pages.iter().filter_map(|page| page.slots.as_deref());
        slots.flatten().flatten().map(|(key, value)| (key, value))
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

    #[test]
    fn memory_goes_back_though_the_newest_entry_stays() {
        let mut table = Table::default();
        (0..100_000).for_each(|key| _ = table.insert(key, ()));
        (0..99_999).for_each(|key| _ = table.remove(&key));
        assert_eq!(table.get(&99_999), Some(&()));
        assert_eq!(
            table
                .pages
                .iter()
                .filter(|page| page.slots.is_some())
                .count(),
            1
        );
        assert!(table.positions.capacity() < 2000);
    }
}
