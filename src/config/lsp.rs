//! `[[lsp]]`: the LSPs that this LSR asks for of its own accord.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Config, Field, Result, check_fec, value};
use crate::wire::Prefix;

/// An LSP that starts here.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Lsp {
    #[serde(deserialize_with = "value::prefix")]
    pub fec: Prefix,
    #[serde(default)]
    pub pinned: bool,
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    let mut seen = BTreeSet::new();
    for (lsp, section) in config.lsps.iter().zip(root.key("lsp").items()?) {
        let fec = section.key("fec");
        check_fec(lsp.fec, config.families).map_err(|error| fec.error(error))?;
        fec.unique(lsp.fec, &mut seen)?;
    }
    Ok(())
}
