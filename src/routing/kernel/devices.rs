//! The kernel's links, addresses and nexthop objects.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::IpNet;
use netlink_packet_route::link::LinkFlags;

use super::Event;
use crate::routing::candidate::Hop;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Devices {
    pub links: BTreeMap<u32, Link>,
    pub addresses: BTreeSet<Address>,
    pub objects: BTreeMap<u32, Object>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub name: Arc<str>,
    /// Those of its flags that routes depend on.
    state: LinkFlags,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub link: u32,
    pub local: IpNet,
    /// What it connects. On a point-to-point link, that need not hold the address.
    pub subnet: IpNet,
}

/// What `ip nexthop` shows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Object {
    Hop(Hop),
    Blackhole,
    Group(Vec<u32>),
}

impl Link {
    pub fn new(name: Arc<str>, flags: LinkFlags) -> Self {
        let state = flags & (LinkFlags::Up | LinkFlags::LowerUp | LinkFlags::Running);
        Self { name, state }
    }

    pub fn is_enabled(&self) -> bool {
        self.state.contains(LinkFlags::Up)
    }

    /// Enabled, and with carrier.
    pub fn is_up(&self) -> bool {
        self.state.contains(LinkFlags::Up | LinkFlags::LowerUp)
    }
}

impl Devices {
    pub fn addresses_of(&self, link: u32) -> impl Iterator<Item = IpNet> {
        let lowest = IpNet::new_assert(Ipv4Addr::UNSPECIFIED.into(), 0);
        let (local, subnet) = (lowest, lowest);
        let onward = self.addresses.range(
            Address {
                link,
                local,
                subnet,
            }..,
        );
        onward.map_while(move |address| (address.link == link).then_some(address.local))
    }

    /// Says whether `event` changed something that was known, or added a link or an address. A new
    /// object does not count: no route can yet depend on it.
    pub fn apply(&mut self, event: &Event) -> bool {
        match event {
            Event::Link(index, link) => set(&mut self.links, *index, link.clone()) != *link,
            Event::Address(address, true) => self.addresses.insert(*address),
            Event::Address(address, false) => self.addresses.remove(address),
            Event::Object(id, object) => {
                let old = set(&mut self.objects, *id, object.clone());
                old.is_some() && old != *object
            }
            Event::DumpEnded(dumped) => std::mem::replace(self, (**dumped).clone()) != *self,
            Event::Route(..) | Event::Listed(..) | Event::DumpBegun | Event::DumpSlipped => false,
        }
    }
}

fn set<T>(map: &mut BTreeMap<u32, T>, key: u32, value: Option<T>) -> Option<T> {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    }
}
