//! The kernel's devices: reading them, and making, changing and deleting ours (rtnetlink(7)).

use libc::{IFLA_GROUP, IFLA_IFNAME, IFLA_LINK, IFLA_LINKINFO, IFLA_MASTER, IFLA_MTU};
use libc::{IFLA_GSO_MAX_SEGS, IFLA_LINK_NETNSID, IFLA_NUM_RX_QUEUES, IFLA_NUM_TX_QUEUES};
use libc::{IFLA_INFO_DATA, IFLA_INFO_KIND, IFLA_INFO_SLAVE_DATA, IFLA_STATS64};
use libc::{RTM_DELLINK, RTM_DELNEIGH, RTM_GETLINK, RTM_NEWLINK};
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};

use super::kernel::{Kernel, Result, ignoring};
use crate::net::netlink::{LINK_HEADER, Message, Requests, find, number, text};
use crate::switch::PseudowireTraffic;
use crate::wire::MacAddress;

/// The group of every device that lsrd makes. Unlike an alias, a group is set in the request that
/// makes the device, so no crash leaves a device unmarked.
const GROUP: u32 = u32::from_be_bytes(*b"lsrd");
/// Devices move to this group to be deleted together, which is far quicker than one by one.
const GROUP_TO_DELETE: u32 = GROUP + 1;
pub const UP: u32 = libc::IFF_UP as u32;
pub const PROMISCUOUS: u32 = libc::IFF_PROMISC as u32;
const CARRIER: u32 = libc::IFF_LOWER_UP as u32;
const VETH_INFO_PEER: u16 = 1;
const IFLA_VLAN_ID: u16 = 1;
const IFLA_BR_MCAST_SNOOPING: u16 = 23;
const IFLA_BRPORT_FLUSH: u16 = 24;
const IFLA_BRPORT_ISOLATED: u16 = 33;

#[derive(Clone, Debug)]
pub struct Link {
    pub index: u32,
    pub name: String,
    flags: u32,
    pub mtu: u32,
    group: u32,
    kind: String,
    pub master: Option<u32>,
    /// The other end of a veth, or the device under a VLAN device, if it is in this namespace.
    other: Option<u32>,
    pub vlan: Option<u16>,
    pub is_isolated: bool,
    pub gso_max_segs: Option<u32>,
    pub traffic: PseudowireTraffic,
}

impl Link {
    pub fn read(message: &Message) -> Option<Self> {
        let get = |kind| message.attribute(LINK_HEADER, kind);
        let info = |kind| find(get(IFLA_LINKINFO)?, kind);
        let kind = info(IFLA_INFO_KIND).map(text).unwrap_or_default();
        let vlan = || find(info(IFLA_INFO_DATA)?, IFLA_VLAN_ID)?.first_chunk();
        let isolated = || find(info(IFLA_INFO_SLAVE_DATA)?, IFLA_BRPORT_ISOLATED);
        let counters = get(IFLA_STATS64).unwrap_or_default().as_chunks().0;
        let counter = |at: usize| counters.get(at).copied().map_or(0, u64::from_ne_bytes);
        let other = get(IFLA_LINK).filter(|_| get(IFLA_LINK_NETNSID).is_none());
        Some(Self {
            index: number(message.payload.get(4..)?)?,
            flags: number(message.payload.get(8..)?)?,
            name: text(get(IFLA_IFNAME)?),
            mtu: get(IFLA_MTU).and_then(number)?,
            group: get(IFLA_GROUP).and_then(number).unwrap_or(0),
            master: get(IFLA_MASTER).and_then(number),
            other: other.and_then(number),
            vlan: (vlan().filter(|_| kind == "vlan")).map(|&id| u16::from_ne_bytes(id)),
            is_isolated: isolated() == Some(&[1]),
            gso_max_segs: get(IFLA_GSO_MAX_SEGS).and_then(number),
            kind,
            // What a hidden end receives from its port is what the pseudowire sends.
            traffic: PseudowireTraffic {
                sent_packets: counter(0),
                received_packets: counter(1),
                sent_bytes: counter(2),
                received_bytes: counter(3),
            },
        })
    }

    pub fn is_ours(&self) -> bool {
        [GROUP, GROUP_TO_DELETE].contains(&self.group)
    }

    /// Whether a run was killed while it deleted this device.
    pub fn is_half_deleted(&self) -> bool {
        self.group == GROUP_TO_DELETE
    }

    pub fn is_bridge(&self) -> bool {
        self.kind == "bridge"
    }

    pub fn has(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }

    pub fn is_running(&self) -> bool {
        self.has(UP) && self.has(CARRIER)
    }

    pub fn is_paired_with(&self, other: &Self) -> bool {
        self.kind == "veth" && self.other == Some(other.index)
    }

    /// Returns the device from which this one takes its frames, as a VLAN device does.
    pub fn lower(&self) -> Option<u32> {
        (self.other).filter(|&other| self.kind != "veth" && other != self.index)
    }
}

pub fn all(kernel: &mut Kernel) -> Result<Vec<Link>> {
    kernel.dump(RTM_GETLINK, &[0; LINK_HEADER], Link::read)
}

pub fn by_name(kernel: &mut Kernel, name: &str) -> Result<Option<Link>> {
    get(kernel, |body| write_named(body, name, 0))
}

pub fn by_index(kernel: &mut Kernel, index: u32) -> Result<Option<Link>> {
    get(kernel, |body| write_header(body, index, 0, 0))
}

fn get(kernel: &mut Kernel, body: impl FnOnce(&mut Requests)) -> Result<Option<Link>> {
    match kernel.get(RTM_GETLINK, body, Link::read) {
        Err(refused) if refused.code == libc::ENODEV => Ok(None),
        outcome => outcome,
    }
}

/// Makes a veth pair. Its port is up, and its hidden end is down, so the port has no carrier.
pub fn add_pair(kernel: &mut Kernel, port: &str, hidden: &str) -> Result<()> {
    let end = |body: &mut Requests, name, flags| {
        write_named(body, name, flags);
        // The default is a queue for each CPU, which a veth does not need.
        let numbers = [
            (IFLA_GROUP, GROUP),
            (IFLA_NUM_TX_QUEUES, 1),
            (IFLA_NUM_RX_QUEUES, 1),
        ];
        (numbers.iter()).for_each(|(kind, value)| body.attribute(*kind, &value.to_ne_bytes()));
    };
    let added = kernel.change(RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, |body| {
        end(body, port, UP);
        write_kind(body, "veth", |data| {
            data.nest(VETH_INFO_PEER, |peer| end(peer, hidden, 0));
        });
    });
    added.map_err(|refused| refused.while_trying(&format!("make {port}"), "veth"))
}

/// Makes a bridge. It does not snoop, since that would hold back a customer's multicast frames.
pub fn add_bridge(kernel: &mut Kernel, name: &str) -> Result<()> {
    let added = kernel.change(RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, |body| {
        write_named(body, name, UP);
        body.attribute(IFLA_GROUP, &GROUP.to_ne_bytes());
        write_kind(body, "bridge", |data| {
            data.attribute(IFLA_BR_MCAST_SNOOPING, &[0])
        });
    });
    added.map_err(|refused| refused.while_trying(&format!("make {name}"), "bridge"))
}

/// Deletes devices of ours. A veth takes its other end with it.
pub fn delete<'a>(kernel: &mut Kernel, links: impl IntoIterator<Item = &'a Link>) -> Result<()> {
    for link in links {
        ignoring(libc::ENODEV, link.set(kernel, IFLA_GROUP, GROUP_TO_DELETE))?;
    }
    let deleted = kernel.change(RTM_DELLINK, 0, |body| {
        write_header(body, 0, 0, 0);
        body.attribute(IFLA_GROUP, &GROUP_TO_DELETE.to_ne_bytes());
    });
    ignoring(libc::ENODEV, deleted)
}

/// The changes to a device. Those that set a value send nothing if the device has that value.
impl Link {
    pub fn set_flag(&self, kernel: &mut Kernel, flag: u32, is_set: bool) -> Result<()> {
        match self.has(flag) == is_set {
            true => Ok(()),
            false => self.change(kernel, (if is_set { flag } else { 0 }, flag), |_| {}),
        }
    }

    pub fn set_mtu(&self, kernel: &mut Kernel, mtu: u32) -> Result<()> {
        self.replace(kernel, IFLA_MTU, Some(self.mtu), mtu)
    }

    pub fn set_master(&self, kernel: &mut Kernel, master: Option<&Self>) -> Result<()> {
        let index = master.map_or(0, |master| master.index);
        self.replace(kernel, IFLA_MASTER, self.master.or(Some(0)), index)
    }

    /// Has the kernel segment each large packet before this device sends it. A labelled Ethernet
    /// frame cannot be segmented later, and would be dropped at the core's link.
    pub fn segment_early(&self, kernel: &mut Kernel) -> Result<()> {
        self.replace(kernel, IFLA_GSO_MAX_SEGS, self.gso_max_segs, 1)
    }

    /// Makes this bridge port pass no frame to another isolated port.
    pub fn isolate(&self, kernel: &mut Kernel) -> Result<()> {
        self.change_bridge_port(kernel, IFLA_BRPORT_ISOLATED, &[1])
    }

    /// Has the bridge forget the addresses that it has learned on this port.
    pub fn forget_all(&self, kernel: &mut Kernel) -> Result<()> {
        self.change_bridge_port(kernel, IFLA_BRPORT_FLUSH, &[])
    }

    /// Has the bridge forget an address, if it has learned the address on this port.
    pub fn forget(&self, kernel: &mut Kernel, address: MacAddress) -> Result<()> {
        let deleted = kernel.change(RTM_DELNEIGH, 0, |body| {
            body.put(&[libc::AF_BRIDGE as u8, 0, 0, 0]);
            body.put(&self.index.to_ne_bytes());
            body.put(&[0, 0, libc::NTF_MASTER, 0]);
            body.attribute(libc::NDA_LLADDR, &address.0);
        });
        ignoring(libc::ENOENT, deleted)
    }

    fn change_bridge_port(&self, kernel: &mut Kernel, kind: u16, value: &[u8]) -> Result<()> {
        self.change(kernel, (0, 0), |body| {
            body.nest(IFLA_LINKINFO, |info| {
                info.nest(IFLA_INFO_SLAVE_DATA, |data| data.attribute(kind, value));
            });
        })
    }

    fn replace(&self, kernel: &mut Kernel, kind: u16, old: Option<u32>, new: u32) -> Result<()> {
        match old == Some(new) {
            true => Ok(()),
            false => self.set(kernel, kind, new),
        }
    }

    fn set(&self, kernel: &mut Kernel, kind: u16, value: u32) -> Result<()> {
        self.change(kernel, (0, 0), |body| {
            body.attribute(kind, &value.to_ne_bytes())
        })
    }

    fn change(
        &self,
        kernel: &mut Kernel,
        (flags, mask): (u32, u32),
        attributes: impl FnOnce(&mut Requests),
    ) -> Result<()> {
        let changed = kernel.change(RTM_NEWLINK, 0, |body| {
            write_header(body, self.index, flags, mask);
            attributes(body);
        });
        changed.map_err(|refused| refused.while_trying(&format!("change {}", self.name), ""))
    }
}

/// Writes a `struct ifinfomsg`.
fn write_header(body: &mut Requests, index: u32, flags: u32, mask: u32) {
    body.put([0, index, flags, mask].map(u32::to_ne_bytes).as_flattened());
}

fn write_named(body: &mut Requests, name: &str, flags: u32) {
    write_header(body, 0, flags, flags);
    body.text_attribute(IFLA_IFNAME, name);
}

fn write_kind(body: &mut Requests, kind: &str, data: impl FnOnce(&mut Requests)) {
    body.nest(IFLA_LINKINFO, |info| {
        info.text_attribute(IFLA_INFO_KIND, kind);
        info.nest(IFLA_INFO_DATA, data);
    });
}
