//! The addresses of a lab's routers and links, within one /16.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use super::topology::{LinkIndex, RouterIndex};

/// Each router takes an address of one /24.
pub const MAX_ROUTERS: usize = 254;
pub const MAX_LINKS: usize = 4096;

#[derive(Clone, Copy, Debug)]
pub struct AddressPlan {
    /// The first two octets of every address.
    pub block: [u8; 2],
    pub ldp_port: u16,
    pub data_port: u16,
    pub metrics_port: u16,
}

impl AddressPlan {
    /// A router's ID lies outside the block, since a loopback address is never a FEC (RFC 5737
    /// gives the range).
    pub fn router_id(router: RouterIndex) -> Ipv4Addr {
        Ipv4Addr::from_bits(Ipv4Addr::new(192, 0, 2, 1).to_bits() + router as u32)
    }

    pub fn transport_address(&self, router: RouterIndex) -> Ipv4Addr {
        self.address(1 + router)
    }

    /// No session uses this address, so the host need not have it. It derives from the block, so no
    /// other lab has it.
    pub fn transport_address_v6(&self, router: RouterIndex) -> Ipv6Addr {
        let [first, second] = self.block.map(u16::from);
        Ipv6Addr::new(0xfd00, first, second, 0, 0, 0, 0, 1 + router as u16)
    }

    /// The two ends of a link, in a /30 of their own.
    pub fn link_ends(&self, link: LinkIndex) -> [SocketAddr; 2] {
        [1, 2].map(|host| (self.address(256 + 4 * link + host), self.data_port).into())
    }

    fn address(&self, offset: usize) -> Ipv4Addr {
        let [first, second] = self.block;
        Ipv4Addr::from_bits(Ipv4Addr::new(first, second, 0, 0).to_bits() + offset as u32)
    }
}
