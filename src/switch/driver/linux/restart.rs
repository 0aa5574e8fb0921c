//! What becomes of the entries of an earlier run: with graceful restart (RFC 3478 3.1) they are
//! adopted, and otherwise removed.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use tracing::{info, warn};

use super::Error;
use super::previous_entries::PreviousEntries;
use super::pseudowires::{KernelPseudowires, is_adoptable};
use super::state_file::{Binding, Bindings, FileError, History, StateDir, StateFile};
use super::tables::KernelTables;
use crate::config::Config;
use crate::switch::{LabelSpaces, Operation, Preserved};
use crate::telemetry::metrics::{Metrics, STATE_FILE_ERRORS};
use crate::wire::Label;

/// Why nothing is adopted.
#[derive(Debug, thiserror::Error)]
enum ColdStartReason {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("the kernel's entries cannot be read: {0}")]
    Kernel(#[from] io::Error),
    #[error("the kernel holds none of the entries")]
    NoEntries,
}

pub struct Restart {
    config: Arc<Config>,
    /// The state file, if graceful restart is on.
    state: Option<StateFile>,
    /// The labels that were adopted, from then until the start.
    adopted: Option<Bindings>,
    /// The labels that the last run still used, until they are adopted or put in quarantine.
    unadopted: BTreeSet<Label>,
}

impl Restart {
    /// Locks the state directory, if graceful restart is on.
    pub fn new(config: &Arc<Config>, metrics: &Metrics) -> Result<Self, Error> {
        let settings = &config.graceful_restart;
        let lock = || StateDir::of(config)?.lock(metrics.counter(&STATE_FILE_ERRORS, []));
        let state = settings.enabled.then(lock).transpose();
        Ok(Self {
            config: config.clone(),
            state: state.map_err(|error| Error::StateDir(settings.state_dir.clone(), error))?,
            adopted: None,
            unadopted: BTreeSet::new(),
        })
    }

    /// Makes the allocator avoid the labels of earlier runs. A helping peer may still send any of
    /// them, even a label that was freed or has no entry.
    pub fn avoid_earlier_labels(&mut self, tables: &KernelTables, spaces: &LabelSpaces) {
        let history = match &self.state {
            Some(state) => Some(state.directory.history()),
            None => self.outdated_directory().map(|it| it.history()),
        };
        let History { mut given, bound } = history.unwrap_or_default();
        given.known.extend(tables.own_labels());
        // After a reboot, a peer that has not noticed may go on sending a pseudowire's label. The
        // first label is then random, so that another customer's pseudowire is unlikely to get it.
        given.has_unknown |= self.state.is_none() && self.config.all_pseudowires().next().is_some();
        let before_first = spaces.avoid(given);
        if let Some(state) = &mut self.state {
            state.latest = before_first;
            let in_use = bound.into_iter().chain(tables.own_labels());
            let range = &self.config.labels.range;
            self.unadopted = in_use.filter(|&label| range.contains(label)).collect();
        }
    }

    /// Returns the directory in which this router left a state file, if graceful restart has been
    /// turned off since. A file of another namespace belongs to another router.
    fn outdated_directory(&self) -> Option<StateDir> {
        let directory = self.state.is_none().then(|| StateDir::of(&self.config))?;
        directory.ok().filter(|directory| {
            !matches!(
                directory.read(),
                Err(FileError::Missing | FileError::Unreadable(_) | FileError::OtherNamespace)
            )
        })
    }

    /// Returns the last run's entries, or None for a cold start. The kernel is not changed.
    pub fn adopt(
        &mut self,
        tables: &mut KernelTables,
        pseudowires: &mut KernelPseudowires,
    ) -> Option<Vec<Preserved>> {
        let bindings = self
            .state
            .as_ref()?
            .directory
            .read()
            .map_err(ColdStartReason::from);
        let preserved =
            bindings.and_then(|bindings| self.read_preserved(&bindings, tables, pseudowires));
        (preserved.inspect_err(|reason| info!(%reason, "cold start"))).ok()
    }

    fn read_preserved(
        &mut self,
        bindings: &Bindings,
        tables: &mut KernelTables,
        pseudowires: &mut KernelPseudowires,
    ) -> Result<Vec<Preserved>, ColdStartReason> {
        let mut previous = PreviousEntries::read(self.config.switch.table)?;
        let preserved = previous.take_preserved(bindings);
        let mut adopted = Bindings::new();
        adopted.extend(bindings.iter().filter(|&(&label, &binding)| {
            let to = previous.switched(label);
            to.is_some_and(|to| is_adoptable(binding, to, pseudowires.plan()))
        }));
        // An egress may have had no entry at all, and has then lost nothing.
        if preserved.is_empty() && adopted.is_empty() && !bindings.is_empty() {
            return Err(ColdStartReason::NoEntries);
        }
        tables.adopt(&preserved, previous.throws);
        pseudowires.adopt(&adopted);
        let binding = |each: &Preserved| Some((each.label.as_ref()?.0, Binding::Fec(each.fec)));
        adopted.extend(preserved.iter().filter_map(binding));
        self.unadopted.retain(|label| !adopted.contains_key(label));
        self.adopted = Some(adopted);
        Ok(preserved)
    }

    pub fn take_unadopted_labels(&mut self) -> Vec<Label> {
        Vec::from_iter(std::mem::take(&mut self.unadopted))
    }

    /// Removes from the kernel what was not adopted, and begins this run's state file.
    pub fn start(&mut self, tables: &mut KernelTables) {
        if let Some(bindings) = &self.adopted {
            tables.start_warm(bindings);
        } else {
            self.outdated_directory().iter().for_each(remove_file);
            if let count @ 1.. = tables.remove_all() {
                info!(count, "removed what an earlier run left in the kernel");
            }
        }
        if let Some(state) = &mut self.state {
            state.begin(&self.adopted.take().unwrap_or_default());
        }
    }

    pub fn record(&mut self, operations: &[Operation]) {
        self.state.iter_mut().for_each(|it| it.record(operations));
    }

    /// Records what a pseudowire uses a label for.
    pub fn bind(&mut self, label: Label, binding: Binding) {
        self.state.iter_mut().for_each(|it| it.bind(label, binding));
    }

    pub fn remove_state_file(&self) {
        self.state.iter().for_each(|it| remove_file(&it.directory));
    }
}

fn remove_file(directory: &StateDir) {
    if let Err(error) = directory.remove_file() {
        warn!(%error, "cannot remove the state file");
    }
}
