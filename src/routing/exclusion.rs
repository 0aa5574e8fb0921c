//! Why a prefix is no FEC.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use ipnet::IpNet;

use crate::wire::Prefix;

/// IPv4's loopback, link-local and multicast ranges.
const RESERVED: [IpNet; 3] = [
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(127, 0, 0, 0)), 8),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(169, 254, 0, 0)), 16),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 0)), 4),
];

/// Why a prefix is no FEC. Its packets are left to the kernel's own routes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Exclusion {
    /// The route is a blackhole or the like.
    Discard,
    /// Every next hop is dead, or on a link without carrier.
    NoLiveNextHop,
    /// `routing.ignore-protocols` holds this number of the route's protocol.
    Protocol(u8),
    /// `routing.ignore-metrics` holds this metric of the route.
    Metric(u32),
    /// The route pushes labels, or has another encapsulation of its own.
    Encapsulation,
    /// The prefix has a route that is only for packets with some TOS or some sources.
    Selector,
    /// The route leaves by this device, or the device has the address, and it is in another VRF.
    OtherVrf(Arc<str>),
    /// The route is the kernel's, and `routing.source` is `static`.
    NotStatic,
    /// The prefix lies in one of IPv4's loopback, link-local and multicast ranges.
    ReservedRange,
}

pub fn reserved_range(prefix: Prefix) -> Option<Prefix> {
    let net = prefix.net();
    let range = RESERVED.into_iter().find(|range| range.contains(&net));
    range.map(Prefix::from)
}

/// Whether the prefix may be a FEC. A prefix inside the loopback, link-local, multicast or
/// IPv4-mapped ranges may not, but a prefix that covers such a range may.
pub fn is_fec(prefix: Prefix) -> bool {
    !prefix.is_barred() && reserved_range(prefix).is_none()
}
