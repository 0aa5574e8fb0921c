//! A compact map whose entries keep their positions, so that a walk can pause and resume.
//!
//! A hash map of a million large values is half empty. Here the keys and the values lie side by
//! side in [`Pages`], and only a four-byte position is hashed.

mod index;
mod keys;
mod pages;

use std::borrow::Borrow;
use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use hashbrown::DefaultHashBuilder;

use self::index::Index;
pub use self::keys::{Keys, Prefixes};
pub use self::pages::{PAGE, Pages};
use crate::wire::Prefix;

pub type PrefixMap<V> = Table<Prefix, V, Prefixes>;

#[derive(smart_default::SmartDefault)]
pub struct Table<K, V, S: Keys<K> = Pages<K>> {
    keys: S,
    values: Pages<V>,
    /// The pages that have room. The lowest is filled first, so that the highest can empty.
    open: BTreeSet<usize>,
    index: Index,
    /// The hasher is seeded, because peers choose the keys. The order of a walk does not depend on
    /// it.
    hasher: DefaultHashBuilder,
    key: PhantomData<K>,
}

impl<K: Hash + Eq, V, S: Keys<K>> Table<K, V, S> {
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// Returns one past the last position. Positions below it may be vacant.
    pub fn end(&self) -> usize {
        self.values.end()
    }

    /// The hasher alone multiplies only once, so with some seeds it would put consecutive prefixes
    /// close together in the index.
    fn hash(&self, key: &K) -> u64 {
        self.hasher.hash_one(self.hasher.hash_one(key))
    }

    fn find(&self, hash: u64, key: &K) -> Option<usize> {
        let holds_key = |position| self.keys.get(position).is_some_and(|it| it.borrow() == key);
        self.index.find(hash, holds_key)
    }

    pub fn position(&self, key: &K) -> Option<usize> {
        self.find(self.hash(key), key)
    }

    /// Loads the entries of these keys into the processor's cache, and returns their probable
    /// positions. The loads overlap, whereas looking the keys up would wait for each in turn.
    pub fn prefetch(&self, keys: impl Iterator<Item = K>) -> Vec<usize> {
        let hashes = Vec::from_iter(keys.map(|key| self.hash(&key)));
        hashes.iter().for_each(|&hash| self.index.prefetch(hash));
        let guess = |hash| {
            let position = self.index.find(hash, |_| true)?;
            self.keys.prefetch(position);
            self.values.prefetch(position);
            Some(position)
        };
        hashes.into_iter().filter_map(guess).collect()
    }

    pub fn at(&self, position: usize) -> Option<(S::Key<'_>, &V)> {
        self.keys.get(position).zip(self.values.get(position))
    }

    pub fn at_mut(&mut self, position: usize) -> Option<(S::Key<'_>, &mut V)> {
        self.keys.get(position).zip(self.values.get_mut(position))
    }

    pub fn value_at(&self, position: usize) -> Option<&V> {
        self.values.get(position)
    }

    pub fn value_at_mut(&mut self, position: usize) -> Option<&mut V> {
        self.values.get_mut(position)
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.values.get(self.position(key)?)
    }

    /// The position of `key`, which is added if it is new.
    pub fn position_or_insert_with(&mut self, key: K, value: impl FnOnce() -> V) -> usize {
        let hash = self.hash(&key);
        (self.find(hash, &key)).unwrap_or_else(|| self.add(hash, key, value()))
    }

    /// Returns the value that was replaced.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let hash = self.hash(&key);
        if let Some(position) = self.find(hash, &key) {
            return self.values.insert(position, value);
        }
        self.add(hash, key, value);
        None
    }

    fn add(&mut self, hash: u64, key: K, value: V) -> usize {
        if self.index.is_full() {
            self.reindex();
        }
        let open = self.open.first().copied();
        let vacancy = open.and_then(|page| self.values.vacancy_in(page));
        let position = vacancy.unwrap_or_else(|| self.end().next_multiple_of(PAGE));
        self.keys.insert(position, key);
        self.values.insert(position, value);
        match (open, self.values.vacancy_in(position / PAGE)) {
            (None, _) => _ = self.open.insert(position / PAGE),
            (Some(page), None) => _ = self.open.remove(&page),
            (Some(_), Some(_)) => {}
        }
        self.index.insert(hash, position);
        position
    }

    /// Makes a new index with room to grow. The old index is freed first, to keep the peak low.
    fn reindex(&mut self) {
        self.index = Index::default();
        self.index = Index::for_table(self.len(), self.end());
        let mut hashes = Vec::with_capacity(PAGE);
        for start in (0..self.end()).step_by(PAGE) {
            let hash_at = |at| Some((self.hash(self.keys.get(at)?.borrow()), at));
            hashes.extend((start..start + PAGE).filter_map(hash_at));
            (hashes.iter()).for_each(|&(hash, _)| self.index.prefetch(hash));
            (hashes.drain(..)).for_each(|(hash, position)| self.index.insert(hash, position));
        }
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.remove_at(self.position(key)?)
    }

    pub fn remove_at(&mut self, position: usize) -> Option<V> {
        let key = self.keys.remove(position)?;
        if self.values.vacancy_in(position / PAGE).is_none() {
            self.open.insert(position / PAGE);
        }
        let value = self.values.remove(position);
        self.index.remove(self.hash(&key), position);
        let pages = self.end().div_ceil(PAGE);
        while self.open.last().is_some_and(|&page| page >= pages) {
            self.open.pop_last();
        }
        if self.index.capacity() > 16 * self.len() + 1024 {
            self.reindex();
        }
        value
    }

    pub fn iter(&self) -> impl Iterator<Item = (S::Key<'_>, &V)> {
        let values = self.values.iter();
        values.filter_map(|(position, value)| Some((self.keys.get(position)?, value)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::net::IpAddr;

    use ipnet::IpNet;

    use super::*;

    #[test]
    fn agrees_with_a_standard_map_and_never_moves_an_entry() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut table, mut model) = (Table::<_, _>::default(), BTreeMap::new());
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
        let mut table = Table::<_, _>::default();
        (0..100_000).for_each(|key| _ = table.insert(key, ()));
        (0..99_999).for_each(|key| _ = table.remove(&key));
        assert_eq!(table.get(&99_999), Some(&()));
        assert_eq!(table.values.allocated_pages(), 1);
        assert!(table.index.capacity() < 2000);
    }

    #[test]
    fn prefixes_of_both_families_come_back_as_they_went_in_through_growth_and_churn() {
        let mut random = fastrand::Rng::with_seed(2);
        let (mut table, mut model) = (PrefixMap::default(), BTreeMap::new());
        for step in 0..30_000 {
            let (number, length) = (random.u32(..600) << 22, random.u8(..=32));
            let address = match random.bool() {
                true => IpAddr::from(number.to_be_bytes()),
                false => IpAddr::from((u128::from(number) << 96).to_be_bytes()),
            };
            let key = Prefix::from(IpNet::new_assert(address, length));
            // The table grows, shrinks and grows again.
            if random.u8(..10) < [9, 1, 6][step / 10_000] {
                assert_eq!(table.insert(key, step), model.insert(key, step));
            } else if let Some((&key, _)) = model.range(key..).next() {
                assert_eq!(table.remove(&key), model.remove(&key));
            }
            assert_eq!(table.get(&key), model.get(&key));
        }
        assert!(model.len() > 1000);
        assert_eq!(
            BTreeMap::from_iter(table.iter().map(|it| (it.0, *it.1))),
            model
        );
    }
}
