//! `lsrd lsp`, `route`, `clear` and `reload`: the commands that change a running daemon.

use std::io::{self, Write};
use std::path::Path;

use clap::{Args, Subcommand};

use super::Failure;
use crate::api::Client;
use crate::config::Gateway;
use crate::router::Reloaded;
use crate::wire::{Lsr, Prefix};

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
    Ok(Client(socket).want_lsp(fec, pinned)?)
}

#[derive(Subcommand)]
pub enum Clear {
    /// Reset the sessions with an LSR, and end any wait before the next; forget an LSR that is gone
    Neighbor { lsr_id: Lsr },
}

pub fn clear(Clear::Neighbor { lsr_id }: Clear, socket: &Path) -> Result<(), Failure> {
    Ok(Client(socket).clear(lsr_id)?)
}

#[derive(Args)]
pub struct Reload {
    /// Only say what would happen
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn reload(Reload { dry_run, json }: Reload, socket: &Path) -> Result<(), Failure> {
    let reloaded = Client(socket).reload(dry_run)?;
    let text = if json {
        serde_json::json!(reloaded).to_string()
    } else {
        describe(&reloaded)
    };
    writeln!(io::stdout(), "{text}").map_err(Failure::Output)
}

fn describe(reloaded: &Reloaded) -> String {
    let [change, reset] = match reloaded.dry_run {
        true => ["Would change", "Would reset"],
        false => ["Changed", "Reset"],
    };
    if reloaded.changed.is_empty() {
        return format!("{change} nothing.");
    }
    let mut lines = vec![format!("{change} {}.", reloaded.changed.join(", "))];
    let resets = reloaded.resets.iter();
    lines.extend(resets.map(|each| format!("{reset} {}: {}.", each.peer, each.reason)));
    if reloaded.resets.is_empty() {
        lines.push(format!("{reset} no session."));
    }
    lines.join("\n")
}

#[derive(Subcommand)]
pub enum RouteCommand {
    /// Add a route to PREFIX, or replace the one it has
    Add {
        prefix: Prefix,
        /// A gateway, such as 192.0.2.1 or fe80::1%eth0; repeat it for equal-cost paths. Without
        /// one, PREFIX ends here
        #[arg(long, value_name = "ADDRESS")]
        via: Vec<Gateway>,
    },
    /// Remove a route that was added or configured
    Remove { prefix: Prefix },
}

pub fn route(change: RouteCommand, socket: &Path) -> Result<(), Failure> {
    let changed = match change {
        RouteCommand::Add { prefix, via } => Client(socket).add_route(prefix, &via),
        RouteCommand::Remove { prefix } => Client(socket).remove_route(prefix),
    };
    Ok(changed?)
}
