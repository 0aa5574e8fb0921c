//! Which LSPs start here because an `[[lsp]]` entry or a command says so, and which of the two wins.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::config::Config;
use crate::wire::Prefix;

/// The LSPs that commands have added, and whether each is pinned. They outlive a reload.
#[derive(Default)]
pub struct ConfiguredLsps(FxHashMap<Prefix, bool>);

impl ConfiguredLsps {
    pub fn note_command(&mut self, fec: Prefix, pinned: Option<bool>) {
        match pinned {
            Some(pinned) => self.0.insert(fec, pinned),
            None => self.0.remove(&fec),
        };
    }

    /// Returns each FEC whose entry differs between the files, with what it should have now. An LSP
    /// that a command has removed stays removed, unless its entry changes.
    pub fn changes(&self, old: Option<&Config>, new: &Config) -> Vec<(Prefix, Option<bool>)> {
        let old = old.map_or(&[][..], |old| &old.lsps);
        let kept = FxHashSet::from_iter(new.lsps.iter().map(|lsp| lsp.fec));
        let unchanged = FxHashSet::from_iter(old.iter().map(|lsp| (lsp.fec, lsp.pinned)));
        let removed = old.iter().filter(|lsp| !kept.contains(&lsp.fec));
        let added = (new.lsps.iter()).filter(|lsp| !unchanged.contains(&(lsp.fec, lsp.pinned)));
        (removed.map(|lsp| (lsp.fec, self.0.get(&lsp.fec).copied())))
            .chain(added.map(|lsp| (lsp.fec, Some(lsp.pinned))))
            .collect()
    }
}
