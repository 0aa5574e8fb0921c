//! Downstream on demand with merging (RFC 3215 2.3): requests for a FEC share a downstream label.

mod downstream;
mod membership;
mod trigger;
mod upstream;

pub use self::downstream::Downstream;
pub use self::membership::{Join, Member, Token};
pub use self::trigger::Trigger;
pub use self::upstream::Upstream;
