//! Discovery and sessions (RFC 5036 2.4 and 2.5).
//!
//! One [`Discovery`] actor finds peers by their Hellos, and decides which sessions may exist. It
//! starts a `Session` actor for each TCP connection. That actor initializes the session, and then
//! carries label messages to and from the shards. The [`Directory`] shows every peer to other
//! threads.
//!
//! Each module may use only those before it. The modules from `listener` to `peering` hold no
//! socket and read no clock: an `Env` gives them the time, and collects the actions that they ask
//! for.
//!
//! | Module | Owns |
//! |---|---|
//! | `ids` | The names of a session, a connection and a Hello channel |
//! | `failure` | Why a session is down, and what the peer is told |
//! | `backoff` | The wait between attempts to connect |
//! | `view` | What the `show` commands are told |
//! | `meters` | Each peer's metrics |
//! | `session` | The `Session` actor: one TCP connection, and the state machine of RFC 5036 2.5.4 |
//! | `directory` | Every peer's state and latest errors, for other threads to read |
//! | `env` | The time, the timers and the actions that pass between the protocol and its actor |
//! | `listener` | The MD5 key of each transport address, and the limits on accepted connections |
//! | `connections` | Every TCP connection, and whose session it is |
//! | `adjacencies` | The interfaces and targets that exchange Hellos, and the adjacencies on each |
//! | `neighbors` | Each neighbor's transport, GTSM and attempts at a session |
//! | `protection` | The targeted Hellos that keep a session up without its links |
//! | `restart_helper` | The labels and links that are kept through a graceful restart |
//! | `igp_sync` | Which links are in sync with the IGP, and which are drained |
//! | `peering` | The protocol as a whole: it passes each event to the parts above |
//! | `discovery` | The `Discovery` actor: the sockets, the clock and the `Session` actors |
//!
//! To follow a peer from its first Hello to its session, start at `Peering::receive_hello`, and
//! then read `session/machine.rs`.

// The blank lines keep rustfmt from sorting these.
mod ids;

mod failure;

mod backoff;

mod view;

mod meters;

mod session;

mod directory;

mod env;

mod listener;

mod connections;

mod adjacencies;

mod neighbors;

mod protection;

mod restart_helper;

mod igp_sync;

mod peering;

mod discovery;

#[cfg(test)]
mod tests;

pub use self::adjacencies::TARGETED;
pub use self::directory::Directory;
pub use self::discovery::{
    Clear, Discovery, ListAdjacencies, ListInterfaces, ListSync, PreviewResets, SetDrains, Shutdown,
};
pub use self::failure::{Cause, Failure};
pub use self::igp_sync::Drains;
pub use self::view::{
    AdjacencyView, IgpState, InterfaceState, InterfaceView, NeighborView, Protection, Reset,
    Restart, StallView, State, SyncState, SyncView, Traffic,
};
