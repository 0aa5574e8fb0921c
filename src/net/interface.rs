//! What every layer knows of links: interfaces, and the neighbors reached through them.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use crate::wire::Family;

/// A kernel device or a virtual link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: Arc<str>,
    /// The device's alternative names, as `ip link property` sets them.
    pub altnames: Vec<Arc<str>>,
    /// The kernel's index; a virtual link has none.
    pub index: Option<u32>,
    /// Whether the link is administratively up and has a carrier.
    pub up: bool,
    pub addresses: Vec<IpNet>,
    /// The kernel's MTU of the device; a virtual link has none.
    pub mtu: Option<u32>,
    /// Whether labelled packets can cross the link. WireGuard, for example, carries only IP.
    pub carries_mpls: bool,
    pub medium: Medium,
}

/// How a link reaches its neighbors, which decides how a next hop is matched with an LDP peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Medium {
    /// Only link Hellos show who takes labels here, as on a LAN.
    #[default]
    Broadcast,
    /// The link has one far end, so a route over it needs no gateway.
    PointToPoint,
    /// The link has several neighbors and no multicast, as a GRE tunnel without a `remote` has.
    Multipoint,
}

/// A neighbor, and the interface that leads to it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHop {
    pub interface: Arc<str>,
    /// The kernel's index of the interface; a virtual link has none.
    pub index: Option<u32>,
    /// None if the route names only a point-to-point device.
    pub gateway: Option<IpAddr>,
}

impl NextHop {
    /// The address that reports give. Without a gateway, it is the family's unspecified address.
    pub fn shown_address(&self, family: Family) -> IpAddr {
        self.gateway.unwrap_or(family.unspecified())
    }
}
