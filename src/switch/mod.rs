//! The switch actor: owner of the VC table and of the label spaces.
//!
//! Shards send it batches of operations. It confirms each batch, in order, once the driver has
//! applied it, and only then does a freed label become available again. What the driver refuses
//! is tried again, and the entry's owner gets an [`EntryReport`] before the confirmation.
//!
//! Start at [`Switch`] and [`Commit`]. An [`Entry`] is one cross-connect, [`table`] holds them, and
//! [`labels`] the label spaces. A [`driver`] does the forwarding, in the kernel or in this process.

mod actor;
pub mod driver;
mod earlier_labels;
mod entry;
mod failed_entries;
mod labels;
mod quarantine;
mod table;
mod watch;

use std::sync::Arc;

use actix::{Message, Recipient};
use hashbrown::HashSet;

pub use self::actor::Switch;
#[cfg(test)]
pub use self::driver::software::Software;
#[cfg(any(test, fuzzing))]
pub use self::driver::software::{DataPlane, Ports};
pub use self::driver::software::{Delivery, DropReason, Forwarder, Impose, Inject, Listen};
pub use self::driver::software::{SetCarrier, Tap};
pub use self::driver::{Driver, DriverCapabilities, OutOfSync, Preserved, Refusal, RefusalKind};
pub use self::earlier_labels::EarlierLabels;
#[cfg(test)]
pub use self::entry::InView;
pub use self::entry::{
    Entry, EntryStatus, EntryView, Forwarding, Key, LocalLabel, Out, OutView, hop_mtu,
};
pub use self::failed_entries::{EntryFailure, EntryReport, InstallResult};
pub use self::labels::{Allocator, LabelSpaces};
pub use self::quarantine::LengthenQuarantine;
pub use self::table::VcTable;
pub use self::watch::{Change, MAX_WATCHERS, Subscription};
use crate::net::RouteOptions;
use crate::runtime::window::Window;
use crate::wire::{Label, Prefix};

pub enum Operation {
    /// Adds the entry, replaces it in one step, or with `Forwarding::Nowhere` removes it.
    Connect(Entry),
    /// Unsolicited peers are to be given this label for the FEC, until it is freed. A driver is
    /// told only with graceful restart, so that it can record it.
    Bind(Label, Prefix),
    /// Returns a label whose entry is gone to its label space.
    Free(LocalLabel),
    /// The routing table has this prefix, with these options, or no longer has it. Shards send it
    /// only if the driver has the capability `overlays_kernel_routes`.
    Route(Prefix, bool, Option<Arc<RouteOptions>>),
}

impl Operation {
    pub fn entry(&self) -> Option<&Entry> {
        match self {
            Self::Connect(entry) => Some(entry),
            Self::Bind(..) | Self::Free(_) | Self::Route(..) => None,
        }
    }
}

/// The entries that no later operation of the batch supersedes, in order and with their indexes.
fn last_versions(operations: &[Operation]) -> Vec<(usize, &Entry)> {
    let mut seen = HashSet::new();
    let backwards = operations.iter().enumerate().rev();
    let entries = backwards.filter_map(|(index, operation)| Some((index, operation.entry()?)));
    let mut last = Vec::from_iter(entries.filter(|(_, entry)| seen.insert(entry.key())));
    last.reverse();
    last
}

#[derive(Message)]
#[rtype(result = "()")]
pub struct Commit {
    pub operations: Vec<Operation>,
    pub owner: Recipient<Committed>,
}

/// The owner's oldest unconfirmed `Commit` has been applied.
#[derive(Message)]
#[rtype(result = "()")]
pub struct Committed;

/// After a warm start, the first routes have all been sent, so a prefix without one has none. The
/// shards are told first, and then the switch.
#[derive(Message)]
#[rtype(result = "()")]
pub struct RoutesKnown;

/// Asks to be sent `LabelNews`.
#[derive(Message)]
#[rtype(result = "()")]
pub struct WatchLabels(pub Recipient<LabelNews>);

#[derive(Clone, Message)]
#[rtype(result = "()")]
pub struct LabelNews {
    /// A label space that had to refuse someone has labels again.
    pub available: bool,
    pub reports: Arc<[EntryReport]>,
    /// The interfaces that drop labelled packets, if they have changed.
    pub closed_inputs: Option<Arc<[Arc<str>]>>,
}

/// Names the one actor that is sent [`IngressChanged`], or with None ends that.
#[derive(Message)]
#[rtype(result = "()")]
pub struct WatchIngress(pub Option<Recipient<IngressChanged>>);

/// The driver has applied or refused the entries by which these FECs enter their LSPs.
#[derive(Message)]
#[rtype(result = "()")]
pub struct IngressChanged(pub Vec<Prefix>);

/// The keys of the entries of one FEC, or of all, in no order.
#[derive(Message)]
#[rtype(result = "Vec<(Prefix, Option<LocalLabel>)>")]
pub struct ListKeys(pub Option<Prefix>, pub Window<(Prefix, Option<LocalLabel>)>);

/// Those of these entries that still exist.
#[derive(Message)]
#[rtype(result = "Vec<EntryStatus>")]
pub struct ListEntries(pub Vec<(Prefix, Option<LocalLabel>)>);

/// Answered with None if there are too many watchers.
#[derive(Message)]
#[rtype(result = "Option<Subscription>")]
pub struct WatchTable;

/// Commits are no longer applied or confirmed.
#[derive(Message)]
#[rtype(result = "()")]
pub enum Close {
    RemovingEntries,
    KeepingEntries,
}
