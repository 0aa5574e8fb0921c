//! rtnetlink messages, turned into events (rtnetlink(7), linux/nexthop.h).
//!
//! Attributes are read in place: a dump may hold a million routes, and only a few attributes of
//! each matter here.

use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use libc::{
    IFA_ADDRESS, IFA_F_DADFAILED, IFA_F_TENTATIVE, IFA_LOCAL, IFLA_IFNAME, IFLA_LINKINFO, IFLA_MTU,
    RTA_DST, RTA_ENCAP, RTA_ENCAP_TYPE, RTA_FLOW, RTA_GATEWAY, RTA_METRICS, RTA_MULTIPATH, RTA_OIF,
    RTA_PREFSRC, RTA_PRIORITY, RTA_SRC, RTA_TABLE, RTA_VIA, RTM_DELADDR, RTM_DELLINK, RTM_DELROUTE,
    RTM_NEWADDR, RTM_NEWLINK, RTM_NEWROUTE,
};
use netlink_packet_core::{NLM_F_APPEND, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::AddressHeader;
use netlink_packet_route::link::LinkHeader;
use netlink_packet_route::route::{RouteFlags, RouteHeader, RouteScope, RouteType};
use rustc_hash::FxHasher;
use smallvec::SmallVec;

use super::Event;
use super::link_kind::LinkKind;
use crate::net::netlink::{
    ADDRESS_HEADER, LINK_HEADER, Message, ROUTE_HEADER, attributes, hop_records, ip, number, text,
};
use crate::net::netlink::{LABEL_SHIFT, LWTUNNEL_ENCAP_MPLS, MPLS_IPTUNNEL_DST, find};
use crate::net::netlink::{NETCONF_HEADER, NETCONFA_IFINDEX, NETCONFA_RP_FILTER};
use crate::net::sysctl;
use crate::routing::candidate::{Candidate, Edit, Encapsulation, Selector, Target, UnresolvedHop};
use crate::routing::devices::{Address, Link};
use crate::routing::objects::Object;
use crate::wire::{Family, Label};

pub const OBJECT_HEADER: usize = 8;
const GROUP_MEMBER: usize = 8;

const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
pub const RTM_GETNEXTHOP: u16 = 106;
const RTA_NH_ID: u16 = 30;
const RTNH_F_DEAD: u8 = 1;
const RTNH_F_ONLINK: u8 = 4;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP_TYPE: u16 = 7;
const NHA_ENCAP: u16 = 8;

impl Message<'_> {
    /// Returns None if the message is irrelevant, such as a route in a table other than `table`.
    pub fn event(&self, table: Option<u32>) -> Option<Event> {
        match self.kind {
            RTM_NEWROUTE | RTM_DELROUTE => self.route(table?),
            RTM_NEWLINK | RTM_DELLINK => self.link(),
            RTM_NEWADDR | RTM_DELADDR => self.address(),
            RTM_NEWNEXTHOP | RTM_DELNEXTHOP => self.object(),
            libc::RTM_NEWNETCONF => self.rp_filter(),
            _ => None,
        }
    }

    fn link(&self) -> Option<Event> {
        let header = LinkHeader::parse(self.payload).ok()?;
        // A bridge reports on its ports with the same messages, in a family of its own.
        if header.interface_family != AddressFamily::Unspec {
            return None;
        }
        let name = text(self.attribute(LINK_HEADER, IFLA_IFNAME)?);
        let info = self.attribute(LINK_HEADER, IFLA_LINKINFO);
        let kind = LinkKind::new(header.link_layer_type.into(), info.unwrap_or_default());
        let mut link = Link::new(name.into(), header.flags);
        let properties = self.attribute(LINK_HEADER, libc::IFLA_PROP_LIST);
        link.altnames = attributes(properties.unwrap_or_default())
            .filter(|&(kind, _)| kind == libc::IFLA_ALT_IFNAME)
            .map(|(_, name)| text(name).into())
            .collect();
        link.mtu = self.attribute(LINK_HEADER, IFLA_MTU).and_then(number);
        link.carries_mpls = kind.carries_mpls();
        link.medium = kind.medium(header.flags);
        link.rp_filter = sysctl::rp_filter(&link.name);
        link.vrf = kind.vrf;
        let link = (self.kind == RTM_NEWLINK).then_some(link);
        Some(Event::Link(header.index, link))
    }

    fn rp_filter(&self) -> Option<Event> {
        self.attribute(NETCONF_HEADER, NETCONFA_RP_FILTER)?;
        let index = number(self.attribute(NETCONF_HEADER, NETCONFA_IFINDEX)?)?;
        // A negative index stands for `all` or `default`.
        Some(Event::RpFilterChanged(
            (index.cast_signed() > 0).then_some(index),
        ))
    }

    fn address(&self) -> Option<Event> {
        let header = AddressHeader::parse(self.payload).ok()?;
        let get = |kind| ip(self.attribute(ADDRESS_HEADER, kind)?);
        let read = |kind| IpNet::new(get(kind)?, header.prefix_len).ok();
        // If the two differ, `IFA_ADDRESS` is the address of the far end.
        let (local, far) = (read(IFA_LOCAL), read(IFA_ADDRESS));
        let address = Address {
            link: header.index,
            local: local.or(far)?,
            subnet: far.or(local)?.trunc(),
        };
        // An address is not ours until duplicate address detection has passed (RFC 4862 5.4).
        let is_unproven = u32::from(header.flags.bits()) & (IFA_F_TENTATIVE | IFA_F_DADFAILED) != 0;
        let is_usable = self.kind == RTM_NEWADDR && !is_unproven;
        Some(Event::Address(address, is_usable))
    }

    fn object(&self) -> Option<Event> {
        let get = |kind| self.attribute(OBJECT_HEADER, kind);
        let object = if let Some(group) = get(NHA_GROUP) {
            let members = group.as_chunks().0.iter().map(group_member);
            Object::Group(members.collect())
        } else if get(NHA_BLACKHOLE).is_some() {
            Object::Blackhole
        } else {
            // The kernel deletes an object whose link fails, so an object is never dead.
            Object::Hop(UnresolvedHop {
                link: get(NHA_OIF).and_then(number),
                gateway: get(NHA_GATEWAY).and_then(ip),
                encapsulation: encapsulation(get(NHA_ENCAP_TYPE), get(NHA_ENCAP).unwrap_or(&[])),
                ..UnresolvedHop::default()
            })
        };
        let object = (self.kind == RTM_NEWNEXTHOP).then_some(object);
        Some(Event::Object(number(get(NHA_ID)?)?, object))
    }

    fn route(&self, table: u32) -> Option<Event> {
        let header = RouteHeader::parse(self.payload).ok()?;
        let found = RouteAttributes::read(self.payload.get(ROUTE_HEADER..)?);
        let cached = header.flags.contains(RouteFlags::Cloned);
        if found.table.unwrap_or(header.table.into()) != table || cached {
            return None;
        }
        let destination = match header.address_family {
            AddressFamily::Inet => found.destination.unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
            AddressFamily::Inet6 => found.destination.unwrap_or(Ipv6Addr::UNSPECIFIED.into()),
            _ => return None,
        };
        let prefix = IpNet::new(destination, header.destination_prefix_length).ok()?;
        let (edit, candidate) = (self.edit(destination), found.candidate(&header));
        Some(Event::Route(prefix.into(), edit, candidate))
    }

    fn edit(&self, destination: IpAddr) -> Edit {
        match self.flags {
            _ if self.kind == RTM_DELROUTE => Edit::Delete,
            flags if flags & NLM_F_REPLACE != 0 => Edit::Replace,
            // The kernel sets this flag whenever the route is the only one, whatever the request
            // had.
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
    /// The start of the source prefix that the route is restricted to.
    from: Option<IpAddr>,
    metric: Option<u32>,
    object: Option<u32>,
    link: Option<u32>,
    gateway: Option<IpAddr>,
    multipath: Option<&'a [u8]>,
    source: &'a [u8],
    metrics: &'a [u8],
    realm: &'a [u8],
    encapsulation: &'a [u8],
    encapsulation_type: Option<&'a [u8]>,
}

impl<'a> RouteAttributes<'a> {
    fn read(bytes: &'a [u8]) -> Self {
        let mut found = Self::default();
        for (kind, value) in attributes(bytes) {
            match kind {
                RTA_TABLE => found.table = number(value),
                RTA_DST => found.destination = ip(value),
                RTA_SRC => found.from = ip(value),
                RTA_PRIORITY => found.metric = number(value),
                RTA_NH_ID => found.object = number(value),
                RTA_OIF => found.link = number(value),
                RTA_GATEWAY => found.gateway = ip(value),
                // `RTA_VIA` holds two bytes that name a family, and then a gateway of that family.
                RTA_VIA => found.gateway = value.get(2..).and_then(ip),
                RTA_MULTIPATH => found.multipath = Some(value),
                RTA_PREFSRC => found.source = value,
                RTA_METRICS => found.metrics = value,
                RTA_FLOW => found.realm = value,
                RTA_ENCAP => found.encapsulation = value,
                RTA_ENCAP_TYPE => found.encapsulation_type = Some(value),
                _ => {}
            }
        }
        found
    }

    fn candidate(&self, header: &RouteHeader) -> Candidate {
        let mut digest = FxHasher::default();
        let origin = [u8::from(header.protocol), header.scope.into()];
        origin.hash(&mut digest);
        let is_ipv6 = header.address_family == AddressFamily::Inet6;
        // In an IPv6 route the kernel changes these without a notice.
        if !is_ipv6 {
            (self.source, self.metrics).hash(&mut digest);
        }
        // A route shows as a blackhole while its object is one.
        let discards = match header.kind {
            RouteType::Unicast => false,
            RouteType::BlackHole => self.object.is_none(),
            _ => true,
        };
        discards.then(|| u8::from(header.kind)).hash(&mut digest);
        let target = match (self.object, self.multipath) {
            // The message may list the object's hops too, but only the ID is there with every
            // `nexthop_compat_mode`.
            (Some(id), _) => Target::Object(id),
            (None, Some(hops)) => Target::Hops(multipath(hops, &mut digest)),
            (None, None) => Target::Hops([self.hop(header.flags.bits() as u8, &mut digest)].into()),
        };
        let (target, digest) = match target {
            // Siblings get no digest, because they need share nothing but their metric.
            Target::Hops(hops) if is_ipv6 && hops.iter().all(|hop| hop.gateway.is_some()) => {
                (Target::Siblings(hops), 0)
            }
            target => (target, digest.finish() as u32),
        };
        Candidate {
            family: if is_ipv6 { Family::Ipv6 } else { Family::Ipv4 },
            selector: self.selector(header),
            metric: self.metric.unwrap_or(0),
            digest,
            protocol: header.protocol.into(),
            discards,
            has_host_scope: header.scope == RouteScope::Host,
            target,
            source: ip(self.source),
            metrics: self.metrics.into(),
        }
    }

    fn selector(&self, header: &RouteHeader) -> Option<Selector> {
        let from = self
            .from
            .and_then(|it| IpNet::new(it, header.source_prefix_length).ok());
        let tos = (header.tos != 0).then_some(Selector::Tos(header.tos));
        from.map(Selector::Source).or(tos)
    }

    /// Reads a hop. The "linkdown" flag is ignored, because it changes without a notice and the
    /// link's state says the same.
    fn hop(&self, flags: u8, digest: &mut FxHasher) -> UnresolvedHop {
        (self.realm, flags & RTNH_F_ONLINK).hash(digest);
        // On some processors the kernel aligns a value with an empty attribute, which may be in
        // one message about a route and not in the next.
        let settings = attributes(self.encapsulation).filter(|(_, value)| !value.is_empty());
        settings.for_each(|setting| setting.hash(digest));
        UnresolvedHop {
            link: self.link,
            gateway: self.gateway,
            dead: flags & RTNH_F_DEAD != 0,
            encapsulation: encapsulation(self.encapsulation_type, self.encapsulation),
            weight: 1,
            realm: number(self.realm).unwrap_or(0),
        }
    }
}

fn encapsulation(kind: Option<&[u8]>, settings: &[u8]) -> Option<Encapsulation> {
    let is_mpls = kind? == LWTUNNEL_ENCAP_MPLS.to_ne_bytes();
    let stack = find(settings, MPLS_IPTUNNEL_DST).filter(|_| is_mpls);
    let labels = || {
        let (&top, below) = stack?.split_first_chunk()?;
        let top = Label::generic(u32::from_be_bytes(top) >> LABEL_SHIFT)?;
        Some(match below.is_empty() {
            true => Encapsulation::Label(top),
            false => Encapsulation::Stack(top),
        })
    };
    Some(labels().unwrap_or(Encapsulation::Other))
}

/// Reads a `struct nexthop_grp`, which holds one less than the weight, with the low byte first.
fn group_member(&[id @ .., low, high, _, _]: &[u8; GROUP_MEMBER]) -> (u32, u32) {
    let weight = u32::from(u16::from_le_bytes([low, high])) + 1;
    (u32::from_ne_bytes(id), weight)
}

fn multipath(records: &[u8], digest: &mut FxHasher) -> SmallVec<[UnresolvedHop; 1]> {
    let hops = hop_records(records).map(|record| {
        let mut found = RouteAttributes::read(record.attributes);
        found.link = Some(record.link);
        record.weight.hash(digest);
        UnresolvedHop {
            weight: u32::from(record.weight) + 1,
            ..found.hop(record.flags, digest)
        }
    });
    hops.collect()
}
