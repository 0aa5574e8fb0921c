//! A router's [`metrics`], the metrics of its [`process`], and its [`logging`]. Every layer uses
//! them.

mod durations;
pub mod logging;
pub mod metrics;
pub mod process;
mod queue;
mod repeats;

pub use self::metrics::Metrics;
