//! The labels of earlier runs, which a helping peer may still send (RFC 3478 3.3). A new run
//! chooses its first label so as to avoid them.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::wire::{Label, LabelSet, LabelValue};

/// What a starting router knows of the labels that it gave out before.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct EarlierLabels {
    /// The labels that are known to have been given out.
    pub known: BTreeSet<Label>,
    /// Whether there may be others, because the record of them is lost or ends too early.
    pub has_unknown: bool,
}

/// Consecutive unused labels. A gap may wrap from the end of the range to its start.
struct Gap {
    start: u64,
    length: u64,
}

impl EarlierLabels {
    /// The position in `range` of the first label to give out.
    pub(super) fn first_position(&self, range: &LabelSet, random: &mut Rng) -> u64 {
        match (self.widest_gap(range), self.has_unknown) {
            (None, false) => 0,
            (None, true) => random.u64(..range.len().max(1)),
            (Some(gap), false) => gap.start % range.len(),
            // Labels that missed the record follow the known ones, so the start of the gap is left
            // out. The position is random because two runs may read the same outdated record.
            (Some(Gap { start, length }), true) => {
                (start + random.u64(length / 4..=length / 2)) % range.len()
            }
        }
    }

    /// Returns None if no known label lies in the range.
    fn widest_gap(&self, range: &LabelSet) -> Option<Gap> {
        let number = |label: Label| match label.value() {
            LabelValue::Generic(number) => Some(u64::from(number)),
            _ => None,
        };
        let first = number(range.nth(0)?)?;
        let inside = self.known.iter().filter(|&&label| range.contains(label));
        let positions = inside.filter_map(|&label| Some(number(label)? - first));
        let wrapped = positions.clone().next()? + range.len();
        let following = positions.clone().skip(1).chain([wrapped]);
        let gaps = positions.zip(following).map(|(used, next)| Gap {
            start: used + 1,
            length: next - used - 1,
        });
        gaps.max_by_key(|gap| gap.length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first labels that many starts choose in the range from 100 to 199.
    fn firsts(known: impl IntoIterator<Item = u32>, has_unknown: bool) -> Vec<u64> {
        let known = known.into_iter().filter_map(Label::generic).collect();
        let earlier = EarlierLabels { known, has_unknown };
        let (range, mut random) = (LabelSet::generic(100..=199), Rng::with_seed(1));
        let all = (0..2000).map(|_| 100 + earlier.first_position(&range, &mut random));
        Vec::from_iter(BTreeSet::from_iter(all))
    }

    #[test]
    fn with_a_whole_record_a_run_begins_at_the_widest_gap() {
        assert_eq!(firsts([], false), [100]);
        assert_eq!(firsts([16, 99, 200], false), [100]);
        assert_eq!(firsts(100..120, false), [120]);
        assert_eq!(firsts(180..200, false), [100]);
        assert_eq!(firsts([100, 101, 110, 190, 199], false), [111]);
        assert_eq!(firsts(100..200, false), [100]);
    }

    #[test]
    fn with_a_record_that_may_end_early_it_keeps_its_distance() {
        assert_eq!(firsts(100..120, true), Vec::from_iter(140..=160));
        assert_eq!(firsts(170..190, true), Vec::from_iter(110..=130));
    }

    #[test]
    fn with_no_record_it_begins_anywhere() {
        assert_eq!(firsts([], true), Vec::from_iter(100..200));
    }
}
