//! The commands that change a running daemon.

use std::path::Path;

use clap::Subcommand;

use super::Failure;
use crate::api::Answer;
use crate::wire::Prefix;

#[derive(Subcommand)]
pub enum Lsp {
    /// Ask for a label for PREFIX, and keep asking until the LSP is removed
    Add {
        prefix: Prefix,
        /// Keep the LSP's path when routes change
        #[arg(long)]
        pinned: bool,
    },
    /// End an LSP that was added or configured
    Remove { prefix: Prefix },
}

pub fn lsp(change: Lsp, socket: &Path) -> Result<(), Failure> {
    let (fec, pinned) = match change {
        Lsp::Add { prefix, pinned } => (prefix, Some(pinned)),
        Lsp::Remove { prefix } => (prefix, None),
    };
    Ok(Answer::want_lsp(socket, fec, pinned)?)
}
