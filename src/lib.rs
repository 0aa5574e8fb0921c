//! lsrd distributes MPLS labels with LDP (RFC 5036), running each control block of RFC 3215 as an
//! actor.
//!
//! The product is the `lsrd` command. Each module below may use only those listed before it.

mod table;

mod turn;

mod telemetry;

mod restarts;

mod wire;

mod events;

mod config;

mod reload;

mod net;

mod switch;

mod routing;

mod lsp;

mod peer;

mod echo;

mod router;

mod explain;

mod api;

mod lab;

mod cli;

pub use cli::main;

#[cfg(test)]
mod simulation;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;
