//! What becomes of the entries of an earlier run: with graceful restart (RFC 3478 3.1) they are
//! adopted, and otherwise removed.

use std::collections::BTreeSet;
use std::io;
use std::task::Context;

use metrics::Counter;
use tracing::{info, warn};

use super::imposition::Held;
use super::remains::Remains;
use super::request::{self, Place, Request, Rule};
use super::state::{Bindings, State, StateDir, Unfit};
use super::{Error, Linux, open_channel, survey};
use crate::config::Config;
use crate::switch::Preserved;
use crate::wire::{Label, Prefix};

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

/// Removes what a daemon that no longer runs has left, and returns the count of routes and rules.
pub fn flush(config: &Config) -> Result<usize, Error> {
    let mut channel = open_channel()?;
    if config.graceful_restart.enabled {
        let state = lock(config, Counter::noop())?;
        let path = || config.graceful_restart.state_dir.clone();
        if state.directory.read() == Err(Unfit::OtherNamespace) {
            return Err(Error::OtherNamespace(path()));
        }
        (state.directory.remove_file()).map_err(|error| Error::StateDir(path(), error))?;
    }
    let removals = survey::removals(config.switch.table)?;
    match channel.send(&removals).pop() {
        Some(failure) => Err(Error::Removal(failure.reason)),
        None => Ok(removals.len()),
    }
}

impl Linux {
    /// A helper may still send any label of an earlier run, even a freed one or one with no entry.
    pub(super) fn defer_used_labels(&mut self) {
        self.owners.use_last(self.owners.ours());
        if let Some(state) = &mut self.state {
            state.highest = state.highest.max(self.owners.ours().max());
            let last = state.highest.map_or(0, request::number);
            self.owners.use_last(
                (0..=last)
                    .filter_map(Label::generic)
                    .filter(|&label| self.config.labels.range.contains(label)),
            );
        }
    }

    /// Changes only the driver's own books.
    pub(super) fn read_preserved(&mut self, bindings: &Bindings) -> Result<Vec<Preserved>, Cold> {
        let mut remains = Remains::read(self.config.switch.table)?;
        let preserved = remains.take_preserved(bindings, &self.config.labels.range);
        // An egress may well have had no entry, and has then lost nothing.
        if preserved.is_empty() && !bindings.is_empty() {
            return Err(Cold::NoEntries);
        }
        for each in preserved.iter().filter(|each| each.imposed.is_labelled()) {
            self.imposition.set_imposed(each.fec, true);
            self.imposition.set_held(each.fec, Held::Other);
            (self.exits).extend(each.imposed.outs().filter_map(|out| out.next_hop.index));
        }
        (remains.throws.into_iter()).for_each(|prefix| self.imposition.adopt_throw(prefix));
        let binding = |each: &Preserved| Some((each.label.as_ref()?.0, each.fec));
        self.adopted = Some(preserved.iter().filter_map(binding).collect());
        Ok(preserved)
    }

    pub(super) fn start_warm(&mut self, bindings: &Bindings) {
        // The rules are there already, unless their settings have changed.
        let family = |fec: Prefix| request::family(fec.net().addr());
        for family in BTreeSet::from_iter(self.imposition.imposed().map(family)) {
            if let Err(error) = self.add_rule(family) {
                warn!(%error, "adopted entries impose no label");
            }
        }
        let mut removals = self.removals();
        removals.retain(|removal| match *removal {
            Request::Delete(Place::Label(label)) => !bindings.contains_key(&label),
            Request::Delete(Place::Prefix { prefix, .. }) => !self.imposition.holds(prefix),
            Request::DeleteRule(rule) => !Rule::all(rule.family, &self.config).contains(&rule),
            _ => true,
        });
        self.tidy(&removals);
        let time = self.config.graceful_restart.recovery_time;
        self.holding = Some(Box::pin(tokio::time::sleep(time)));
        info!(
            labels = bindings.len(),
            imposed = self.imposition.imposed().count(),
            removed = removals.len(),
            "warm start: adopted the kernel's entries"
        );
    }

    pub(super) fn start_cold(&mut self) {
        // A file that another namespace's router has left is none of our business.
        if self.state.is_none()
            && let Ok(directory) = StateDir::of(&self.config)
            && !matches!(
                directory.read(),
                Err(Unfit::Missing | Unfit::Unreadable(_) | Unfit::OtherNamespace)
            )
        {
            remove_file(&directory);
        }
        let count = self.sweep();
        if count > 0 {
            info!(count, "removed what an earlier run left in the kernel");
        }
    }

    /// The shards sweep the entries. The throws are known only here.
    pub(super) fn poll_holding_time(&mut self, task: &mut Context<'_>) {
        let has_ended = self
            .holding
            .take_if(|end| end.as_mut().poll(task).is_ready());
        if has_ended.is_some() {
            self.imposition.end_presumption();
            self.settle();
        }
    }
}

pub fn remove_file(directory: &StateDir) {
    if let Err(error) = directory.remove_file() {
        warn!(%error, "cannot remove the state file");
    }
}
