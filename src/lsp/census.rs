//! Counts control blocks and their transitions, and reports each transition to whoever watches.

use std::fmt;
use std::sync::Arc;

use metrics::{Counter, Gauge};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::actor::ActorId;
use super::mail::EventName;
use crate::telemetry::Metrics;
use crate::telemetry::metrics::{
    CONTROL_BLOCKS, Durations, LSPS_BROKEN, PROTOCOL_ERRORS, REPAIR_DURATION, SETUP_DURATION,
    TRANSITIONS,
};
use crate::wire::Prefix;

macro_rules! names {
    ($(#[$doc:meta])* $type:ident { $($variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        pub enum $type {
            $(#[serde(rename = $name)] $variant),*
        }

        impl $type {
            const COUNT: usize = [$($name),*].len();

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),*
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.pad(self.as_str())
            }
        }
    };
}

names! {
    /// The seven machines of RFC 3215.
    MachineName {
        NonMergeLsp = "nonmerge-lsp",
        NonMergeTrigger = "nonmerge-trigger",
        MergeUpstream = "merge-upstream",
        MergeDownstream = "merge-downstream",
        MergeTrigger = "merge-trigger",
        UnsolicitedUpstream = "unsolicited-upstream",
        UnsolicitedDownstream = "unsolicited-downstream",
    }
}

names! {
    /// The states of all machines; each has some of them.
    StateName {
        Idle = "idle",
        ResponseAwaited = "response-awaited",
        Established = "established",
        ReleaseAwaited = "release-awaited",
        ResourceAwaited = "resource-awaited",
        NewNhRetry = "new-nh-retry",
        NewNhResponseAwaited = "new-nh-response-awaited",
    }
}

/// One event, handled by one control block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transition {
    pub fec: Prefix,
    pub block: u64,
    pub machine: MachineName,
    pub from: StateName,
    pub event: &'static str,
    pub to: StateName,
}

impl fmt::Display for Transition {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            block,
            machine,
            from,
            event,
            to,
            ..
        } = self;
        write!(f, "{machine} #{block}: {from} --{event}--> {to}")
    }
}

/// Called on the shard's thread, so it must be quick.
pub type Observer = Arc<dyn Fn(&Transition) + Send + Sync>;

/// A series, and the change to it that has not been published yet.
#[derive(Clone)]
struct Pending<M, N> {
    metric: M,
    change: N,
}

/// The series of one machine in one state.
#[derive(Clone)]
struct Series {
    blocks: Pending<Gauge, i32>,
    transitions: Vec<Pending<Counter, u64>>,
}

pub struct BlockStats {
    series: Vec<Series>,
    /// A bit for each that has something to publish.
    changed: u64,
    pub broken: Gauge,
    pub protocol_errors: Counter,
    pub set_ups: Durations,
    pub repairs: Durations,
    pub observer: Option<Observer>,
}

fn index(machine: MachineName, state: StateName) -> usize {
    machine as usize * StateName::COUNT + state as usize
}

impl BlockStats {
    pub fn new(
        machines: &[(MachineName, &[StateName], &[EventName])],
        metrics: &Metrics,
        observer: Option<Observer>,
    ) -> Self {
        let unused = Series {
            blocks: Pending {
                metric: Gauge::noop(),
                change: 0,
            },
            transitions: vec![
                Pending {
                    metric: Counter::noop(),
                    change: 0
                };
                EventName::COUNT
            ],
        };
        let mut series = vec![unused; MachineName::COUNT * StateName::COUNT];
        for &(machine, states, events) in machines {
            for &state in states {
                let series = &mut series[index(machine, state)];
                let (machine, state) = (machine.as_str(), state.as_str());
                series.blocks.metric = metrics.gauge(&CONTROL_BLOCKS, [machine, state]);
                for &event in events {
                    series.transitions[event as usize].metric =
                        metrics.counter(&TRANSITIONS, [machine, state, event.as_str()]);
                }
            }
        }
        Self {
            series,
            changed: 0,
            broken: metrics.gauge(&LSPS_BROKEN, []),
            protocol_errors: metrics.counter(&PROTOCOL_ERRORS, []),
            set_ups: metrics.histogram(&SETUP_DURATION),
            repairs: metrics.histogram(&REPAIR_DURATION),
            observer,
        }
    }

    fn series(&mut self, machine: MachineName, state: StateName) -> &mut Series {
        self.changed |= 1 << index(machine, state);
        &mut self.series[index(machine, state)]
    }

    pub fn count(&mut self, machine: MachineName, state: StateName, change: i32) {
        self.series(machine, state).blocks.change += change;
    }

    /// Once a turn, since a shared counter costs as much as a simple transition.
    pub fn publish(&mut self) {
        while self.changed != 0 {
            let series = &mut self.series[self.changed.trailing_zeros() as usize];
            self.changed &= self.changed - 1;
            let Pending { metric, change } = &mut series.blocks;
            metric.increment(std::mem::take(change));
            for Pending { metric, change } in &mut series.transitions {
                if *change > 0 {
                    metric.increment(std::mem::take(change));
                }
            }
        }
    }

    pub fn transition(
        &mut self,
        (fec, block): (Prefix, ActorId),
        machine: MachineName,
        (from, event, to): (StateName, EventName, StateName),
    ) {
        self.series(machine, from).transitions[event as usize].change += 1;
        if from != to {
            self.count(machine, from, -1);
            self.count(machine, to, 1);
        }
        if let Some(observer) = &self.observer {
            observer(&Transition {
                fec,
                block: block.number(),
                machine,
                from,
                event: event.as_str(),
                to,
            });
        }
    }
}
