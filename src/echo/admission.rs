//! Which requests get no answer (RFC 8029 3, 5).

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use tokio::time::Instant;

use crate::net::Interface;
use crate::wire::echo::{Header, ReplyMode, StackEntry};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Refusal {
    Rate,
    Interface,
    Malformed,
    Source,
    Unwanted,
    Unsent,
}

const SECOND: Duration = Duration::from_secs(1);
/// A source that has sent nothing for this long is quiet. This is a little less than the pause
/// between two series of a watcher's pings.
const QUIET_TIME: Duration = Duration::from_millis(900);
const MAX_SOURCES: usize = 4096;

/// A token bucket that holds one second's worth of requests.
#[derive(Default)]
pub struct Limiter {
    /// When the bucket will be full again.
    paid_until: Option<Instant>,
}

impl Limiter {
    /// A request from a quiet source may borrow from the next second. So a busy source cannot make
    /// another router take its LSP for broken, and the rate still holds on average.
    pub fn admits(&mut self, rate: u32, is_quiet: bool, now: Instant) -> bool {
        let paid_until = self.paid_until.map_or(now, |time| time.max(now)) + SECOND / rate;
        let is_admitted = paid_until <= now + if is_quiet { 2 * SECOND } else { SECOND };
        if is_admitted {
            self.paid_until = Some(paid_until);
        }
        is_admitted
    }
}

/// When each recent source of requests was last heard.
#[derive(Default)]
pub struct Sources {
    heard: HashMap<SocketAddr, Instant>,
    next_pruning: Option<Instant>,
}

impl Sources {
    /// Records a request, and returns whether its source was quiet. While the table is full, no new
    /// source counts as quiet.
    pub fn note(&mut self, source: SocketAddr, now: Instant) -> bool {
        if self.next_pruning.is_none_or(|time| time <= now) {
            self.heard.retain(|_, last| now < *last + QUIET_TIME);
            self.next_pruning = Some(now + SECOND);
        }
        let has_room = self.heard.len() < MAX_SOURCES || self.heard.contains_key(&source);
        has_room && (self.heard.insert(source, now)).is_none_or(|last| last + QUIET_TIME <= now)
    }
}

/// Whether the reply mode and the T flag ask for a reply. lsrd has no channel for reply mode 4.
pub fn wants_reply(header: &Header, stack: &[StackEntry]) -> bool {
    let is_alive = stack.first().is_some_and(|top| top.ttl() > 1);
    [ReplyMode::UDP, ReplyMode::UDP_WITH_ROUTER_ALERT].contains(&header.reply_mode)
        && !(header.only_if_expired && is_alive)
}

/// Returns where the reply to a request from `source` goes, or None if `source` cannot be another
/// router's address.
pub fn reply_address(source: SocketAddr, by: &Interface, all: &[Interface]) -> Option<SocketAddr> {
    let is_virtual = by.index.is_none();
    // Over a virtual link, a router without an IPv6 address sends from its IPv4-mapped address.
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
