//! What a kernel route holds besides its next hops.

use std::net::IpAddr;
use std::sync::Arc;

use super::NextHop;
use super::netlink::{find, number};
use crate::wire::Label;

/// These two metrics are numbered as in the kernel's `rtnetlink.h`.
pub const RTAX_LOCK: u16 = 1;
pub const RTAX_MTU: u16 = 2;

/// The parts of a route that its labelled copy must keep, so that only the label differs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct RouteOptions {
    /// The preferred source address, `RTA_PREFSRC`.
    pub source: Option<IpAddr>,
    /// The value of `RTA_METRICS` as the kernel gave it: `mtu`, `advmss`, their locks and so on.
    /// It is empty if the route has none.
    pub metrics: Box<[u8]>,
    /// The next hops whose options differ from `HopOptions::default()`, sorted.
    pub hops: Vec<(Arc<NextHop>, HopOptions)>,
    /// The next hops on devices that filter strictly. Only IPv4 has the filter.
    pub strict_hops: Vec<StrictHop>,
    /// All the next hops if the route needs a copy because zebra has added our labels to it, and
    /// otherwise none.
    pub copied_hops: Vec<CopiedHop>,
}

/// A next hop of a route's copy. The copy of a FEC's own route has no labels. The copy of a route
/// that zebra has resolved over an LSP keeps its labels, and gains the LSP's MTU.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CopiedHop {
    pub next_hop: Arc<NextHop>,
    pub label: Label,
    /// The largest packet that may leave by this next hop, without its label.
    pub mtu: u16,
}

/// A next hop on a device with a strict reverse-path filter. The kernel checks a packet's source
/// against the labelled route, so that route must use the device even if the hop has no label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StrictHop {
    /// The kernel's index of the device.
    pub link: u32,
    pub gateway: Option<IpAddr>,
    pub link_mtu: Option<u32>,
}

impl RouteOptions {
    pub fn mtu(&self) -> Option<u32> {
        let mtu = find(&self.metrics, RTAX_MTU).and_then(number);
        mtu.filter(|&mtu| mtu != 0)
    }

    pub fn of_hop(&self, link: u32, gateway: Option<IpAddr>) -> HopOptions {
        let mut hops = self.hops.iter();
        let own = hops.find(|(hop, _)| (hop.index, hop.gateway) == (Some(link), gateway));
        own.map(|&(_, options)| options).unwrap_or_default()
    }
}

/// The options that each next hop of a route has for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, smart_default::SmartDefault)]
pub struct HopOptions {
    /// The next hop's share of the traffic, from 1 to 256. `rtnh_hops` holds one less.
    #[default(1)]
    pub weight: u16,
    /// The value of `RTA_FLOW`, or 0 for none. Only IPv4 routes have realms.
    pub realm: u32,
}

impl HopOptions {
    /// The largest weight that a multipath route can hold. A nexthop group can hold larger ones.
    pub const MAX_WEIGHT: u16 = 256;
}
