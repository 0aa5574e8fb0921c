//! Discovery and sessions (RFC 5036 2.4 and 2.5).
//!
//! One [`Discovery`] actor owns the Hello adjacencies, and decides which sessions may exist. It
//! starts a `Session` actor for each TCP connection, which initializes it and then carries label
//! messages to and from the shards. The [`Directory`] shows every peer to other threads.

mod directory;
mod discovery;
mod failure;
mod meters;
mod session;
#[cfg(test)]
mod tests;
mod view;

use crate::wire::LdpId;

pub use directory::Directory;
pub use discovery::{Clear, Discovery, Foresee, ListAdjacencies, ListInterfaces, Reset, Shutdown};
pub use failure::{Cause, Failure, GTSM_DROPS};
pub use session::State;
pub use view::{
    AdjacencyView, InterfaceState, InterfaceView, NeighborView, Protection, Restart, Traffic,
};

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
