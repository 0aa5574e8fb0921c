//! Metric definitions and logging, used by every layer.

pub mod logging;
pub mod metrics;
pub mod process;
mod repeats;

pub use self::metrics::Metrics;
