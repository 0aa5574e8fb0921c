//! One Hello adjacency: what a peer's Hellos on one channel have said (RFC 5036 3.5.2.1).

use std::net::IpAddr;
use std::time::Duration;

use tokio::time::Instant;

use super::ReceivedHello;
use crate::peer::view::AdjacencyView;
use crate::wire::{LdpId, Preference};

/// Hellos that left before and after a change may overtake one another by this much.
const REORDERING_TIME: Duration = Duration::from_secs(1);

pub struct Adjacency {
    since: Instant,
    last_heard: Instant,
    latest: Advertised,
    /// When the Hellos began to have their present Dual-Stack capability, or to lack one.
    dual_stack_since: Instant,
    /// The negotiated hold time. `None` is infinite.
    hold_time: Option<Duration>,
    /// Whether the peer may not know us: the adjacency is new, or the session was lost, perhaps to
    /// a restart. The peer's next Hello then gets an immediate reply.
    needs_reply: bool,
}

/// What an adjacency keeps of the peer's latest Hello.
#[derive(Clone, Copy)]
pub struct Advertised {
    pub source: IpAddr,
    pub transport_address: IpAddr,
    pub sequence_number: Option<u32>,
    /// The R bit.
    pub requests_hellos: bool,
    /// The G flag.
    pub offers_gtsm: bool,
    pub dual_stack: Option<Preference>,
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

impl From<&ReceivedHello> for Advertised {
    fn from(received: &ReceivedHello) -> Self {
        Self {
            source: received.arrival.source,
            transport_address: received.transport_address,
            sequence_number: received.hello.sequence_number,
            requests_hellos: received.hello.request_targeted,
            offers_gtsm: received.hello.gtsm,
            dual_stack: received.hello.dual_stack,
        }
    }
}

impl Adjacency {
    pub(super) fn new(latest: Advertised, now: Instant) -> Self {
        Self {
            since: now,
            last_heard: now,
            latest,
            dual_stack_since: now,
            hold_time: None,
            needs_reply: true,
        }
    }

    pub fn since(&self) -> Instant {
        self.since
    }

    pub fn latest(&self) -> Advertised {
        self.latest
    }

    pub fn hold_time(&self) -> Option<Duration> {
        self.hold_time
    }

    /// Whether each adjacency has repeated its Dual-Stack capability, or its lack of one, well after
    /// the other began to say what it says now. Any difference between them is then no changeover.
    pub fn has_overlapped(&self, other: &Self) -> bool {
        self.last_heard > other.dual_stack_since + REORDERING_TIME
            && other.last_heard > self.dual_stack_since + REORDERING_TIME
    }

    pub(super) fn refresh(
        &mut self,
        new: Advertised,
        hold: Option<Duration>,
        now: Instant,
    ) -> Changes {
        let old = std::mem::replace(&mut self.latest, new);
        self.last_heard = now;
        if old.dual_stack != new.dual_stack {
            self.dual_stack_since = now;
        }
        Changes {
            is_first: std::mem::take(&mut self.needs_reply),
            source: old.source != new.source,
            sequence_number: old.sequence_number != new.sequence_number,
            hold_time: std::mem::replace(&mut self.hold_time, hold) != hold,
            offer: (old.offers_gtsm, old.dual_stack) != (new.offers_gtsm, new.dual_stack),
        }
    }

    /// Has the peer's next Hello answered at once.
    pub fn note_session_lost(&mut self) {
        self.needs_reply = true;
    }

    /// Takes the preference from a Hello that was rejected for it, and so refreshes nothing else.
    pub fn note_rejected_preference(&mut self, preference: Preference) {
        self.latest.dual_stack = Some(preference);
    }

    pub(super) fn view(
        &self,
        peer: LdpId,
        interface: Option<String>,
        expiry: Option<Instant>,
        now: Instant,
    ) -> AdjacencyView {
        AdjacencyView {
            peer,
            interface,
            source: self.latest.source,
            transport_address: self.latest.transport_address,
            hold_seconds: self.hold_time.map(|hold| hold.as_secs()),
            expires_in_seconds: expiry.map(|time| (time - now).as_secs()),
            uptime_seconds: (now - self.since).as_secs(),
        }
    }
}
