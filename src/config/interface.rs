//! `[[interface]]`: a link that runs LDP, its label space, and its ends if it is virtual.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::effective::{Shown, ends};
use super::field::let_fields;
use super::labels::read_advertisement;
use super::timers::read_hello;
use super::{Driver, Field, Labels, Result, Timers, families, printable};
use crate::wire::{Advertisement, DlciLength, Families, Family, LabelSet, LabelValue};

/// Linux's `IFNAMSIZ`, less the terminator.
const MAX_DEVICE_NAME: usize = 15;
const MAX_VIRTUAL_NAME: usize = 64;
/// Few enough that a free label space number is always near.
const MAX_INTERFACES: usize = 16_384;

const VPIS: RangeInclusive<u16> = 0..=4095;
/// VCIs up to 32 never encode labels (RFC 3035 7.1).
const VCIS: RangeInclusive<u16> = 33..=u16::MAX;
/// The lowest DLCIs, and the highest of 10 bits, are kept for signalling and management.
const DLCIS: RangeInclusive<u32> = 16..=(1 << 23) - 1;
const LAST_SHORT_DLCI: u32 = 1007;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: Arc<str>,
    /// Those whose FECs it carries.
    pub families: Families,
    /// It overrides that of `[discovery]` for the peers on this interface.
    pub transport_preference: Option<Family>,
    pub advertisement: Advertisement,
    pub hello_interval: Duration,
    pub hello_hold: Duration,
    /// Its ATM or Frame Relay labels. Without them it uses the platform's.
    pub circuits: Option<LabelSet>,
    /// The label space of its LDP identifier: not zero if it has circuits (RFC 5036 2.2.2).
    pub space: u16,
    pub udp: Option<Udp>,
}

/// The ends of a virtual link. Their hosts are its addresses; their ports carry its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Udp {
    pub local: SocketAddr,
    pub remote: SocketAddr,
}

impl Interface {
    /// A virtual link has Hellos only in the family of its ends.
    pub fn hello_families(&self) -> Families {
        let of_ends = |udp: Udp| Families::Only(Family::of(udp.local.ip()));
        self.udp.map_or(self.families, of_ends)
    }
}

/// What the rest of the file says that bears on an interface.
pub(super) struct Usual<'a> {
    pub port: u16,
    pub families: Families,
    pub labels: &'a Labels,
    pub timers: &'a Timers,
    pub driver: Driver,
}

/// What no two interfaces may share.
#[derive(Default)]
struct Taken {
    names: BTreeSet<Arc<str>>,
    local_ends: BTreeSet<SocketAddr>,
    /// A gateway must name one link.
    remote_hosts: BTreeSet<IpAddr>,
}

pub(super) fn read_all(list: &Field, usual: &Usual) -> Result<Vec<Interface>> {
    let mut taken = Taken::default();
    let mut interfaces = list.list(|section| read(section, usual, &mut taken))?;
    list.refuse_if(
        interfaces.len() > MAX_INTERFACES,
        format_args!("too many interfaces; keep to {MAX_INTERFACES}"),
    )?;
    number_label_spaces(&mut interfaces);
    Ok(interfaces)
}

fn read(section: &Field, usual: &Usual, taken: &mut Taken) -> Result<Interface> {
    let Usual { labels, timers, .. } = usual;
    let_fields!(section {
        name: "name",
        families: "address-families",
        preference: "transport-preference",
        mode: "advertisement",
        interval: "hello-interval",
        hold: "hello-hold",
        atm: "atm",
        frame_relay: "frame-relay",
        udp: "udp",
    });
    let name = name.unique(read_name(&name, udp.is_set())?, &mut taken.names)?;
    frame_relay.refuse_if(
        atm.is_set() && frame_relay.is_set(),
        "atm is set too; keep one of the two",
    )?;
    let circuits = (atm.optional(read_atm)?).or(frame_relay.optional(read_frame_relay)?);
    let usual_mode = match circuits {
        Some(_) => Advertisement::OnDemand,
        None => labels.advertisement,
    };
    let advertisement = mode.or(usual_mode, |field| read_advertisement(field, labels.merge))?;
    mode.refuse_if(
        circuits.is_some() && advertisement == Advertisement::Unsolicited,
        "ATM and Frame Relay labels are given only on request; write \"on-demand\"",
    )?;
    let usual_hello = (timers.hello_interval, timers.hello_hold);
    let (hello_interval, hello_hold) = read_hello(&interval, &hold, usual_hello)?;
    let families = families::read(&families, usual.families)?;
    let ends = udp.optional(|field| read_udp(field, usual.port, families, taken))?;
    for field in [atm, frame_relay, udp] {
        field.refuse_if(
            usual.driver == Driver::Linux && field.is_set(),
            "the linux driver cannot switch such a link; set switch.driver = \"software\"",
        )?;
    }
    Ok(Interface {
        name,
        families,
        transport_preference: preference.optional(families::read_family)?,
        advertisement,
        hello_interval,
        hello_hold,
        circuits,
        space: 0,
        udp: ends,
    })
}

fn read_name(field: &Field, is_virtual: bool) -> Result<Arc<str>> {
    let name = field.text()?;
    let (longest, forbidden) = match is_virtual {
        true => (MAX_VIRTUAL_NAME, ""),
        false => (MAX_DEVICE_NAME, "/:"),
    };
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
    Ok(name.into())
}

fn read_atm(section: &Field) -> Result<LabelSet> {
    let [vpi, vci] = section.fields(["vpi", "vci"])?;
    let labels = LabelSet::atm(vpi.range(VPIS)?, vci.range(VCIS)?);
    labels.ok_or_else(|| vpi.error("a VPI has 12 bits; lower the range"))
}

fn read_frame_relay(section: &Field) -> Result<LabelSet> {
    let [dlci, bits] = section.fields(["dlci", "dlci-bits"])?;
    let dlcis = dlci.range(DLCIS)?;
    let length = match bits.optional(|field| field.integer(10..=23))? {
        None => DlciLength::fitting(*dlcis.end()),
        Some(10) => DlciLength::Ten,
        Some(23) => DlciLength::TwentyThree,
        Some(_) => return Err(bits.error("not a size of DLCI; write 10 or 23")),
    };
    let usable = length == DlciLength::TwentyThree || *dlcis.end() <= LAST_SHORT_DLCI;
    let labels = LabelSet::frame_relay(dlcis, length).filter(|_| usable);
    labels.ok_or_else(|| {
        dlci.error(format!(
            "10-bit DLCIs end at {LAST_SHORT_DLCI}; lower the range, or set dlci-bits = 23"
        ))
    })
}

fn read_udp(section: &Field, ldp_port: u16, enabled: Families, taken: &mut Taken) -> Result<Udp> {
    let [local, remote] = section.fields(["local", "remote"])?;
    let read_end = |field: &Field| {
        let end = field.socket_address()?;
        families::require(field, Family::of(end.ip()), enabled)?;
        field.check_remote_host(end.ip())?;
        field.refuse_if(
            [0, ldp_port].contains(&end.port()),
            format_args!("data cannot use port 0, or LDP's own {ldp_port}; write another"),
        )?;
        Ok(end)
    };
    let udp = Udp {
        local: local.unique(read_end(&local)?, &mut taken.local_ends)?,
        remote: read_end(&remote)?,
    };
    remote.refuse_if(
        udp.remote.ip() == udp.local.ip(),
        "both ends have the same address; give each its own",
    )?;
    remote.refuse_if(
        udp.remote.is_ipv4() != udp.local.is_ipv4(),
        "one end is IPv4 and the other IPv6; use one family",
    )?;
    remote.unique(udp.remote.ip(), &mut taken.remote_hosts)?;
    Ok(udp)
}

/// A label space's number is part of its sessions' identity, so it is drawn from the interface's
/// name (by FNV-1a), and stays when other interfaces are added, removed or moved. If two names
/// draw the same number, the later in the alphabet takes the next free one.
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

impl Shown for Interface {
    fn shown(&self) -> Value {
        // `space` follows from the names.
        let Self {
            name,
            families,
            transport_preference,
            advertisement,
            hello_interval,
            hello_hold,
            circuits,
            space: _,
            udp,
        } = self;
        let mut table = json!({
            "name": name,
            "address-families": families.shown(),
            "transport-preference": transport_preference,
            "advertisement": advertisement,
            "hello-interval": hello_interval.shown(),
            "hello-hold": hello_hold.shown(),
            "udp": udp.map(|Udp { local, remote }| json!({ "local": local, "remote": remote })),
        });
        match circuits.as_ref().and_then(ends) {
            Some((
                LabelValue::Atm { vpi, vci },
                LabelValue::Atm {
                    vpi: last_vpi,
                    vci: last_vci,
                },
            )) => {
                table["atm"] = json!({ "vpi": [vpi, last_vpi], "vci": [vci, last_vci] });
            }
            Some((
                LabelValue::FrameRelay { dlci, length },
                LabelValue::FrameRelay { dlci: last, .. },
            )) => {
                let bits = match length {
                    DlciLength::Ten => 10,
                    DlciLength::TwentyThree => 23,
                };
                table["frame-relay"] = json!({ "dlci": [dlci, last], "dlci-bits": bits });
            }
            _ => {}
        }
        table
    }
}
