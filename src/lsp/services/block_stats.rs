//! The metrics of control blocks: how many are in each state, and which events they handle.

use fixedbitset::FixedBitSet;
use metrics::{Counter, Gauge};
use strum::EnumCount;

use crate::lsp::actor::{ActorId, EventName, MachineName, StateName};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{
    CONTROL_BLOCKS, Durations, LSPS_BROKEN, PROTOCOL_ERRORS, REPAIR_DURATION, SETUP_DURATION,
    TRANSITIONS,
};

pub type MachineInfo = (MachineName, &'static [StateName], &'static [EventName]);

/// The series of one machine in one state, each with the change that has yet to be published.
#[derive(Clone)]
struct Series {
    blocks: (Gauge, i32),
    transitions: Vec<(Counter, u64)>,
}

pub struct BlockStats {
    series: Vec<Series>,
    unpublished: FixedBitSet,
    /// The block that last began to handle an event, and the state in which it is counted.
    running: Option<(ActorId, StateName)>,
    pub broken: Gauge,
    pub protocol_errors: Counter,
    pub(super) set_ups: Durations,
    pub(super) repairs: Durations,
}

fn index(machine: MachineName, state: StateName) -> usize {
    machine as usize * StateName::COUNT + state as usize
}

impl BlockStats {
    pub(super) fn new(machines: &[MachineInfo], metrics: &Metrics) -> Self {
        let events = machines.iter().flat_map(|machine| machine.2);
        let event_count = events.map(|event| event.index + 1).max().unwrap_or(0);
        let unused = Series {
            blocks: (Gauge::noop(), 0),
            transitions: vec![(Counter::noop(), 0); event_count],
        };
        let mut series = vec![unused; MachineName::COUNT * StateName::COUNT];
        for &(machine, states, events) in machines.iter().filter(|it| it.0.is_shown()) {
            for &state in states {
                let series = &mut series[index(machine, state)];
                let (machine, state): (&str, &str) = (machine.into(), state.into());
                series.blocks.0 = metrics.gauge(&CONTROL_BLOCKS, [machine, state]);
                for event in events {
                    series.transitions[event.index].0 =
                        metrics.counter(&TRANSITIONS, [machine, state, event.text]);
                }
            }
        }
        Self {
            unpublished: FixedBitSet::with_capacity(series.len()),
            series,
            running: None,
            broken: metrics.gauge(&LSPS_BROKEN, []),
            protocol_errors: metrics.counter(&PROTOCOL_ERRORS, []),
            set_ups: metrics.histogram(&SETUP_DURATION),
            repairs: metrics.histogram(&REPAIR_DURATION),
        }
    }

    fn series(&mut self, machine: MachineName, state: StateName) -> &mut Series {
        self.unpublished.insert(index(machine, state));
        &mut self.series[index(machine, state)]
    }

    #[inline]
    pub fn count(&mut self, machine: MachineName, state: StateName, change: i32) {
        self.series(machine, state).blocks.1 += change;
    }

    pub fn begin_event(&mut self, block: ActorId, state: StateName) {
        self.running = Some((block, state));
    }

    #[inline]
    pub fn end_event(&mut self, machine: MachineName, event: EventName, to: StateName) {
        let Some((block, from)) = self.running else {
            return;
        };
        self.running = Some((block, to));
        self.series(machine, from).transitions[event.index].1 += 1;
        if from != to {
            self.count(machine, from, -1);
            self.count(machine, to, 1);
        }
    }

    /// Stops counting a block after a panic, which may have come in the middle of its transition.
    pub fn discard(&mut self, block: ActorId, machine: MachineName, state: StateName) {
        let running = self.running.filter(|running| running.0 == block);
        self.count(machine, running.map_or(state, |running| running.1), -1);
    }

    /// The shard calls this once for each batch, since a shared counter costs as much to update as
    /// a simple transition does to run.
    pub fn publish(&mut self) {
        for index in self.unpublished.ones() {
            let series = &mut self.series[index];
            (series.blocks.0).increment(std::mem::take(&mut series.blocks.1));
            for (counter, change) in series.transitions.iter_mut().filter(|it| it.1 > 0) {
                counter.increment(std::mem::take(change));
            }
        }
        self.unpublished.clear();
        self.set_ups.publish();
        self.repairs.publish();
    }
}
