//! Why labels were last refused, in either direction. Only `explain` reads this.

use std::collections::BTreeMap;

use super::peer::SessionId;
use crate::wire::{FecElement, StatusCode};

/// At this many records all are forgotten. A refusal that still matters recurs at the next retry.
const MOST_RECORDS: usize = 4096;

/// Why we lack a peer's label, or the peer lacks ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The peer answered our request with this Notification.
    Notified(StatusCode),
    /// The peer's Mapping had passed through this LSR before, or had come too far.
    Looped,
    /// We had no free label for the peer's request.
    NoLabel,
}

/// The last refusal for each FEC and session. No block can keep it, since a refusal ends the block.
#[derive(Default)]
pub struct LastRefusals(BTreeMap<(FecElement, SessionId), Refusal>);

impl LastRefusals {
    pub fn note(&mut self, fec: FecElement, session: SessionId, refusal: Refusal) {
        if self.0.len() == MOST_RECORDS {
            self.0.clear();
        }
        self.0.insert((fec, session), refusal);
    }

    pub fn note_mapping(&mut self, fec: FecElement, session: SessionId, loops: bool) {
        if loops {
            self.note(fec, session, Refusal::Looped);
        } else {
            self.forget(fec, session);
        }
    }

    pub fn forget(&mut self, fec: FecElement, session: SessionId) {
        if !self.0.is_empty() {
            self.0.remove(&(fec, session));
        }
    }

    pub fn of(&self, fec: FecElement, session: SessionId) -> Option<Refusal> {
        self.0.get(&(fec, session)).copied()
    }

    /// Returns the sessions whose last request for the FEC found no free label.
    pub fn without_label(&self, fec: FecElement) -> impl Iterator<Item = SessionId> {
        let all = self.0.iter();
        all.filter(move |&(key, &refusal)| key.0 == fec && refusal == Refusal::NoLabel)
            .map(|(key, _)| key.1)
    }
}
