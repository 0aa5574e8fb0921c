//! Which positions of a table await review: a bit for each, taken in turn so that none starves.

const WORD: usize = u64::BITS as usize;

#[derive(Default)]
pub struct DirtySet {
    words: Vec<u64>,
    count: usize,
    /// Where the search for the next mark starts.
    cursor: usize,
}

impl DirtySet {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn mark(&mut self, position: usize) {
        self.grow(position + 1);
        let (word, bit) = (&mut self.words[position / WORD], 1 << (position % WORD));
        self.count += usize::from(*word & bit == 0);
        *word |= bit;
    }

    /// DirtySet every position below `end`, and perhaps some beyond.
    pub fn mark_all(&mut self, end: usize) {
        self.grow(end);
        for word in &mut self.words[..end.div_ceil(WORD)] {
            self.count += word.count_zeros() as usize;
            *word = u64::MAX;
        }
    }

    /// After this many takes, each mark that is set now will have had its turn.
    pub fn round(&self) -> usize {
        self.words.len() * WORD
    }

    /// Takes the next mark, going round to the start after the last.
    pub fn take(&mut self) -> Option<usize> {
        self.count = self.count.checked_sub(1)?;
        loop {
            if self.cursor >= self.round() {
                self.cursor = 0;
            }
            let word = &mut self.words[self.cursor / WORD];
            let ahead = *word >> (self.cursor % WORD);
            if ahead != 0 {
                let position = self.cursor + ahead.trailing_zeros() as usize;
                *word &= !(1 << (position % WORD));
                self.cursor = position + 1;
                return Some(position);
            }
            self.cursor = (self.cursor / WORD + 1) * WORD;
        }
    }

    fn grow(&mut self, end: usize) {
        if end > self.round() {
            self.words.resize(end.div_ceil(WORD), 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::iter::from_fn;

    use super::*;

    #[test]
    fn a_position_marked_again_waits_for_the_others() {
        let mut dirty = DirtySet::default();
        for position in [700, 3, 63, 64, 3] {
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
        assert!(from_fn(|| dirty.take()).eq(0..128));
    }
}
