//! FECs that are address prefixes, and the state machines of RFC 3215 that distribute their labels.
//!
//! The `table` holds a `registry` for each FEC. The registry creates the FEC's control blocks, and
//! finds the blocks that a message is for. The registry and its blocks share the state in `fec`.
//! They are light actors, and act only through their `context`.
//!
//! | Blocks | RFC 3215 |
//! |---|---|
//! | `ingress_trigger` | 2.2.1 |
//! | `non_merge` | 2.2, with the actions in `on_demand` |
//! | `merge` | 2.3, with the actions in `on_demand` |
//! | `unsolicited` | 3 |
//!
//! Start with `unsolicited/upstream.rs`, which is a whole machine in one file.

mod peer_hop;

mod attributes;

mod policy;

mod route;

mod keys;

mod shared_label;

mod circuit_labels;

mod requests;

mod releases;

mod host_address;

mod ingress;

mod deadlines;

mod fec;

mod adopted;

mod record;

mod tracer;

mod outages;

mod watched;

mod sender;

// These modules import each other: the context queues messages, which hold blocks' addresses.
pub(super) mod block;
pub(super) mod context;
pub(super) mod ingress_trigger;
pub(super) mod merge;
pub(super) mod messages;
pub(super) mod non_merge;
pub(super) mod on_demand;
mod prelude;
pub(super) mod registry;
mod trace;
pub(super) mod unsolicited;

pub(super) mod view;

pub(super) mod explain;

mod table;

#[cfg(test)]
pub use self::attributes::Path;
pub use self::record::Record;
pub use self::route::Match;
pub use self::table::{DownFec, DownFecs, PrefixTable, SweepMark};
pub use self::tracer::{TraceSink, Tracer};
pub use self::watched::MAX_WATCHED;
