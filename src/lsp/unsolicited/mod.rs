//! Downstream unsolicited (RFC 3215 section 3), extended to independent control, liberal retention
//! and equal-cost paths, and to on-demand peers on either side (RFC 7032).
//!
//! The machines are `upstream` and `downstream`. The other files are parts of the latter.

mod bindings;
mod downstream;
mod members;
mod open_requests;
mod upstream;

pub use self::downstream::Downstream;
pub use self::upstream::Upstream;
