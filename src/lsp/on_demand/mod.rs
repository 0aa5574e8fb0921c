//! What the on-demand machines have in common, with merging (RFC 3215 2.3) and without (2.2).
//!
//! The machines' own files hold RFC 3215's tables, and their actions are here: `segment` has those
//! of an LSP, between its `incoming` and `outgoing` sides, and `repair` those of a trigger block.

mod backoff;
mod demand;
mod incoming;
mod outgoing;
mod repair;
mod segment;

pub use self::backoff::Backoff;
pub use self::demand::{Cause, Demand, Way};
pub use self::incoming::{Incoming, Ingress, Owner};
pub use self::outgoing::Outgoing;
pub use self::repair::{Attempt, Repair, TriggerState};
pub use self::segment::{Leg, LspState, Segment};
