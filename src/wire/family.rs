//! The two address families, and which of them an LSR, a link or a session has (RFC 7552 2).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::Fault;

/// An address family. The values are IANA's Address Family Numbers.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
#[schemars(description = "An address family.")]
#[derive(strum::Display, strum::FromRepr)]
pub enum Family {
    #[strum(to_string = "IPv4")]
    Ipv4 = 1,
    #[strum(to_string = "IPv6")]
    Ipv6 = 2,
}

impl Family {
    pub const ALL: [Self; 2] = [Self::Ipv4, Self::Ipv6];

    /// The size of packet that every link must carry whole (RFC 791 3.2, RFC 8200 5).
    pub fn least_mtu(self) -> u16 {
        match self {
            Self::Ipv4 => 68,
            Self::Ipv6 => 1280,
        }
    }

    pub fn of(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(_) => Self::Ipv4,
            IpAddr::V6(_) => Self::Ipv6,
        }
    }

    pub fn unspecified(self) -> IpAddr {
        match self {
            Self::Ipv4 => Ipv4Addr::UNSPECIFIED.into(),
            Self::Ipv6 => Ipv6Addr::UNSPECIFIED.into(),
        }
    }

    pub(super) fn from_number(number: u16) -> Result<Self, Fault> {
        Self::from_repr(number.into()).ok_or(Fault::AddressFamily(number))
    }

    pub(super) fn address_size(self) -> usize {
        match self {
            Self::Ipv4 => 4,
            Self::Ipv6 => 16,
        }
    }
}

/// Single stack or dual stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Families {
    Only(Family),
    Both,
}

impl Families {
    pub const IPV4: Self = Self::Only(Family::Ipv4);

    /// Returns None if `families` is empty.
    pub fn of(families: impl IntoIterator<Item = Family>) -> Option<Self> {
        let each = families.into_iter().map(Self::Only);
        each.reduce(|all, next| if all == next { all } else { Self::Both })
    }

    pub fn has(self, family: Family) -> bool {
        self == Self::Both || self == Self::Only(family)
    }

    pub fn iter(self) -> impl Iterator<Item = Family> {
        Family::ALL
            .into_iter()
            .filter(move |&family| self.has(family))
    }
}
