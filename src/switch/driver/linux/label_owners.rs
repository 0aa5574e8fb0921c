//! Which program holds each label in the kernel. The kernel itself lets any program replace any
//! label.

use std::collections::BTreeSet;

use fixedbitset::FixedBitSet;

use super::request::number;
use crate::switch::LabelSpaces;
use crate::wire::Label;

pub struct LabelOwners {
    /// A bit for each label. A label stays ours even if another program deletes its route.
    ours: FixedBitSet,
    foreign: BTreeSet<Label>,
    spaces: LabelSpaces,
}

impl LabelOwners {
    pub fn new(spaces: LabelSpaces) -> Self {
        Self {
            ours: FixedBitSet::with_capacity(Label::MAX_GENERIC as usize + 1),
            foreign: BTreeSet::new(),
            spaces,
        }
    }

    pub fn is_ours(&self, label: Label) -> bool {
        self.ours[number(label) as usize]
    }

    pub fn ours(&self) -> impl Iterator<Item = Label> {
        self.ours.ones().filter_map(|it| Label::generic(it as u32))
    }

    pub fn set_ours(&mut self, label: Label, is_ours: bool) {
        self.ours.set(number(label) as usize, is_ours);
    }

    /// Records that the label has a route, of ours or of another program's.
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

    /// Starts over from a dump. A label that is still foreign cannot be allocated at any moment.
    pub fn reset(&mut self, labels: Vec<(Label, bool)>) {
        self.ours.clear();
        let before = std::mem::take(&mut self.foreign);
        for (label, is_ours) in labels {
            self.taken(label, is_ours);
        }
        for &label in before.difference(&self.foreign) {
            self.spaces.set_foreign(label, false);
        }
    }
}
