//! Label distribution: the seven state machines of RFC 3215, and what runs them.
//!
//! A `Shard` owns the FECs that hash to it. Each FEC has a `FecRegistry`, which creates its control
//! blocks and matches messages to them. Registries and blocks are light actors (see `actor`).
//! Sessions reach all this through `port`.

#[macro_use]
mod actor;

mod attributes;
mod block;
mod census;
mod context;
mod embargo;
mod explain;
mod fecs;
mod filters;
mod mail;
mod merge;
mod non_merge;
mod on_demand;
mod peers;
mod port;
mod registry;
mod route;
mod shard;
#[cfg(test)]
pub mod tests;
mod unsolicited;
mod view;

pub use self::census::{MachineName, Observer, StateName, Transition};
pub use self::context::Setting;
pub use self::explain::{FecFacts, HopFacts, Inspect, ListAddresses, RouteFacts, Setback};
pub use self::port::{Inlet, Link, Peer, Shards, Tenure, Transmit};
pub use self::route::Match;
pub use self::shard::{IsIdle, ListBindings, ListFecs, ListRegistries, Shard, Want};
#[cfg(test)]
pub use self::view::Side;
pub use self::view::{BindingView, BlockView, RegistryView};
