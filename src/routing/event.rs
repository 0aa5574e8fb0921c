//! The changes that a route source reports.

use super::candidate::{Candidate, Edit};
use super::dependency::SilentChange;
use super::devices::{Address, Devices, Link};
use super::objects::Object;
use super::prefix_set::PrefixSet;
use crate::wire::Prefix;

/// A change to a link, an address, a nexthop object or a route. `None` and `false` stand for a
/// deletion.
#[derive(Clone, Debug)]
pub enum Event {
    Link(u32, Option<Link>),
    Address(Address, bool),
    Object(u32, Option<Object>),
    /// The setting has changed on this link, or for None on any. A `Link` event tells the result.
    RpFilterChanged(Option<u32>),
    Route(Prefix, Edit, Candidate),
    Silent(SilentChange),
    /// These devices replace all links, addresses and objects.
    DevicesDumped(Box<Devices>),
    /// A dump has begun. If a dump fails, the next one begins without a `DumpEnded` between them.
    DumpBegun,
    /// The dump has reached a prefix, so the prefix's earlier routes are obsolete. The event may
    /// list one of its routes. The routes of one prefix come in order, in one batch.
    Listed(Prefix, Option<Candidate>),
    /// The dump has ended, and each prefix in this set that it did not list is gone. This event is
    /// the last of its batch.
    DumpEnded(PrefixSet),
}
