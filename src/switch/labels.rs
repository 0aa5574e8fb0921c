//! The label spaces. Shards take labels through an `Allocator`; only the switch gives them back.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use metrics::Gauge;

use super::entry::LocalLabel;
use crate::config::Config;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{LABELS_CAPACITY, LABELS_IN_USE};
use crate::wire::{Label, LabelSet};

/// One label space. Labels that were never used go first, then the longest unused, so that a
/// stray packet is as unlikely as can be to meet its label's next user.
struct Pool {
    labels: LabelSet,
    /// How many of `labels` have been handed out at least once.
    touched: u64,
    freed: VecDeque<Label>,
    /// In use since before `labels` last changed.
    left_over: BTreeSet<Label>,
    /// Held by another program, or beyond the driver.
    foreign: BTreeSet<Label>,
    /// Someone was refused, and has not been told since that labels are back.
    awaited: bool,
    /// A label has come back since, and that is still to be told.
    relieved: bool,
    in_use: Gauge,
    capacity: Gauge,
}

impl Pool {
    fn new(name: &str, labels: LabelSet, metrics: &Metrics) -> Self {
        let capacity = metrics.gauge(&LABELS_CAPACITY, [name]);
        capacity.set(labels.len() as f64);
        Self {
            labels,
            touched: 0,
            freed: VecDeque::new(),
            left_over: BTreeSet::new(),
            foreign: BTreeSet::new(),
            awaited: false,
            relieved: false,
            in_use: metrics.gauge(&LABELS_IN_USE, [name]),
            capacity,
        }
    }

    fn has_free(&self) -> bool {
        let untouched = (self.touched..).map_while(|index| self.labels.nth(index));
        let mut free = untouched.chain(self.freed.iter().copied());
        free.any(|label| !self.foreign.contains(&label))
    }

    fn take(&mut self, is_held: impl Fn(Label) -> bool) -> Option<Label> {
        while let Some(label) = self.labels.nth(self.touched) {
            self.touched += 1;
            if self.foreign.contains(&label) {
                self.freed.push_back(label);
            } else if !self.left_over.remove(&label) {
                return Some(label);
            }
        }
        let is_usable = |label: &Label| !is_held(*label) && !self.foreign.contains(label);
        let oldest = self.freed.iter().position(is_usable)?;
        self.freed.remove(oldest)
    }

    fn free(&mut self, label: Label) {
        if !self.left_over.remove(&label) {
            self.freed.push_back(label);
        }
    }

    fn relieve(&mut self) {
        self.relieved |= std::mem::take(&mut self.awaited);
    }

    fn narrow(&mut self, labels: LabelSet) {
        let touched = (0..self.touched).filter_map(|index| self.labels.nth(index));
        self.left_over.extend(touched);
        for label in self.freed.drain(..) {
            self.left_over.remove(&label);
        }
        self.capacity.set(labels.len() as f64);
        (self.labels, self.touched) = (labels, 0);
    }
}

/// The right to take labels. Taking one is immediate, so no control block has to wait on the switch.
#[derive(Clone)]
pub struct Allocator(Arc<Mutex<BTreeMap<u16, Pool>>>);

impl Allocator {
    fn pools(&self) -> MutexGuard<'_, BTreeMap<u16, Pool>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// After a refusal, the switch sends `LabelsAvailable` when a label returns.
    pub fn take(&self, space: u16, is_held: impl Fn(Label) -> bool) -> Option<Label> {
        let mut pools = self.pools();
        let pool = pools.get_mut(&space)?;
        let label = pool.take(is_held);
        match label {
            Some(_) => pool.in_use.increment(1),
            None => pool.awaited = true,
        }
        label
    }

    /// A no counts as a refusal.
    pub fn has_free(&self, space: u16) -> bool {
        self.pools().get_mut(&space).is_some_and(|pool| {
            pool.awaited |= !pool.has_free();
            pool.has_free()
        })
    }

    /// Limits an interface's label space to what its session negotiated (RFC 5036 3.5.3).
    pub fn narrow(&self, space: u16, labels: &LabelSet) {
        if let Some(pool) = self.pools().get_mut(&space)
            && pool.labels != *labels
        {
            pool.narrow(labels.clone());
        }
    }
}

#[derive(Clone)]
pub struct LabelSpaces(Allocator);

impl LabelSpaces {
    pub fn new(config: &Config, metrics: &Metrics) -> Self {
        let platform = Pool::new("platform", config.labels.range.clone(), metrics);
        let mut pools = BTreeMap::from([(0, platform)]);
        for interface in &config.interfaces {
            if let Some(labels) = interface.circuits.clone() {
                pools.insert(interface.space, Pool::new(&interface.name, labels, metrics));
            }
        }
        Self(Allocator(Arc::new(Mutex::new(pools))))
    }

    pub fn allocator(&self) -> Allocator {
        self.0.clone()
    }

    /// For a driver: whether a label of the platform's space must be passed over.
    pub fn set_foreign(&self, label: Label, is_foreign: bool) {
        if let Some(pool) = self.0.pools().get_mut(&0) {
            if is_foreign {
                pool.foreign.insert(label);
            } else if pool.foreign.remove(&label) {
                pool.relieve();
            }
        }
    }

    /// Returns whether anyone waits for a label that there now is.
    pub fn free(&self, labels: Vec<LocalLabel>) -> bool {
        let mut pools = self.0.pools();
        for LocalLabel { space, label } in labels {
            if let Some(pool) = pools.get_mut(&space) {
                pool.free(label);
                pool.in_use.decrement(1);
                pool.relieve();
            }
        }
        let relieved = pools
            .values_mut()
            .map(|pool| std::mem::take(&mut pool.relieved));
        relieved.filter(|&relieved| relieved).count() > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn label(value: u32) -> Label {
        Label::generic(value).unwrap()
    }

    fn pool(first: u32, last: u32) -> Pool {
        Pool::new("test", LabelSet::generic(first..=last), &Metrics::default())
    }

    fn drain(pool: &mut Pool) -> Vec<Label> {
        std::iter::from_fn(|| pool.take(|_| false)).collect()
    }

    #[test]
    fn unused_labels_go_first_and_then_the_longest_free() {
        let mut pool = pool(16, 19);
        for _ in 0..3 {
            pool.take(|_| false);
        }
        pool.free(label(18));
        pool.free(label(16));
        assert_eq!(drain(&mut pool), [19, 18, 16].map(label));
    }

    #[test]
    fn a_held_label_is_passed_over_and_stays_free() {
        let mut pool = pool(16, 17);
        drain(&mut pool).into_iter().for_each(|l| pool.free(l));
        assert_eq!(pool.take(|l| l == label(16)), Some(label(17)));
        assert_eq!(pool.take(|l| l == label(16)), None);
        assert_eq!(drain(&mut pool), [label(16)]);
    }

    #[test]
    fn a_foreign_label_is_used_only_once_its_holder_lets_go() {
        let mut pool = pool(16, 18);
        pool.foreign.insert(label(17));
        assert_eq!(drain(&mut pool), [16, 18].map(label));
        assert!(!pool.has_free());
        pool.foreign.clear();
        assert_eq!(drain(&mut pool), [label(17)]);
    }

    #[test]
    fn labels_of_an_earlier_session_are_not_given_twice_nor_outside_the_new_range() {
        let mut pool = pool(16, 19);
        drain(&mut pool);
        pool.free(label(17));
        pool.narrow(LabelSet::generic(17..=20));
        pool.free(label(19));
        assert_eq!(drain(&mut pool), [17, 19, 20].map(label));
        pool.free(label(16));
        pool.free(label(18));
        assert_eq!(drain(&mut pool), [label(18)]);
    }
}
