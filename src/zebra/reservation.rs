//! Keeping zebra's label manager from giving our labels to FRR's daemons.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use tracing::warn;

use super::codec::Request;

/// zebra refuses a whole range if another client has any of it, and does not say which part. So a
/// refused range is asked for again in halves, down to this fraction of the whole.
const SMALLEST_PART: u32 = 64;

pub struct Reservation {
    unsent: Vec<RangeInclusive<u32>>,
    unanswered: VecDeque<RangeInclusive<u32>>,
    /// A refused range of at most this many labels is given up.
    smallest: u32,
    /// How many labels were given up, and the lowest of them.
    refused: Option<(u32, u32)>,
}

impl Reservation {
    pub fn new(range: RangeInclusive<u32>) -> Self {
        Self {
            smallest: size(&range).div_ceil(SMALLEST_PART),
            unsent: vec![range],
            unanswered: VecDeque::new(),
            refused: None,
        }
    }

    /// Asks for the labels by which a reload has widened the range.
    pub fn add(&mut self, range: RangeInclusive<u32>) {
        self.smallest = self.smallest.max(size(&range).div_ceil(SMALLEST_PART));
        self.unsent.push(range);
    }

    pub fn has_requests(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn take_requests(&mut self) -> impl Iterator<Item = Request> {
        self.unanswered.extend(self.unsent.iter().cloned());
        self.unsent.drain(..).map(Request::Reserve)
    }

    pub fn note_answer(&mut self, is_granted: bool) {
        let Some(range) = self.unanswered.pop_front() else {
            return;
        };
        let (first, last) = (*range.start(), *range.end());
        if !is_granted && size(&range) > self.smallest {
            let middle = first.midpoint(last);
            self.unsent.extend([first..=middle, middle + 1..=last]);
        } else if !is_granted {
            let (count, lowest) = self.refused.unwrap_or((0, first));
            self.refused = Some((count + size(&range), lowest.min(first)));
        }
        let is_complete = self.unsent.is_empty() && self.unanswered.is_empty();
        if let Some((count, from)) = self.refused.filter(|_| is_complete) {
            warn!(
                count,
                from, "zebra cannot reserve all of labels.range; keep it apart from FRR's labels"
            );
        }
    }
}

fn size(range: &RangeInclusive<u32>) -> u32 {
    range.end() - range.start() + 1
}
