//! Why labels were last refused, in either direction. Only `explain` reads this.

use std::collections::BTreeMap;

use crate::lsp::peers::SessionId;
use crate::wire::{Prefix, StatusCode};

/// When there are this many, all are forgotten. One that still matters recurs at the next retry.
const MAX_SETBACKS: usize = 4096;

/// Why a peer's label is missing, or ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It answered our request with this Notification.
    Notified(StatusCode),
    /// Its Mapping had been here before, or had come too far.
    Looped,
    /// We had no label for its request.
    NoLabel,
}

/// The last setback of each FEC and session. It is kept here since it ends the block that met it.
#[derive(Default)]
pub struct LastRefusals(BTreeMap<(Prefix, SessionId), Refusal>);

impl LastRefusals {
    pub fn note(&mut self, fec: Prefix, session: SessionId, setback: Refusal) {
        if self.0.len() == MAX_SETBACKS {
            self.0.clear();
        }
        self.0.insert((fec, session), setback);
    }

    pub fn note_mapping(&mut self, fec: Prefix, session: SessionId, loops: bool) {
        if loops {
            self.note(fec, session, Refusal::Looped);
        } else if !self.0.is_empty() {
            self.0.remove(&(fec, session));
        }
    }

    pub fn of(&self, fec: Prefix, session: SessionId) -> Option<Refusal> {
        self.0.get(&(fec, session)).copied()
    }

    pub fn starved(&self, fec: Prefix) -> impl Iterator<Item = SessionId> {
        let all = self.0.iter();
        all.filter(move |&(key, &setback)| key.0 == fec && setback == Refusal::NoLabel)
            .map(|(key, _)| key.1)
    }
}
