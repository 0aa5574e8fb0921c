//! Label distribution: the state machines of RFC 3215, and what runs them.
//!
//! | Module | Owns |
//! |---|---|
//! | `actor` | Typed addresses, the queue of messages, and the macros that declare a machine |
//! | `services` | What all FECs of a shard share: peers, labels, timers, quotas, the outbox, metrics |
//! | `prefix` | The FECs that are prefixes: their registries and control blocks |
//! | `pseudowire` | The FECs that are pseudowires: their registry and control blocks |
//! | `shard` | The actix actor that owns the above, and how sessions reach it |

#[macro_use]
mod actor;

mod services;

mod prefix;

mod pseudowire;

mod shard;

#[cfg(test)]
pub mod tests;

pub use self::actor::{MachineName, StateName};
pub use self::prefix::block::Observer;
#[cfg(test)]
pub use self::prefix::block::Transition;
pub use self::prefix::context::ShardSetup;
pub use self::prefix::explain::{FecFacts, HopFacts, RouteFacts};
#[cfg(test)]
pub use self::prefix::view::Side;
pub use self::prefix::view::{BindingView, BlockView, RegistryView};
pub use self::prefix::{DownFec, MAX_WATCHED, Match, Record, TraceSink, Tracer};
pub use self::pseudowire::{PseudowireCause, PseudowireState, PseudowireView, TrafficView};
pub use self::services::{Link, Obstacle, Partition, Peer, Refusal, quarantine};
pub use self::shard::{
    CountFecs, ForgetLosses, GetConfiguredLsp, Inspect, InspectEach, InspectMany, InspectResources,
    IsIdle, LabelLease, ListAddresses, ListBindings, ListDown, ListFecs, ListPseudowires,
    ListRegistries, ListWatched, Resources, Shard, ShardSender, Shards, SummarizeDown, Transmit,
    Want,
};
