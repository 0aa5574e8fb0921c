//! The kernel's links, addresses and nexthop objects.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::IpNet;
use netlink_packet_route::link::LinkFlags;

use super::event::Event;
use super::objects::Objects;
use crate::net::Medium;
use crate::net::sysctl::STRICT_FILTER;
use crate::wire::Family;

#[derive(Clone, Debug, Default)]
pub struct Devices {
    pub links: BTreeMap<u32, Link>,
    pub addresses: BTreeSet<Address>,
    pub objects: Objects,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub name: Arc<str>,
    pub altnames: Vec<Arc<str>>,
    /// The flags of the link that routes depend on.
    state: LinkFlags,
    pub mtu: Option<u32>,
    pub carries_mpls: bool,
    pub medium: Medium,
    /// The value of `rp_filter` that is in force.
    pub rp_filter: u32,
    /// The table of the VRF that the link is, or that it is a member of.
    pub vrf: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub link: u32,
    pub local: IpNet,
    /// The connected subnet. On a point-to-point link it need not hold the local address.
    pub subnet: IpNet,
}

impl Link {
    pub fn new(name: Arc<str>, flags: LinkFlags) -> Self {
        Self {
            name,
            altnames: Vec::new(),
            state: flags & (LinkFlags::Up | LinkFlags::LowerUp | LinkFlags::Running),
            mtu: None,
            carries_mpls: true,
            medium: Medium::Broadcast,
            rp_filter: 0,
            vrf: None,
        }
    }

    pub fn is_enabled(&self) -> bool {
        self.state.contains(LinkFlags::Up)
    }

    /// Whether the link is enabled and has a carrier.
    pub fn is_up(&self) -> bool {
        self.state.contains(LinkFlags::Up | LinkFlags::LowerUp)
    }

    /// Whether the link still has its nexthop objects. The kernel deletes them when it acts on a
    /// loss of carrier, which is also when it clears `Running`.
    pub fn keeps_objects(&self) -> bool {
        self.is_enabled() && (self.state).intersects(LinkFlags::LowerUp | LinkFlags::Running)
    }
}

impl Devices {
    pub fn addresses_of(&self, link: u32) -> impl Iterator<Item = IpNet> {
        self.on_link(link).map(|address| address.local)
    }

    pub fn has_subnet(&self, link: u32, subnet: IpNet) -> bool {
        self.on_link(link).any(|address| address.subnet == subnet)
    }

    pub fn is_point_to_point(&self, link: u32) -> bool {
        (self.links.get(&link)).is_some_and(|it| it.medium == Medium::PointToPoint)
    }

    fn on_link(&self, link: u32) -> impl Iterator<Item = &Address> {
        let lowest = IpNet::new_assert(Ipv4Addr::UNSPECIFIED.into(), 0);
        let (local, subnet) = (lowest, lowest);
        let onward = self.addresses.range(
            Address {
                link,
                local,
                subnet,
            }..,
        );
        onward.take_while(move |address| address.link == link)
    }

    pub fn count_addresses(&self, link: u32, family: Family) -> usize {
        let addresses = self.addresses_of(link);
        (addresses.filter(|net| Family::of(net.addr()) == family)).count()
    }

    /// Whether the link drops an IPv4 packet unless the route to its source uses the link. Linux
    /// applies a loose filter in this way too, if the link has no IPv4 address.
    pub fn filters_strictly(&self, link: u32) -> bool {
        match self.links.get(&link).map_or(0, |link| link.rp_filter) {
            0 => false,
            STRICT_FILTER => true,
            _ => self.count_addresses(link, Family::Ipv4) == 0,
        }
    }

    /// Returns whether `event` changed a link, an address or an object.
    pub fn apply(&mut self, event: &Event) -> bool {
        match event {
            Event::Link(index, Some(link)) => {
                self.links.insert(*index, link.clone()).as_ref() != Some(link)
            }
            Event::Link(index, None) => self.links.remove(index).is_some(),
            Event::Address(address, true) => self.addresses.insert(*address),
            Event::Address(address, false) => self.addresses.remove(address),
            Event::Object(id, object) => self.objects.set(*id, object.as_ref()),
            Event::DevicesDumped(dumped) => {
                self.clone_from(dumped);
                self.objects.note_dumped();
                true
            }
            Event::Route(..)
            | Event::RpFilterChanged(_)
            | Event::Silent(_)
            | Event::DumpBegun
            | Event::Listed(..)
            | Event::DumpEnded(_) => false,
        }
    }
}
