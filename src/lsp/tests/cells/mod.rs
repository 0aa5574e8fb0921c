//! RFC 3215's tables. Each state and event has a row, or several rows if it has several outcomes.
//!
//! A row reads `State "event" => Next: SCENES, "script"`. The line marked `>` brings the event
//! about. Its effects are the row's actions, and after `|` come the events that other blocks
//! handle.
//! `> post` puts the event straight into the block's queue, since nothing outside can cause it.

macro_rules! table {
    (
        $name:ident is $machine:ident, states [$($states:ident),*], events [$($events:literal),*];
        $($state:ident $event:literal => $next:ident: $($($scene:ident)|+,)* $script:literal;)*
    ) => {
        pub const $name: Table = Table {
            machine: MachineName::$machine,
            states: &[$(StateName::$states),*],
            events: &[$($events),*],
            rows: &[$(Row {
                state: StateName::$state,
                event: $event,
                next: StateName::$next,
                scenes: &[$(&[$(&$scene),+]),*],
                script: $script,
            }),*],
        };
    };
}

mod merge;
mod non_merge;
mod post;
mod unsolicited;

use super::scenes::*;
use super::script::{Play, Scene, show_events, variants};
use super::text::fec;
use crate::lsp::{MachineName, StateName, Transition};

pub struct Table {
    machine: MachineName,
    /// The states and the events that the RFC gives the machine. Rows may add events.
    states: &'static [StateName],
    events: &'static [&'static str],
    rows: &'static [Row],
}

struct Row {
    state: StateName,
    event: &'static str,
    next: StateName,
    scenes: &'static [&'static [&'static Scene]],
    script: &'static str,
}

impl Table {
    fn check(&self) {
        let mut failures = String::new();
        for row in self.rows {
            for script in variants(row.scenes, row.script) {
                if let Err(transcript) = row.play(self.machine, &script) {
                    failures += &format!("\n{} / {}:\n{transcript}", row.state, row.event);
                }
            }
        }
        assert!(failures.is_empty(), "{failures}");
    }
}

impl Row {
    fn play(&self, machine: MachineName, script: &str) -> Result<(), String> {
        // One event tells a trigger block that its LSP failed, whether or not it had been up.
        let event = self.event.replace("lsp-down", "lsp-nak");
        let mut play = Play::new(script);
        let line = play.up_to_mark().expect("a row marks one line");
        match line.cause.as_str() {
            "post" => post::post(&mut play.bench, machine, self.state, &event),
            cause => play.cause(cause),
        }
        let mut transitions = play.check_effects(&line);

        let is_cell =
            |t: &Transition| (t.machine, t.from, t.event) == (machine, self.state, &event);
        let Some(index) = transitions.iter().position(is_cell) else {
            play.check(&show_events(&transitions), "the row's event, in its state");
            return play.finish();
        };
        let cell = transitions.remove(index);
        play.check(cell.to.into(), self.next.into());
        play.check(&show_events(&transitions), &line.events.unwrap_or_default());

        // A block stops in IDLE. Only the unsolicited downstream block lives on in that state.
        if self.next == StateName::Idle && machine != MachineName::UnsolicitedDownstream {
            let registry = play.bench.fecs.prefixes.registries().get(&fec());
            let lives = registry.is_some_and(|r| r.blocks().any(|b| b.0.number() == cell.block));
            play.check(if lives { "alive" } else { "retired" }, "retired");
        }
        play.finish()
    }
}

#[test]
fn non_merge_lsp() {
    non_merge::LSP.check();
}

#[test]
fn non_merge_trigger() {
    non_merge::TRIGGER.check();
}

#[test]
fn merge_upstream() {
    merge::UPSTREAM.check();
}

#[test]
fn merge_downstream() {
    merge::DOWNSTREAM.check();
}

#[test]
fn merge_trigger() {
    merge::TRIGGER.check();
}

#[test]
fn unsolicited_upstream() {
    unsolicited::UPSTREAM.check();
}

#[test]
fn unsolicited_downstream() {
    unsolicited::DOWNSTREAM.check();
}

#[test]
fn no_state_and_event_lacks_a_row() {
    let tables = [
        non_merge::LSP,
        non_merge::TRIGGER,
        merge::UPSTREAM,
        merge::DOWNSTREAM,
        merge::TRIGGER,
        unsolicited::UPSTREAM,
        unsolicited::DOWNSTREAM,
    ];
    let mut cells = 0;
    for table in &tables {
        for state in table.states {
            for event in table.events {
                let mut rows = table.rows.iter();
                let found = rows.any(|row| (&row.state, &row.event) == (state, event));
                assert!(found, "{}: no row for {state} / {event}", table.machine);
                cells += 1;
            }
        }
    }
    assert_eq!(cells, 172);
}
