//! A driver that can be told to refuse, to stall, or to lose its entries. It outlives its router.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};

use tokio::time::Instant;

use super::changes::Changes;
use crate::switch::{AttachmentFault, DriverEvent, PseudowireDriver, PseudowireLabels};
use crate::switch::{
    Driver, Entry, Forwarding, Key, LocalLabel, Operation, OutOfSync, Preserved, Refusal,
};
use crate::switch::{Service, ServiceFaults, Services};
use crate::wire::{Label, LabelKind, Prefix, PwKey};

#[derive(Clone, Default)]
pub struct TestDriver(Arc<Mutex<State>>);

#[derive(Default)]
pub struct State {
    pub entries: BTreeMap<Key, Entry>,
    /// Whether the driver refuses new entries. It still removes entries.
    pub is_full: bool,
    /// Whether the driver refuses removals too.
    pub refuses_all: bool,
    pub is_stalled: bool,
    /// The entries of a stopped router that no later run has written, each with the time of the
    /// stop.
    pub stale_since: BTreeMap<Key, Instant>,
    /// The platform-wide labels that the present run has used, each with its FEC.
    pub known: BTreeSet<(Label, Prefix)>,
    /// The entries that must not change. A write that changes one is added to `violations`.
    pub guarded: BTreeSet<Key>,
    pub violations: Vec<Entry>,
    pub changes: Changes,
    /// The labels with which each pseudowire forwards. There is no remote label without an LSP.
    pub pseudowires: BTreeMap<PwKey, PseudowireLabels>,
    pub attachments_down: BTreeSet<Arc<str>>,
    /// The attachments that were down when the switch was last told.
    reported_down: BTreeSet<Arc<str>>,
    services: Services,
    /// The bindings that a state file would hold.
    bound: BTreeMap<Label, Prefix>,
    /// The labels that the state file named when the router rebooted.
    before_reboot: BTreeSet<Label>,
    is_detached: bool,
    has_lost_entries: bool,
    switch: Option<Waker>,
}

impl State {
    pub fn lose_entries(&mut self) {
        self.entries.clear();
        self.has_lost_entries = true;
    }

    /// Stops taking operations from the present run. Only the entries that a kernel could hold are
    /// kept.
    pub fn detach(&mut self) {
        self.is_detached = true;
        self.entries.retain(|_, entry| {
            let outs = entry.to.outs().map(|out| out.label);
            let mut labels = outs.chain(entry.from.map(|from| from.label));
            labels.all(|label| label.kind() == LabelKind::Generic)
        });
        for &key in self.entries.keys() {
            self.stale_since.entry(key).or_insert_with(Instant::now);
        }
    }

    fn observe(&mut self, operation: &Operation) {
        match operation {
            Operation::Connect(entry) => {
                let key = entry.key();
                self.stale_since.remove(&key);
                self.changes.note_entry(entry.fec);
                let from = entry.from.filter(|from| from.space == 0);
                self.known.extend(from.map(|from| (from.label, entry.fec)));
                if self.guarded.contains(&key) && self.entries.get(&key) != Some(entry) {
                    self.violations.push(entry.clone());
                }
            }
            &Operation::Bind(label, fec) => {
                self.known.insert((label, fec));
                assert_eq!(
                    self.bound.insert(label, fec),
                    None,
                    "{label} is bound twice"
                );
            }
            Operation::Free(LocalLabel { space: 0, label }) => drop(self.bound.remove(label)),
            Operation::Free(_) | Operation::Route(..) | Operation::Pseudowire(_) => {}
        }
    }
}

impl TestDriver {
    /// Returns the state, and wakes the switch so that it sees any change.
    pub fn state(&self) -> MutexGuard<'_, State> {
        let mut state = self.0.lock().unwrap();
        state.switch.take().into_iter().for_each(Waker::wake);
        state
    }

    /// Returns the driver after a reboot: it has no entries, and its state file only names labels
    /// to avoid.
    pub fn rebooted(&self) -> Self {
        let old = self.peek();
        let labels = old.bound.keys().chain(&old.before_reboot);
        let fresh = Self::default();
        fresh.peek().before_reboot.extend(labels);
        fresh
    }

    /// Returns the state without waking the switch.
    pub fn peek(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn poll(&self, task: &Context<'_>, is_ready: impl FnOnce(&mut State) -> bool) -> Poll<()> {
        let mut state = self.0.lock().unwrap();
        state.switch = Some(task.waker().clone());
        if is_ready(&mut state) {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }
}

impl Driver for TestDriver {
    fn adopt(&mut self) -> Option<Vec<Preserved>> {
        let state = &mut *self.0.lock().unwrap();
        if !std::mem::take(&mut state.is_detached) {
            return None;
        }
        // As with the kernel, a label is adopted only with its entry.
        let key = |label| Key::Labelled(LocalLabel { space: 0, label });
        (state.bound).retain(|&label, _| state.entries.contains_key(&key(label)));
        state.known = state.bound.clone().into_iter().collect();
        // The labels of on-demand peers are not recorded, so their entries are removed.
        state.entries.retain(|_, entry| {
            (entry.from).is_none_or(|from| state.bound.contains_key(&from.label))
        });
        let to = |key| state.entries.get(&key).map(|entry| entry.to.clone());
        let labels = BTreeMap::from_iter(state.bound.iter().map(|(&label, &fec)| (fec, label)));
        let preserved = |fec| Preserved {
            fec,
            label: (labels.get(&fec)).and_then(|&label| Some((label, to(key(label))?))),
            imposed: to(Key::Ingress(fec)).unwrap_or_default(),
        };
        let fecs = BTreeSet::from_iter(state.entries.values().map(|entry| entry.fec));
        Some(fecs.into_iter().map(preserved).collect())
    }

    fn unadopted_labels(&mut self) -> Vec<Label> {
        Vec::from_iter(self.peek().before_reboot.iter().copied())
    }

    fn close(&mut self) {
        let mut state = self.peek();
        state.entries.clear();
        state.pseudowires.clear();
    }

    fn pseudowires(&mut self) -> Option<&mut dyn PseudowireDriver> {
        Some(self)
    }

    fn poll_ready(&mut self, task: &mut Context<'_>) -> Poll<()> {
        self.poll(task, |state| !state.is_stalled && !state.is_detached)
    }

    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        let mut state = self.0.lock().unwrap();
        operations
            .iter()
            .for_each(|operation| state.observe(operation));
        let mut takes = |entry: &Entry| {
            let is_removal = entry.to == Forwarding::Nowhere;
            if state.refuses_all {
                return false;
            }
            let old = state.entries.remove(&entry.key());
            assert!(
                old.is_none_or(|old| old.fec == entry.fec),
                "a label was reused before its removal"
            );
            if !is_removal && !state.is_full {
                state.entries.insert(entry.key(), entry.clone());
            }
            is_removal || !state.is_full
        };
        let entries = operations.iter().enumerate();
        let refused =
            entries.filter(|(_, operation)| operation.entry().is_some_and(|entry| !takes(entry)));
        refused
            .map(|(index, _)| Refusal {
                kind: crate::switch::RefusalKind::Other,
                index,
                reason: "no room".into(),
            })
            .collect()
    }

    fn poll_out_of_sync(&mut self, task: &mut Context<'_>) -> Poll<OutOfSync> {
        let lost = self.poll(task, |state| std::mem::take(&mut state.has_lost_entries));
        lost.map(|()| OutOfSync::Everything)
    }
}

impl PseudowireDriver for TestDriver {
    fn take_adopted(&mut self) -> Vec<(PwKey, PseudowireLabels)> {
        let all = self.peek().pseudowires.clone().into_iter();
        all.filter(|(_, labels)| labels.local.is_some()).collect()
    }

    fn configure(&mut self, services: &Services) {
        let mut state = self.peek();
        let keys = BTreeSet::from_iter(services.values().flat_map(|it| &it.pseudowires));
        state.pseudowires.retain(|key, _| keys.contains(key));
        state.services = services.clone();
    }

    fn write(&mut self, service: &Service, labels: &[PseudowireLabels]) -> ServiceFaults {
        let mut state = self.peek();
        if !state.is_detached {
            for (&key, &labels) in service.pseudowires.iter().zip(labels) {
                match labels == PseudowireLabels::default() {
                    true => state.pseudowires.remove(&key),
                    false => state.pseudowires.insert(key, labels),
                };
            }
        }
        let is_down = (service.attachments.iter()).all(|it| state.attachments_down.contains(it));
        let first = service.attachments.first().filter(|_| is_down);
        ServiceFaults {
            attachment: first.cloned().map(AttachmentFault::Down),
            driver: Vec::new(),
        }
    }

    fn poll_events(&mut self, task: &mut Context<'_>) -> Vec<DriverEvent> {
        let state = &mut *self.peek();
        state.switch = Some(task.waker().clone());
        if state.reported_down == state.attachments_down {
            return Vec::new();
        }
        state.reported_down.clone_from(&state.attachments_down);
        let names = state.services.keys().cloned();
        names.map(DriverEvent::Changed).collect()
    }
}
