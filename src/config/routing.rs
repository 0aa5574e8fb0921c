//! `[routing]` and `[[route]]`: where routes come from.

use std::collections::BTreeSet;
use std::net::IpAddr;

use serde::de::{Error, IntoDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smart_default::SmartDefault;
use toml::de::DeValue;

use super::error::unknown_value;
use super::value::{self, Any, Integer, PositiveU32};
use super::{Config, Field, Gateway, Interface, Result, check_fec, iproute2};
use crate::wire::Prefix;

const BGP: u8 = 186;
pub(super) const MAIN_TABLE: u32 = 254;

#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Routing {
    #[default(Source::Kernel)]
    pub source: Source,
    /// The number of the kernel's table.
    #[default(MAIN_TABLE)]
    #[serde(deserialize_with = "read_table")]
    pub table: u32,
    /// The numbers of the routing protocols whose routes do not become FECs.
    #[default([BGP].into())]
    #[serde(
        deserialize_with = "read_protocols",
        serialize_with = "write_protocols"
    )]
    pub ignore_protocols: BTreeSet<u8>,
    /// The kernel metrics whose routes do not become FECs.
    #[serde(deserialize_with = "read_metrics")]
    pub ignore_metrics: BTreeSet<u32>,
    /// Whether an LSP ends here if a longer route inside its prefix leads elsewhere.
    #[default(true)]
    pub deaggregate: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Source {
    Kernel,
    Static,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct StaticRoute {
    #[serde(deserialize_with = "value::prefix")]
    pub prefix: Prefix,
    /// The gateways. Without any, the prefix is local.
    #[serde(default, deserialize_with = "read_gateways")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub via: Vec<Gateway>,
}

fn read_table<'de, D: Deserializer<'de>>(value: D) -> Result<u32, D::Error> {
    match value::any(value)? {
        Any::Integer(number) => PositiveU32::deserialize(number.into_deserializer()),
        Any::Text(name) => match name.parse() {
            Ok(number @ 1..) => Ok(number),
            _ if name == "main" => Ok(MAIN_TABLE),
            _ => look_up(
                &name,
                &iproute2::table_names(&iproute2::listing("rt_tables")),
            ),
        },
        _ => Err(value::expected("the name or the number of a routing table")),
    }
}

#[derive(Deserialize)]
#[serde(transparent)]
struct Protocol(#[serde(deserialize_with = "read_protocol")] u8);

fn read_protocol<'de, D: Deserializer<'de>>(value: D) -> Result<u8, D::Error> {
    match value::any(value)? {
        Any::Integer(number) => Integer::<0, 255>::deserialize(number.into_deserializer()),
        Any::Text(name) => name.parse().or_else(|_| {
            look_up(
                &name,
                &iproute2::protocol_names(&iproute2::listing("rt_protos")),
            )
        }),
        _ => Err(value::expected(
            "the name or the number of a routing protocol",
        )),
    }
}

fn look_up<T: Copy, E: Error>(name: &str, known: &[(&str, T)]) -> Result<T, E> {
    let (names, numbers): (Vec<_>, Vec<_>) = known.iter().copied().unzip();
    let index = names.iter().position(|&known| known == name);
    Ok(numbers[index.ok_or_else(|| E::custom(unknown_value(name, &names)))?])
}

fn read_protocols<'de, D: Deserializer<'de>>(value: D) -> Result<BTreeSet<u8>, D::Error> {
    let protocols = Vec::<Protocol>::deserialize(value)?;
    Ok(protocols.iter().map(|protocol| protocol.0).collect())
}

fn write_protocols<S: Serializer>(numbers: &BTreeSet<u8>, out: S) -> Result<S::Ok, S::Error> {
    let written = |&number| iproute2::protocol_name(number).map_or(number.into(), Into::into);
    out.collect_seq(numbers.iter().map::<serde_json::Value, _>(written))
}

fn read_metrics<'de, D: Deserializer<'de>>(value: D) -> Result<BTreeSet<u32>, D::Error> {
    let metrics = Vec::<Integer<0, { u32::MAX as i64 }>>::deserialize(value)?;
    Ok(metrics.iter().map(|metric| metric.0 as u32).collect())
}

/// Reads one gateway, or a list of gateways.
fn read_gateways<'de, D: Deserializer<'de>>(value: D) -> Result<Vec<Gateway>, D::Error> {
    match Any::deserialize(value)? {
        Any::Text(text) => Ok(vec![text.parse().map_err(Error::custom)?]),
        Any::List(gateways) if gateways.is_empty() => Err(Error::custom(
            "no gateway; give one, or remove via to make the prefix local",
        )),
        Any::List(gateways) => Ok(gateways),
        _ => Err(value::expected(
            "the address of a gateway in quotes, or a list of them",
        )),
    }
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    let always_local = [
        ("the router-id", Some(config.router_id.into())),
        (
            "transport-address-v6",
            config.transport_address_v6.map(IpAddr::V6),
        ),
    ];
    let mut seen = BTreeSet::new();
    for (route, section) in config.routes.iter().zip(root.key("route").items()?) {
        section.refuse_if(
            config.routing.source != Source::Static,
            "routes come from the kernel; set source = \"static\" in [routing], \
             or remove [[route]]",
        )?;
        let (prefix, via) = (section.key("prefix"), section.key("via"));
        check_fec(route.prefix, config.families).map_err(|error| prefix.error(error))?;
        prefix.unique(route.prefix, &mut seen)?;
        check_gateways(route, &via, &config.interfaces)?;
        for (key, address) in always_local {
            via.refuse_if(
                via.is_set() && Some(route.prefix) == address.map(Prefix::host),
                format_args!("{key} is always local; remove via"),
            )?;
        }
    }
    Ok(())
}

fn check_gateways(route: &StaticRoute, via: &Field, interfaces: &[Interface]) -> Result<()> {
    let fields = match via.value().is_some_and(DeValue::is_str) {
        true => vec![via.clone()],
        false => via.items()?,
    };
    let mut seen = BTreeSet::new();
    for (gateway, field) in route.via.iter().zip(fields) {
        let ends_there = |i: &Interface| {
            i.udp.is_some_and(|udp| udp.remote.ip() == gateway.address)
                && gateway.may_be_on(&i.name)
        };
        // Only the running system knows the subnets of a kernel device.
        let may_lead_there = |i: &Interface| i.udp.is_none() || ends_there(i);
        field.refuse_if(
            !interfaces.is_empty() && !interfaces.iter().any(may_lead_there),
            format_args!("no link leads to {gateway}; write the host of an interface's udp.remote"),
        )?;
        if !interfaces.iter().any(ends_there) {
            (gateway.check_on_device(route.prefix)).map_err(|error| field.error(error))?;
        }
        field.unique(gateway, &mut seen)?;
    }
    Ok(())
}
