//! The label stack and the IP and UDP headers around a request (RFC 8029 4.3).

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use etherparse::{
    IpHeaders, IpNumber, Ipv4Header, Ipv6Extensions, Ipv6Header, Ipv6RawExtHeader, NetSlice,
    PacketBuilder, SlicedPacket, TransportSlice,
};

use crate::wire::{Family, Label, LabelKind};

pub const PORT: u16 = 3503;
/// The most labels that a request may lie under, and the most FECs that it may name.
pub const MAX_DEPTH: usize = 8;

/// The IPv4 Router Alert option, with the value 0 (RFC 2113 2.1).
const IPV4_ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
/// A Hop-by-Hop header: the option with the value for MPLS OAM (RFC 7506 3), and padding.
const IPV6_ROUTER_ALERT: [u8; 8] = [IpNumber::UDP.0, 0, 5, 2, 0, 69, 1, 0];

pub fn router_alert(family: Family) -> &'static [u8] {
    match family {
        Family::Ipv4 => &IPV4_ROUTER_ALERT,
        Family::Ipv6 => &IPV6_ROUTER_ALERT,
    }
}

/// A label stack entry (RFC 3032 2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StackEntry(pub u32);

impl StackEntry {
    /// Makes an entry. An ATM or Frame Relay label does not fit, and is written as 0 (RFC 3035 9).
    pub fn new(label: Label, is_bottom: bool, ttl: u8) -> Self {
        let number = match label.kind() {
            LabelKind::Generic => label.word(),
            _ => 0,
        };
        Self(number << 12 | u32::from(is_bottom) << 8 | u32::from(ttl))
    }

    pub fn label(self) -> Label {
        Label::new(LabelKind::Generic, self.0 >> 12)
    }

    pub fn ttl(self) -> u8 {
        self.0 as u8
    }

    pub fn is_bottom(self) -> bool {
        self.0 & 1 << 8 != 0
    }

    pub fn with_label(self, label: Label) -> Self {
        Self(Self::new(label, false, 0).0 | self.0 & 0xfff)
    }

    pub fn with_ttl(self, ttl: u8) -> Self {
        Self(self.0 & !0xff | u32::from(ttl))
    }

    /// Returns `rest` with this entry in front.
    pub fn onto(self, rest: &[u8]) -> Vec<u8> {
        [&self.0.to_be_bytes(), rest].concat()
    }

    /// Reads `bytes` as a list of entries. Returns None if bytes are left over.
    pub fn all(bytes: &[u8]) -> Option<Vec<Self>> {
        let (words, []) = bytes.as_chunks() else {
            return None;
        };
        Some(words.iter().map(|w| Self(u32::from_be_bytes(*w))).collect())
    }

    /// Splits a packet into its label stack and its payload.
    pub fn split(packet: &[u8]) -> Option<(Vec<Self>, &[u8])> {
        let mut words = packet.as_chunks::<4>().0.iter().take(MAX_DEPTH);
        let bottom = words.position(|word| word[2] & 1 != 0)?;
        let (stack, rest) = packet.split_at(4 * (bottom + 1));
        Some((Self::all(stack)?, rest))
    }
}

/// A UDP datagram to the port and the addresses of echo requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    pub source: SocketAddr,
    /// An address in 127/8. An IPv6 packet carries it IPv4-mapped.
    pub destination: Ipv4Addr,
    pub message: &'a [u8],
}

impl<'a> Datagram<'a> {
    /// Reads an IP packet. The TTL is not checked, because the router that pops the last label may
    /// have raised it. Router Alert is not required, because not all senders set it.
    pub fn decode(packet: &'a [u8]) -> Option<Self> {
        let packet = SlicedPacket::from_ip(packet).ok()?;
        let (source, destination): (IpAddr, _) = match packet.net? {
            NetSlice::Ipv4(ip) => {
                let ip = ip.header();
                (ip.source_addr().into(), ip.destination_addr())
            }
            NetSlice::Ipv6(ip) => {
                let ip = ip.header();
                let destination = ip.destination_addr().to_ipv4_mapped()?;
                (ip.source_addr().into(), destination)
            }
            _ => return None,
        };
        let TransportSlice::Udp(udp) = packet.transport? else {
            return None;
        };
        (destination.is_loopback() && udp.destination_port() == PORT).then_some(Self {
            source: SocketAddr::new(source, udp.source_port()),
            destination,
            message: udp.payload(),
        })
    }

    /// Returns the IP packet, with a TTL of 1 and Router Alert, or None if the message is too long.
    pub fn encode(self) -> Option<Vec<u8>> {
        let headers = match self.source.ip() {
            IpAddr::V4(source) => {
                let header = Ipv4Header {
                    time_to_live: 1,
                    source: source.octets(),
                    destination: self.destination.octets(),
                    options: IPV4_ROUTER_ALERT.into(),
                    ..Ipv4Header::default()
                };
                IpHeaders::Ipv4(header, Default::default())
            }
            IpAddr::V6(source) => {
                let header = Ipv6Header {
                    hop_limit: 1,
                    source: source.octets(),
                    destination: self.destination.to_ipv6_mapped().octets(),
                    ..Ipv6Header::default()
                };
                let options = Ipv6RawExtHeader::new_raw(IpNumber::UDP, &IPV6_ROUTER_ALERT[2..]);
                let extensions = Ipv6Extensions {
                    hop_by_hop_options: options.ok(),
                    ..Ipv6Extensions::default()
                };
                IpHeaders::Ipv6(header, extensions)
            }
        };
        let mut packet = Vec::new();
        let udp = PacketBuilder::ip(headers).udp(self.source.port(), PORT);
        udp.write(&mut packet, self.message).ok()?;
        Some(packet)
    }
}
