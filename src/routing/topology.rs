//! The links and addresses that routes lean on, and what a route comes to when it is resolved.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use ipnet::IpNet;

use super::candidate::{Candidates, Hop, Target};
use super::kernel::{Devices, Link, Object};
use super::{Error, Route};
use crate::config::{Config, Gateway, Source};
use crate::net::{Interface, NextHop};
use crate::wire::{Families, Family, Prefix};

/// IPv4's loopback, link-local and multicast ranges.
const NO_FECS: [IpNet; 3] = [
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(127, 0, 0, 0)), 8),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(169, 254, 0, 0)), 16),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 0)), 4),
];

pub struct Topology {
    pub devices: Devices,
    /// Those whose prefixes are FECs.
    pub families: Families,
    /// By the address of the far end.
    virtual_links: BTreeMap<IpAddr, Interface>,
    /// A static router's router-id and IPv6 transport address, which no device need have.
    given: Vec<Prefix>,
    /// Holds those addresses, and the transport address, if the kernel is not consulted.
    loopback: Option<Interface>,
}

impl Topology {
    pub fn new(config: &Config) -> Self {
        let interface = |name: Arc<str>, addresses: &[IpAddr]| Interface {
            name,
            index: None,
            up: true,
            addresses: Vec::from_iter(BTreeSet::from_iter(
                addresses.iter().map(|&address| address.into()),
            )),
        };
        let virtual_links = config.interfaces.iter().filter_map(|link| {
            let udp = link.udp?;
            let local = interface(link.name.clone(), &[udp.local.ip()]);
            Some((udp.remote.ip(), local))
        });
        let is_static = config.routing.source == Source::Static;
        let id = IpAddr::from(config.router_id);
        let v6 = config.transport_address_v6.map(IpAddr::from);
        let given = [id].into_iter().chain(v6).map(Prefix::host);
        let own = [id, config.transport_address.into()].into_iter().chain(v6);
        let own = Vec::from_iter(own.filter(|&own| config.families.has(Family::of(own))));
        Self {
            devices: Devices::default(),
            families: config.families,
            virtual_links: virtual_links.collect(),
            given: given
                .filter(|host| is_static && !host.is_barred())
                .collect(),
            loopback: (!needs_kernel(config)).then(|| interface("lo".into(), &own)),
        }
    }

    /// A virtual link that keeps its name keeps its carrier. Says whether routes may have moved.
    pub fn reconfigure(&mut self, config: &Config) -> bool {
        let old = std::mem::replace(self, Self::new(config));
        let cut = old.virtual_links.values().filter(|link| !link.up);
        let cut = BTreeSet::from_iter(cut.map(|link| &link.name));
        for link in self.virtual_links.values_mut() {
            link.up = !cut.contains(&link.name);
        }
        if needs_kernel(config) {
            self.devices = old.devices;
        }
        self.virtual_links != old.virtual_links
            || self.loopback != old.loopback
            || self.families != old.families
    }

    pub fn set_virtual_link(&mut self, name: Arc<str>, up: bool) -> Result<(), Error> {
        let mut links = self.virtual_links.values_mut();
        let link = links.find(|link| link.name == name);
        link.ok_or(Error::UnknownLink(name))?.up = up;
        Ok(())
    }

    /// Whether some link leads to `gateway`, or some device may come to.
    pub fn may_reach(&self, gateway: &Gateway) -> bool {
        self.loopback.is_none() || self.virtual_link_to(gateway).is_some()
    }

    pub fn virtual_link_to(&self, gateway: &Gateway) -> Option<&Interface> {
        let link = self.virtual_links.get(&gateway.address);
        link.filter(|link| gateway.may_be_on(&link.name))
    }

    /// Sorted by name. A virtual link hides a device of the same name.
    pub fn interfaces(&self) -> Arc<[Interface]> {
        let devices = self.devices.links.iter().map(|(&index, link)| Interface {
            name: link.name.clone(),
            index: Some(index),
            up: link.is_up(),
            addresses: self.devices.addresses_of(index).collect(),
        });
        let ours = self.loopback.iter().chain(self.virtual_links.values());
        let all = devices.chain(ours.cloned());
        let by_name = BTreeMap::from_iter(all.map(|each| (each.name.clone(), each)));
        by_name.into_values().collect()
    }

    /// Our addresses that are FECs. A device keeps its address through a loss of carrier.
    pub fn own_prefixes(&self) -> BTreeSet<Prefix> {
        let enabled = (self.devices.links.iter()).filter(|(_, link)| link.is_enabled());
        let on_devices = enabled.flat_map(|(&index, _)| self.devices.addresses_of(index));
        let up = (self.loopback.iter().chain(self.virtual_links.values())).filter(|link| link.up);
        let addresses = on_devices.chain(up.flat_map(|link| link.addresses.iter().copied()));
        let hosts = addresses.map(|address| Prefix::host(address.addr()));
        hosts
            .filter(|&host| is_fec(host))
            .chain(self.given.iter().copied())
            .collect()
    }

    /// The route of the first candidate that has a live hop, or that discards.
    pub fn resolve(&self, candidates: &Candidates) -> Option<Route> {
        for candidate in candidates.as_slice() {
            let route = match &candidate.target {
                Target::Local => Some(Route::Local),
                Target::Nowhere => Some(Route::Discard),
                Target::Hops(hops) | Target::Siblings(hops) => self.route_by(hops),
                Target::Gateways(gateways) => self.route_by(&Vec::from_iter(
                    gateways.iter().filter_map(|gateway| self.hop_to(gateway)),
                )),
                Target::Object(id) => (self.object_hops(*id))
                    .map_or(Some(Route::Discard), |hops| self.route_by(&hops)),
            };
            if route.is_some() {
                return route;
            }
        }
        None
    }

    /// None if the gateway names a device that does not exist.
    fn hop_to(&self, gateway: &Gateway) -> Option<Hop> {
        let link = match &gateway.interface {
            Some(name) if self.virtual_link_to(gateway).is_none() => {
                let mut devices = self.devices.links.iter();
                Some(*devices.find(|(_, link)| link.name == *name)?.0)
            }
            _ => None,
        };
        Some(Hop {
            link,
            gateway: Some(gateway.address),
            dead: false,
        })
    }

    /// None for a blackhole. An object that is gone has no hops.
    fn object_hops(&self, id: u32) -> Option<Vec<Hop>> {
        let objects = &self.devices.objects;
        let members = match objects.get(&id) {
            Some(Object::Group(members)) => &members[..],
            _ => &[id],
        };
        let mut hops = Vec::new();
        for member in members.iter().filter_map(|id| objects.get(id)) {
            match member {
                Object::Hop(hop) => hops.push(*hop),
                Object::Blackhole => return None,
                // The kernel does not nest groups.
                Object::Group(_) => {}
            }
        }
        Some(hops)
    }

    fn route_by(&self, hops: &[Hop]) -> Option<Route> {
        let is_live =
            |hop: &&Hop| !hop.dead && hop.link.is_none_or(|index| self.up_link(index).is_some());
        let live = || hops.iter().filter(is_live);
        let next_hops = live().filter_map(|hop| self.next_hop(hop.gateway?, hop.link));
        let next_hops = BTreeSet::from_iter(next_hops);
        if next_hops.is_empty() {
            let connected = live().any(|hop| hop.gateway.is_none());
            return connected.then_some(Route::Local);
        }
        Some(Route::Via(next_hops.into_iter().map(Arc::new).collect()))
    }

    fn next_hop(&self, address: IpAddr, link: Option<u32>) -> Option<NextHop> {
        let (interface, index) = match self.virtual_links.get(&address) {
            Some(link) => (link.up.then_some(&link.name)?, None),
            None => {
                let index = link.or_else(|| self.link_to(address))?;
                (&self.up_link(index)?.name, Some(index))
            }
        };
        Some(NextHop {
            interface: interface.clone(),
            index,
            address,
        })
    }

    fn up_link(&self, index: u32) -> Option<&Link> {
        self.devices.links.get(&index).filter(|link| link.is_up())
    }

    /// The live device with the narrowest subnet that holds `gateway`.
    fn link_to(&self, gateway: IpAddr) -> Option<u32> {
        let near = (self.devices.addresses.iter())
            .filter(|own| own.subnet.contains(&gateway) && self.up_link(own.link).is_some());
        Some(near.max_by_key(|own| own.subnet.prefix_len())?.link)
    }
}

/// A static router with only virtual links, as in a lab or a simulation, has no use for the kernel.
pub fn needs_kernel(config: &Config) -> bool {
    let has_devices = config.interfaces.iter().any(|link| link.udp.is_none());
    let has_gateways = config.routes.iter().any(|route| !route.via.is_empty());
    config.routing.source == Source::Kernel
        || has_devices
        || (config.interfaces.is_empty() && has_gateways)
}

/// A prefix inside the loopback, link-local, multicast or IPv4-mapped ranges is no FEC. One that
/// covers them is.
pub fn is_fec(prefix: Prefix) -> bool {
    let net = prefix.net();
    !prefix.is_barred() && !NO_FECS.iter().any(|range| range.contains(&net))
}
