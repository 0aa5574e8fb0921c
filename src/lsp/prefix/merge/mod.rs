//! Downstream on demand with merging (RFC 3215 2.3): requests for a FEC share a downstream label.
//!
//! Each request has an `upstream` block, which holds a `membership` of a `downstream` block. A
//! `trigger` moves it to a new next hop. Start with `upstream`.

mod downstream;
mod membership;
mod trigger;
mod upstream;

pub use self::downstream::Downstream;
pub use self::membership::{Member, Membership, MembershipId};
pub use self::trigger::Trigger;
pub use self::upstream::Upstream;
