//! What becomes of the entries of an earlier run: with graceful restart (RFC 3478 3.1) they are
//! adopted, and otherwise removed.

use std::io;

use metrics::Counter;
use tracing::{info, warn};

use super::imposition::Held;
use super::previous_entries::PreviousEntries;
use super::request::{Place, Request};
use super::state_file::{Bindings, History, State, StateDir, Unfit};
use super::{Error, Linux};
use crate::config::Config;
use crate::switch::{LabelSpaces, Preserved};

/// Why nothing is adopted.
#[derive(Debug, thiserror::Error)]
pub enum Cold {
    #[error(transparent)]
    File(#[from] Unfit),
    #[error("the kernel's entries cannot be read: {0}")]
    Kernel(#[from] io::Error),
    #[error("the kernel holds none of the entries")]
    NoEntries,
}

pub fn lock(config: &Config, errors: Counter) -> Result<State, Error> {
    let state = StateDir::of(config).and_then(|directory| directory.lock(errors));
    state.map_err(|error| Error::StateDir(config.graceful_restart.state_dir.clone(), error))
}

impl Linux {
    /// A helper may still send any label of an earlier run, even a freed one or one with no entry.
    pub(super) fn avoid_earlier_labels(&mut self, spaces: &LabelSpaces) {
        let history = match &self.state {
            Some(state) => Some(state.directory.history()),
            None => self.outdated_directory().map(|it| it.history()),
        };
        let History { mut given, bound } = history.unwrap_or_default();
        given.known.extend(self.owners.ours());
        let before_first = spaces.avoid(given);
        if let Some(state) = &mut self.state {
            state.latest = before_first;
            let in_use = bound.into_iter().chain(self.owners.ours());
            let range = &self.config.labels.range;
            self.unadopted = in_use.filter(|&label| range.contains(label)).collect();
        }
    }

    /// The directory in which this router left a file, if graceful restart has been turned off
    /// since. A file of another namespace belongs to another router.
    fn outdated_directory(&self) -> Option<StateDir> {
        let directory = self.state.is_none().then(|| StateDir::of(&self.config))?;
        directory.ok().filter(|directory| {
            !matches!(
                directory.read(),
                Err(Unfit::Missing | Unfit::Unreadable(_) | Unfit::OtherNamespace)
            )
        })
    }

    /// Changes only the driver's own books.
    pub(super) fn read_preserved(&mut self, bindings: &Bindings) -> Result<Vec<Preserved>, Cold> {
        let mut previous = PreviousEntries::read(self.config.switch.table)?;
        let preserved = previous.take_preserved(bindings);
        // An egress may well have had no entry, and has then lost nothing.
        if preserved.is_empty() && !bindings.is_empty() {
            return Err(Cold::NoEntries);
        }
        for each in preserved.iter().filter(|each| each.imposed.is_labelled()) {
            self.imposition.set_imposed(each.fec, true);
            self.imposition.set_held(each.fec, Held::Other);
            self.rules.require(each.fec, &each.imposed);
            (self.exits).extend(each.imposed.outs().filter_map(|out| out.next_hop.index));
        }
        (previous.throws.into_iter()).for_each(|prefix| self.imposition.adopt_throw(prefix));
        let binding = |each: &Preserved| Some((each.label.as_ref()?.0, each.fec));
        let adopted = Bindings::from_iter(preserved.iter().filter_map(binding));
        self.unadopted.retain(|label| !adopted.contains_key(label));
        self.adopted = Some(adopted);
        Ok(preserved)
    }

    pub(super) fn start_warm(&mut self, bindings: &Bindings) {
        let mut removals = self.removals();
        // The rules are there already, unless their settings have changed.
        self.rules.write(&self.config, &mut self.channel);
        if let Some(error) = (self.imposition.imposed()).find_map(|fec| self.rules.error(fec)) {
            warn!(%error, "adopted entries impose no label");
        }
        removals.retain(|removal| match *removal {
            Request::Delete(Place::Label(label)) => !bindings.contains_key(&label),
            Request::Delete(Place::Prefix { table, prefix }) => {
                table != self.config.switch.table || !self.imposition.holds(prefix)
            }
            Request::DeleteRule(rule) => !self.rules.serves(rule.family),
            _ => true,
        });
        self.tidy(&removals);
        info!(
            labels = bindings.len(),
            imposed = self.imposition.imposed().count(),
            removed = removals.len(),
            "warm start: adopted the kernel's entries"
        );
    }

    pub(super) fn start_cold(&mut self) {
        if let Some(directory) = self.outdated_directory() {
            remove_file(&directory);
        }
        let count = self.sweep();
        if count > 0 {
            info!(count, "removed what an earlier run left in the kernel");
        }
    }
}

pub fn remove_file(directory: &StateDir) {
    if let Err(error) = directory.remove_file() {
        warn!(%error, "cannot remove the state file");
    }
}
