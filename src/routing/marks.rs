//! Which positions of a table await review: a bit for each, taken in turn so that none starves.

const WORD: usize = u64::BITS as usize;

#[derive(Default)]
pub struct Marks {
    words: Vec<u64>,
    count: usize,
    /// Where the search for the next mark starts.
    cursor: usize,
}

impl Marks {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn mark(&mut self, position: usize) {
        self.grow(position + 1);
        let (word, bit) = (&mut self.words[position / WORD], 1 << (position % WORD));
        self.count += usize::from(*word & bit == 0);
        *word |= bit;
    }

    /// Marks every position below `end`, and perhaps some beyond.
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
        let mut marks = Marks::default();
        for position in [700, 3, 63, 64, 3] {
            marks.mark(position);
        }
        assert_eq!(marks.take(), Some(3));
        marks.mark(3);
        assert_eq!(Vec::from_iter(from_fn(|| marks.take())), [63, 64, 700, 3]);
    }

    #[test]
    fn marking_all_counts_each_position_once() {
        let mut marks = Marks::default();
        marks.mark(5);
        marks.mark_all(128);
        assert!(from_fn(|| marks.take()).eq(0..128));
    }
}
