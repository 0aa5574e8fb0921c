//! `[[pseudowire]]` and `[[vpls]]`: Ethernet services between this LSR and others.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};

use super::interface::check_device_name;
use super::value::{self, Integer, PositiveU32};
use super::{Config, Field, Result, families};
use crate::wire::{Family, PwKey, PwType};

/// From the least that IPv4 allows, to the most that leaves room in a device for the headers.
type Mtu = Integer<68, 65_000>;

/// One pseudowire: a `[[pseudowire]]`, or the part of a `[[vpls]]` that leads to one peer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Pseudowire {
    /// This also names the port that lsrd makes. The pseudowires of a VPLS all have its name.
    pub name: Arc<str>,
    /// The LSR ID of the other end, to which targeted Hellos go and the transport LSP leads.
    #[serde(deserialize_with = "value::ipv4_host")]
    pub peer: Ipv4Addr,
    #[serde(with = "PositiveU32")]
    pub id: u32,
    /// The device whose frames the pseudowire carries.
    pub attach: Option<Arc<str>>,
    #[serde(default, rename = "type")]
    pub kind: PwType,
    #[serde(default = "ethernet_mtu", with = "Mtu")]
    pub mtu: u16,
    /// Whether the control word is preferred. It is used only if both ends prefer it.
    #[serde(default = "yes")]
    pub control_word: bool,
    /// Whether the PW Status TLV is offered. Without it, a fault withdraws the label.
    #[serde(default = "yes")]
    pub pw_status: bool,
    #[serde(skip)]
    pub in_vpls: bool,
}

/// A LAN that a full mesh of pseudowires spreads over several LSRs (RFC 4762).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Vpls {
    /// This also names the bridge that lsrd makes.
    pub name: Arc<str>,
    #[serde(with = "PositiveU32")]
    pub id: u32,
    #[serde(deserialize_with = "hosts")]
    pub peers: Vec<Ipv4Addr>,
    #[serde(default)]
    pub attach: Vec<Arc<str>>,
    #[serde(default, rename = "type")]
    pub kind: PwType,
    #[serde(default = "ethernet_mtu", with = "Mtu")]
    pub mtu: u16,
    #[serde(default = "yes")]
    pub control_word: bool,
    #[serde(default = "yes")]
    pub pw_status: bool,
}

fn ethernet_mtu() -> u16 {
    1500
}

fn yes() -> bool {
    true
}

fn hosts<'de, D: Deserializer<'de>>(value: D) -> Result<Vec<Ipv4Addr>, D::Error> {
    #[derive(Deserialize)]
    #[serde(transparent)]
    struct Host(#[serde(deserialize_with = "value::ipv4_host")] Ipv4Addr);

    let hosts = Vec::<Host>::deserialize(value)?;
    Ok(hosts.into_iter().map(|host| host.0).collect())
}

impl Pseudowire {
    pub fn key(&self) -> PwKey {
        let Self { peer, id, .. } = *self;
        PwKey { peer, id }
    }
}

impl Vpls {
    /// Returns one pseudowire for each peer.
    pub fn pseudowires(&self) -> impl Iterator<Item = Pseudowire> {
        self.peers.iter().map(|&peer| Pseudowire {
            name: self.name.clone(),
            peer,
            id: self.id,
            attach: None,
            kind: self.kind,
            mtu: self.mtu,
            control_word: self.control_word,
            pw_status: self.pw_status,
            in_vpls: true,
        })
    }
}

/// Whether `text` could name a pseudowire or a VPLS. No address could, so `lsrd explain` takes both.
pub fn is_pseudowire_name(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    text.starts_with(|c: char| c.is_ascii_alphabetic()) && text.chars().all(is_plain)
}

/// What no two services may share.
#[derive(Default)]
struct Taken {
    /// The devices that lsrd makes, and the devices that it attaches.
    devices: BTreeSet<String>,
    keys: BTreeSet<PwKey>,
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    let mut taken = Taken::default();
    let sections = root.key("pseudowire").items()?;
    for (pseudowire, section) in config.pseudowires.iter().zip(sections) {
        taken.add_name(&section.key("name"), config)?;
        taken.add_peer(&section.key("peer"), pseudowire.key(), config)?;
        (section.key("attach")).optional(|field| taken.add_device(field, config))?;
    }
    let own = [config.router_id, config.transport_address];
    for (vpls, section) in config.vpls.iter().zip(root.key("vpls").items()?) {
        taken.add_name(&section.key("name"), config)?;
        for (pseudowire, field) in vpls.pseudowires().zip(section.key("peers").items()?) {
            if !own.contains(&pseudowire.peer) {
                taken.add_peer(&field, pseudowire.key(), config)?;
            }
        }
        (section.key("attach")).list(|field| taken.add_device(field, config))?;
    }
    // A file that serves a whole fleet lists this router among the peers too.
    for vpls in &mut config.vpls {
        vpls.peers.retain(|peer| !own.contains(peer));
    }
    Ok(())
}

impl Taken {
    fn add_name(&mut self, field: &Field, config: &Config) -> Result<()> {
        self.add_device(field, config)?;
        let name = field.text()?;
        field.refuse_if(
            !is_pseudowire_name(name),
            "start the name with a letter, and use only letters, digits, \"-\", \"_\" and \".\"",
        )
    }

    fn add_device(&mut self, field: &Field, config: &Config) -> Result<()> {
        check_device_name(field)?;
        let name = field.unique(field.text()?.to_owned(), &mut self.devices)?;
        field.refuse_if(
            name.starts_with("lsrd-"),
            "names that start with \"lsrd-\" are for lsrd's hidden devices; write another",
        )?;
        field.refuse_if(
            name == "lo" || config.interface(&name).is_some(),
            format_args!("{name} is the loopback or an [[interface]]; write another device"),
        )
    }

    fn add_peer(&mut self, field: &Field, key: PwKey, config: &Config) -> Result<()> {
        families::require(field, Family::Ipv4, config.families)?;
        field.refuse_if(
            [config.router_id, config.transport_address].contains(&key.peer),
            "this is our own address; write the peer's LSR ID",
        )?;
        field.unique(key, &mut self.keys).map(drop)
    }
}
