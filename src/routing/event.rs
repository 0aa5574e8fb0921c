//! The changes that a route source reports.

use super::candidate::{Candidate, Edit};
use super::dependency::SilentChange;
use super::devices::{Address, Devices, Link};
use super::objects::Object;
use super::prefix_set::PrefixSet;
use crate::wire::Prefix;

/// `None` and `false` stand for a deletion.
#[derive(Clone, Debug)]
pub enum Event {
    Link(u32, Option<Link>),
    Address(Address, bool),
    Object(u32, Option<Object>),
    /// The setting has changed on this link, or for None on any. A `Link` event tells the result.
    RpFilterChanged(Option<u32>),
    Route(Prefix, Edit, Candidate),
    Silent(SilentChange),
    /// These take the place of all links, addresses and objects.
    DevicesDumped(Box<Devices>),
    /// A dump that fails is begun again without having ended.
    DumpBegun,
    /// The dump has reached a prefix, whose earlier routes are void, and may list one of its
    /// routes. Those of one prefix come in order, in one batch.
    Listed(Prefix, Option<Candidate>),
    /// Of these prefixes, those that the dump did not list are gone. This ends its batch.
    DumpEnded(PrefixSet),
}
