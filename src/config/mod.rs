//! The configuration file, parsed and checked, with its defaults resolved. Start at [`Config`].
//!
//! A key is declared once, as a field of its section's struct: the field's attributes give its
//! default and its kind of [`value`]. serde reads the file into these structs, and writes them out
//! again for `lsrd show config`. One pass of `resolve` functions then applies the rules that involve
//! several keys. `review` finds the harm in a valid file, `matching` applies the file to a host's
//! devices, and `difference` knows which keys a reload may change.
//!
//! [`Document`] and [`Field`] know nothing of LDP, and give any TOML file the same errors: file,
//! line, key and fix.

mod circuits;
mod cleanup;
mod coverage;
mod daemon;
mod deserializer;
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
mod matching;
mod misplaced;
mod neighbor;
mod password;
mod ping;
mod policy;
mod pseudowire;
mod restart;
mod review;
mod routing;
mod rule_index;
mod shape;
#[cfg(test)]
mod tests;
mod timers;
pub mod value;
mod watch;
mod zebra;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

pub use self::circuits::unfit_for_circuits;
pub use self::cleanup::Cleanup;
pub use self::coverage::{Coverage, Matched};
pub use self::daemon::{ControlSocket, DEFAULT_SOCKET, Driver, Exporter, Runtime, Switch, Web};
pub use self::discovery::{Discovery, Guards, Target};
pub use self::document::Document;
pub use self::effective::{ADDED, DRAINED, REMOVED, file_text};
pub use self::error::{ConfigError, printable, suggestion};
pub use self::field::Field;
pub use self::filter::Filter;
pub use self::gateway::{Gateway, Unfit, check_fec};
pub use self::interface::Interface;
pub use self::iproute2::protocol_name;
pub use self::labels::{Control, Egress, Labels, Merge, Repair, RepairScope, Retention};
pub use self::limits::{Limit, Limits};
pub use self::lsp::Lsp;
pub use self::matching::{Device, Unmatched};
pub use self::neighbor::{Neighbor, Neighbors};
pub use self::password::Password;
pub use self::ping::Ping;
pub use self::policy::Policy;
pub use self::pseudowire::{Pseudowire, Vpls, is_pseudowire_name};
pub use self::restart::GracefulRestart;
pub use self::review::Finding;
pub use self::routing::{Routing, Source, StaticRoute};
pub use self::timers::Timers;
use self::value::Integer;
pub use self::watch::Watch;
pub use self::zebra::{Zebra, ZebraMode};
use crate::wire::{Families, Family, Prefix};

type Result<T, E = ConfigError> = std::result::Result<T, E>;

/// RFC 5036 3.10.1.
const LDP_PORT: u16 = 646;

/// One router's settings, which `docs/configuration.md` describes.
///
/// Get them from [`load`](Self::load) or [`parse`](Self::parse). `Default` and `Deserialize` alone
/// give settings that are neither complete nor checked.
#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Config {
    /// The ID is unspecified if neither the file nor the caller of [`read_as`](Self::read_as)
    /// gives one. Such settings can be checked, but not run.
    #[default(Ipv4Addr::UNSPECIFIED)]
    #[serde(deserialize_with = "value::ipv4_host")]
    pub router_id: Ipv4Addr,
    #[serde(skip)]
    pub is_router_id_in_file: bool,
    #[default(Ipv4Addr::UNSPECIFIED)]
    #[serde(deserialize_with = "value::ipv4_host")]
    pub transport_address: Ipv4Addr,
    #[default(LDP_PORT)]
    #[serde(with = "Integer::<1, 65_535>")]
    pub port: u16,
    pub labels: Labels,
    pub policy: Policy,
    pub timers: Timers,
    pub discovery: Discovery,
    /// The `[[interface]]` entries as the file has them. A name may be a pattern or an altname.
    #[serde(rename = "interface")]
    pub interface_entries: Vec<Interface>,
    /// The links that run LDP, each under its own name: see
    /// [`interfaces_among`](Self::interfaces_among).
    #[serde(skip)]
    pub interfaces: Vec<Interface>,
    #[serde(rename = "target")]
    pub targets: Vec<Target>,
    #[serde(rename = "neighbor")]
    pub neighbors: Neighbors,
    #[serde(rename = "lsp")]
    pub lsps: Vec<Lsp>,
    #[serde(rename = "pseudowire")]
    pub pseudowires: Vec<Pseudowire>,
    pub vpls: Vec<Vpls>,
    /// Where Hellos go for a pseudowire's peer whose LSR ID is not its address, as in a lab.
    #[serde(skip)]
    pub peer_addresses: BTreeMap<Ipv4Addr, Ipv4Addr>,
    pub routing: Routing,
    #[serde(rename = "route")]
    pub routes: Vec<StaticRoute>,
    pub ping: Ping,
    pub watch: Watch,
    pub switch: Switch,
    pub zebra: Zebra,
    pub control: ControlSocket,
    pub metrics: Exporter,
    pub web: Web,
    pub runtime: Runtime,
    pub limits: Limits,
    /// This address is always set if `families` has IPv6.
    #[serde(deserialize_with = "families::transport_v6")]
    pub transport_address_v6: Option<Ipv6Addr>,
    #[default(Families::IPV4)]
    #[serde(rename = "address-families", with = "families")]
    pub families: Families,
    pub graceful_restart: GracefulRestart,
}

/// Fills in the defaults that depend on other keys, and refuses keys that do not go together.
/// The field is the root of the file, which tells which keys are set, and on which lines.
type Resolve = fn(&mut Config, &Field) -> Result<()>;

/// A section comes before the sections that take defaults from it.
const RESOLVERS: &[Resolve] = &[
    families::resolve,
    labels::resolve,
    timers::resolve,
    daemon::resolve,
    interface::resolve,
    discovery::resolve,
    neighbor::resolve,
    lsp::resolve,
    pseudowire::resolve,
    routing::resolve,
    restart::resolve,
    zebra::resolve,
];

impl Config {
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(&Document::read(path.as_ref())?, path)
    }

    /// `path` names the text in errors, and relative paths in the text start at its directory.
    pub fn parse(text: &str, path: impl AsRef<Path>) -> Result<Self> {
        Self::read(&Document::parse(text, path.as_ref())?)
    }

    pub fn read(document: &Document) -> Result<Self> {
        Self::read_as(document, Ipv4Addr::UNSPECIFIED)
    }

    /// Reads a file for one router of a fleet. `router_id` applies unless the file has its own.
    pub fn read_as(document: &Document, router_id: Ipv4Addr) -> Result<Self> {
        let root = document.root();
        // An export that has failed leaves such a file, and a reload of it would end every session.
        let table = root.value().and_then(|it| it.as_table());
        root.refuse_if(
            table.is_some_and(|it| it.is_empty()),
            "the file has no settings; start with an [[interface]] and its name",
        )?;
        interface::check_one_kind_of_circuit(&root)?;
        let mut config = root.read::<Self>().map_err(misplaced::explain)?;
        config.is_router_id_in_file = root.key("router-id").is_set();
        (root.key("router-id")).inherit(&mut config.router_id, router_id);
        for resolve in RESOLVERS {
            resolve(&mut config, &root)?;
        }
        Ok(config)
    }

    pub fn interface(&self, name: &str) -> Option<&Interface> {
        self.interfaces.iter().find(|each| &*each.name == name)
    }

    /// Every `[[pseudowire]]`, and then the pseudowires of every `[[vpls]]`.
    pub fn all_pseudowires(&self) -> impl Iterator<Item = Pseudowire> {
        let meshes = self.vpls.iter().flat_map(Vpls::pseudowires);
        self.pseudowires.iter().cloned().chain(meshes)
    }

    /// The peer of each pseudowire, with repetitions.
    pub fn pseudowire_peers(&self) -> impl Iterator<Item = Ipv4Addr> {
        let meshes = self.vpls.iter().flat_map(|vpls| vpls.peers.iter().copied());
        self.pseudowires.iter().map(|it| it.peer).chain(meshes)
    }

    /// Where targeted Hellos go: to each `[[target]]`, and to the peer of each pseudowire (RFC 8077
    /// 6). An address may come more than once.
    pub fn target_addresses(&self) -> impl Iterator<Item = IpAddr> {
        let targets = self.targets.iter().map(|target| target.address);
        let address = |peer| *self.peer_addresses.get(&peer).unwrap_or(&peer);
        targets.chain(self.pseudowire_peers().map(address).map(IpAddr::V4))
    }

    pub fn is_target(&self, address: IpAddr) -> bool {
        self.target_addresses().any(|target| target == address)
    }

    /// Whether `source` is a target, or passes `discovery.accept-targeted`.
    pub fn wants_targeted_hellos(&self, source: IpAddr) -> bool {
        self.is_target(source) || self.discovery.accept_targeted.permits(Prefix::host(source))
    }

    pub fn neighbor(&self, lsr_id: Ipv4Addr) -> Option<&Neighbor> {
        self.neighbors.find(lsr_id)
    }

    /// The TCP MD5 key for an LSR: that of its `[[neighbor]]`, or else that of `[discovery]`.
    pub fn password(&self, lsr_id: Ipv4Addr) -> Option<&Password> {
        let own = self.neighbor(lsr_id).and_then(|it| it.password.as_ref());
        own.or(self.discovery.password.as_ref())
    }

    /// Our transport address in a family, if LDP runs in that family.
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

    /// zebra takes labels only for the routes of its default VRF, which are the main table's.
    pub fn uses_zebra(&self) -> bool {
        self.zebra.mode != ZebraMode::Off
            && self.switch.driver == Driver::Linux
            && (self.routing.source, self.routing.table) == (Source::Kernel, routing::MAIN_TABLE)
    }

    /// The GTSM and session protection settings that apply to a peer.
    pub fn guards(&self, lsr_id: Ipv4Addr) -> Guards {
        let own = self.neighbor(lsr_id).map(|neighbor| neighbor.guards);
        own.unwrap_or(self.discovery.guards)
    }

    /// Whether a peer is given our label for `fec`.
    pub fn advertises(&self, lsr_id: Ipv4Addr, fec: Prefix) -> bool {
        let own = self.neighbor(lsr_id).and_then(|n| n.advertise.as_ref());
        own.unwrap_or(&self.policy.advertise).permits(fec)
    }

    /// The filter of the FECs for which a peer's label is used.
    pub fn accept_filter(&self, lsr_id: Ipv4Addr) -> &Filter {
        let own = self.neighbor(lsr_id).and_then(|n| n.accept.as_ref());
        own.unwrap_or(&self.policy.accept)
    }

    pub fn accepts(&self, lsr_id: Ipv4Addr, fec: Prefix) -> bool {
        self.accept_filter(lsr_id).permits(fec)
    }

    /// Whether this LSR asks an on-demand peer for a label for `fec` of its own accord.
    pub fn requests(&self, lsr_id: Ipv4Addr, fec: Prefix) -> bool {
        let own = self.neighbor(lsr_id).and_then(|n| n.request.as_ref());
        own.unwrap_or(&self.policy.request).permits(fec)
    }

    /// Every setting in force. A key that has no value is left out.
    pub fn effective(&self) -> serde_json::Value {
        effective::settings(self)
    }

    /// The findings in `document`, from which these settings were read.
    pub fn review(&self, document: &Document) -> Vec<Finding> {
        review::findings(self, document)
    }
}
