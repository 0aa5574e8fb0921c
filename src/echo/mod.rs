//! LSP ping and traceroute (RFC 8029).
//!
//! The [`Responder`] takes requests from the [`data_plane`], gathers the facts about each, and
//! answers with a [`verdict`]. A [`Prober`] starts pings and traceroutes, which are called runs. A
//! run is a stream that owns its sockets, so it ends when its reader drops it. The
//! [`Watcher`] pings the watched LSPs without end.

mod admission;
mod data_plane;
mod kernel;
mod ping;
mod plan;
mod prober;
mod report;
mod responder;
#[cfg(test)]
mod tests;
mod trace;
mod verdict;
mod watch;

pub use self::plan::{Fec, PingPlan, TracePlan};
pub use self::prober::{Error, Prober, Reports};
pub use self::report::{Downstream, Probe, Report, Start};
pub use self::responder::{Responder, Tables};
pub use self::watch::{PingSummary, PingVerdict, Watcher};
