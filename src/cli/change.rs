//! `lsrd lsp`, `route` and `clear`: the commands that change one thing at a running daemon. Each may
//! be repeated, and says whether it has changed anything.

use std::io::{self, Write};
use std::path::Path;

use clap::{Args, Subcommand};

use super::Failure;
use crate::api::Client;
use crate::config::Gateway;
use crate::wire::{Lsr, Prefix};

#[derive(Args)]
pub struct Arguments<C: Subcommand> {
    #[command(subcommand)]
    change: C,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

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

pub fn lsp(Arguments { change, json }: Arguments<Lsp>, socket: &Path) -> Result<(), Failure> {
    match change {
        Lsp::Add { prefix, pinned } => report(
            Client(socket).want_lsp(prefix, Some(pinned))?,
            json,
            &format!("Added the LSP for {prefix}"),
            &format!("the LSP for {prefix} is there already"),
        ),
        Lsp::Remove { prefix } => report(
            Client(socket).want_lsp(prefix, None)?,
            json,
            &format!("Removed the LSP for {prefix}"),
            &format!("no LSP for {prefix} was added or configured here"),
        ),
    }
}

#[derive(Subcommand)]
pub enum Clear {
    /// Reset the sessions with an LSR, and end any wait before the next; forget an LSR that is gone
    Neighbor { lsr_id: Lsr },
    /// Take the LSPs that are lost now as meant to be gone, so that they no longer count as down
    Lsps,
}

pub fn clear(Arguments { change, json }: Arguments<Clear>, socket: &Path) -> Result<(), Failure> {
    match change {
        Clear::Neighbor { lsr_id } => report(
            Client(socket).clear(lsr_id)?,
            json,
            &format!("Cleared {}", lsr_id.0),
            &format!("{} has no adjacency", lsr_id.0),
        ),
        Clear::Lsps => {
            let count = Client(socket).clear_lsps()?.forgotten;
            let done = format!("Forgot {}", super::counted(count, "lost LSP"));
            report(count > 0, json, &done, "no lost LSP is left to forget")
        }
    }
}

#[derive(Subcommand)]
pub enum Route {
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

pub fn route(Arguments { change, json }: Arguments<Route>, socket: &Path) -> Result<(), Failure> {
    match change {
        Route::Add { prefix, via } => report(
            Client(socket).add_route(prefix, &via)?,
            json,
            &format!("Set the route to {prefix}"),
            &format!("this route to {prefix} is there already"),
        ),
        Route::Remove { prefix } => report(
            Client(socket).remove_route(prefix)?,
            json,
            &format!("Removed the route to {prefix}"),
            &format!("no route to {prefix} was added or configured here"),
        ),
    }
}

/// Prints what was `done` if the command has changed anything, and otherwise `why_not`.
pub fn report(changed: bool, json: bool, done: &str, why_not: &str) -> Result<(), Failure> {
    let text = match (json, changed) {
        (true, _) => serde_json::json!({ "changed": changed }).to_string(),
        (false, true) => format!("{done}."),
        (false, false) => format!("Nothing changed: {why_not}."),
    };
    writeln!(io::stdout(), "{text}").map_err(Failure::Output)
}
