//! Reading an unordered collection in order, a window of keys at a time.
//!
//! A reader that stalls then holds only one window, and not a sorted copy of every key.

/// The number of keys in a window. Each window costs one pass over all keys, so a smaller window
/// makes a long list slower.
const SIZE: usize = 32 << 10;

/// The lowest keys that are above a given one.
#[derive(Clone, Copy)]
pub struct Window<K> {
    above: Option<K>,
    size: usize,
}

impl<K: Ord + Copy> Window<K> {
    pub fn first() -> Self {
        Self::of_size(SIZE)
    }

    /// A window that holds every key.
    pub fn unlimited() -> Self {
        Self::of_size(usize::MAX)
    }

    fn of_size(size: usize) -> Self {
        Self { above: None, size }
    }

    /// Returns the `keys` that lie in this window, in no order.
    pub fn select(self, keys: impl IntoIterator<Item = K>) -> Vec<K> {
        let (mut kept, mut ceiling) = (Vec::new(), None);
        for key in keys {
            if self.above < Some(key) && ceiling.is_none_or(|ceiling| key < ceiling) {
                kept.push(key);
                if kept.len() / 2 >= self.size {
                    ceiling = self.keep_lowest(&mut kept);
                }
            }
        }
        self.keep_lowest(&mut kept);
        kept.shrink_to_fit();
        kept
    }

    /// Returns the lowest of the keys that it removes.
    fn keep_lowest(self, keys: &mut Vec<K>) -> Option<K> {
        let removed = (keys.len() > self.size).then(|| *keys.select_nth_unstable(self.size).1);
        keys.truncate(self.size);
        removed
    }

    /// Returns the next window, or None if this one was not full. `sorted` holds this window's
    /// keys.
    pub fn next(self, sorted: &[K]) -> Option<Self> {
        let above = sorted.last().copied();
        (sorted.len() == self.size).then_some(Self { above, ..self })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_windows_hold_each_key_once_in_order_and_none_is_larger_than_its_size() {
        for count in [0, 1, SIZE, SIZE + 1, 3 * SIZE + 7] {
            let mut keys = Vec::from_iter(0..count);
            fastrand::Rng::with_seed(1).shuffle(&mut keys);
            let (mut next, mut read) = (Some(Window::first()), Vec::new());
            while let Some(window) = next {
                let mut held = window.select(keys.iter().copied());
                assert!(held.capacity() <= SIZE);
                held.sort_unstable();
                next = window.next(&held);
                read.extend(held);
            }
            assert!(read.into_iter().eq(0..count), "{count}");
        }
    }
}
