//! One Hello adjacency: what a peer's Hellos on one channel have said (RFC 5036 3.5.2.1).

use std::mem::{replace, take};
use std::time::Duration;

use getset::{CopyGetters, Getters};
use tokio::time::Instant;

use super::ReceivedHello;
use crate::wire::Preference;

/// Hellos that left before and after a change may overtake one another by this much.
const REORDERING_TIME: Duration = Duration::from_secs(1);

/// A negotiated hold time. `None` is infinite.
pub type HoldTime = Option<Duration>;

#[derive(CopyGetters, Getters)]
pub struct Adjacency {
    #[getset(get_copy = "pub")]
    since: Instant,
    last_heard: Instant,
    /// The latest Hello that was accepted.
    #[getset(get = "pub")]
    latest: ReceivedHello,
    /// The Dual-Stack capability of the latest Hello, even if that was rejected for its preference.
    #[getset(get_copy = "pub")]
    dual_stack: Option<Preference>,
    /// When the Hellos began to have their present Dual-Stack capability, or to lack one.
    dual_stack_since: Instant,
    #[getset(get_copy = "pub")]
    hold_time: HoldTime,
    /// Whether the peer may not know us: the adjacency is new, or the session was lost, perhaps to
    /// a restart. The peer's next Hello then gets an immediate reply.
    needs_reply: bool,
}

/// What a Hello has changed in its adjacency.
pub struct Changes {
    /// The Hello is the first of the adjacency, or the first since the session was lost.
    pub is_first: bool,
    pub source: bool,
    pub sequence_number: bool,
    pub hold_time: bool,
    /// The G flag or the Dual-Stack capability has changed.
    pub offer: bool,
}

impl Adjacency {
    pub(super) fn new(latest: ReceivedHello, now: Instant) -> Self {
        Self {
            since: now,
            last_heard: now,
            dual_stack: latest.hello.dual_stack,
            latest,
            dual_stack_since: now,
            hold_time: None,
            needs_reply: true,
        }
    }

    /// Whether each adjacency has repeated its Dual-Stack capability, or its lack of one, well
    /// after the other began to say what it says now. Any difference between them is then no
    /// changeover.
    pub fn has_overlapped(&self, other: &Self) -> bool {
        self.last_heard > other.dual_stack_since + REORDERING_TIME
            && other.last_heard > self.dual_stack_since + REORDERING_TIME
    }

    /// Takes the next Hello, and the hold time that was negotiated with it.
    pub fn refresh(&mut self, new: &ReceivedHello, hold: HoldTime, now: Instant) -> Changes {
        let old = replace(&mut self.latest, new.clone());
        let is_same_stack = replace(&mut self.dual_stack, new.hello.dual_stack) == self.dual_stack;
        self.last_heard = now;
        if !is_same_stack {
            self.dual_stack_since = now;
        }
        Changes {
            is_first: take(&mut self.needs_reply),
            source: old.arrival.source != new.arrival.source,
            sequence_number: old.hello.sequence_number != new.hello.sequence_number,
            hold_time: replace(&mut self.hold_time, hold) != hold,
            offer: old.hello.gtsm != new.hello.gtsm || !is_same_stack,
        }
    }

    /// Has the peer's next Hello answered at once.
    pub fn note_session_lost(&mut self) {
        self.needs_reply = true;
    }

    /// Takes the preference from a Hello that was rejected for it, and so refreshes nothing else.
    pub fn note_rejected_preference(&mut self, preference: Preference) {
        self.dual_stack = Some(preference);
    }
}
