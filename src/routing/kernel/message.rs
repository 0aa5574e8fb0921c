//! rtnetlink messages, turned into events (rtnetlink(7), linux/nexthop.h).
//!
//! Attributes are read in place: a dump may hold a million routes, and only a few attributes of
//! each matter here.

use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use libc::{
    IFA_ADDRESS, IFA_F_DADFAILED, IFA_F_TENTATIVE, IFA_LOCAL, IFLA_IFNAME, RTA_DST, RTA_ENCAP,
    RTA_FLOW, RTA_GATEWAY, RTA_METRICS, RTA_MULTIPATH, RTA_OIF, RTA_PREFSRC, RTA_PRIORITY,
    RTA_TABLE, RTA_VIA, RTM_DELADDR, RTM_DELLINK, RTM_DELROUTE, RTM_NEWADDR, RTM_NEWLINK,
    RTM_NEWROUTE,
};
use netlink_packet_core::{NLM_F_APPEND, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::AddressHeader;
use netlink_packet_route::link::LinkHeader;
use netlink_packet_route::route::{RouteFlags, RouteHeader, RouteType};
use rustc_hash::FxHasher;
use smallvec::SmallVec;

use super::Event;
use super::devices::{Address, Link, Object};
use crate::net::netlink::{
    ADDRESS_HEADER, LINK_HEADER, Message, ROUTE_HEADER, attributes, hop_records, ip, number,
};
use crate::routing::candidate::{Candidate, Edit, Hop, Target};

pub const OBJECT_HEADER: usize = 8;
const GROUP_MEMBER: usize = 8;

const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
pub const RTM_GETNEXTHOP: u16 = 106;
const RTA_NH_ID: u16 = 30;
const RTNH_F_DEAD: u8 = 1;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;

impl Message<'_> {
    /// None if it is of no concern, such as a route of another table than `table`.
    pub fn event(&self, table: Option<u32>) -> Option<Event> {
        match self.kind {
            RTM_NEWROUTE | RTM_DELROUTE => self.route(table?),
            RTM_NEWLINK | RTM_DELLINK => self.link(),
            RTM_NEWADDR | RTM_DELADDR => self.address(),
            RTM_NEWNEXTHOP | RTM_DELNEXTHOP => self.object(),
            _ => None,
        }
    }

    fn link(&self) -> Option<Event> {
        let header = LinkHeader::parse(self.payload).ok()?;
        // A bridge reports on its ports with the same messages, in a family of its own.
        if header.interface_family != AddressFamily::Unspec {
            return None;
        }
        let name = String::from_utf8_lossy(self.attribute(LINK_HEADER, IFLA_IFNAME)?);
        let link = Link::new(name.trim_end_matches('\0').into(), header.flags);
        let link = (self.kind == RTM_NEWLINK).then_some(link);
        Some(Event::Link(header.index, link))
    }

    fn address(&self) -> Option<Event> {
        let header = AddressHeader::parse(self.payload).ok()?;
        let read = |kind| {
            IpNet::new(
                ip(self.attribute(ADDRESS_HEADER, kind)?)?,
                header.prefix_len,
            )
            .ok()
        };
        // IFA_ADDRESS is the far end's where the two differ.
        let (local, far) = (read(IFA_LOCAL), read(IFA_ADDRESS));
        let address = Address {
            link: header.index,
            local: local.or(far)?,
            subnet: far.or(local)?.trunc(),
        };
        // It is not ours until no neighbor has claimed it (RFC 4862 5.4).
        let is_unproven = u32::from(header.flags.bits()) & (IFA_F_TENTATIVE | IFA_F_DADFAILED) != 0;
        Some(Event::Address(
            address,
            self.kind == RTM_NEWADDR && !is_unproven,
        ))
    }

    fn object(&self) -> Option<Event> {
        let get = |kind| self.attribute(OBJECT_HEADER, kind);
        let object = if let Some(group) = get(NHA_GROUP) {
            let members = group.chunks_exact(GROUP_MEMBER);
            Object::Group(members.filter_map(number).collect())
        } else if get(NHA_BLACKHOLE).is_some() {
            Object::Blackhole
        } else {
            // The kernel deletes an object whose link fails, so none is dead.
            Object::Hop(Hop {
                link: get(NHA_OIF).and_then(number),
                gateway: get(NHA_GATEWAY).and_then(ip),
                dead: false,
            })
        };
        let object = (self.kind == RTM_NEWNEXTHOP).then_some(object);
        Some(Event::Object(number(get(NHA_ID)?)?, object))
    }

    fn route(&self, table: u32) -> Option<Event> {
        let header = RouteHeader::parse(self.payload).ok()?;
        let found = RouteAttributes::read(self.payload.get(ROUTE_HEADER..)?);
        let for_all_packets = header.tos == 0 && header.source_prefix_length == 0;
        let cached = header.flags.contains(RouteFlags::Cloned);
        if found.table.unwrap_or(header.table.into()) != table || !for_all_packets || cached {
            return None;
        }
        let destination = match header.address_family {
            AddressFamily::Inet => found.destination.unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
            AddressFamily::Inet6 => found.destination.unwrap_or(Ipv6Addr::UNSPECIFIED.into()),
            _ => return None,
        };
        let prefix = IpNet::new(destination, header.destination_prefix_length).ok()?;
        let candidate = found.candidate(&header);
        Some(Event::Route(
            prefix.into(),
            self.edit(destination),
            candidate,
        ))
    }

    fn edit(&self, destination: IpAddr) -> Edit {
        match self.flags {
            _ if self.kind == RTM_DELROUTE => Edit::Delete,
            flags if flags & NLM_F_REPLACE != 0 => Edit::Replace,
            // The kernel sets this whenever the route is alone, whatever its author asked for.
            flags if flags & NLM_F_EXCL != 0 => Edit::Create,
            flags if flags & NLM_F_APPEND != 0 || destination.is_ipv6() => Edit::Append,
            _ => Edit::Prepend,
        }
    }
}

/// The attributes of a route, or of one of its hops.
#[derive(Default)]
struct RouteAttributes<'a> {
    table: Option<u32>,
    destination: Option<IpAddr>,
    metric: Option<u32>,
    object: Option<u32>,
    link: Option<u32>,
    gateway: Option<IpAddr>,
    multipath: Option<&'a [u8]>,
    /// What matters only for telling two routes apart.
    source: &'a [u8],
    tuning: &'a [u8],
    realm: &'a [u8],
    encapsulation: &'a [u8],
}

impl<'a> RouteAttributes<'a> {
    fn read(bytes: &'a [u8]) -> Self {
        let mut found = Self::default();
        for (kind, value) in attributes(bytes) {
            match kind {
                RTA_TABLE => found.table = number(value),
                RTA_DST => found.destination = ip(value),
                RTA_PRIORITY => found.metric = number(value),
                RTA_NH_ID => found.object = number(value),
                RTA_OIF => found.link = number(value),
                RTA_GATEWAY => found.gateway = ip(value),
                // A gateway of the other family, after two bytes that name it.
                RTA_VIA => found.gateway = value.get(2..).and_then(ip),
                RTA_MULTIPATH => found.multipath = Some(value),
                RTA_PREFSRC => found.source = value,
                RTA_METRICS => found.tuning = value,
                RTA_FLOW => found.realm = value,
                RTA_ENCAP => found.encapsulation = value,
                _ => {}
            }
        }
        found
    }

    fn candidate(&self, header: &RouteHeader) -> Candidate {
        let mut variant = FxHasher::default();
        let origin = [u8::from(header.protocol), header.scope.into()];
        origin.hash(&mut variant);
        let is_ipv6 = header.address_family == AddressFamily::Inet6;
        // In an IPv6 route the kernel changes these without a notice.
        if !is_ipv6 {
            (self.source, self.tuning).hash(&mut variant);
        }
        let target = match (header.kind, self.object) {
            // Copies of the object's hops may come too, and it shows as a blackhole while the
            // object is one. Only the ID holds whatever `nexthop_compat_mode` is.
            (RouteType::Unicast | RouteType::BlackHole, Some(id)) => Target::Object(id),
            (RouteType::Unicast, None) => Target::Hops(match self.multipath {
                Some(hops) => multipath(hops, &mut variant),
                None => SmallVec::from([self.hop(header.flags.bits() as u8, &mut variant)]),
            }),
            (kind, _) => {
                u8::from(kind).hash(&mut variant);
                Target::Nowhere
            }
        };
        let (target, variant) = match target {
            // Siblings need have nothing in common but their metric.
            Target::Hops(hops) if is_ipv6 && hops.iter().all(|hop| hop.gateway.is_some()) => {
                (Target::Siblings(hops), 0)
            }
            target => (target, variant.finish() as u32),
        };
        Candidate {
            metric: self.metric.unwrap_or(0),
            variant,
            target,
        }
    }

    /// The "linkdown" flag is not read: it changes without a notice, and the link says the same.
    fn hop(&self, flags: u8, variant: &mut FxHasher) -> Hop {
        (self.realm, self.encapsulation).hash(variant);
        Hop {
            link: self.link,
            gateway: self.gateway,
            dead: flags & RTNH_F_DEAD != 0,
        }
    }
}

fn multipath(records: &[u8], variant: &mut FxHasher) -> SmallVec<[Hop; 1]> {
    let hops = hop_records(records).map(|record| {
        let mut found = RouteAttributes::read(record.attributes);
        found.link = Some(record.link);
        record.weight.hash(variant);
        found.hop(record.flags, variant)
    });
    hops.collect()
}
