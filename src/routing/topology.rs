//! The links and addresses that routes depend on, and the resolution of routes against them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use super::candidate::{Candidate, Candidates, Encapsulation, Target, UnresolvedHop};
use super::dependency::Dependency;
use super::devices::{Address, Devices, Link};
use super::event::Event;
use super::exclusion::is_fec;
use super::inspection::{KernelHop, KernelRoute};
use super::narrow_lsps::NarrowLsps;
use super::next_hops::NextHops;
use super::zebra_hops::{ZebraHop, complete_group};
use super::{Error, Exclusion, Route};
use crate::config::{self, Config, Gateway, Source};
use crate::net::sysctl::LOOSE_FILTER;
use crate::net::{CopiedHop, Interface, NextHop, RouteOptions, StrictHop};
use crate::switch::hop_mtu;
use crate::wire::{Families, Family, Label, Prefix, UNLIMITED_MTU};

/// The routes that may resolve differently after a change.
pub enum Affected {
    All,
    Using(Vec<Dependency>),
}

/// What zebra has for the prefix whose route is being resolved.
#[derive(Clone, Copy, Default)]
pub struct InZebra<'a> {
    /// The labels that we have given.
    pub labels: &'a [Label],
    pub hops: &'a [ZebraHop],
}

pub struct Topology {
    devices: Devices,
    settings: config::Routing,
    /// The table that is followed, if it is a VRF's. Only the devices in that VRF are ours.
    vrf: Option<u32>,
    /// The families whose prefixes are FECs.
    pub families: Families,
    pub narrow_lsps: NarrowLsps,
    /// The virtual links, by the address of the far end.
    virtual_links: BTreeMap<IpAddr, Interface>,
    /// A static router's router-id and IPv6 transport address, which no device need have.
    configured_addresses: Vec<Prefix>,
    /// A stand-in for `lo` if the kernel is not consulted. It has the router ID and the transport
    /// addresses.
    loopback: Option<Interface>,
}

impl Topology {
    pub fn new(config: &Config) -> Self {
        let interface = |name: Arc<str>, addresses: &[IpAddr]| Interface {
            name,
            altnames: Vec::new(),
            index: None,
            up: true,
            addresses: Vec::from_iter(BTreeSet::from_iter(
                addresses.iter().map(|&address| address.into()),
            )),
            mtu: None,
            carries_mpls: true,
            medium: Default::default(),
        };
        let virtual_links = config.interfaces.iter().filter_map(|link| {
            let udp = link.udp?;
            let local = interface(link.name.clone(), &[udp.local.ip()]);
            Some((udp.remote.ip(), local))
        });
        let is_static = config.routing.source == Source::Static;
        let id = IpAddr::from(config.router_id);
        let v6 = config.transport_address_v6.map(IpAddr::from);
        let configured_addresses = [id].into_iter().chain(v6).map(Prefix::host);
        let own = [id, config.transport_address.into()].into_iter().chain(v6);
        let own = Vec::from_iter(own.filter(|&own| config.families.has(Family::of(own))));
        Self {
            devices: Devices::default(),
            settings: config.routing.clone(),
            vrf: None,
            families: config.families,
            narrow_lsps: NarrowLsps::default(),
            virtual_links: virtual_links.collect(),
            configured_addresses: configured_addresses
                .filter(|host| is_static && !host.is_barred())
                .collect(),
            loopback: (!needs_kernel(config)).then(|| interface("lo".into(), &own)),
        }
    }

    /// Applies a configuration, and returns whether routes may resolve differently. A virtual link
    /// that keeps its name keeps its carrier.
    pub fn reconfigure(&mut self, config: &Config) -> bool {
        let old = std::mem::replace(self, Self::new(config));
        let cut = old.virtual_links.values().filter(|link| !link.up);
        let cut = BTreeSet::from_iter(cut.map(|link| &link.name));
        for link in self.virtual_links.values_mut() {
            link.up = !cut.contains(&link.name);
        }
        self.narrow_lsps = old.narrow_lsps;
        if needs_kernel(config) {
            (self.devices, self.vrf) = (old.devices, old.vrf);
        }
        self.virtual_links != old.virtual_links
            || self.loopback != old.loopback
            || self.families != old.families
            || self.settings != old.settings
    }

    /// Applies an event, and returns the affected routes. Returns None if it changes no link,
    /// address or object.
    pub fn apply(&mut self, event: &Event) -> Option<Affected> {
        if !self.devices.apply(event) {
            return None;
        }
        let mut dependencies = match *event {
            Event::Address(address, _)
                if self.decides_filter(address) || self.devices.is_point_to_point(address.link) =>
            {
                self.on_link(address.link)
            }
            Event::Address(..) => return Some(Affected::Using(vec![Dependency::Subnets])),
            Event::Object(id, _) => vec![Dependency::Object(id)],
            Event::Link(index, _) if !self.find_vrf() => self.on_link(index),
            _ => {
                self.find_vrf();
                return Some(Affected::All);
            }
        };
        let objects = dependencies
            .iter()
            .filter(|it| matches!(it, Dependency::Object(_)));
        let groups = BTreeSet::from_iter(objects.flat_map(|&it| self.devices.objects.using(it)));
        dependencies.extend(groups.into_iter().map(Dependency::Object));
        Some(Affected::Using(dependencies))
    }

    /// The dependencies by which a route may use this link.
    fn on_link(&self, index: u32) -> Vec<Dependency> {
        let objects = self.devices.objects.using(Dependency::Link(index));
        let direct = [Dependency::Subnets, Dependency::Link(index)];
        objects.map(Dependency::Object).chain(direct).collect()
    }

    /// Whether this may be the first or last IPv4 address of a link with a loose filter.
    fn decides_filter(&self, Address { link, local, .. }: Address) -> bool {
        let is_loose = self
            .devices
            .links
            .get(&link)
            .is_some_and(|it| it.rp_filter >= LOOSE_FILTER);
        is_loose && local.addr().is_ipv4() && self.devices.count_addresses(link, Family::Ipv4) <= 1
    }

    /// Updates our VRF, and returns whether it has changed.
    fn find_vrf(&mut self) -> bool {
        let mut tables = self.devices.links.values().filter_map(|link| link.vrf);
        let vrf = tables.find(|&table| table == self.settings.table);
        std::mem::replace(&mut self.vrf, vrf) != vrf
    }

    fn own_links(&self) -> impl Iterator<Item = (&u32, &Link)> {
        (self.devices.links.iter()).filter(|(_, link)| link.vrf == self.vrf)
    }

    fn in_other_vrf(&self, index: u32) -> Option<Exclusion> {
        let link = self.devices.links.get(&index)?;
        (link.vrf != self.vrf).then(|| Exclusion::OtherVrf(link.name.clone()))
    }

    /// If `prefix` is an address or subnet in another VRF, returns the exclusion and the subnet's
    /// length.
    pub fn find_in_other_vrf(&self, prefix: Prefix) -> Option<(Exclusion, u8)> {
        let is_it = |it: &&Address| {
            prefix == Prefix::host(it.local.addr()) || prefix == Prefix::from(it.subnet)
        };
        let mut addresses = self.devices.addresses.iter().filter(is_it);
        addresses.find_map(|it| Some((self.in_other_vrf(it.link)?, it.subnet.prefix_len())))
    }

    pub fn set_virtual_link(&mut self, name: Arc<str>, up: bool) -> Result<(), Error> {
        let mut links = self.virtual_links.values_mut();
        let link = links.find(|link| link.name == name);
        link.ok_or(Error::UnknownLink(name))?.up = up;
        Ok(())
    }

    /// Whether a virtual link leads to `gateway`, or a kernel device may do so now or later.
    pub fn may_reach(&self, gateway: &Gateway) -> bool {
        self.loopback.is_none() || self.virtual_link_to(gateway).is_some()
    }

    pub fn virtual_link_to(&self, gateway: &Gateway) -> Option<&Interface> {
        let link = self.virtual_links.get(&gateway.address);
        link.filter(|link| gateway.may_be_on(&link.name))
    }

    /// Returns the interfaces, sorted by name. A virtual link hides a device of the same name.
    pub fn interfaces(&self) -> Arc<[Interface]> {
        let devices = self.own_links().map(|(&index, link)| Interface {
            name: link.name.clone(),
            altnames: link.altnames.clone(),
            index: Some(index),
            up: link.is_up(),
            addresses: self.devices.addresses_of(index).collect(),
            mtu: link.mtu,
            carries_mpls: link.carries_mpls,
            medium: link.medium,
        });
        let ours = self.loopback.iter().chain(self.virtual_links.values());
        let all = devices.chain(ours.cloned());
        let by_name = BTreeMap::from_iter(all.map(|each| (each.name.clone(), each)));
        by_name.into_values().collect()
    }

    /// Our addresses that are FECs. A device keeps its address through a loss of carrier.
    pub fn own_prefixes(&self) -> BTreeSet<Prefix> {
        let enabled = self.own_links().filter(|(_, link)| link.is_enabled());
        let on_devices = enabled.flat_map(|(&index, _)| self.devices.addresses_of(index));
        let up = (self.loopback.iter().chain(self.virtual_links.values())).filter(|link| link.up);
        let addresses = on_devices.chain(up.flat_map(|link| link.addresses.iter().copied()));
        let hosts = addresses.map(|address| Prefix::host(address.addr()));
        hosts
            .filter(|&host| is_fec(host))
            .chain(self.configured_addresses.iter().copied())
            .collect()
    }

    /// A static route comes first. A prefix that the kernel has a route for never resolves to
    /// nothing, since that route must win over a shorter one that has a label.
    pub fn resolve(&self, candidates: &Candidates, in_zebra: InZebra) -> Option<Route> {
        if let Some(gateways) = &candidates.configured
            && let Some(route) = self.resolve_static(gateways)
        {
            return Some(route);
        }
        let routes = candidates.in_kernel();
        let exclusion = match routes.last()? {
            _ if self.settings.source == Source::Static => Exclusion::NotStatic,
            last if last.selector.is_some() => Exclusion::Selector,
            _ => match routes
                .iter()
                .find_map(|it| self.resolve_kernel(it, in_zebra))
            {
                Some(route) => return Some(route),
                None => Exclusion::NoLiveNextHop,
            },
        };
        Some(Route::Excluded(exclusion))
    }

    fn resolve_static(&self, gateways: &[Gateway]) -> Option<Route> {
        if gateways.is_empty() {
            return Some(Route::Local);
        }
        let hops = gateways.iter().filter_map(|gateway| self.hop_to(gateway));
        self.route_by(None, &Vec::from_iter(hops))
    }

    /// Returns None if the route has no live hop, so that the next best route applies.
    fn resolve_kernel(&self, candidate: &Candidate, in_zebra: InZebra) -> Option<Route> {
        let Some(mut hops) = self.hops_of(candidate) else {
            return Some(Route::Excluded(Exclusion::Discard));
        };
        if let Target::Object(id) = candidate.target
            && self.devices.objects.may_lack_members(id)
        {
            complete_group(&mut hops, in_zebra.hops);
        }
        let own = in_zebra.labels;
        let is_foreign = || hops.iter().any(|hop| hop.has_foreign_encapsulation(own));
        let exclusion = (self.reason_to_ignore(candidate))
            .or_else(|| is_foreign().then_some(Exclusion::Encapsulation))
            .or_else(|| hops.iter().find_map(|hop| self.in_other_vrf(hop.link?)));
        let Some(exclusion) = exclusion else {
            return self.route_by(Some(candidate), &hops);
        };
        Some(match self.copy_with_mtu(candidate, &hops) {
            Some(options) => Route::OverNarrowLsp(exclusion, Arc::new(options)),
            None => Route::Excluded(exclusion),
        })
    }

    fn reason_to_ignore(
        &self,
        &Candidate {
            protocol, metric, ..
        }: &Candidate,
    ) -> Option<Exclusion> {
        match self.settings.ignore_protocols.contains(&protocol) {
            true => Some(Exclusion::Protocol(protocol)),
            false => (self.settings.ignore_metrics.contains(&metric))
                .then_some(Exclusion::Metric(metric)),
        }
    }

    /// Whether the routes resolve to `Route::Excluded`, whatever happens to links and addresses.
    pub fn ignores(&self, candidates: &Candidates) -> bool {
        let is_narrow = |candidate| {
            let hops = || self.hops_of(candidate).into_iter().flatten();
            !self.narrow_lsps.is_empty() && hops().any(|it| self.narrow_lsps.mtu_of(&it).is_some())
        };
        let is_ignored =
            |candidate| self.reason_to_ignore(candidate).is_some() && !is_narrow(candidate);
        candidates.configured.is_none() && candidates.in_kernel().iter().all(is_ignored)
    }

    /// Returns the options for a copy of the route, if one of its hops leads into a narrow LSP. A
    /// route that pushes several labels is no plain IP, and gets no copy.
    fn copy_with_mtu(&self, candidate: &Candidate, hops: &[UnresolvedHop]) -> Option<RouteOptions> {
        hops.iter().find_map(|hop| self.narrow_lsps.mtu_of(hop))?;
        let mut copied_hops = Vec::new();
        for hop in hops.iter().filter(|hop| !hop.dead) {
            let link = self.devices.links.get(&hop.link?)?;
            let label = match hop.encapsulation {
                None => Label::IMPLICIT_NULL,
                Some(Encapsulation::Label(label)) => label,
                Some(Encapsulation::Stack(_) | Encapsulation::Other) => return None,
            };
            // A route's MTU overrides that of each of its devices.
            let link_mtu = link.mtu.and_then(|mtu| mtu.try_into().ok());
            let widest = hop_mtu(link_mtu.unwrap_or(UNLIMITED_MTU), label);
            if link.is_up() {
                copied_hops.push(CopiedHop {
                    next_hop: Arc::new(self.next_hop(hop)?),
                    label,
                    mtu: self.narrow_lsps.mtu_of(hop).unwrap_or(widest),
                });
            }
        }
        let route = self.route_by(Some(candidate), hops)?;
        let options = RouteOptions::clone(route.options()?);
        Some(RouteOptions {
            copied_hops,
            ..options
        })
    }

    /// Whether the route has next hops, and all their links are up.
    pub fn is_whole(&self, route: &Route) -> bool {
        let is_up = |hop: &Arc<NextHop>| hop.index.is_some_and(|it| self.up_link(it).is_some());
        !route.next_hops().is_empty() && route.next_hops().iter().all(is_up)
    }

    /// Returns None if the route discards its packets.
    fn hops_of(&self, candidate: &Candidate) -> Option<Vec<UnresolvedHop>> {
        match &candidate.target {
            _ if candidate.discards => None,
            Target::Object(id) => self.devices.objects.hops(*id),
            target => Some(target.hops().to_vec()),
        }
    }

    /// Whether `route` names only a device, and `prefix` is a connected prefix of that device. A
    /// routing daemon may write such a route of its own, which then takes the kernel's place.
    pub fn is_connected(&self, prefix: Prefix, route: &Route) -> bool {
        let direct = route.next_hops().iter().filter(|hop| hop.gateway.is_none());
        (direct.filter_map(|hop| hop.index)).any(|link| self.devices.has_subnet(link, prefix.net()))
    }

    /// Describes the route that the kernel prefers among these.
    pub fn inspect(&self, prefix: Prefix, routes: &[Candidate]) -> Option<KernelRoute> {
        let best =
            (routes.iter()).find(|it| self.resolve_kernel(it, InZebra::default()).is_some())?;
        let hops = self.hops_of(best).unwrap_or_default();
        let describe = |hop: &UnresolvedHop| {
            Some(KernelHop {
                next_hop: self.next_hop(hop).filter(|_| !hop.dead)?,
                encapsulation: hop.encapsulation,
            })
        };
        Some(KernelRoute {
            prefix,
            protocol: best.protocol,
            hops: hops.iter().filter_map(describe).collect(),
        })
    }

    /// The index and the table of the VRF device with this name. A VRF's members have its table too.
    pub fn find_vrf_device(&self, name: &str) -> Option<(u32, u32)> {
        let (&index, link) = (self.devices.links.iter()).find(|(_, link)| *link.name == *name)?;
        Some((index, link.vrf?))
    }

    /// Returns None if the gateway names a device that does not exist.
    fn hop_to(&self, gateway: &Gateway) -> Option<UnresolvedHop> {
        let link = match &gateway.interface {
            Some(name) if self.virtual_link_to(gateway).is_none() => {
                let mut devices = self.own_links();
                Some(*devices.find(|(_, link)| link.name == *name)?.0)
            }
            _ => None,
        };
        Some(UnresolvedHop {
            link,
            gateway: Some(gateway.address),
            ..UnresolvedHop::default()
        })
    }

    fn route_by(&self, candidate: Option<&Candidate>, hops: &[UnresolvedHop]) -> Option<Route> {
        let is_live = |hop: &&UnresolvedHop| {
            !hop.dead && hop.link.is_none_or(|index| self.up_link(index).is_some())
        };
        let live = || hops.iter().filter(is_live);
        // The kernel's own routes are those of the connected prefixes.
        let is_kernels = candidate.is_some_and(|it| it.protocol == libc::RTPROT_KERNEL);
        let onward = live().filter(|hop| hop.gateway.is_some() || !is_kernels);
        let next_hops = onward.filter_map(|hop| Some((self.next_hop(hop)?, hop)));
        let next_hops = NextHops::from_iter(next_hops);
        if next_hops.is_empty() {
            let connected = live().any(|hop| hop.gateway.is_none());
            return connected.then_some(Route::Local);
        }
        let is_ipv4 = candidate.is_none_or(|it| it.family == Family::Ipv4);
        let strict_hops = live()
            .filter(|_| is_ipv4)
            .filter_map(|hop| self.strict_hop(hop));
        Some(next_hops.into_route(candidate, strict_hops.collect()))
    }

    fn strict_hop(&self, hop: &UnresolvedHop) -> Option<StrictHop> {
        let link = hop.link.or_else(|| self.link_to(hop.gateway?))?;
        self.devices.filters_strictly(link).then_some(StrictHop {
            link,
            gateway: hop.gateway,
            link_mtu: self.up_link(link)?.mtu,
        })
    }

    /// A hop without a gateway leads to a neighbor only if its device is point-to-point.
    fn next_hop(&self, hop: &UnresolvedHop) -> Option<NextHop> {
        let gateway = hop.gateway;
        let (interface, index) = match gateway.and_then(|it| self.virtual_links.get(&it)) {
            Some(link) => (link.up.then_some(&link.name)?, None),
            None => {
                let index = match gateway {
                    Some(gateway) => hop.link.or_else(|| self.link_to(gateway))?,
                    None => hop.link.filter(|&it| self.devices.is_point_to_point(it))?,
                };
                (&self.up_link(index)?.name, Some(index))
            }
        };
        Some(NextHop {
            interface: interface.clone(),
            index,
            gateway,
        })
    }

    fn up_link(&self, index: u32) -> Option<&Link> {
        let link = self.devices.links.get(&index);
        link.filter(|link| link.is_up() && link.vrf == self.vrf)
    }

    /// The live device with the narrowest subnet that holds `gateway`.
    fn link_to(&self, gateway: IpAddr) -> Option<u32> {
        let near = (self.devices.addresses.iter())
            .filter(|own| own.subnet.contains(&gateway) && self.up_link(own.link).is_some());
        Some(near.max_by_key(|own| own.subnet.prefix_len())?.link)
    }
}

/// Whether routing must read the kernel. A static router with only virtual links, as in a lab or a
/// simulation, need not.
pub fn needs_kernel(config: &Config) -> bool {
    let has_devices = config.interfaces.iter().any(|link| link.udp.is_none());
    let has_gateways = config.routes.iter().any(|route| !route.via.is_empty());
    config.routing.source == Source::Kernel
        || has_devices
        || (config.interfaces.is_empty() && has_gateways)
}
