//! Who holds each label in the kernel, whose own checks do not tell one program from another.

use std::collections::BTreeSet;

use super::request::number;
use crate::switch::LabelSpaces;
use crate::wire::Label;

pub struct LabelOwners {
    /// A bit for each label. One that someone has deleted stays ours.
    ours: Vec<u64>,
    foreign: BTreeSet<Label>,
    spaces: LabelSpaces,
}

impl LabelOwners {
    pub fn new(spaces: LabelSpaces) -> Self {
        Self {
            ours: vec![0; (Label::MAX_GENERIC as usize + 1) / 64],
            foreign: BTreeSet::new(),
            spaces,
        }
    }

    pub fn is_ours(&self, label: Label) -> bool {
        let (word, bit) = position(label);
        self.ours[word] & bit != 0
    }

    pub fn ours(&self) -> impl Iterator<Item = Label> {
        let words = (0..).zip(&self.ours).filter(|&(_, &word)| word != 0);
        let numbers = words.flat_map(|(index, _)| 64 * index..64 * (index + 1));
        (numbers.filter_map(Label::generic)).filter(|&label| self.is_ours(label))
    }

    pub fn set_ours(&mut self, label: Label, is_ours: bool) {
        let (word, bit) = position(label);
        match is_ours {
            true => self.ours[word] |= bit,
            false => self.ours[word] &= !bit,
        }
    }

    /// The label has a route, of ours or of another program's.
    pub fn taken(&mut self, label: Label, is_ours: bool) {
        self.set_ours(label, is_ours);
        if is_ours {
            self.vacated(label);
        } else if self.foreign.insert(label) {
            self.spaces.set_foreign(label, true);
        }
    }

    pub fn vacated(&mut self, label: Label) {
        if self.foreign.remove(&label) {
            self.spaces.set_foreign(label, false);
        }
    }

    /// Starts over from a dump. No label that is still foreign is offered meanwhile.
    pub fn reset(&mut self, labels: Vec<(Label, bool)>) {
        self.ours.fill(0);
        let before = std::mem::take(&mut self.foreign);
        for (label, is_ours) in labels {
            self.taken(label, is_ours);
        }
        for &label in before.difference(&self.foreign) {
            self.spaces.set_foreign(label, false);
        }
    }
}

fn position(label: Label) -> (usize, u64) {
    (number(label) as usize / 64, 1 << (number(label) % 64))
}
