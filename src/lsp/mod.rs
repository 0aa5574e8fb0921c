//! Label distribution: the seven state machines of RFC 3215, and what runs them.
//!
//! From the outside in: sessions come through the `port` to a `shard`, which owns the `fecs` that
//! hash to it. Each FEC has a `registry`, which creates its control blocks and matches `mail` to
//! them. Both are light actors (`actor`), and have effects only through their `context`.
//!
//! | Machines | RFC 3215 |
//! |---|---|
//! | `non_merge` | 2.2, with the actions in `on_demand` |
//! | `merge` | 2.3, likewise |
//! | `unsolicited` | 3 |
//!
//! They decide by the FEC's `route`, the `peers`, the `filters` and the loop `attributes`. `census`
//! counts what they do, and `view` and `explain` show it.
//!
//! Start with `unsolicited/upstream.rs`, a whole machine in one file, and then with `actor`.

#[macro_use]
mod actor;

mod attributes;
mod block;
mod census;
mod context;
mod devices;
mod explain;
mod fecs;
mod filters;
mod mail;
mod merge;
mod non_merge;
mod on_demand;
mod peer;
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
pub use self::context::{Partition, Refusal, ShardSetup, quarantine};
pub use self::devices::Obstacle;
pub use self::explain::{FecFacts, HopFacts, RouteFacts};
pub use self::peer::{Link, Peer};
pub use self::port::{LabelLease, ShardSender, Shards};
pub use self::route::Match;
pub use self::shard::{
    Inspect, IsIdle, ListAddresses, ListBindings, ListFecs, ListRegistries, Shard, Transmit, Want,
};
#[cfg(test)]
pub use self::view::Side;
pub use self::view::{BindingView, BlockView, RegistryView};
