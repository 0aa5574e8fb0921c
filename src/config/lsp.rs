//! `[[lsp]]`: the LSPs that this LSR asks for by itself.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::effective::Shown;
use super::gateway::read_fec;
use super::{Field, Result};
use crate::wire::{Families, Prefix};

/// An LSP that starts here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lsp {
    pub fec: Prefix,
    pub pinned: bool,
}

pub(super) fn read_all(list: &Field, families: Families) -> Result<Vec<Lsp>> {
    let mut seen = BTreeSet::new();
    list.list(|section| {
        let [fec, pinned] = section.fields(["fec", "pinned"])?;
        Ok(Lsp {
            fec: fec.unique(read_fec(&fec, families)?, &mut seen)?,
            pinned: pinned.or(false, Field::boolean)?,
        })
    })
}

impl Shown for Lsp {
    fn shown(&self) -> Value {
        let Self { fec, pinned } = self;
        json!({ "fec": fec, "pinned": pinned })
    }
}
