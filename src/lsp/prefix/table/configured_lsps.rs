//! Which LSPs start here because an `[[lsp]]` entry or a command says so, and which of the two wins.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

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
        let (old, new) = (old.map(wanted_lsps).unwrap_or_default(), wanted_lsps(new));
        let removed = old.keys().filter(|fec| !new.contains_key(fec));
        let added = (new.iter()).filter(|&(fec, pinned)| old.get(fec) != Some(pinned));
        (removed.map(|fec| (*fec, self.0.get(fec).copied())))
            .chain(added.map(|(&fec, &pinned)| (fec, Some(pinned))))
            .collect()
    }
}

/// Returns the LSPs that a file asks for, and whether each is pinned. A pseudowire needs an LSP to its
/// peer, which an on-demand next hop gives only on request.
fn wanted_lsps(config: &Config) -> BTreeMap<Prefix, bool> {
    let peers = config.pseudowire_peers();
    let transports = peers.map(|peer| (Prefix::host(peer.into()), false));
    let lsps = config.lsps.iter().map(|lsp| (lsp.fec, lsp.pinned));
    let mut wanted = BTreeMap::from_iter(transports);
    wanted.extend(lsps);
    wanted
}
