//! `router-id`, the transport addresses, and `address-families`: who this router is, and which of
//! IPv4 and IPv6 it runs (RFC 7552).

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde_json::{Value, json};

use super::effective::Shown;
use super::{Config, Field, Result};
use crate::wire::{Families, Family};

const HOW_TO_ENABLE: &str =
    "address-families lists those that are, and IPv6 needs transport-address-v6";

/// This router's own addresses, and the families that they let it run.
pub(super) struct Addresses {
    pub router_id: Ipv4Addr,
    pub transport: Ipv4Addr,
    pub transport_v6: Option<Ipv6Addr>,
    pub families: Families,
}

impl Addresses {
    pub fn read(id: &Field, ipv4: &Field, ipv6: &Field, families: &Field) -> Result<Self> {
        id.refuse_if(
            !id.is_set(),
            "missing; write a line such as router-id = \"192.0.2.1\" above the first [section]",
        )?;
        let router_id = id.ipv4_host()?;
        let transport = ipv4.or(router_id, Field::ipv4_host)?;
        let transport_v6 = ipv6.optional(read_transport_v6)?;
        let possible = transport_v6.map_or(Families::IPV4, |_| Families::Both);
        Ok(Self {
            router_id,
            transport,
            transport_v6,
            families: read(families, possible)?,
        })
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => [self.router_id, self.transport].contains(&address),
            IpAddr::V6(address) => self.transport_v6 == Some(address),
        }
    }
}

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

fn read_transport_v6(field: &Field) -> Result<Ipv6Addr> {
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

impl Shown for Families {
    fn shown(&self) -> Value {
        json!(Vec::from_iter(self.iter()))
    }
}
