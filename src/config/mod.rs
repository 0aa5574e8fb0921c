//! The configuration file, parsed and checked, with its defaults resolved. Start at [`Config`].
//!
//! Each section has a file with its type, its reader, and how it is written out again for
//! [`effective`]. [`difference`] knows which keys a reload may change.
//!
//! [`Document`] and [`Field`] know nothing of LDP, and give any TOML file the same errors: file,
//! line, key and mend.

mod cleanup;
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
mod iproute2;
mod labels;
mod limits;
mod lsp;
mod neighbor;
mod ping;
mod policy;
mod restart;
mod routing;
#[cfg(test)]
mod tests;
mod timers;

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

pub use self::cleanup::Cleanup;
pub use self::daemon::{ControlSocket, DEFAULT_SOCKET, Driver, Exporter, Runtime, Switch, Web};
pub use self::discovery::{Discovery, Guards, Target};
pub use self::document::Document;
pub use self::effective::file_text;
pub use self::error::{ConfigError, printable, suggestion};
use self::families::Addresses;
pub use self::field::Field;
use self::field::let_fields;
pub use self::filter::Filter;
pub use self::gateway::{Gateway, Unfit, check_fec};
pub use self::interface::Interface;
pub use self::iproute2::protocol_name;
pub use self::labels::{Control, Egress, Labels, Merge, Repair, Retention};
pub use self::limits::{Limit, Limits};
pub use self::lsp::Lsp;
pub use self::neighbor::{Neighbor, Neighbors, Password};
pub use self::ping::Ping;
pub use self::policy::Policy;
pub use self::restart::GracefulRestart;
pub use self::routing::{Routing, Source, StaticRoute};
pub use self::timers::Timers;
use crate::wire::Families;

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
    pub neighbors: Neighbors,
    pub lsps: Vec<Lsp>,
    pub routing: Routing,
    pub routes: Vec<StaticRoute>,
    pub switch: Switch,
    pub graceful_restart: GracefulRestart,
    pub control: ControlSocket,
    pub metrics: Exporter,
    pub web: Web,
    pub runtime: Runtime,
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
        self.neighbors.find(lsr_id)
    }

    /// Sections are read before those that take defaults from them.
    fn read(root: &Field) -> Result<Self> {
        let_fields!(root {
            id: "router-id",
            ipv4: "transport-address",
            port: "port",
            labels: "labels",
            policy: "policy",
            timers: "timers",
            discovery: "discovery",
            interfaces: "interface",
            targets: "target",
            neighbors: "neighbor",
            lsps: "lsp",
            routing: "routing",
            routes: "route",
            ping: "ping",
            switch: "switch",
            control: "control",
            metrics: "metrics",
            web: "web",
            runtime: "runtime",
            limits: "limits",
            ipv6: "transport-address-v6",
            families: "address-families",
            graceful_restart: "graceful-restart",
        });
        let own = Addresses::read(&id, &ipv4, &ipv6, &families)?;
        let port = port.or(LDP_PORT, |field| field.integer(1..=u16::MAX))?;
        let labels = Labels::read(&labels)?;
        let timers = Timers::read(&timers)?;
        let limits = Limits::read(&limits)?;
        let routing = Routing::read(&routing)?;
        let switch = Switch::read(&switch, &routing)?;
        let usual = interface::Usual {
            port,
            families: own.families,
            labels: &labels,
            timers: &timers,
            driver: switch.driver,
        };
        let interfaces = interface::read_all(&interfaces, &usual)?;
        let discovery = Discovery::read(&discovery, &interfaces, switch.driver, labels.egress)?;
        let policy = Policy::read(&policy)?;
        let usual = neighbor::Usual {
            timers: &timers,
            limits: &limits,
            policy: &policy,
            guards: discovery.guards,
        };
        Ok(Self {
            router_id: own.router_id,
            transport_address: own.transport,
            transport_address_v6: own.transport_v6,
            families: own.families,
            targets: discovery::read_targets(&targets, &own)?,
            neighbors: neighbor::read_all(&neighbors, own.router_id, &usual)?,
            lsps: lsp::read_all(&lsps, own.families)?,
            routes: routing::read_routes(&routes, &own, routing.source, &interfaces)?,
            graceful_restart: GracefulRestart::read(&graceful_restart, switch.driver)?,
            control: ControlSocket::read(&control)?,
            metrics: Exporter::read(&metrics)?,
            ping: Ping::read(&ping)?,
            web: Web::read(&web)?,
            runtime: Runtime::read(&runtime)?,
            port,
            labels,
            policy,
            timers,
            discovery,
            limits,
            interfaces,
            routing,
            switch,
        })
    }
}
