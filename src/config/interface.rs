//! `[[interface]]`: a link that runs LDP, its label space, and its ends if it is virtual.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use glob::Pattern;
use serde::{Deserialize, Deserializer, Serialize};
use smart_default::SmartDefault;

use super::labels::check_advertisement;
use super::timers::{HelloInterval, HoldTime, fit_interval};
use super::value::{self, Integer};
use super::{Config, Driver, Field, Merge, Result, families, printable};
use crate::wire::{Advertisement, DlciLength, Families, Family, LabelSet};

/// Linux's `IFNAMSIZ`, less the terminator.
const MAX_DEVICE_NAME: usize = 15;
/// Linux's `ALTIFNAMSIZ`, less the terminator.
const MAX_ALTNAME: usize = 127;
const NOT_IN_DEVICE_NAMES: &str = "/:";
const MAX_VIRTUAL_NAME: usize = 64;
/// With so few interfaces, the search for a free label space number is always short.
const MAX_INTERFACES: usize = 16_384;
/// The 10-bit DLCIs above this one are kept for signalling and management.
const LAST_SHORT_DLCI: u32 = 1007;

/// The families, the mode and the timers are inherited unless the entry sets them.
#[derive(Clone, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Interface {
    pub name: Arc<str>,
    #[serde(deserialize_with = "value::description")]
    pub description: Option<String>,
    /// The families whose FECs the interface carries.
    #[default(Families::IPV4)]
    #[serde(rename = "address-families", with = "families")]
    pub families: Families,
    /// This preference overrides that of `[discovery]` for the peers on this interface.
    pub transport_preference: Option<Family>,
    #[default(Advertisement::OnDemand)]
    pub advertisement: Advertisement,
    #[serde(with = "HelloInterval")]
    pub hello_interval: Duration,
    #[serde(with = "HoldTime")]
    pub hello_hold: Duration,
    atm: Option<Atm>,
    frame_relay: Option<FrameRelay>,
    pub udp: Option<Udp>,
    /// The labels of `atm` or `frame-relay`. Without them the interface uses the platform's labels.
    #[serde(skip)]
    pub circuits: Option<LabelSet>,
    /// The label space in the LDP identifier, which is zero without circuits (RFC 5036 2.2.2).
    #[serde(skip)]
    pub space: u16,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Atm {
    #[serde(deserialize_with = "value::range::<0, 4095, _, _>")]
    vpi: [u16; 2],
    /// VCIs up to 32 never encode labels (RFC 3035 7.1).
    #[serde(deserialize_with = "value::range::<33, 65_535, _, _>")]
    vci: [u16; 2],
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct FrameRelay {
    /// DLCIs below 16 are kept for signalling and management.
    #[serde(deserialize_with = "value::range::<16, { (1 << 23) - 1 }, _, _>")]
    dlci: [u32; 2],
    #[serde(default, with = "Integer::<10, 23>")]
    dlci_bits: u8,
}

/// The ends of a virtual link. LDP uses their addresses, and labelled packets use their ports too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, SmartDefault, Serialize, Deserialize)]
#[serde(default)]
pub struct Udp {
    #[default(([0; 4], 0).into())]
    #[serde(deserialize_with = "link_end")]
    pub local: SocketAddr,
    #[default(([0; 4], 0).into())]
    #[serde(deserialize_with = "link_end")]
    pub remote: SocketAddr,
}

fn link_end<'de, D: Deserializer<'de>>(value: D) -> Result<SocketAddr, D::Error> {
    let wanted = r#"an IP address and a port, such as "127.0.0.1:6635""#;
    value::parsed(value, wanted)
}

/// What no two interfaces may share.
#[derive(Default)]
struct Taken {
    names: BTreeSet<Arc<str>>,
    local_ends: BTreeSet<SocketAddr>,
    /// A route's gateway must identify one link.
    remote_hosts: BTreeSet<IpAddr>,
}

/// Runs before the file is deserialized, so that nobody is asked to complete a table that must go.
pub(super) fn check_one_kind_of_circuit(root: &Field) -> Result<()> {
    for section in root.key("interface").items().unwrap_or_default() {
        let frame_relay = section.key("frame-relay");
        let both = frame_relay.is_set() && section.key("atm").is_set();
        frame_relay.refuse_if(both, "atm is set too; keep one of the two")?;
    }
    Ok(())
}

pub(super) fn resolve(config: &mut Config, root: &Field) -> Result<()> {
    let mut interfaces = std::mem::take(&mut config.interface_entries);
    let list = root.key("interface");
    let is_mode_in_file = root.key("labels").key("advertisement").is_set();
    let mut taken = Taken::default();
    for (interface, section) in interfaces.iter_mut().zip(list.items()?) {
        interface.resolve(&section, config, is_mode_in_file, &mut taken)?;
    }
    list.refuse_if(
        interfaces.len() > MAX_INTERFACES,
        format_args!("too many interfaces; keep to {MAX_INTERFACES}"),
    )?;
    number_label_spaces(&mut interfaces);
    config.interfaces.clone_from(&interfaces);
    config.interface_entries = interfaces;
    Ok(())
}

impl Interface {
    /// A virtual link has Hellos only in the family of its ends.
    pub fn hello_families(&self) -> Families {
        let of_ends = |udp: Udp| Families::Only(Family::of(udp.local.ip()));
        self.udp.map_or(self.families, of_ends)
    }

    /// Whether the name is a glob, which may stand for any number of devices.
    pub fn is_pattern(&self) -> bool {
        self.udp.is_none() && self.name.contains(['*', '?', '['])
    }

    fn check_own_name(&self, field: &Field) -> Result<()> {
        match self.udp {
            Some(_) => check_name(field, MAX_VIRTUAL_NAME, "")?,
            None => check_name(field, MAX_ALTNAME, NOT_IN_DEVICE_NAMES)?,
        }
        field.refuse_if(
            self.is_pattern() && Pattern::new(&self.name).is_err(),
            "not a valid pattern; close each [ with a ], and write * singly, as in \"eth[0-3]*\"",
        )?;
        field.refuse_if(
            self.is_pattern() && (self.atm.is_some() || self.frame_relay.is_some()),
            "a label space belongs to one interface; write its name, and no pattern",
        )
    }

    /// Circuits are few, so a link that has them is on-demand unless the file itself gives a mode.
    fn resolve(
        &mut self,
        section: &Field,
        config: &Config,
        is_mode_in_file: bool,
        taken: &mut Taken,
    ) -> Result<()> {
        let key = |name| section.key(name);
        self.check_own_name(&key("name"))?;
        key("name").unique(self.name.clone(), &mut taken.names)?;
        self.circuits = match (&self.atm, &mut self.frame_relay) {
            (Some(Atm { vpi, vci }), _) => LabelSet::atm(vpi[0]..=vpi[1], vci[0]..=vci[1]),
            (_, Some(frame_relay)) => Some(frame_relay.resolve(&key("frame-relay"))?),
            _ => None,
        };
        let mode = key("advertisement");
        let merges_all = config.labels.merge == Merge::Unlimited;
        if self.circuits.is_none() || is_mode_in_file && merges_all {
            mode.inherit(&mut self.advertisement, config.labels.advertisement);
        }
        check_advertisement(&mode, self.advertisement, config.labels.merge)?;
        mode.refuse_if(
            self.circuits.is_some()
                && self.advertisement == Advertisement::Unsolicited
                && !merges_all,
            "an unsolicited circuit merges any number of labels; \
             write \"on-demand\", or remove the limit in labels.merge",
        )?;
        let interval = key("hello-interval");
        interval.inherit(&mut self.hello_interval, config.timers.hello_interval);
        key("hello-hold").inherit(&mut self.hello_hold, config.timers.hello_hold);
        fit_interval(&interval, &mut self.hello_interval, self.hello_hold)?;
        families::resolve_list(&mut self.families, section, config.families)?;
        if self.udp.is_some() {
            check_udp(&key("udp"), config.port, self.families, taken)?;
        }
        for field in ["atm", "frame-relay", "udp"].map(key) {
            field.refuse_if(
                config.switch.driver == Driver::Linux && field.is_set(),
                "the linux driver cannot switch such a link; set switch.driver = \"software\"",
            )?;
        }
        Ok(())
    }
}

pub(super) fn check_device_name(field: &Field) -> Result<()> {
    check_name(field, MAX_DEVICE_NAME, NOT_IN_DEVICE_NAMES)
}

fn check_name(field: &Field, longest: usize, forbidden: &str) -> Result<()> {
    let name = field.text()?;
    let size = name.len();
    field.refuse_if(
        !(1..=longest).contains(&size),
        format_args!("the name has {size} bytes; write one of 1 to {longest} bytes"),
    )?;
    let allowed = |c: char| (c.is_ascii_graphic() || c.is_alphanumeric()) && !forbidden.contains(c);
    if let Some(wrong) = name.chars().find(|&c| !allowed(c)) {
        let name = printable(name);
        return Err(field.error(format!("\"{name}\" holds {wrong:?}; remove it")));
    }
    Ok(())
}

impl FrameRelay {
    fn resolve(&mut self, section: &Field) -> Result<LabelSet> {
        let ([first, last], bits) = (self.dlci, section.key("dlci-bits"));
        let fits_ten = DlciLength::fitting(last) == DlciLength::Ten;
        bits.inherit(&mut self.dlci_bits, if fits_ten { 10 } else { 23 });
        let labels = match self.dlci_bits {
            10 if last > LAST_SHORT_DLCI => None,
            10 => LabelSet::frame_relay(first..=last, DlciLength::Ten),
            23 => LabelSet::frame_relay(first..=last, DlciLength::TwentyThree),
            _ => return Err(bits.error("not a size of DLCI; write 10 or 23")),
        };
        labels.ok_or_else(|| {
            section.key("dlci").error(format!(
                "10-bit DLCIs end at {LAST_SHORT_DLCI}; lower the range, or set dlci-bits = 23"
            ))
        })
    }
}

/// Also refuses a link that lacks an end.
fn check_udp(section: &Field, ldp_port: u16, enabled: Families, taken: &mut Taken) -> Result<()> {
    let check_end = |field: &Field| {
        let end = field.read_with(|value| link_end(value))?;
        families::require(field, Family::of(end.ip()), enabled)?;
        value::check_host(end.ip()).map_err(|error| field.error(error))?;
        field.refuse_if(
            [0, ldp_port].contains(&end.port()),
            format_args!("data cannot use port 0, or LDP's own {ldp_port}; write another"),
        )?;
        Ok(end)
    };
    let (local, remote) = (section.key("local"), section.key("remote"));
    let near = local
        .unique(check_end(&local)?, &mut taken.local_ends)?
        .ip();
    let far = check_end(&remote)?.ip();
    remote.refuse_if(
        near == far,
        "both ends have the same address; give each its own",
    )?;
    remote.refuse_if(
        near.is_ipv4() != far.is_ipv4(),
        "one end is IPv4 and the other IPv6; use one family",
    )?;
    remote.unique(far, &mut taken.remote_hosts).map(drop)
}

/// A label space's number is part of the identity of its sessions. So the number is a hash (FNV-1a)
/// of the interface's name, and stays when other interfaces are added, removed or moved. If two
/// names give the same number, the later name in the alphabet takes the next free number.
fn number_label_spaces(interfaces: &mut [Interface]) {
    let mut owners: Vec<_> = (interfaces.iter_mut())
        .filter(|interface| interface.circuits.is_some())
        .collect();
    owners.sort_by(|a, b| a.name.cmp(&b.name));
    let mut taken = BTreeSet::from([0]);
    for owner in owners {
        let mix = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        let hash = owner.name.bytes().fold(0x811c_9dc5, mix);
        owner.space = (hash ^ (hash >> 16)) as u16;
        while !taken.insert(owner.space) {
            owner.space = owner.space.wrapping_add(1);
        }
    }
}
