//! Discovery and sessions (RFC 5036 2.4 and 2.5).
//!
//! One [`Discovery`] actor owns the Hello adjacencies, and decides which sessions may exist. It
//! starts a `Session` actor for each TCP connection, which initializes it and then carries label
//! messages to and from the shards. The [`Directory`] shows every peer to other threads.
//!
//! Start with `discovery`, and then with `session/machine.rs`, which is RFC 5036's state table.

mod directory;
mod discovery;
mod errors;
mod failure;
mod meters;
mod session;
#[cfg(test)]
mod tests;
mod view;

pub use self::directory::Directory;
pub use self::discovery::{
    Clear, Discovery, Foresee, ListAdjacencies, ListInterfaces, Reset, Shutdown,
};
use self::failure::Ending;
pub use self::failure::{Cause, Failure};
pub use self::session::State;
pub use self::view::{
    AdjacencyView, InterfaceState, InterfaceView, NeighborView, Protection, Restart, StallView,
    Traffic,
};
use crate::wire::LdpId;

/// Two label spaces, between which there is at most one session (RFC 5036 2.5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct SessionKey {
    peer: LdpId,
    /// Ours.
    space: u16,
}

/// Shows a value of a serialized enum by the name that it has in JSON.
fn show_name(value: &impl serde::Serialize, f: &mut std::fmt::Formatter) -> std::fmt::Result {
    let name = serde_json::to_value(value).map_err(|_| std::fmt::Error)?;
    f.pad(name.as_str().unwrap_or_default())
}
