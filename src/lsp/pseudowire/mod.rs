//! The FECs that are pseudowires (RFC 8077). The first shard holds them all.
//!
//! Start at `block`, whose `step` is the state table. The `registry` creates one block for each
//! configured pseudowire, passes it the peer's messages, and supervises it. A block acts only through
//! its `context`, which has the peers' `mappings` and records what the switch has been told.

mod messages;

mod mappings;

mod context;

mod view;

mod block;

mod slot;

mod registry;

#[cfg(test)]
mod tests;

pub use self::registry::PseudowireRegistry;
pub use self::view::{PseudowireCause, PseudowireState, PseudowireView, TrafficView};
