//! The names by which the parts of `peer` refer to a session, a connection and a Hello channel.

use std::collections::BTreeSet;
use std::net::IpAddr;

use crate::wire::{Family, LdpId};

/// A pair of label spaces, between which there is at most one session (RFC 5036 2.5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionKey {
    pub peer: LdpId,
    /// Our own label space.
    pub space: u16,
}

/// One TCP connection, or one attempt to connect. A later connection has a higher number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(pub u64);

/// A place where we exchange Hellos.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ChannelId {
    /// One family on an interface. Interfaces are numbered as they are first configured.
    Link(usize, Family),
    /// The remote address of targeted Hellos.
    Target(IpAddr),
}

pub type ChannelIds = BTreeSet<ChannelId>;

impl ChannelId {
    /// No ID sorts before this one.
    pub const FIRST: Self = Self::Link(0, Family::Ipv4);

    pub fn family(self) -> Family {
        match self {
            Self::Link(_, family) => family,
            Self::Target(address) => Family::of(address),
        }
    }

    pub fn is_link(self) -> bool {
        matches!(self, Self::Link(..))
    }

    /// The channel of `family` on the same interface. A target has only its own family.
    pub fn in_family(self, family: Family) -> Option<Self> {
        match self {
            Self::Link(number, _) => Some(Self::Link(number, family)),
            Self::Target(_) => (family == self.family()).then_some(self),
        }
    }
}
