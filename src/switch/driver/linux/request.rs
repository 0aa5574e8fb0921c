//! The changes that the driver asks of the kernel, as rtnetlink messages (rtnetlink(7)).

use std::net::IpAddr;

use libc::{RT_SCOPE_NOWHERE, RT_SCOPE_SITE, RT_SCOPE_UNIVERSE, RT_TABLE_MAIN, RT_TABLE_UNSPEC};
use libc::{RTA_DST, RTA_ENCAP, RTA_ENCAP_TYPE, RTA_GATEWAY, RTA_MULTIPATH, RTA_NEWDST};
use libc::{RTA_FLOW, RTA_METRICS, RTA_PREFSRC, RTN_THROW, RTN_UNICAST, RTN_UNSPEC};
use libc::{RTA_OIF, RTA_TABLE, RTA_VIA, RTM_DELROUTE, RTM_DELRULE, RTM_NEWROUTE, RTM_NEWRULE};
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};

use crate::net::netlink::{self, LOOPBACK_INDEX, MPLS, Requests, attributes, family, find};
use crate::net::netlink::{LABEL_SHIFT, LWTUNNEL_ENCAP_MPLS, MPLS_IPTUNNEL_DST};
use crate::net::{HopOptions, RTAX_LOCK, RTAX_MTU, RouteOptions, StrictHop};
use crate::switch::{Forwarding, Out};
use crate::wire::{LABEL_SIZE, Label, LabelValue, Prefix, UNLIMITED_MTU};

/// The protocol number of our routes and rules. It is not 193, `ldp`, because FRR's zebra treats
/// routes with that number as its own.
pub const PROTOCOL: u8 = 200;

const FRA_IIFNAME: u16 = 3;
pub const FRA_PRIORITY: u16 = 6;
pub const FRA_SUPPRESS_PREFIXLEN: u16 = 14;
pub const FRA_TABLE: u16 = 15;
pub const FRA_OIFNAME: u16 = 17;
pub const FRA_PROTOCOL: u16 = 21;
const FRA_IP_PROTO: u16 = 22;
pub const FRA_SPORT_RANGE: u16 = 23;
pub const FRA_DPORT_RANGE: u16 = 24;
/// A rule that suppresses IPv6 prefixes of up to this length finds only host routes.
pub const LONGEST_SUBNET: u32 = 127;
const FR_ACT_TO_TBL: u8 = 1;
const RTNH_F_ONLINK: u8 = 4;
/// The bottom-of-stack bit of a label stack entry (RFC 3032 2.1).
pub const BOTTOM_OF_STACK: u32 = 1 << 8;
const LABEL_BITS: u8 = 20;
/// In the kernel, a hop without a label looks like one with an implicit null. It is therefore
/// listed this many times, so that a warm start can tell the two apart.
const UNLABELLED_COPIES: u16 = 2;

/// The key of a route in the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouteKey {
    Label(Label),
    Prefix { table: u32, prefix: Prefix },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rule {
    pub family: u8,
    pub priority: u32,
    pub table: u32,
    pub selector: Selector,
}

/// The lookups that a rule applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selector {
    All,
    /// This host's own TCP segments. The fields are the attribute for one end, and its port.
    OwnTcp(u16, u16),
    /// This host's own IPv6 packets, if the table has a host route for them.
    OwnToHostRoute,
    /// Lookups that are bound to the device of this name, which is padded with zeros.
    BoundTo([u8; libc::IFNAMSIZ]),
}

impl Selector {
    pub fn bound_to(name: &[u8]) -> Self {
        Self::BoundTo(std::array::from_fn(|at| name.get(at).copied().unwrap_or(0)))
    }
}

#[derive(Clone, Copy)]
pub enum Request<'a> {
    /// Writes a route. Unless the present route is `ours`, this fails if the key has a route.
    Forward {
        key: RouteKey,
        to: &'a Forwarding,
        /// The options of the plain route that this route imposes a label on.
        options: Option<&'a RouteOptions>,
        ours: bool,
    },
    /// Sends the lookup on to the next rule.
    Throw {
        key: RouteKey,
        ours: bool,
    },
    /// Deletes a route. The kernel deletes a label's route whichever program owns it.
    Delete(RouteKey),
    AddRule(Rule),
    DeleteRule(Rule),
}

impl Request<'_> {
    pub fn write(self, sequence: u32, requests: &mut Requests) {
        let flags = |ours| NLM_F_CREATE | if ours { NLM_F_REPLACE } else { NLM_F_EXCL };
        let (kind, flags) = match self {
            Self::Forward { ours, .. } | Self::Throw { ours, .. } => (RTM_NEWROUTE, flags(ours)),
            Self::Delete(_) => (RTM_DELROUTE, 0),
            Self::AddRule(_) => (RTM_NEWRULE, NLM_F_CREATE),
            Self::DeleteRule(_) => (RTM_DELRULE, 0),
        };
        requests.message(kind, flags, sequence, |body| match self {
            Self::Forward {
                key, to, options, ..
            } => {
                key.write(RTN_UNICAST, scope(key, to), body);
                write_next_hops(key, to, options, body);
                if let RouteKey::Prefix { .. } = key {
                    write_options(key, to, options, body);
                }
            }
            Self::Throw { key, .. } => key.write(RTN_THROW, RT_SCOPE_UNIVERSE, body),
            Self::Delete(key @ RouteKey::Label(_)) => {
                key.write(RTN_UNICAST, RT_SCOPE_UNIVERSE, body)
            }
            // A request with no type and no scope matches a route of any.
            Self::Delete(key) => key.write(RTN_UNSPEC, RT_SCOPE_NOWHERE, body),
            Self::AddRule(rule) | Self::DeleteRule(rule) => rule.write(body),
        });
    }

    /// Whether this error only says that there was nothing to do.
    pub fn is_harmless_error(self, code: i32) -> bool {
        match self {
            Self::Delete(_) | Self::DeleteRule(_) => matches!(code, libc::ESRCH | libc::ENOENT),
            Self::AddRule(_) | Self::Forward { .. } | Self::Throw { .. } => false,
        }
    }
}

impl RouteKey {
    fn is_ipv4(self) -> bool {
        matches!(self, Self::Prefix { prefix, .. } if prefix.is_ipv4())
    }

    fn write(self, kind: u8, scope: u8, body: &mut Requests) {
        let mut header = |family, length, table| {
            body.put(&[family, length, 0, 0, table, PROTOCOL, scope, kind]);
            body.put(&[0; 4]);
        };
        match self {
            Self::Label(label) => {
                header(MPLS, LABEL_BITS, RT_TABLE_MAIN);
                body.attribute(RTA_DST, &stack(label));
            }
            Self::Prefix { table, prefix } => {
                let net = prefix.net();
                header(family(net.addr()), net.prefix_len(), RT_TABLE_UNSPEC);
                body.nest(RTA_DST, |value| value.put_address(net.addr()));
                body.attribute(RTA_TABLE, &table.to_ne_bytes());
            }
        }
    }
}

impl Rule {
    fn write(self, body: &mut Requests) {
        body.put(&[self.family, 0, 0, 0, RT_TABLE_UNSPEC, 0, 0, FR_ACT_TO_TBL]);
        body.put(&[0; 4]);
        body.attribute(FRA_PRIORITY, &self.priority.to_ne_bytes());
        body.attribute(FRA_TABLE, &self.table.to_ne_bytes());
        body.attribute(FRA_PROTOCOL, &[PROTOCOL]);
        match self.selector {
            Selector::All => {}
            Selector::OwnTcp(end, port) => {
                body.attribute(FRA_IIFNAME, b"lo\0");
                body.attribute(FRA_IP_PROTO, &[libc::IPPROTO_TCP as u8]);
                body.attribute(end, [port.to_ne_bytes(); 2].as_flattened());
            }
            Selector::OwnToHostRoute => {
                body.attribute(FRA_IIFNAME, b"lo\0");
                body.attribute(FRA_SUPPRESS_PREFIXLEN, &LONGEST_SUBNET.to_ne_bytes());
            }
            Selector::BoundTo(name) => body.attribute(FRA_OIFNAME, &name),
        }
    }
}

/// Copies the route's own options, and lowers its MTU to the LSP's (RFC 3988 4).
fn write_options(key: RouteKey, to: &Forwarding, own: Option<&RouteOptions>, body: &mut Requests) {
    if let Some(source) = own.and_then(|own| own.source) {
        body.nest(RTA_PREFSRC, |value| value.put_address(source));
    }
    let metrics = own.map_or(&[][..], |own| &own.metrics);
    // The kernel takes the label's size off a route's MTU, whereas the LSP MTU excludes the label.
    let is_pushed = to.outs().all(|out| out.label != Label::IMPLICIT_NULL);
    let mtu = u32::from(to.mtu()) + u32::from(if is_pushed { LABEL_SIZE } else { 0 });
    // A route's MTU overrides that of each of its devices.
    let link_mtus = unlabelled_hops(key, to, own).filter_map(|hop| hop.link_mtu);
    let mtu = link_mtus.fold(mtu, u32::min);
    if to.mtu() == UNLIMITED_MTU || own.and_then(RouteOptions::mtu).is_some_and(|it| it <= mtu) {
        if !metrics.is_empty() {
            body.attribute(RTA_METRICS, metrics);
        }
        return;
    }
    let mut locks = find(metrics, RTAX_LOCK)
        .and_then(netlink::number)
        .unwrap_or(0);
    // IPv6 applies a route's MTU to forwarded packets only if it is locked. Unlike in IPv4, the
    // lock does not stop path MTU discovery.
    if !key.is_ipv4() {
        locks |= 1 << RTAX_MTU;
    }
    body.nest(RTA_METRICS, |body| {
        let others = attributes(metrics).filter(|(kind, _)| ![RTAX_LOCK, RTAX_MTU].contains(kind));
        others.for_each(|(kind, value)| body.attribute(kind, value));
        body.attribute(RTAX_LOCK, &locks.to_ne_bytes());
        body.attribute(RTAX_MTU, &mtu.to_ne_bytes());
    });
}

/// Chooses a scope that spreads IPv4 routes over the kernel's hash table. Linux hashes a route's
/// next hops without their labels, so labelled routes by one link would share a chain that each
/// addition walks. It does hash the scope, and all scopes below `site` forward alike. Unlike a
/// metric, another scope does not make a second route for the prefix.
fn scope(key: RouteKey, to: &Forwarding) -> u8 {
    const LABELS_PER_SCOPE: u32 = 128;
    match to.outs().next() {
        Some(out) if key.is_ipv4() => {
            (number(out.label) / LABELS_PER_SCOPE % u32::from(RT_SCOPE_SITE)) as u8
        }
        _ => RT_SCOPE_UNIVERSE,
    }
}

/// One next hop is written as a multipath of one, which the kernel stores as a plain route.
fn write_next_hops(
    key: RouteKey,
    to: &Forwarding,
    options: Option<&RouteOptions>,
    body: &mut Requests,
) {
    if !to.is_labelled() {
        // Popped into the loopback device, the packet arrives again as IP.
        return body.attribute(RTA_OIF, &LOOPBACK_INDEX.to_ne_bytes());
    }
    // Linux refuses an IPv6 multipath that has a hop without a gateway. Such a hop is therefore
    // used only if no hop has a gateway, and then alone.
    let needs_gateways = matches!(key, RouteKey::Prefix { prefix, .. } if !prefix.is_ipv4());
    let fits_multipath = |out: &Out| !needs_gateways || out.next_hop.gateway.is_some();
    let outs = || to.outs().filter(fits_multipath);
    if let (None, Some(only)) = (outs().next(), to.outs().next()) {
        body.attribute(RTA_OIF, &only.next_hop.index.unwrap_or(0).to_ne_bytes());
        return write_label(key, only.label, body);
    }
    let options_of = |link, gateway| {
        options
            .map(|it| it.of_hop(link, gateway))
            .unwrap_or_default()
    };
    let copies = if unlabelled_hops(key, to, options).count() > 0 {
        UNLABELLED_COPIES
    } else {
        1
    };
    body.nest(RTA_MULTIPATH, |records| {
        for out in outs() {
            let (link, gateway) = (out.next_hop.index.unwrap_or(0), out.next_hop.gateway);
            let mut options = options_of(link, gateway);
            // The weight makes up for the copies of the unlabelled hops.
            options.weight = (options.weight * copies).min(HopOptions::MAX_WEIGHT);
            records.record(|hop| {
                write_hop(key, link, gateway, options, hop);
                write_label(key, out.label, hop);
            });
        }
        for &StrictHop { link, gateway, .. } in unlabelled_hops(key, to, options) {
            for _ in 0..copies {
                records.record(|hop| write_hop(key, link, gateway, options_of(link, gateway), hop));
            }
        }
    });
}

/// The hops that a labelled route keeps without a label, because the reverse-path filter would
/// otherwise drop the packets that arrive by their devices.
fn unlabelled_hops<'a>(
    key: RouteKey,
    to: &Forwarding,
    options: Option<&'a RouteOptions>,
) -> impl Iterator<Item = &'a StrictHop> {
    let strict_hops = options
        .filter(|_| key.is_ipv4())
        .into_iter()
        .flat_map(|it| &it.strict_hops);
    strict_hops.filter(|hop| to.outs().all(|out| out.next_hop.index != Some(hop.link)))
}

fn write_hop(
    key: RouteKey,
    link: u32,
    gateway: Option<IpAddr>,
    options: HopOptions,
    hop: &mut Requests,
) {
    let (flags, is_same_family) = match (key, gateway) {
        // The routing table has accepted the gateway, which on an unnumbered link has no subnet.
        (RouteKey::Prefix { prefix, .. }, Some(ip)) => {
            (RTNH_F_ONLINK, prefix.is_ipv4() == ip.is_ipv4())
        }
        _ => (0, false),
    };
    hop.put(&[flags, options.weight.saturating_sub(1) as u8]);
    hop.put(&link.to_ne_bytes());
    match gateway {
        Some(ip) if is_same_family => hop.nest(RTA_GATEWAY, |value| value.put_address(ip)),
        Some(ip) => hop.nest(RTA_VIA, |value| {
            value.put(&u16::from(family(ip)).to_ne_bytes());
            value.put_address(ip);
        }),
        None => {}
    }
    if options.realm != 0 {
        hop.attribute(RTA_FLOW, &options.realm.to_ne_bytes());
    }
}

fn write_label(key: RouteKey, label: Label, hop: &mut Requests) {
    match key {
        // An implicit null never appears in a packet (RFC 3032 2.1).
        _ if label == Label::IMPLICIT_NULL => {}
        RouteKey::Label(_) => hop.attribute(RTA_NEWDST, &stack(label)),
        RouteKey::Prefix { .. } => {
            hop.attribute(RTA_ENCAP_TYPE, &LWTUNNEL_ENCAP_MPLS.to_ne_bytes());
            hop.nest(RTA_ENCAP, |it| {
                it.attribute(MPLS_IPTUNNEL_DST, &stack(label))
            });
        }
    }
}

/// Returns a label's number. The configuration allows this driver no circuits, and a circuit would
/// get a number that Linux refuses.
pub fn number(label: Label) -> u32 {
    match label.value() {
        LabelValue::Generic(number) => number,
        _ => 3,
    }
}

fn stack(label: Label) -> [u8; 4] {
    (number(label) << LABEL_SHIFT | BOTTOM_OF_STACK).to_be_bytes()
}
