//! The ways in which a table keeps its keys, by position and apart from its values.

use std::borrow::Borrow;

use super::pages::Pages;
use crate::wire::{Ipv4Prefix, Prefix};

pub trait Keys<K>: Default {
    /// A key, or a reference to a key.
    type Key<'a>: Borrow<K>
    where
        Self: 'a;

    fn get(&self, position: usize) -> Option<Self::Key<'_>>;

    fn prefetch(&self, position: usize);

    fn insert(&mut self, position: usize, key: K);

    fn remove(&mut self, position: usize) -> Option<K>;
}

impl<K> Keys<K> for Pages<K> {
    type Key<'a>
        = &'a K
    where
        K: 'a;

    fn get(&self, position: usize) -> Option<&K> {
        self.get(position)
    }

    fn prefetch(&self, position: usize) {
        self.prefetch(position);
    }

    fn insert(&mut self, position: usize, key: K) {
        self.insert(position, key);
    }

    fn remove(&mut self, position: usize) -> Option<K> {
        self.remove(position)
    }
}

/// Prefixes by position. An IPv4 prefix takes five bytes here, where a `Prefix` takes eighteen.
#[derive(Default)]
pub struct Prefixes {
    ipv4: Pages<Ipv4Prefix>,
    ipv6: Pages<Prefix>,
}

impl Keys<Prefix> for Prefixes {
    type Key<'a> = Prefix;

    #[inline]
    fn get(&self, position: usize) -> Option<Prefix> {
        match self.ipv4.get(position) {
            Some(&prefix) => Some(prefix.into()),
            None => self.ipv6.get(position).copied(),
        }
    }

    fn prefetch(&self, position: usize) {
        self.ipv4.prefetch(position);
        self.ipv6.prefetch(position);
    }

    fn insert(&mut self, position: usize, key: Prefix) {
        if let Some(key) = key.as_ipv4() {
            self.ipv4.insert(position, key);
            self.ipv6.remove(position);
        } else {
            self.ipv6.insert(position, key);
            self.ipv4.remove(position);
        }
    }

    fn remove(&mut self, position: usize) -> Option<Prefix> {
        let ipv4 = self.ipv4.remove(position).map(Prefix::from);
        ipv4.or_else(|| self.ipv6.remove(position))
    }
}
