//! Downstream unsolicited (RFC 3215 section 3), extended to independent control, liberal retention
//! and equal-cost paths, and to on-demand peers on either side (RFC 7032).
//!
//! The machines are `upstream` and `downstream`. The downstream block keeps its `bindings`, and what
//! RFC 3215 does not have is in its `extensions`.

mod bindings;
mod downstream;
mod extensions;
mod members;
mod old_path;
mod open_requests;
mod upstream;

pub use self::downstream::Downstream;
pub use self::upstream::{Offer, Upstream};
