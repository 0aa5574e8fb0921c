//! Metric definitions and logging, used by every layer.

pub mod logging;
pub mod metrics;

pub use self::metrics::Metrics;
