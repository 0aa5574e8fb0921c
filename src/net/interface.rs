//! What every layer knows of links: interfaces, and the neighbors reached through them.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

/// A kernel device or a virtual link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: Arc<str>,
    /// The kernel's index; a virtual link has none.
    pub index: Option<u32>,
    /// Whether the link is administratively up and has a carrier.
    pub up: bool,
    pub addresses: Vec<IpNet>,
    /// The kernel's MTU of the device; a virtual link has none.
    pub mtu: Option<u32>,
    /// Whether labelled packets can cross the link. WireGuard, for example, carries only IP.
    pub carries_mpls: bool,
}

/// A gateway, and the interface that leads to it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHop {
    pub interface: Arc<str>,
    /// The kernel's index of the interface; a virtual link has none.
    pub index: Option<u32>,
    pub address: IpAddr,
}
