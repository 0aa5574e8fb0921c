//! The latest transitions of all routers, in the order in which they happened.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::topology::{RouterIndex, Topology};
use crate::lsp::{Record, TraceSink};
use crate::wire::{LdpId, Prefix};

/// How many records are kept. The oldest are dropped first.
const KEPT: usize = 20_000;

#[derive(Clone, Debug, Serialize)]
pub struct Recorded {
    /// The record's place in a count that starts at 1 and covers all FECs.
    pub number: u64,
    /// The lab's step during which the event happened. The start is step 0.
    pub step: usize,
    pub router: RouterIndex,
    /// The record as one line, with the peers' names.
    pub text: String,
    #[serde(flatten)]
    pub record: Record,
}

#[derive(Clone)]
pub struct History(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    names: BTreeMap<Ipv4Addr, String>,
    step: usize,
    last: u64,
    is_kept: bool,
    kept: VecDeque<Recorded>,
    reader: Option<UnboundedSender<Recorded>>,
}

impl History {
    /// Nothing is recorded unless [`keep`](Self::keep) or [`read`](Self::read) is called before the
    /// routers start.
    pub fn new(topology: &Topology) -> Self {
        let names = topology.routers.iter().map(|it| (it.id, it.name.clone()));
        Self(Arc::new(Mutex::new(State {
            names: names.collect(),
            ..State::default()
        })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Keeps the latest records from now on, for [`of`](Self::of).
    pub fn keep(&self) {
        self.state().is_kept = true;
    }

    /// Returns a queue of all later records. The routers share the reader's thread, so the queue
    /// holds only what they produce before they next yield.
    pub fn read(&self) -> UnboundedReceiver<Recorded> {
        let (reader, records) = mpsc::unbounded_channel();
        self.state().reader = Some(reader);
        records
    }

    pub fn begin_step(&self, step: usize) {
        self.state().step = step;
    }

    /// Returns the FEC's records that are still kept, oldest first.
    #[expect(dead_code, reason = "the web page does not show the records yet")]
    pub fn of(&self, fec: Prefix) -> Vec<Recorded> {
        let state = self.state();
        Vec::from_iter(state.kept.iter().filter(|it| it.record.fec == fec).cloned())
    }

    /// Returns where a router is to send its records, or None if nobody wants them.
    pub fn sink(&self, router: RouterIndex) -> Option<TraceSink> {
        let (state, history) = (self.state(), self.clone());
        let sink: TraceSink = Arc::new(move |record| history.state().add(router, record));
        (state.is_kept || state.reader.is_some()).then_some(sink)
    }
}

impl State {
    fn add(&mut self, router: RouterIndex, record: Record) {
        let name =
            |peer: LdpId| (self.names.get(&peer.lsr)).map_or(peer.to_string(), String::clone);
        let recorded = Recorded {
            number: self.last + 1,
            step: self.step,
            router,
            text: record.describe(name),
            record,
        };
        self.last += 1;
        if let Some(reader) = &self.reader {
            let _ = reader.send(recorded.clone());
        }
        if self.is_kept {
            if self.kept.len() == KEPT {
                self.kept.pop_front();
            }
            self.kept.push_back(recorded);
        }
    }
}
