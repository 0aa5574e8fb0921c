//! `address-families` and the transport addresses: which of IPv4 and IPv6 run (RFC 7552).

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use super::{Config, Field, Result};
use crate::wire::{Families, Family};

const HOW_TO_ENABLE: &str =
    "address-families lists those that are, and IPv6 needs transport-address-v6";

impl Config {
    /// Our transport address in a family, if LDP runs in it.
    pub fn transport(&self, family: Family) -> Option<IpAddr> {
        let address = match family {
            Family::Ipv4 => Some(self.transport_address.into()),
            Family::Ipv6 => self.transport_address_v6.map(IpAddr::V6),
        };
        address.filter(|_| self.families.has(family))
    }

    pub fn transports(&self) -> impl Iterator<Item = IpAddr> {
        Family::ALL
            .into_iter()
            .filter_map(|family| self.transport(family))
    }
}

pub(super) fn read_family(field: &Field) -> Result<Family> {
    field.choice(&[("ipv4", Family::Ipv4), ("ipv6", Family::Ipv6)])
}

pub(super) fn read_transport_v6(field: &Field) -> Result<Ipv6Addr> {
    let address: Ipv6Addr = field.parsed(r#"an IPv6 address, such as "2001:db8::1""#)?;
    field.check_remote_host(address.into())?;
    Ok(address)
}

/// The router's families, or with those as `enabled`, an interface's.
pub(super) fn read(field: &Field, enabled: Families) -> Result<Families> {
    field.or(enabled, |field| {
        let mut seen = BTreeSet::new();
        let listed = field.list(|item| {
            let family = item.unique(read_family(item)?, &mut seen)?;
            require(item, family, enabled).map(|()| family)
        })?;
        Families::of(listed).ok_or_else(|| field.error(r#"empty; list "ipv4", "ipv6" or both"#))
    })
}

/// Refuses a value whose family is not enabled.
pub(super) fn require(field: &Field, family: Family, enabled: Families) -> Result<()> {
    field.refuse_if(
        !enabled.has(family),
        format_args!("{family} is not enabled; {HOW_TO_ENABLE}"),
    )
}
