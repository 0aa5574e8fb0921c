//! lsrd distributes MPLS labels with LDP (RFC 5036), running each control block of RFC 3215 as an
//! actor. The product is the `lsrd` command, and [`main`] is all that this library offers.
//!
//! # A map of the source
//!
//! Each module may use only those before it, which `tests/layers.rs` checks. It reaches a later one
//! through a `Recipient` of a message that it defines itself.
//!
//! | Module | Owns |
//! |---|---|
//! | `telemetry` | The metrics' definitions, and logging |
//! | `wire` | PDUs, messages, TLVs, FECs and labels, as bytes and as values |
//! | `events` | The recent history of sessions, and of FECs that are followed |
//! | `config` | The file, parsed and checked |
//! | `import` | The LDP part of FRR's configuration, translated into such a file |
//! | `runtime` | What all actors share: compact maps, timers, restart delays and the reload messages |
//! | `net` | Sockets, behind a seam that simulation replaces |
//! | `switch` | The VC table, the label spaces, and the drivers that forward |
//! | `routing` | Interfaces, addresses and best routes, from the kernel or the file |
//! | `zebra` | The client of FRR's zebra, through which BGP and the IGPs learn of our LSPs |
//! | `lsp` | Shards, each FEC's registry, and the state machines of RFC 3215 |
//! | `peer` | Discovery and sessions |
//! | `echo` | LSP ping and traceroute, and the pings of watched LSPs |
//! | `status` | What a problem is, and the latest findings about a router |
//! | `router` | One LSR: all of the above, wired together and supervised |
//! | `explain` | Why an LSP or a session is, or is not, up |
//! | `monitor` | The checks that find problems, and their events and series |
//! | `api` | HTTP: the control socket and its client, the metrics, and the web page |
//! | `lab` | A network of routers in one process |
//! | `cli` | The commands |
//! | `testkit` | Paused time, the simulation and the fuzz targets, which are built only for tests |
//!
//! To see how the actors fit together, start at `router::start`. To follow a label, read `peer`,
//! then `lsp`, then `switch`. `cargo doc --document-private-items` shows them all.

#![warn(missing_docs)]

// The blank lines keep rustfmt from sorting these.
mod telemetry;

mod wire;

mod events;

mod config;

mod import;

mod runtime;

mod net;

mod switch;

mod routing;

mod zebra;

mod lsp;

mod peer;

mod echo;

mod status;

mod router;

mod explain;

mod monitor;

mod api;

mod lab;

mod cli;

pub use cli::main;

#[cfg(any(test, fuzzing))]
mod testkit;

#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub use testkit::fuzzing;
