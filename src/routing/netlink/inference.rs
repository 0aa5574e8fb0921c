//! Infers from the notices of links, addresses and objects what else the kernel has changed.
//!
//! Linux announces only the cause of a [`SilentChange`]. A dump would show the effect, but it costs
//! as much as the whole table, however few routes are concerned.

use std::io::ErrorKind;

use super::Event;
use crate::net::sysctl;
use crate::routing::candidate::Candidate;
use crate::routing::dependency::{Dependency, SilentChange};
use crate::routing::devices::{Address, Devices, Link};
use crate::routing::objects::Object;
use crate::wire::Family;

/// The smallest MTU of a link that carries IPv6 (RFC 8200 5).
const IPV6_MIN_MTU: u32 = 1280;

pub struct Inference {
    devices: Devices,
    table: Option<u32>,
}

impl Inference {
    /// `table` is the routing table that is followed.
    pub fn new(devices: Devices, table: Option<u32>) -> Self {
        Self { devices, table }
    }

    /// Adds `notice` to `events`, and after it whatever the kernel did along with it.
    pub fn expand(&mut self, mut notice: Event, events: &mut Vec<Event>) {
        let old_link = match &mut notice {
            Event::Route(_, _, route) => {
                self.correct_dead_hops(route);
                return events.push(notice);
            }
            Event::RpFilterChanged(link) => return self.read_rp_filters(*link, events),
            Event::Link(index, _) => self.devices.links.get(index).cloned(),
            _ => None,
        };
        let is_change = self.devices.apply(&notice);
        if is_change {
            events.push(notice.clone());
        }
        match notice {
            Event::Link(index, link) => self.link_changed(index, old_link, link, events),
            Event::Address(address, true) if is_change => self.address_added(address, events),
            Event::Address(address, false) if is_change => self.address_deleted(address, events),
            Event::Object(id, None) if is_change => self.object_deleted(id, events),
            _ => {}
        }
    }

    /// Clears the dead flag of hops that only lack a carrier. The kernel sets it with
    /// `ignore_routes_with_linkdown`, but such a hop neither deletes its route nor needs to be
    /// revived.
    pub fn correct_dead_hops(&self, route: &mut Candidate) {
        for hop in route.target.hops_mut().iter_mut().filter(|hop| hop.dead) {
            if let Some(index) = hop.link
                && let Some(link) = self.devices.links.get(&index)
                && link.is_enabled()
            {
                hop.dead = link.is_up() && self.devices.count_addresses(index, route.family) == 0;
            }
        }
    }

    /// Reads the setting of one link again, or of all. Changes to `all` and `default` affect links
    /// without a notice for each.
    fn read_rp_filters(&mut self, only: Option<u32>, events: &mut Vec<Event>) {
        let indexes = only.map_or(0..=u32::MAX, |index| index..=index);
        for (&index, link) in self.devices.links.range_mut(indexes) {
            let value = sysctl::rp_filter(&link.name);
            if std::mem::replace(&mut link.rp_filter, value) != value {
                events.push(Event::Link(index, Some(link.clone())));
            }
        }
    }

    fn link_changed(
        &mut self,
        index: u32,
        old: Option<Link>,
        new: Option<Link>,
        events: &mut Vec<Event>,
    ) {
        let mut silently = |change| events.push(Event::Silent(change));
        match (&old, &new) {
            (Some(old), Some(new)) => {
                match (old.is_enabled(), new.is_enabled()) {
                    (true, false) => silently(SilentChange::LinkSetDown(index)),
                    (false, true) => silently(SilentChange::FamilyOn(index, Family::Ipv4)),
                    _ => {}
                }
                // IPv6 waits for the carrier.
                if !old.is_up() && new.is_up() {
                    silently(SilentChange::FamilyOn(index, Family::Ipv6));
                }
            }
            (_, None) => silently(SilentChange::LinkDeleted(index)),
            (None, Some(_)) => {}
        }
        if !new.is_some_and(|link| link.keeps_objects()) {
            for id in Vec::from_iter(self.devices.objects.using(Dependency::Link(index))) {
                self.expand(Event::Object(id, None), events);
            }
        }
    }

    fn address_added(&self, address: Address, events: &mut Vec<Event>) {
        let (index, family) = (address.link, Family::of(address.local.addr()));
        let is_enabled = self.devices.links.get(&index).is_some_and(Link::is_enabled);
        if is_enabled && self.devices.count_addresses(index, family) == 1 {
            events.push(Event::Silent(SilentChange::FamilyOn(index, family)));
        }
    }

    fn address_deleted(&self, address: Address, events: &mut Vec<Event>) {
        let (index, ip) = (address.link, address.local.addr());
        let (family, link) = (Family::of(ip), self.devices.links.get(&index));
        if self.devices.count_addresses(index, family) == 0
            && (ip.is_ipv4() || link.is_some_and(|link| link.is_enabled() && lacks_ipv6(link)))
        {
            events.push(Event::Silent(SilentChange::FamilyOff(index, family)));
        }
        let vrf_of = |index| self.devices.links.get(&index).and_then(|link| link.vrf);
        let is_same = |it: &Address| it.local.addr() == ip && vrf_of(it.link) == vrf_of(index);
        // In IPv4 the kernel looks only at the table of the link's own VRF.
        let table = vrf_of(index).unwrap_or(libc::RT_TABLE_MAIN.into());
        let concerns_us = self.table == Some(table) || (ip.is_ipv6() && vrf_of(index).is_none());
        if concerns_us && !self.devices.addresses.iter().any(is_same) {
            events.push(Event::Silent(SilentChange::SourceDeleted(ip)));
        }
    }

    /// Removes a deleted object from its groups. A group is deleted with its last member.
    fn object_deleted(&mut self, id: u32, events: &mut Vec<Event>) {
        events.push(Event::Silent(SilentChange::ObjectDeleted(id)));
        for group in Vec::from_iter(self.devices.objects.using(Dependency::Object(id))) {
            if let Some(Object::Group(members)) = self.devices.objects.get(group) {
                let others = Vec::from_iter(members.iter().copied().filter(|it| it.0 != id));
                let rest = (!others.is_empty()).then_some(Object::Group(others));
                self.expand(Event::Object(group, rest), events);
            }
        }
    }
}

/// Whether IPv6 is disabled on the link, which no notice says. IPv6 routes outlive a link's
/// addresses unless it is. A link whose MTU is too small for IPv6 has no such setting at all.
fn lacks_ipv6(link: &Link) -> bool {
    match sysctl::read(&format!("ipv6/conf/{}/disable_ipv6", link.name)) {
        Ok(value) => value != 0,
        Err(error) => {
            error.kind() == ErrorKind::NotFound && link.mtu.is_some_and(|mtu| mtu < IPV6_MIN_MTU)
        }
    }
}
