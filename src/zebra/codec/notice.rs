//! The messages that lsrd reads from zebra.

use std::net::IpAddr;

use bytes::{Buf, Bytes};

use super::*;
use crate::wire::{Family, Prefix};

/// A route's other next hops are left out, so that a request about it fits zebra's 16 KiB.
const MAX_HOPS: u16 = 256;
const UNICAST: u8 = 1;
const ROUTE_HAS_HOPS: u32 = 0x01;
const ROUTE_HAS_SOURCE: u32 = 0x20;
const ROUTE_HAS_GROUP: u32 = 0x80;
const HOP_IS_ON_LINK: u8 = 1;
const HOP_HAS_WEIGHT: u8 = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    Interface {
        name: Bytes,
        index: u32,
        /// The rest, whose layout depends on the release. It holds the hardware address.
        details: Bytes,
    },
    Capabilities {
        has_mpls: bool,
    },
    /// zebra has installed this route for the prefix. A notice never shows the route's labels.
    Route {
        prefix: Prefix,
        owner: Owner,
        /// The active next hops that have a gateway in the default VRF.
        hops: Vec<Hop>,
    },
    RouteDeleted {
        prefix: Prefix,
        owner: Owner,
    },
    /// The answer to the oldest unanswered [`Request::Reserve`].
    Reservation {
        is_granted: bool,
    },
    GroupOutcome {
        id: u32,
    },
    /// An IGP asks whether LDP is in sync on an interface.
    SyncRequest {
        index: u32,
    },
    /// zebra does not know a command that it was sent.
    Error,
}

impl Notice {
    /// Returns None for a message that is of no concern to lsrd, or that is cut short.
    pub fn read(frame: &Frame, dialect: Dialect) -> Option<Self> {
        let command = dialect.command(frame.command)?;
        let mut body = &frame.body[..];
        match command {
            _ if frame.vrf != DEFAULT_VRF => None,
            Command::Interface => {
                let name = body
                    .split_off(..libc::IFNAMSIZ)?
                    .split(|&it| it == 0)
                    .next()?;
                Some(Self::Interface {
                    name: frame.body.slice_ref(name),
                    index: body.try_get_u32().ok()?,
                    details: frame.body.slice_ref(body),
                })
            }
            // The field before the flag has four bytes, but only one from FRR 10.6.
            Command::Capabilities => Some(Self::Capabilities {
                has_mpls: *body.get(1)? == 1 || (body.len() >= 10 && body[4] == 1),
            }),
            Command::RouteAdded | Command::RouteDeleted => route(command, body, dialect),
            // A refusal ends after the client's protocol and instance.
            Command::GetChunk => Some(Self::Reservation {
                is_granted: body.len() > 3,
            }),
            Command::GroupOutcome => Some(Self::GroupOutcome {
                id: body.get(4..)?.try_get_u32().ok()?,
            }),
            Command::Opaque => sync_request(body, dialect),
            Command::Error => Some(Self::Error),
            _ => None,
        }
    }
}

fn route(command: Command, mut body: &[u8], dialect: Dialect) -> Option<Notice> {
    let owner = Owner {
        protocol: body.try_get_u8().ok()?,
        instance: body.try_get_u16().ok()?,
    };
    let (_flags, contents) = (body.try_get_u32().ok()?, body.try_get_u32().ok()?);
    let [safi, family, length] = take(&mut body)?;
    let family = match i32::from(family) {
        libc::AF_INET => Family::Ipv4,
        libc::AF_INET6 => Family::Ipv6,
        _ => return None,
    };
    let prefix = Prefix::decode(family, length, &mut body)?;
    if safi != UNICAST || contents & ROUTE_HAS_SOURCE != 0 {
        return None;
    }
    if command == Command::RouteDeleted {
        return Some(Notice::RouteDeleted { prefix, owner });
    }
    // A route whose next hops cannot be read still replaces the one before it.
    let has_hops = contents & (ROUTE_HAS_HOPS | ROUTE_HAS_GROUP) == ROUTE_HAS_HOPS;
    let hops = has_hops.then(|| hops(body, dialect)).flatten();
    Some(Notice::Route {
        prefix,
        owner,
        hops: hops.unwrap_or_default(),
    })
}

fn hops(mut body: &[u8], dialect: Dialect) -> Option<Vec<Hop>> {
    let mut hops = Vec::new();
    for _ in 0..body.try_get_u16().ok()?.min(MAX_HOPS) {
        let vrf = body.try_get_u32().ok()?;
        let [kind, flags] = take(&mut body)?;
        let gateway = match kind {
            HOP_IPV4 | HOP_IPV4_ON_INTERFACE => Some(IpAddr::from(take::<4>(&mut body)?)),
            HOP_IPV6 | HOP_IPV6_ON_INTERFACE => Some(IpAddr::from(take::<16>(&mut body)?)),
            HOP_INTERFACE => None,
            _ => return None,
        };
        let index = body.try_get_u32().ok()?;
        // Each other flag adds a field, such as an SRv6 action, that lsrd cannot skip.
        if flags & !(HOP_IS_ON_LINK | HOP_HAS_WEIGHT) != 0 {
            return None;
        }
        if flags & HOP_HAS_WEIGHT != 0 {
            body.split_off(..if dialect == Dialect::Frr10 { 8 } else { 4 })?;
        }
        let gateway = gateway.filter(|_| vrf == DEFAULT_VRF);
        hops.extend(gateway.map(|gateway| Hop { gateway, index }));
    }
    Some(hops)
}

fn sync_request(mut body: &[u8], dialect: Dialect) -> Option<Notice> {
    let (subtype, flags) = (body.try_get_u32().ok()?, body.try_get_u16().ok()?);
    let sender = if dialect == Dialect::Frr10 { 7 } else { 0 };
    // The structure's first field is unused.
    let index = body.get(sender + 4..)?.try_get_u32_ne().ok()?;
    (subtype == SYNC_REQUEST && flags == 0).then_some(Notice::SyncRequest { index })
}

fn take<const N: usize>(body: &mut &[u8]) -> Option<[u8; N]> {
    body.split_off(..N)?.try_into().ok()
}
