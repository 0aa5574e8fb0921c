//! The latest transitions of all routers, in the order in which they happened.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::topology::{LinkIndex, RouterIndex, Topology};
use crate::lsp::{Record, TraceSink};
use crate::wire::{LdpId, Prefix};

/// How many records are kept. The oldest are dropped first.
const KEPT: usize = 20_000;
const KEPT_STEPS: usize = 1000;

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

/// What a step did, and the links that it left down and the routers that it left stopped.
#[derive(Clone, Debug, Serialize)]
struct StepSummary {
    text: String,
    down: Vec<LinkIndex>,
    stopped: Vec<RouterIndex>,
}

/// What is kept of one FEC.
#[derive(Debug, Serialize)]
pub struct Recording {
    /// The oldest comes first.
    transitions: Vec<Recorded>,
    steps: BTreeMap<usize, StepSummary>,
    /// Whether the history still reaches back to the start.
    complete: bool,
}

#[derive(Clone)]
pub struct History(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    names: BTreeMap<Ipv4Addr, String>,
    step: usize,
    steps: BTreeMap<usize, StepSummary>,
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
            steps: [(0, StepSummary::new("Start".into(), topology))].into(),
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

    /// `after` is the topology as the step will leave it.
    pub fn begin_step(&self, step: usize, what: &str, after: &Topology) {
        let mut state = self.state();
        state.step = step;
        let summary = StepSummary::new(format!("Step {step}: {what}"), after);
        state.steps.insert(step, summary);
        if state.steps.len() > KEPT_STEPS {
            state.steps.pop_first();
            state.kept.retain(|it| it.step + KEPT_STEPS > step);
        }
    }

    pub fn of(&self, fec: Prefix) -> Recording {
        let state = self.state();
        let transitions = state.kept.iter().filter(|it| it.record.fec == fec);
        Recording {
            transitions: transitions.cloned().collect(),
            steps: state.steps.clone(),
            complete: state.kept.len() as u64 == state.last,
        }
    }

    /// Returns where a router is to send its records, or None if nobody wants them.
    pub fn sink(&self, router: RouterIndex) -> Option<TraceSink> {
        let (state, history) = (self.state(), self.clone());
        let sink: TraceSink = Arc::new(move |record| history.state().add(router, record));
        (state.is_kept || state.reader.is_some()).then_some(sink)
    }
}

impl StepSummary {
    fn new(text: String, topology: &Topology) -> Self {
        let (links, routers) = (0..topology.links.len(), 0..topology.routers.len());
        let is_stopped = |&router: &RouterIndex| !topology.routers[router].running;
        Self {
            text,
            down: links.filter(|&link| !topology.is_up(link)).collect(),
            stopped: routers.filter(is_stopped).collect(),
        }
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
