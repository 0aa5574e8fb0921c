//! A driver that can be told to refuse, to lag, or to lose its entries.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};

use crate::switch::{Damage, Driver, Entry, Forwarding, Key, Operation, Refusal};

#[derive(Clone, Default)]
pub struct Hardware(Arc<Mutex<State>>);

#[derive(Default)]
pub struct State {
    pub entries: BTreeMap<Key, Entry>,
    /// It takes no entry, though it still removes them.
    pub is_full: bool,
    /// It does not even remove them.
    pub is_jammed: bool,
    pub is_lagging: bool,
    is_wiped: bool,
    switch: Option<Waker>,
}

impl State {
    pub fn wipe(&mut self) {
        self.entries.clear();
        self.is_wiped = true;
    }
}

impl Hardware {
    /// The switch looks at the result when the caller next waits.
    pub fn state(&self) -> MutexGuard<'_, State> {
        let mut state = self.0.lock().unwrap();
        state.switch.take().into_iter().for_each(Waker::wake);
        state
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

impl Driver for Hardware {
    fn poll_ready(&mut self, task: &mut Context<'_>) -> Poll<()> {
        self.poll(task, |state| !state.is_lagging)
    }

    fn apply(&mut self, operations: &[Operation]) -> Vec<Refusal> {
        let mut state = self.0.lock().unwrap();
        let mut takes = |entry: &Entry| {
            let is_removal = entry.to == Forwarding::Nowhere;
            if state.is_jammed {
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
                index,
                reason: "no room".into(),
            })
            .collect()
    }

    fn poll_damage(&mut self, task: &mut Context<'_>) -> Poll<Damage> {
        let wiped = self.poll(task, |state| std::mem::take(&mut state.is_wiped));
        wiped.map(|()| Damage::Everything)
    }
}
