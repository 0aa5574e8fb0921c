//! LSP ping and traceroute (RFC 8029).
//!
//! The [`Responder`] takes requests from the data plane, gathers the facts that bear on each, and
//! answers with the [`verdict`] that follows. A [`Prober`] starts runs, each of which is a stream
//! that owns its sockets, and so ends when its reader goes.

mod kernel;
mod ping;
mod plan;
mod plane;
mod prober;
mod report;
mod responder;
mod screen;
#[cfg(test)]
mod tests;
mod trace;
mod verdict;

pub use self::plan::{PingPlan, TracePlan};
pub use self::prober::{Error, Prober, Reports};
pub use self::report::{Downstream, Probe, Report, Start};
pub use self::responder::{Responder, Tables};
