//! `[routing]` and `[[route]]`: where routes come from.

use std::collections::BTreeSet;
use std::net::IpAddr;

use serde_json::{Value, json};
use toml::de::DeValue;

use super::effective::Shown;
use super::families::Addresses;
use super::gateway::read_fec;
use super::{Field, Gateway, Interface, Result, iproute2};
use crate::wire::Prefix;

const BGP: u8 = 186;
const MAIN_TABLE: u32 = 254;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Routing {
    pub source: Source,
    /// The number of the kernel's table.
    pub table: u32,
    /// The numbers of the routing protocols whose routes are no FECs.
    pub ignore_protocols: BTreeSet<u8>,
    /// Whether LSPs end here if a longer route inside their prefix leads elsewhere.
    pub deaggregate: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Kernel,
    Static,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StaticRoute {
    pub prefix: Prefix,
    /// Gateways. With none, the prefix is local.
    pub via: Vec<Gateway>,
}

impl Routing {
    pub(super) fn read(section: &Field) -> Result<Self> {
        let [source, table, ignored, deaggregate] =
            section.fields(["source", "table", "ignore-protocols", "deaggregate"])?;
        let sources = [("kernel", Source::Kernel), ("static", Source::Static)];
        Ok(Self {
            source: source.or(Source::Kernel, |field| field.choice(&sources))?,
            table: table.or(MAIN_TABLE, read_table)?,
            ignore_protocols: (ignored.or(vec![BGP], |list| list.list(read_protocol))?)
                .into_iter()
                .collect(),
            deaggregate: deaggregate.or(true, Field::boolean)?,
        })
    }
}

fn read_table(field: &Field) -> Result<u32> {
    let name = match field.value() {
        Some(DeValue::Integer(_)) => return field.integer(1..=u32::MAX),
        Some(DeValue::String(name)) => name,
        _ => return Err(field.expected("the name or the number of a routing table")),
    };
    match name.parse() {
        Ok(number @ 1..) => Ok(number),
        _ if name == "main" => Ok(MAIN_TABLE),
        _ => field.choice(&iproute2::table_names(&iproute2::listing("rt_tables"))),
    }
}

fn read_protocol(field: &Field) -> Result<u8> {
    match field.value() {
        Some(DeValue::Integer(_)) => field.integer(0..=u8::MAX),
        Some(DeValue::String(name)) => name
            .parse()
            .or_else(|_| field.choice(&iproute2::protocol_names(&iproute2::listing("rt_protos")))),
        _ => Err(field.expected("the name or the number of a routing protocol")),
    }
}

pub(super) fn read_routes(
    list: &Field,
    own: &Addresses,
    source: Source,
    interfaces: &[Interface],
) -> Result<Vec<StaticRoute>> {
    let always_local = [
        ("the router-id", Some(own.router_id.into())),
        ("transport-address-v6", own.transport_v6.map(IpAddr::V6)),
    ];
    let mut seen = BTreeSet::new();
    list.list(|section| {
        section.refuse_if(
            source != Source::Static,
            "routes come from the kernel; set source = \"static\" in [routing], \
             or remove [[route]]",
        )?;
        let [prefix, via] = section.fields(["prefix", "via"])?;
        let prefix = prefix.unique(read_fec(&prefix, own.families)?, &mut seen)?;
        let gateways = via.or(Vec::new(), |field| read_gateways(field, prefix, interfaces))?;
        for (key, address) in always_local {
            via.refuse_if(
                via.is_set() && Some(prefix) == address.map(Prefix::host),
                format_args!("{key} is always local; remove via"),
            )?;
        }
        Ok(StaticRoute {
            prefix,
            via: gateways,
        })
    })
}

fn read_gateways(field: &Field, prefix: Prefix, interfaces: &[Interface]) -> Result<Vec<Gateway>> {
    let mut seen = BTreeSet::new();
    let mut read = |field: &Field| {
        let gateway: Gateway = field.text()?.parse().map_err(|unfit| field.error(unfit))?;
        let ends_there = |i: &Interface| {
            i.udp.is_some_and(|udp| udp.remote.ip() == gateway.address)
                && gateway.may_be_on(&i.name)
        };
        // Where there is a kernel device, only the running system knows its subnets.
        let may_lead_there = |i: &Interface| i.udp.is_none() || ends_there(i);
        field.refuse_if(
            !interfaces.is_empty() && !interfaces.iter().any(may_lead_there),
            format_args!("no link leads to {gateway}; write the host of an interface's udp.remote"),
        )?;
        if !interfaces.iter().any(ends_there) {
            (gateway.check_on_device(prefix)).map_err(|unfit| field.error(unfit))?;
        }
        field.unique(gateway, &mut seen)
    };
    if !field.value().is_some_and(DeValue::is_array) {
        return Ok(vec![read(field)?]);
    }
    let gateways = field.list(read)?;
    field.refuse_if(
        gateways.is_empty(),
        "no gateway; give one, or remove via to make the prefix local",
    )?;
    Ok(gateways)
}

impl Shown for Routing {
    fn shown(&self) -> Value {
        let Self {
            source,
            table,
            ignore_protocols,
            deaggregate,
        } = self;
        let source = match source {
            Source::Kernel => "kernel",
            Source::Static => "static",
        };
        let protocol = |&number| iproute2::protocol_name(number).map_or(json!(number), Value::from);
        let ignored = Vec::from_iter(ignore_protocols.iter().map(protocol));
        json!({ "source": source, "table": table, "ignore-protocols": ignored,
            "deaggregate": deaggregate })
    }
}

impl Shown for StaticRoute {
    fn shown(&self) -> Value {
        let Self { prefix, via } = self;
        let via = Vec::from_iter(via.iter().map(ToString::to_string));
        json!({ "prefix": prefix, "via": (!via.is_empty()).then_some(via) })
    }
}
