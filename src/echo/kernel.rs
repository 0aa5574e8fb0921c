//! Questions to the kernel about one label, link or neighbor (rtnetlink(7)).

use std::io;
use std::net::IpAddr;

use libc::{NDA_DST, NDA_LLADDR, RTA_DST, RTA_MULTIPATH, RTA_NEWDST, RTA_OIF, RTA_VIA};
use libc::{RTM_F_FIB_MATCH, RTM_GETLINK, RTM_GETNEIGH, RTM_GETROUTE, RTM_NEWNEIGH};
use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE};

use super::verdict::{Branch, LabelAction};
use crate::net::netlink::{LINK_HEADER, LOOPBACK_INDEX, ROUTE_HEADER, Requests, Socket};
use crate::net::netlink::{MPLS, family, find, hop_records, ip, number};
use crate::net::sysctl;
use crate::switch::driver::linux::PROTOCOL;
use crate::wire::Label;
use crate::wire::echo::{Protocol, StackEntry};

const NEIGHBOR_HEADER: usize = 12;
const LABEL_BITS: u8 = 20;
/// `RTNH_F_DEAD` and `RTNH_F_LINKDOWN`.
const UNUSABLE: u8 = 1 | 16;

pub struct Kernel(Socket);

pub struct Link {
    pub mtu: u16,
    /// Whether the link's neighbors have link-layer addresses that must be resolved.
    pub resolves: bool,
}

/// One next hop of a label's route.
struct MplsNextHop {
    device: u32,
    gateway: Option<IpAddr>,
    labels: Vec<Label>,
    is_usable: bool,
}

impl Kernel {
    pub fn open() -> io::Result<Self> {
        Socket::non_blocking().map(Self)
    }

    /// Returns what the kernel does with the label, whichever program made its route.
    pub fn label_action(
        &mut self,
        label: Label,
        runs_ldp: impl Fn(u32) -> bool,
    ) -> Option<LabelAction> {
        // The flag asks for the whole route, and not the next hop that one packet would take.
        let route = self.0.ask(RTM_GETROUTE, 0, |body| {
            body.put(&[MPLS, LABEL_BITS, 0, 0, 0, 0, 0, 0]);
            body.put(&RTM_F_FIB_MATCH.to_ne_bytes());
            body.attribute(RTA_DST, &StackEntry::new(label, true, 0).0.to_be_bytes());
        });
        let route = route.ok()?;
        let (header, rest) = route.split_first_chunk::<ROUTE_HEADER>()?;
        let hops = match find(rest, RTA_MULTIPATH) {
            Some(records) => hop_records(records)
                .map(|it| MplsNextHop::read(it.flags, it.link, it.attributes))
                .collect(),
            None => {
                let (flags, device) = (number(&header[8..])?, number(find(rest, RTA_OIF)?)?);
                vec![MplsNextHop::read(flags as u8, device, rest)]
            }
        };
        if (hops.iter()).all(|hop| hop.device == LOOPBACK_INDEX && hop.labels.is_empty()) {
            return Some(LabelAction::Pop);
        }
        let protocol = match header[5] {
            PROTOCOL => Protocol::LDP,
            _ => Protocol::UNKNOWN,
        };
        let branch = |mut hop: MplsNextHop| {
            if hop.labels.is_empty() {
                hop.labels.push(Label::IMPLICIT_NULL);
            }
            Branch {
                next_hop: hop.gateway,
                labels: hop.labels.iter().map(|&label| (label, protocol)).collect(),
                mtu: self.link(hop.device).map_or(0, |link| link.mtu),
                runs_ldp: runs_ldp(hop.device),
            }
        };
        let usable = hops.into_iter().filter(|hop| hop.is_usable);
        Some(LabelAction::Switch(usable.map(branch).collect()))
    }

    pub fn link(&mut self, device: u32) -> io::Result<Link> {
        let link = self.0.ask(RTM_GETLINK, 0, |body| {
            body.put([0, device, 0, 0].map(u32::to_ne_bytes).as_flattened());
        })?;
        let read = || {
            let (header, rest) = link.split_first_chunk::<LINK_HEADER>()?;
            let mtu = number(find(rest, libc::IFLA_MTU)?)?;
            Some(Link {
                mtu: mtu.try_into().unwrap_or(u16::MAX),
                resolves: number(&header[8..])? & libc::IFF_NOARP as u32 == 0,
            })
        };
        read().ok_or(io::ErrorKind::InvalidData.into())
    }

    /// The neighbor's link-layer address, if the kernel has a valid one.
    pub fn neighbor(&mut self, device: u32, address: IpAddr) -> Option<Vec<u8>> {
        let entry = self
            .0
            .ask(RTM_GETNEIGH, 0, name_neighbor(device, address, 0));
        find(entry.ok()?.get(NEIGHBOR_HEADER..)?, NDA_LLADDR).map(Vec::from)
    }

    /// Has the kernel look for the neighbor, as it would for a packet of its own.
    pub fn solicit(&mut self, device: u32, address: IpAddr) -> io::Result<()> {
        let body = name_neighbor(device, address, libc::NTF_USE);
        (self.0.ask(RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_ACK, body)).map(drop)
    }
}

impl MplsNextHop {
    fn read(flags: u8, device: u32, attributes: &[u8]) -> Self {
        let via = find(attributes, RTA_VIA).and_then(|via| via.split_first_chunk());
        let is_ip = |family| [libc::AF_INET, libc::AF_INET6].contains(&i32::from(family));
        let via = via.filter(|(family, _)| is_ip(u16::from_ne_bytes(**family)));
        let stack = find(attributes, RTA_NEWDST).and_then(StackEntry::all);
        Self {
            device,
            gateway: via.and_then(|(_, address)| ip(address)),
            labels: stack.into_iter().flatten().map(StackEntry::label).collect(),
            is_usable: flags & UNUSABLE == 0,
        }
    }
}

/// Whether the kernel takes labelled packets from this device at all.
pub fn accepts_labels(device: &str) -> bool {
    !sysctl::read(&format!("mpls/conf/{device}/input")).is_ok_and(|value| value == 0)
}

fn name_neighbor(device: u32, address: IpAddr, flags: u8) -> impl FnOnce(&mut Requests) {
    move |body| {
        body.put(&[family(address), 0, 0, 0]);
        body.put(&device.to_ne_bytes());
        body.put(&[0, 0, flags, 0]);
        body.nest(NDA_DST, |value| value.put_address(address));
    }
}
