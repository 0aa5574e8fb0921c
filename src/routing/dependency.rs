//! What routes depend on, and what Linux does to them without a notice when that changes.

use std::net::IpAddr;

use crate::wire::Family;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Dependency {
    /// A link, by the kernel's index.
    Link(u32),
    /// A nexthop object, by its ID.
    Object(u32),
    /// The address that a route prefers as its source.
    Source(IpAddr),
    /// Every link and address, since a static route's gateway is looked up among them.
    Subnets,
}

/// A change that the kernel makes to every route concerned, without a notice for each. It never
/// announces these deletions of IPv4 routes, a sysctl can silence those of IPv6 routes, and it
/// never announces that a hop dies or revives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SilentChange {
    /// The hops on the link die.
    LinkSetDown(u32),
    /// One family's hops on the link die: it has lost its last IPv4 address, or IPv6 is disabled.
    FamilyOff(u32, Family),
    /// One family's hops on the link revive.
    FamilyOn(u32, Family),
    LinkDeleted(u32),
    ObjectDeleted(u32),
    SourceDeleted(IpAddr),
}

impl SilentChange {
    /// Returns the dependency that all affected routes have.
    pub fn dependency(self) -> Dependency {
        match self {
            Self::LinkSetDown(link)
            | Self::FamilyOff(link, _)
            | Self::FamilyOn(link, _)
            | Self::LinkDeleted(link) => Dependency::Link(link),
            Self::ObjectDeleted(id) => Dependency::Object(id),
            Self::SourceDeleted(address) => Dependency::Source(address),
        }
    }
}
