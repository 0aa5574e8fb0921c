//! Sets of labels: what a label space holds, and what two peers agree on (RFC 5036 3.5.3).

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use super::label::{VCI_MASK, VPI_MASK};
use super::{DlciLength, Label, LabelKind, LabelValue};

/// Labels of one kind, in order. It is cheap to clone.
#[derive(Clone, Debug, getset::CopyGetters)]
pub struct LabelSet {
    #[getset(get_copy = "pub")]
    kind: LabelKind,
    labels: Arc<Labels>,
    parity: Option<Parity>,
}

/// A few ATM components can expand to thousands of runs, so they are expanded only when the set is
/// used. Decoding an unknown peer's Initialization then takes time in proportion to its length.
#[derive(Debug)]
struct Labels {
    /// The components that `runs` is expanded from. This is empty if `runs` was given directly.
    components: Vec<Component>,
    /// The runs are sorted, disjoint and not empty. No run crosses from one VPI to the next.
    runs: OnceLock<Box<[Run]>>,
}

impl PartialEq for LabelSet {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, self.parity, self.runs()) == (other.kind, other.parity, other.runs())
    }
}

impl Eq for LabelSet {}

/// Which labels an LSR may assign on a link whose circuits are unidirectional.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    Even = 0,
    Odd = 1,
}

/// Labels from `first` to `last`, as TLV values. Both ends have the set's parity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Run {
    first: u32,
    last: u32,
    /// How many labels this run and those before it hold.
    total: u32,
}

/// The least and the greatest label of a Label Range Component, as TLV values. For ATM they are the
/// corners of a rectangle of VPIs and VCIs.
pub(super) type Component = (u32, u32);

impl LabelSet {
    /// Returns a range of generic labels. Values beyond 20 bits are left out.
    pub fn generic(range: RangeInclusive<u32>) -> Self {
        let (first, last) = range.into_inner();
        Self::from_components(LabelKind::Generic, [(first, last.min(Label::MAX_GENERIC))])
    }

    /// Returns `None` if a VPI has more than 12 bits.
    pub fn atm(vpi: RangeInclusive<u16>, vci: RangeInclusive<u16>) -> Option<Self> {
        let least = Label::atm(*vpi.start(), *vci.start())?;
        let greatest = Label::atm(*vpi.end(), *vci.end())?;
        Some(Self::between(least, greatest))
    }

    /// Returns `None` if a DLCI does not fit in `length`.
    pub fn frame_relay(dlci: RangeInclusive<u32>, length: DlciLength) -> Option<Self> {
        let least = Label::frame_relay(*dlci.start(), length)?;
        let greatest = Label::frame_relay(*dlci.end(), length)?;
        Some(Self::between(least, greatest))
    }

    fn between(least: Label, greatest: Label) -> Self {
        Self::from_components(least.kind(), [(least.word(), greatest.word())])
    }

    pub fn len(&self) -> u64 {
        self.runs().last().map_or(0, |run| run.total.into())
    }

    pub fn is_empty(&self) -> bool {
        self.runs().is_empty()
    }

    pub fn nth(&self, index: u64) -> Option<Label> {
        let (index, runs) = (u32::try_from(index).ok()?, self.runs());
        let run = runs.get(runs.partition_point(|run| run.total <= index))?;
        let word = run.last - (run.total - 1 - index) * step(self.parity);
        Some(Label::new(self.kind, word))
    }

    pub fn contains(&self, label: Label) -> bool {
        let word = match label.value() {
            LabelValue::Atm { .. } => label.word() & (VPI_MASK | VCI_MASK),
            _ => label.word(),
        };
        let runs = self.runs();
        let run = runs.get(runs.partition_point(|run| run.last < word));
        let holds =
            |run: &Run| run.first <= word && (word - run.first).is_multiple_of(step(self.parity));
        label.kind() == self.kind && run.is_some_and(holds)
    }

    /// Returns the common labels. There are none if the kinds or the DLCI lengths differ.
    pub fn intersection(&self, other: &Self) -> Self {
        let opposed = self.parity.zip(other.parity).is_some_and(|(a, b)| a != b);
        if self.kind != other.kind || opposed {
            return Self::from_spans(self.kind, None, []);
        }
        let others = other.runs();
        let spans = self.runs().iter().flat_map(|ours| {
            let onward = &others[others.partition_point(|theirs| theirs.last < ours.first)..];
            let overlapping = onward.iter().take_while(|theirs| theirs.first <= ours.last);
            overlapping.map(|theirs| (ours.first.max(theirs.first), ours.last.min(theirs.last)))
        });
        Self::from_spans(self.kind, self.parity.or(other.parity), spans)
    }

    /// Returns the labels whose VCI, DLCI or value has this parity.
    pub fn with_parity(&self, parity: Parity) -> Self {
        let all = Self::from_spans(self.kind, Some(parity), [(0, u32::MAX >> 2)]);
        self.intersection(&all)
    }

    /// The components may overlap. A component whose bounds are reversed is empty.
    pub(super) fn from_components(
        kind: LabelKind,
        components: impl IntoIterator<Item = Component>,
    ) -> Self {
        let labels = Arc::new(Labels {
            components: components.into_iter().collect(),
            runs: OnceLock::new(),
        });
        Self {
            kind,
            labels,
            parity: None,
        }
    }

    fn runs(&self) -> &[Run] {
        self.labels.runs.get_or_init(|| self.expand())
    }

    fn expand(&self) -> Box<[Run]> {
        let (kind, mut spans) = (self.kind, Vec::new());
        for &(least, greatest) in &self.labels.components {
            if kind == LabelKind::Atm {
                let paths = (least & VPI_MASK..=greatest & VPI_MASK).step_by(1 << 16);
                spans.extend(
                    paths.map(|path| (path | least & VCI_MASK, path | greatest & VCI_MASK)),
                );
            } else {
                spans.push((least, greatest));
            }
        }
        spans.retain(|(first, last)| first <= last);
        spans.sort_unstable();
        spans.dedup_by(|next, kept| {
            let new_path = kind == LabelKind::Atm && next.0 & VPI_MASK != kept.0 & VPI_MASK;
            let joins = next.0 <= kept.1 + 1 && !new_path;
            if joins {
                kept.1 = kept.1.max(next.1);
            }
            joins
        });
        runs_of(None, spans)
    }

    /// Returns components that cover the set. They cannot express a parity.
    pub(super) fn components(&self) -> Vec<Component> {
        let mut components: Vec<Component> = Vec::new();
        for run in self.runs() {
            let ends_in_previous_path = |(least, greatest): &&mut Component| {
                self.kind == LabelKind::Atm
                    && *least & VCI_MASK == run.first & VCI_MASK
                    && *greatest + (1 << 16) == run.last
            };
            match components.iter_mut().rev().find(ends_in_previous_path) {
                Some((_, greatest)) => *greatest = run.last,
                None => components.push((run.first, run.last)),
            }
        }
        components
    }

    fn from_spans(
        kind: LabelKind,
        parity: Option<Parity>,
        spans: impl IntoIterator<Item = (u32, u32)>,
    ) -> Self {
        let labels = Arc::new(Labels {
            components: Vec::new(),
            runs: runs_of(parity, spans).into(),
        });
        Self {
            kind,
            labels,
            parity,
        }
    }
}

/// `spans` are sorted and disjoint.
fn runs_of(parity: Option<Parity>, spans: impl IntoIterator<Item = (u32, u32)>) -> Box<[Run]> {
    let step = step(parity);
    let mut total = 0;
    let runs = spans.into_iter().filter_map(|(first, last)| {
        let first = first + parity.map_or(0, |parity| (first ^ parity as u32) & 1);
        let steps = last.checked_sub(first)? / step;
        total += steps + 1;
        Some(Run {
            first,
            last: first + steps * step,
            total,
        })
    });
    runs.collect()
}

fn step(parity: Option<Parity>) -> u32 {
    if parity.is_some() { 2 } else { 1 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn components_are_not_expanded_until_the_set_is_used() {
        let set = LabelSet::atm(0..=4095, 33..=34).unwrap();
        assert_eq!(set.kind(), LabelKind::Atm);
        assert!(set.labels.runs.get().is_none());
        assert_eq!(set.len(), 2 * 4096);
    }
}
