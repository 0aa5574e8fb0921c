//! Collecting the records of the FECs that are traced. For any other FEC nothing is collected.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::record::{BlockChange, Record, SentMessage};
use crate::events::Events;
use crate::lsp::services::{Peers, SessionId};
use crate::wire::{Body, Label, LdpId, Prefix};

/// How many sessions' peers are remembered, so that a record can name the peer of a lost session.
const MOST_NAMES: usize = 4096;

/// A function that gets the records of all FECs. It runs on the shard's thread, so it must be quick.
pub type TraceSink = Arc<dyn Fn(Record) + Send + Sync>;

#[derive(Clone, Default)]
pub struct Tracer {
    events: Events,
    sink: Option<TraceSink>,
    /// The record of the event that is being handled. This is None unless its FEC is traced.
    open: Option<Box<Record>>,
    names: BTreeMap<SessionId, LdpId>,
}

impl Tracer {
    /// Traces the FECs that a reader of `events` follows, or all FECs if there is a `sink`.
    pub fn new(events: Events, sink: Option<TraceSink>) -> Self {
        Self {
            events,
            sink,
            ..Self::default()
        }
    }

    /// Names the FEC whose events come next.
    #[inline]
    pub(super) fn select(&mut self, fec: Prefix) {
        if self.sink.is_none() && !self.events.is_followed(fec) {
            self.open = None;
        } else if self.open.as_ref().is_none_or(|open| open.fec != fec) {
            self.open = Some(Box::new(blank(fec)));
        }
    }

    #[inline]
    pub(super) fn is_on(&self) -> bool {
        self.open.is_some()
    }

    pub(super) fn name(&mut self, session: SessionId, peers: &Peers) -> Option<LdpId> {
        if let Some(peer) = peers.get(session) {
            self.names.insert(session, peer.id);
            if self.names.len() > MOST_NAMES {
                self.names.pop_first();
            }
            return Some(peer.id);
        }
        self.names.get(&session).copied()
    }

    pub(super) fn begin(&mut self, event: &'static str, peer: Option<LdpId>, label: Option<Label>) {
        if let Some(open) = &mut self.open {
            (open.event, open.peer, open.label) = (event, peer, label);
        }
    }

    /// Notes why an LSP is refused or fails. The first reason for an event is kept.
    pub(super) fn note_reason(&mut self, reason: &'static str) {
        if let Some(open) = &mut self.open {
            open.reason.get_or_insert(reason);
        }
    }

    #[inline]
    pub(super) fn note_sent(&mut self, session: SessionId, body: &Body, peers: &Peers) {
        if let Some(open) = &mut self.open
            && let Some(peer) = peers.get(session)
        {
            open.sent.push(SentMessage::new(peer.id, body));
        }
    }

    /// Records what the registry has sent, if anything, with `event` as the cause.
    #[inline]
    pub(super) fn end_as(&mut self, event: &'static str) {
        if self.is_on() {
            self.begin(event, None, None);
            self.end(None);
        }
    }

    /// Ends the record of an event. Without a block, only an event that sent a message is recorded.
    pub(super) fn end(&mut self, block: Option<BlockChange>) {
        let Some(open) = self.open.as_deref_mut() else {
            return;
        };
        let record = Record {
            block,
            ..std::mem::replace(open, blank(open.fec))
        };
        if record.block.is_none() && record.sent.is_empty() {
            return;
        }
        if self.events.is_followed(record.fec) {
            (self.events).transition(record.fec, record.describe(|peer| peer.to_string()));
        }
        if let Some(sink) = &self.sink {
            sink(record);
        }
    }
}

fn blank(fec: Prefix) -> Record {
    Record {
        fec,
        block: None,
        event: "",
        peer: None,
        label: None,
        reason: None,
        sent: Vec::new(),
    }
}
