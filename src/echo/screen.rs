//! Which requests get no answer (RFC 8029 3, 5).

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use tokio::time::Instant;

use crate::net::Interface;
use crate::wire::echo::{Header, ReplyMode, StackEntry};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Rate,
    Interface,
    Malformed,
    Source,
    Unwanted,
    Unsent,
}

impl Refusal {
    /// In order.
    pub const ALL: [Self; 6] = [
        Self::Rate,
        Self::Interface,
        Self::Malformed,
        Self::Source,
        Self::Unwanted,
        Self::Unsent,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rate => "rate",
            Self::Interface => "interface",
            Self::Malformed => "malformed",
            Self::Source => "source",
            Self::Unwanted => "unwanted",
            Self::Unsent => "unsent",
        }
    }
}

/// Lets a second's worth of requests through at once, and then one at a time.
#[derive(Default)]
pub struct Limiter {
    /// When all that were let through will have been paid for.
    settled: Option<Instant>,
}

impl Limiter {
    pub fn admits(&mut self, rate: u32, now: Instant) -> bool {
        const SECOND: Duration = Duration::from_secs(1);
        let settled = self.settled.map_or(now, |time| time.max(now)) + SECOND / rate;
        let is_admitted = settled <= now + SECOND;
        if is_admitted {
            self.settled = Some(settled);
        }
        is_admitted
    }
}

/// By the reply mode and the T flag. No application here has a channel for reply mode 4.
pub fn wants_reply(header: &Header, stack: &[StackEntry]) -> bool {
    let is_alive = stack.first().is_some_and(|top| top.ttl() > 1);
    [ReplyMode::UDP, ReplyMode::UDP_WITH_ROUTER_ALERT].contains(&header.reply_mode)
        && !(header.only_if_expired && is_alive)
}

/// Where the reply to a request from `source` goes, unless that is no other router's address.
pub fn reply_address(source: SocketAddr, by: &Interface, all: &[Interface]) -> Option<SocketAddr> {
    let is_virtual = by.index.is_none();
    // The routers on a virtual link may have no IPv6 address but in name.
    let address = match is_virtual {
        true => source.ip().to_canonical(),
        false => source.ip(),
    };
    let is_martian = match address {
        _ if address.is_loopback() => {
            !(is_virtual && by.addresses.iter().any(|own| own.addr().is_loopback()))
        }
        IpAddr::V4(address) => matches!(address.octets(), [0 | 224.., ..] | [169, 254, ..]),
        IpAddr::V6(address) => {
            address.is_multicast() || address.is_unicast_link_local() || address.to_ipv4().is_some()
        }
    };
    let is_local = |own: &IpNet| {
        let has_broadcast = own.addr().is_ipv4() && own.prefix_len() < 31;
        own.addr() == address || (has_broadcast && own.broadcast() == address)
    };
    // Routers that share a host share its loopback addresses.
    let mut own = all.iter().flat_map(|interface| &interface.addresses);
    let is_local = !address.is_loopback() && own.any(is_local);
    (!is_martian && !is_local && source.port() != 0).then_some((address, source.port()).into())
}
