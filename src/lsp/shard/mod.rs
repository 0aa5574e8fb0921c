//! A shard owns the FECs that hash to it, and runs their registries on one thread.
//!
//! Sessions reach the shards through a `sender`. The shard's `actor` passes each event to its `fecs`,
//! and passes the effects on to the switch and the sessions.

mod messages;

mod fecs;

mod held_mappings;

mod actor;

mod queries;

mod pseudowires;

mod monitoring;

mod sessions;

mod handle;

mod sender;

mod all;

pub use self::actor::{Shard, Want};
pub use self::all::Shards;
#[cfg(test)]
pub use self::fecs::Fecs;
pub use self::handle::LabelLease;
pub use self::messages::Transmit;
pub use self::monitoring::{
    CountFecs, ForgetLosses, InspectEach, InspectResources, ListDown, ListWatched, Resources,
    SummarizeDown,
};
pub use self::pseudowires::ListPseudowires;
pub use self::queries::{
    GetConfiguredLsp, Inspect, InspectMany, IsIdle, ListAddresses, ListBindings, ListFecs,
    ListRegistries,
};
pub use self::sender::ShardSender;
