//! `router-id`, the transport addresses, and `address-families`: who this router is, and which of
//! IPv4 and IPv6 it runs (RFC 7552).

use std::collections::BTreeSet;
use std::net::Ipv6Addr;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serializer};

use super::{Config, Field, Result, value};
use crate::wire::{Families, Family};

pub(super) fn deserialize<'de, D: Deserializer<'de>>(value: D) -> Result<Families, D::Error> {
    Families::of(Vec::<Family>::deserialize(value)?)
        .ok_or_else(|| Error::custom(r#"empty; list "ipv4", "ipv6" or both"#))
}

pub(super) fn serialize<S: Serializer>(families: &Families, out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(families.iter())
}

pub(super) fn transport_v6<'de, D: Deserializer<'de>>(
    value: D,
) -> Result<Option<Ipv6Addr>, D::Error> {
    value::host(value, r#"an IPv6 address, such as "2001:db8::1""#).map(Some)
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    (root.key("transport-address")).inherit(&mut config.transport_address, config.router_id);
    let possible = (config.transport_address_v6).map_or(Families::IPV4, |_| Families::Both);
    resolve_list(&mut config.families, root, possible)
}

/// Resolves the `address-families` of the router or of an interface, within those `enabled`.
pub(super) fn resolve_list(list: &mut Families, section: &Field, enabled: Families) -> Result<()> {
    let field = section.key("address-families");
    field.inherit(list, enabled);
    let mut seen = BTreeSet::new();
    for item in field.items()? {
        require(&item, item.unique(item.read()?, &mut seen)?, enabled)?;
    }
    Ok(())
}

/// Refuses a value whose family is not enabled.
pub(super) fn require(field: &Field, family: Family, enabled: Families) -> Result<()> {
    field.refuse_if(
        !enabled.has(family),
        format_args!(
            "{family} is not enabled; \
             address-families lists those that are, and IPv6 needs transport-address-v6"
        ),
    )
}
