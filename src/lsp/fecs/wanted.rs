//! The LSPs that start here because the configuration or the operator says so.

use rustc_hash::FxHashSet;

use super::Fecs;
use crate::config::Config;
use crate::lsp::actor::ActorId;
use crate::lsp::mail::*;
use crate::wire::Prefix;

impl Fecs {
    pub fn start_configured_lsps(&mut self) {
        for lsp in &self.ctx.config.clone().lsps {
            self.configure_lsp(lsp.fec, Some(lsp.pinned));
        }
    }

    pub(super) fn reconfigure_lsps(&mut self, old: &Config, config: &Config) {
        let kept = FxHashSet::from_iter(config.lsps.iter().map(|lsp| lsp.fec));
        for lsp in old.lsps.iter().filter(|lsp| !kept.contains(&lsp.fec)) {
            self.configure_lsp(lsp.fec, self.added.get(&lsp.fec).copied());
        }
        // One that the operator has removed stays so, unless the file changes it.
        let before = FxHashSet::from_iter(old.lsps.iter().map(|lsp| (lsp.fec, lsp.pinned)));
        for lsp in &config.lsps {
            if !before.contains(&(lsp.fec, lsp.pinned)) {
                self.configure_lsp(lsp.fec, Some(lsp.pinned));
            }
        }
    }

    fn configure_lsp(&mut self, fec: Prefix, pinned: Option<bool>) {
        if self.owns(fec) && self.pinned(fec) != pinned {
            self.tell(fec, ActorId::REGISTRY, SetWanted { pinned });
        }
    }

    /// The operator adds an LSP, or with None removes it.
    pub fn want(&mut self, fec: Prefix, pinned: Option<bool>) {
        match pinned {
            Some(pinned) => self.added.insert(fec, pinned),
            None => self.added.remove(&fec),
        };
        self.tell(fec, ActorId::REGISTRY, SetWanted { pinned });
    }

    pub fn pinned(&self, fec: Prefix) -> Option<bool> {
        self.registries.get(&fec)?.fec.pinned()
    }
}
