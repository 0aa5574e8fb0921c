//! `lsrd route`: changes the static routes of a running daemon.

use std::path::Path;

use clap::Subcommand;

use super::Failure;
use crate::api::Answer;
use crate::config::Gateway;
use crate::wire::Prefix;

#[derive(Subcommand)]
pub enum Route {
    /// Add a route to PREFIX, or replace the one it has
    Add {
        prefix: Prefix,
        /// A gateway, such as 192.0.2.1 or fe80::1%eth0; repeat it for equal-cost paths. Without one, PREFIX ends here
        #[arg(long, value_name = "ADDRESS")]
        via: Vec<Gateway>,
    },
    /// Remove a route that was added or configured
    Remove { prefix: Prefix },
}

pub fn route(change: Route, socket: &Path) -> Result<(), Failure> {
    Ok(match change {
        Route::Add { prefix, via } => Answer::add_route(socket, prefix, &via),
        Route::Remove { prefix } => Answer::remove_route(socket, prefix),
    }?)
}
