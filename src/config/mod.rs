//! The configuration file, parsed and checked, with its defaults resolved.
//!
//! Each section has a type and a reader beside it. [`Document`] and [`Field`] know nothing of LDP,
//! and give any TOML file the same errors: file, line, key and mend.

mod daemon;
mod difference;
mod discovery;
mod document;
mod effective;
mod error;
mod families;
mod field;
mod filter;
mod gateway;
mod interface;
mod labels;
mod limits;
mod neighbor;
mod ping;
mod policy;
mod restart;
mod routing;
#[cfg(test)]
mod tests;
mod timers;

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

pub use self::daemon::{ControlSocket, DEFAULT_SOCKET, Driver, Exporter, Runtime, Switch, Web};
pub use self::discovery::{Discovery, Guards, Target};
pub use self::document::Document;
pub use self::effective::file_text;
pub use self::error::{ConfigError, printable, suggestion};
pub use self::field::Field;
pub use self::filter::Filter;
pub use self::gateway::{Gateway, Unfit, check_fec};
pub use self::interface::Interface;
pub use self::labels::{Control, Egress, Labels, Merge, Repair, Retention};
pub use self::limits::{Limit, Limits};
pub use self::neighbor::{Neighbor, Password};
pub use self::ping::Ping;
pub use self::policy::Policy;
pub use self::restart::GracefulRestart;
pub use self::routing::{Route, Routing, Source};
pub use self::timers::Timers;
use crate::wire::{Families, Prefix};

type Result<T, E = ConfigError> = std::result::Result<T, E>;

/// RFC 5036 3.10.1.
const LDP_PORT: u16 = 646;

/// One router's settings. `docs/configuration.md` describes each.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    pub router_id: Ipv4Addr,
    pub transport_address: Ipv4Addr,
    /// It is there if `families` has IPv6.
    pub transport_address_v6: Option<Ipv6Addr>,
    pub families: Families,
    pub port: u16,
    pub labels: Labels,
    pub policy: Policy,
    pub timers: Timers,
    pub discovery: Discovery,
    pub limits: Limits,
    pub ping: Ping,
    pub interfaces: Vec<Interface>,
    pub targets: Vec<Target>,
    pub neighbors: Vec<Neighbor>,
    pub lsps: Vec<Lsp>,
    pub routing: Routing,
    pub routes: Vec<Route>,
    pub switch: Switch,
    pub graceful_restart: GracefulRestart,
    pub control: ControlSocket,
    pub metrics: Exporter,
    pub web: Web,
    pub runtime: Runtime,
}

/// An LSP that starts here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lsp {
    pub fec: Prefix,
    pub pinned: bool,
}

impl Config {
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(&Document::read(path.as_ref())?, path)
    }

    /// `path` names the text in errors, and relative paths in the text start at its directory.
    pub fn parse(text: &str, path: impl AsRef<Path>) -> Result<Self> {
        Self::read(&Document::parse(text, path.as_ref())?.root())
    }

    pub fn interface(&self, name: &str) -> Option<&Interface> {
        self.interfaces.iter().find(|each| &*each.name == name)
    }

    pub fn neighbor(&self, lsr_id: Ipv4Addr) -> Option<&Neighbor> {
        self.neighbors.iter().find(|each| each.lsr_id == lsr_id)
    }

    #[rustfmt::skip] // One name to a line would hide which key goes with which.
    fn read(root: &Field) -> Result<Self> {
        let [
            id, transport_address, port, labels, policy, timers, discovery,
            interfaces, targets, neighbors, lsps, routing, routes, ping,
            switch, control, metrics, web, runtime, limits, address_v6, families, graceful_restart,
        ] = root.fields([
            "router-id", "transport-address", "port", "labels", "policy", "timers", "discovery",
            "interface", "target", "neighbor", "lsp", "routing", "route", "ping",
            "switch", "control", "metrics", "web", "runtime", "limits",
            "transport-address-v6", "address-families", "graceful-restart",
        ])?;
        id.refuse_if(
            !id.is_set(),
            "missing; write a line such as router-id = \"192.0.2.1\" above the first [section]",
        )?;
        let router_id = id.ipv4_host()?;
        let transport_address = transport_address.or(router_id, Field::ipv4_host)?;
        let transport_address_v6 = address_v6.optional(families::read_transport_v6)?;
        let possible = transport_address_v6.map_or(Families::IPV4, |_| Families::Both);
        let families = families::read(&families, possible)?;
        let own = [router_id, transport_address].map(IpAddr::V4).into_iter();
        let own = Vec::from_iter(own.chain(transport_address_v6.map(IpAddr::V6)));
        let port = port.or(LDP_PORT, |field| field.integer(1..=u16::MAX))?;
        let labels = Labels::read(&labels)?;
        let timers = Timers::read(&timers)?;
        let limits = Limits::read(&limits)?;
        let routing = Routing::read(&routing)?;
        let switch = Switch::read(&switch, &routing)?;
        let usual = interface::Usual { port, families, labels: &labels, timers: &timers, driver: switch.driver };
        let interfaces = interface::read_all(&interfaces, &usual)?;
        let mut discovery = Discovery::read(&discovery, &interfaces)?;
        // A peer may label its segments to us, and the kernel lowers their TTL as it pops.
        if switch.driver == Driver::Linux && labels.egress != Egress::ImplicitNull {
            discovery.guards.gtsm.get_or_insert(false);
        }
        let local = [Some(router_id.into()), transport_address_v6.map(IpAddr::V6)];
        let policy = Policy::read(&policy)?;
        Ok(Self {
            targets: discovery::read_targets(&targets, &own, families)?,
            neighbors: neighbor::read_all(&neighbors, router_id, &timers, &limits, &policy, discovery.guards)?,
            lsps: read_lsps(&lsps, families)?,
            routes: routing::read_routes(&routes, local, families, routing.source, &interfaces)?,
            graceful_restart: GracefulRestart::read(&graceful_restart, switch.driver)?,
            control: ControlSocket::read(&control)?,
            metrics: Exporter::read(&metrics)?,
            ping: Ping::read(&ping)?,
            web: Web::read(&web)?,
            runtime: Runtime::read(&runtime)?,
            router_id, transport_address, port, labels, timers, limits, interfaces, routing, switch,
            policy, discovery, transport_address_v6, families,
        })
    }
}

fn read_lsps(list: &Field, families: Families) -> Result<Vec<Lsp>> {
    let mut seen = BTreeSet::new();
    list.list(|section| {
        let [fec, pinned] = section.fields(["fec", "pinned"])?;
        Ok(Lsp {
            fec: fec.unique(read_fec(&fec, families)?, &mut seen)?,
            pinned: pinned.or(false, Field::boolean)?,
        })
    })
}

fn read_fec(field: &Field, families: Families) -> Result<Prefix> {
    let prefix = field.prefix()?;
    check_fec(prefix, families).map_err(|unfit| field.error(unfit))?;
    Ok(prefix)
}
