//! The switch actor: owner of the VC table and of the label spaces.
//!
//! Shards send the switch batches of operations. It confirms each batch, in order, once the driver
//! has applied it. Only then does a freed label become available again. An entry that the driver
//! refuses is tried again, and its owner gets an [`EntryReport`] before the confirmation.
//!
//! Start at [`Switch`] and [`Commit`]. An [`Entry`] is one cross-connect, [`table`] holds them, and
//! [`labels`] the label spaces. A [`driver`] does the forwarding, in the kernel or in this process.
//! [`pseudowire`] has what Ethernet services add.

mod actor;
pub mod driver;
mod earlier_labels;
mod entry;
mod failed_entries;
mod labels;
mod pseudowire;
mod quarantine;
mod stored;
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
pub use self::driver::software::{Frame, ListenForFrames, SendFrame, SetCarrier, Tap};
pub use self::driver::{Driver, DriverCapabilities, OutOfSync, Preserved, Refusal, RefusalKind};
pub use self::earlier_labels::EarlierLabels;
#[cfg(test)]
pub use self::entry::InView;
pub use self::entry::{
    Entry, EntryStatus, EntryView, Forwarding, Key, LocalLabel, Out, OutView, hop_mtu,
};
pub use self::failed_entries::{EntryFailure, EntryReport, InstallResult};
pub use self::labels::{Allocator, LabelSpaces, Lease, SpaceUsage};
#[cfg(test)]
pub use self::pseudowire::TransportFault;
pub use self::pseudowire::{
    AttachmentFault, DriverEvent, DriverFault, PseudowireDriver, PseudowireFaults,
    PseudowireLabels, PseudowireNews, PseudowireOperation, PseudowireTraffic,
    ReadPseudowireTraffic, Service, ServiceFaults, Services, WatchPseudowires,
};
pub use self::quarantine::{LengthenQuarantine, SessionEnded};
pub use self::table::VcTable;
pub use self::watch::{Change, MAX_WATCHERS, Subscription};
use crate::net::RouteOptions;
use crate::runtime::window::Window;
use crate::wire::{Label, Prefix};

pub enum Operation {
    /// Adds the entry, replaces it in one step, or with `Forwarding::Nowhere` removes it.
    Connect(Entry),
    /// Unsolicited peers are to be given this label for the FEC, until the label is freed. Shards
    /// send this only with graceful restart, so that the driver can record the binding.
    Bind(Label, Prefix),
    /// Returns a label whose entry is gone to its label space.
    Free(LocalLabel),
    /// Says whether the routing table has this prefix, and with which options. Shards send this
    /// only if the driver has the capability `overlays_kernel_routes`.
    Route(Prefix, bool, Option<Arc<RouteOptions>>),
    /// The box keeps the operations of prefixes small.
    Pseudowire(Box<PseudowireOperation>),
}

impl Operation {
    pub fn entry(&self) -> Option<&Entry> {
        match self {
            Self::Connect(entry) => Some(entry),
            Self::Bind(..) | Self::Free(_) | Self::Route(..) | Self::Pseudowire(_) => None,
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

/// The owner's oldest unconfirmed `Commit` has been applied. The operations go back to the owner,
/// because dropping them on another thread would contend for the reference counts of next hops.
#[derive(Message)]
#[rtype(result = "()")]
pub struct Committed(pub Vec<Operation>);

/// After a warm start, routing has sent all its first routes, so a prefix that it did not send has
/// no route. The shards get this message first, and then the switch.
#[derive(Message)]
#[rtype(result = "()")]
pub struct RoutesKnown;

/// Subscribes a shard to `LabelNews`.
#[derive(Message)]
#[rtype(result = "()")]
pub struct WatchLabels(pub Recipient<LabelNews>);

#[derive(Clone, Message)]
#[rtype(result = "()")]
pub struct LabelNews {
    /// Whether a label space that was exhausted has free labels again.
    pub available: bool,
    pub reports: Arc<[EntryReport]>,
    /// The interfaces that drop labelled packets, if they have changed.
    pub closed_inputs: Option<Arc<[Arc<str>]>>,
}

/// Sets the one actor that is sent [`IngressChanged`]. None unsubscribes it.
#[derive(Message)]
#[rtype(result = "()")]
pub struct WatchIngress(pub Option<Recipient<IngressChanged>>);

/// The driver has applied or refused the entries by which these FECs enter their LSPs.
#[derive(Message)]
#[rtype(result = "()")]
pub struct IngressChanged(pub Vec<Prefix>);

/// Asks for the keys of the entries of one FEC, or of all FECs. The answer is in no order.
#[derive(Message)]
#[rtype(result = "Vec<(Prefix, Option<LocalLabel>)>")]
pub struct ListKeys(pub Option<Prefix>, pub Window<(Prefix, Option<LocalLabel>)>);

/// Asks for these entries. Entries that no longer exist are left out.
#[derive(Message)]
#[rtype(result = "Vec<EntryStatus>")]
pub struct ListEntries(pub Vec<(Prefix, Option<LocalLabel>)>);

/// Subscribes to the table's changes. The answer is None if there are too many watchers.
#[derive(Message)]
#[rtype(result = "Option<Subscription>")]
pub struct WatchTable;

/// Closes the driver. Later commits are neither applied nor confirmed.
#[derive(Message)]
#[rtype(result = "()")]
pub enum Close {
    RemovingEntries,
    KeepingEntries,
}
