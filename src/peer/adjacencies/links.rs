//! Which link channel belongs to which interface, and by which path its Hellos travel.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use super::ChannelId;
use crate::config::{self, Config};
use crate::net::{Arrival, Interface, Path, all_routers, is_link_local_v6};
use crate::wire::Family;

/// Finds a link channel by its interface's name, or by the way that a Hello arrived.
#[derive(Default)]
pub struct LinkIndex {
    numbers: BTreeMap<Arc<str>, usize>,
    last_number: usize,
    /// The channels that are open.
    open: BTreeMap<LinkAddress, ChannelId>,
}

/// What tells one link's Hellos from another's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum LinkAddress {
    /// The all-routers group on the kernel interface with this index.
    Group(u32, Family),
    /// The local and the remote end of a virtual link.
    Ends(IpAddr, IpAddr),
}

impl From<Path> for LinkAddress {
    fn from(path: Path) -> Self {
        match path {
            Path::Multicast { interface, source } => Self::Group(interface, Family::of(source)),
            Path::Unicast { destination, .. } => Self::Ends(path.source(), destination),
        }
    }
}

impl LinkIndex {
    /// Numbers the interfaces that are new in `config`, and forgets those that are gone from it.
    pub fn configure(&mut self, config: &Config) {
        (self.numbers).retain(|name, _| config.interface(name).is_some());
        for interface in &config.interfaces {
            if !self.numbers.contains_key(&interface.name) {
                self.last_number += 1;
                (self.numbers).insert(interface.name.clone(), self.last_number);
            }
        }
    }

    /// The IDs of a configured interface in both families, whether or not it has both channels.
    pub fn ids(&self, name: &str) -> impl Iterator<Item = ChannelId> + use<> {
        let number = self.numbers.get(name).copied().into_iter();
        number.flat_map(|number| Family::ALL.map(|family| ChannelId::Link(number, family)))
    }

    pub fn open(&mut self, path: Path, id: ChannelId) {
        self.open.insert(path.into(), id);
    }

    pub fn close(&mut self, path: Path) {
        self.open.remove(&path.into());
    }

    pub fn get(&self, address: LinkAddress) -> Option<ChannelId> {
        self.open.get(&address).copied()
    }

    /// The link over which a datagram arrived. On a kernel interface only multicast counts, since
    /// no router forwards it (RFC 5036 5.1).
    pub fn of_arrival(&self, arrival: Arrival) -> Option<ChannelId> {
        let (local, family) = (arrival.destination, Family::of(arrival.destination));
        self.get(match local == all_routers(family) {
            true => LinkAddress::Group(arrival.interface?, family),
            false => LinkAddress::Ends(local, arrival.source),
        })
    }
}

/// The path that an interface offers to Hellos of `family`. `in_use` is the channel's present path.
pub fn path(
    configured: &config::Interface,
    interface: &Interface,
    family: Family,
    in_use: Option<Path>,
) -> Option<Path> {
    match &configured.udp {
        _ if !interface.up => None,
        Some(udp) => Some(Path::Unicast {
            source: udp.local.ip(),
            destination: udp.remote.ip(),
        }),
        None => Some(Path::Multicast {
            interface: interface.index?,
            source: match family {
                Family::Ipv4 => family.unspecified(),
                Family::Ipv6 => link_local(interface, in_use.map(Path::source))?,
            },
        }),
    }
}

/// Picks a link-local address. The address in use is kept for as long as the interface has it.
fn link_local(interface: &Interface, in_use: Option<IpAddr>) -> Option<IpAddr> {
    let addresses = interface.addresses.iter().map(|net| net.addr());
    addresses
        .filter(|&address| is_link_local_v6(address))
        .min_by_key(|&address| Some(address) != in_use)
}
