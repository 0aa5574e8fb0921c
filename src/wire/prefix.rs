//! An address prefix, in the small and canonical form by which every table is keyed.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::NonZeroU8;
use std::str::FromStr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Family, ParseError};

/// A prefix whose host bits are zero. Prefixes are ordered by family (IPv4 first), then address,
/// then length.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(into = "String", try_from = "String")]
#[schemars(description = "A prefix whose host bits are zero, such as 192.0.2.0/24.")]
#[repr(Rust, packed(2))]
pub struct Prefix {
    family: Family,
    /// The first half of the address, of which an IPv4 address fills the top. Whole words are
    /// quicker to copy and to compare than octets.
    high: u64,
    low: u64,
    length: u8,
}

/// An IPv4 prefix in five bytes, even as an `Option`, for tables that hold very many.
#[derive(Clone, Copy)]
pub struct Ipv4Prefix {
    octets: [u8; 4],
    length_plus_one: NonZeroU8,
}

impl From<Ipv4Prefix> for Prefix {
    fn from(prefix: Ipv4Prefix) -> Self {
        Self {
            family: Family::Ipv4,
            high: u64::from(u32::from_ne_bytes(prefix.octets)) << 32,
            low: 0,
            length: prefix.length_plus_one.get() - 1,
        }
    }
}

impl Prefix {
    pub fn as_ipv4(self) -> Option<Ipv4Prefix> {
        self.is_ipv4().then(|| Ipv4Prefix {
            octets: ((self.high >> 32) as u32).to_ne_bytes(),
            length_plus_one: NonZeroU8::MIN.saturating_add(self.length),
        })
    }

    pub fn host(address: IpAddr) -> Self {
        IpNet::from(address).into()
    }

    pub fn net(self) -> IpNet {
        let address = match self.family {
            Family::Ipv4 => IpAddr::V4(Ipv4Addr::from_bits((self.bits() >> 96) as u32)),
            Family::Ipv6 => IpAddr::V6(Ipv6Addr::from_bits(self.bits())),
        };
        IpNet::new_assert(address, self.length)
    }

    /// Returns this prefix, and then each shorter prefix that covers it.
    pub fn with_covering(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self.net()), IpNet::supernet).map(Self::from)
    }

    pub fn family(self) -> Family {
        self.family
    }

    pub fn is_ipv4(self) -> bool {
        self.family == Family::Ipv4
    }

    /// Whether the prefix lies in an IPv6 range that no LSP may lead to: link-local or IPv4-mapped
    /// (RFC 7552 7.2), loopback or multicast.
    pub fn is_barred(self) -> bool {
        const RANGES: [(u128, u8); 4] = [
            (0xfe80 << 112, 10),
            (0xffff << 32, 96),
            (1, 128),
            (0xff << 120, 8),
        ];
        let is_within = |(bits, length): (u128, u8)| {
            self.length >= length && Self::new(self.family, self.bits(), length).bits() == bits
        };
        !self.is_ipv4() && RANGES.into_iter().any(is_within)
    }

    pub fn is_host(self) -> bool {
        usize::from(self.length) == 8 * self.family.address_size()
    }

    pub fn is_default(self) -> bool {
        self.length == 0
    }

    /// Returns which of `count` shards owns this prefix. The result is the same in every run.
    pub fn shard(self, count: usize) -> usize {
        // This is 2^64 divided by the golden ratio. A product's top bits then depend on all bits of
        // the other factor.
        const SPREAD: u64 = 0x9E37_79B9_7F4A_7C15;
        let (high, low) = self.words();
        let mixed = (high ^ low.wrapping_mul(SPREAD)).wrapping_mul(SPREAD);
        let mixed = (mixed ^ mixed >> 32).wrapping_mul(SPREAD);
        ((u128::from(mixed) * count as u128) >> 64) as usize
    }

    /// `bits` holds the address from its top; `length` must suit the family.
    fn new(family: Family, bits: u128, length: u8) -> Self {
        let host_bits = u128::MAX.checked_shr(length.into()).unwrap_or(0);
        let network = bits & !host_bits;
        Self {
            family,
            high: (network >> 64) as u64,
            low: network as u64,
            length,
        }
    }

    fn bits(self) -> u128 {
        u128::from(self.high) << 64 | u128::from(self.low)
    }

    /// Returns two words for hashing. An IPv4 prefix lies wholly in the first word.
    fn words(self) -> (u64, u64) {
        (
            self.high.rotate_left(32) ^ u64::from(self.length) << 56,
            self.low,
        )
    }

    /// Takes a prefix of `length` bits, padded to whole octets, from the front of `input`.
    pub fn decode(family: Family, length: u8, input: &mut &[u8]) -> Option<Self> {
        let size = usize::from(length.div_ceil(8));
        if size > family.address_size() {
            return None;
        }
        let octets = input.split_off(..size)?.iter();
        let bits = octets.fold(0, |bits, &octet| bits << 8 | u128::from(octet));
        Some(Self::new(
            family,
            bits.unbounded_shl(128 - 8 * size as u32),
            length,
        ))
    }

    /// The length in bits.
    pub fn length(self) -> u8 {
        self.length
    }

    /// Returns the address, left-aligned, and how many of its octets the length covers.
    pub fn octets(self) -> ([u8; 16], usize) {
        (self.bits().to_be_bytes(), self.length.div_ceil(8).into())
    }
}

impl Hash for Prefix {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let (high, low) = self.words();
        state.write_u64(high);
        if !self.is_ipv4() {
            state.write_u64(low);
        }
    }
}

/// Clears the host bits.
impl From<IpNet> for Prefix {
    fn from(net: IpNet) -> Self {
        let (family, bits) = match net.addr() {
            IpAddr::V4(address) => (Family::Ipv4, u128::from(address.to_bits()) << 96),
            IpAddr::V6(address) => (Family::Ipv6, address.to_bits()),
        };
        Self::new(family, bits, net.prefix_len())
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.net(), f)
    }
}

impl fmt::Debug for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Refuses host bits, because a person who writes them has probably made a mistake.
impl FromStr for Prefix {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.parse::<IpNet>() {
            Ok(net) if net == net.trunc() => Ok(net.into()),
            Ok(net) => Err(ParseError::HostBits(net)),
            Err(_) => Err(ParseError::Prefix(text.into())),
        }
    }
}

impl TryFrom<String> for Prefix {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

impl From<Prefix> for String {
    fn from(prefix: Prefix) -> Self {
        prefix.to_string()
    }
}
