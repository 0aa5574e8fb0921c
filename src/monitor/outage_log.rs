//! The events and log lines of LSPs that go down or come back. Many at once make one summary.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tracing::{info, warn};

use super::Logging;
use super::checks::DownLsps;
use crate::events::{Events, Kind};
use crate::status::{BrokenLsp, age};
use crate::wire::Prefix;

/// The most LSPs of one review that get an event each.
const MAX_SINGLE: usize = 5;
/// An outage is told of once it is this old, by a time that is rounded down to a second. An LSP
/// that is being set up, or whose route is about to follow a Withdraw, is thus left out.
const SETTLING_TIME: Duration = Duration::from_secs(2);

pub struct OutageLog {
    /// The LSPs that have been told of by name, and the number of the others.
    named: BTreeSet<Prefix>,
    unnamed: usize,
    events: Events,
    logging: Logging,
}

impl OutageLog {
    pub fn new(events: Events, logging: Logging) -> Self {
        Self {
            named: BTreeSet::new(),
            unnamed: 0,
            events,
            logging,
        }
    }

    pub fn update(&mut self, down: &DownLsps) {
        let is_settled =
            |lsp: &BrokenLsp| self.named.contains(&lsp.fec) || age(&lsp.since) >= SETTLING_TIME;
        let settled = Vec::from_iter(down.examples.iter().filter(|(lsp, _)| is_settled(lsp)));
        let named = BTreeMap::from_iter(settled.iter().map(|(lsp, _)| (lsp.fec, lsp)));
        let unnamed = down.others + settled.iter().map(|(_, count)| count - 1).sum::<usize>();
        let new = named.values().filter(|lsp| !self.named.contains(&lsp.fec));
        let new = Vec::from_iter(new.copied());
        let gone = Vec::from_iter(self.named.iter().filter(|fec| !named.contains_key(fec)));
        let (before, after) = (self.named.len() + self.unnamed, named.len() + unnamed);
        // While some LSPs have no name, a name may come or go although its LSP has not changed.
        let (fell, rose) = match self.unnamed + unnamed {
            0 => (new.len(), gone.len()),
            _ => (after.saturating_sub(before), before.saturating_sub(after)),
        };
        let is_each_named = |count| self.unnamed + unnamed == 0 && count <= MAX_SINGLE;
        if is_each_named(fell) {
            (new.iter()).for_each(|lsp| self.tell(Kind::LspDown, Some(lsp.fec), reason(lsp)));
        } else if fell > 0 {
            let example =
                (new.first()).map(|lsp| format!(", such as {} ({})", lsp.fec, reason(lsp)));
            let example = example.unwrap_or_default();
            let text = format!("{fell} LSPs went down{example}; {after} are down in all");
            self.tell(Kind::LspDown, None, text);
        }
        if is_each_named(rose) {
            let text = || "the LSP is back, or is no longer needed".to_owned();
            (gone.iter()).for_each(|&&fec| self.tell(Kind::LspUp, Some(fec), text()));
        } else if rose > 0 {
            let text =
                format!("{rose} LSPs are back, or are no longer needed; {after} are still down");
            self.tell(Kind::LspUp, None, text);
        }
        (self.named, self.unnamed) = (named.into_keys().collect(), unnamed);
    }

    fn tell(&self, kind: Kind, fec: Option<Prefix>, text: String) {
        let shown = fec.map(tracing::field::display);
        match (self.logging, kind) {
            (Logging::Off, _) => {}
            (Logging::On, Kind::LspDown) => warn!(fec = shown, reason = text, "LSP down"),
            (Logging::On, _) => info!(fec = shown, reason = text, "LSP no longer down"),
        }
        self.events.of_lsp(kind, fec, text);
    }
}

fn reason(lsp: &BrokenLsp) -> String {
    format!("{}: {}", lsp.cause, lsp.text)
}
