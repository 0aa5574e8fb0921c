//! A label stack and its packet (RFC 3032 2.1), as MPLS in UDP carries them (RFC 7510 3).

use std::hash::{Hash, Hasher};

use etherparse::{LaxSlicedPacket, NetSlice, SlicedPacket, TransportSlice};
use rustc_hash::FxHasher;

use super::DropReason;
use crate::wire::Label;
use crate::wire::echo::StackEntry;

/// Splits a stack into its top entry and the rest.
pub fn pop(stack: &[u8]) -> Result<(StackEntry, &[u8]), DropReason> {
    let (word, rest) = stack.split_first_chunk().ok_or(DropReason::Malformed)?;
    Ok((StackEntry(u32::from_be_bytes(*word)), rest))
}

/// Returns the IP packet under all entries of a stack.
pub fn packet(stack: &[u8]) -> Result<&[u8], DropReason> {
    let (mut entry, mut rest) = pop(stack)?;
    while !entry.is_bottom() {
        (entry, rest) = pop(rest)?;
    }
    Ok(rest)
}

/// Returns the TTL or hop limit of an IP packet, if it is complete and its header is valid.
pub fn ip_ttl(packet: &[u8]) -> Result<u8, DropReason> {
    match SlicedPacket::from_ip(packet).ok().and_then(|ip| ip.net) {
        Some(NetSlice::Ipv4(ip)) => {
            let header = ip.header().to_header();
            let is_sound = header.calc_header_checksum() == header.header_checksum;
            is_sound
                .then_some(header.time_to_live)
                .ok_or(DropReason::Corrupt)
        }
        Some(NetSlice::Ipv6(ip)) => Ok(ip.header().hop_limit()),
        _ => Err(DropReason::Malformed),
    }
}

pub fn explicit_null(packet: &[u8]) -> Label {
    match packet.first().map(|first| first >> 4) {
        Some(6) => Label::IPV6_EXPLICIT_NULL,
        _ => Label::IPV4_EXPLICIT_NULL,
    }
}

/// Returns a hash that is the same for all packets of a flow. Each router has its own `salt`, so
/// that routers do not all choose alike.
pub fn flow(packet: &[u8], salt: u32) -> u64 {
    let mut hasher = FxHasher::default();
    salt.hash(&mut hasher);
    if let Ok(packet) = LaxSlicedPacket::from_ip(packet) {
        let ip = packet.net.as_ref();
        if let Some(etherparse::LaxNetSlice::Ipv4(ip)) = ip {
            (ip.header().source(), ip.header().destination()).hash(&mut hasher);
        } else if let Some(etherparse::LaxNetSlice::Ipv6(ip)) = ip {
            (ip.header().source(), ip.header().destination()).hash(&mut hasher);
        }
        let ports = match packet.transport {
            Some(TransportSlice::Udp(udp)) => (udp.source_port(), udp.destination_port()),
            Some(TransportSlice::Tcp(tcp)) => (tcp.source_port(), tcp.destination_port()),
            _ => (0, 0),
        };
        ports.hash(&mut hasher);
    }
    fastrand::Rng::with_seed(hasher.finish()).u64(..)
}
