//! Which peers are neighbors on which interface, and so may be sent labelled packets there.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use ipnet::IpNet;

use super::devices::Devices;
use super::peer::{Link, Peer};
use crate::config::Config;
use crate::net::is_link_local_v6;
use crate::wire::LdpId;

/// An interface, a peer, and our label space toward that peer.
type Key = (Arc<str>, LdpId, u16);

/// What shows that a peer is a neighbor on an interface.
enum Evidence {
    /// The peer's link Hellos come from these addresses.
    LinkHellos(Vec<IpAddr>),
    /// The peer is a targeted one, and the interface is a multipoint tunnel with these subnets.
    TargetedHellos(Arc<[IpNet]>),
}

#[derive(Default)]
pub struct Links {
    adjacencies: Vec<Link>,
    neighbors: BTreeMap<Key, Evidence>,
}

impl Links {
    /// The caller must then call `update`.
    pub fn set_adjacencies(&mut self, adjacencies: Vec<Link>) {
        self.adjacencies = adjacencies;
    }

    /// Derives the neighbors again, and returns whether any has been lost.
    ///
    /// A targeted adjacency counts only on multipoint tunnels. On a link that carries multicast, a
    /// peer that sends no Hello does not run LDP, and would drop labelled packets.
    pub fn update(&mut self, config: &Config, devices: &Devices) -> bool {
        let old = std::mem::take(&mut self.neighbors);
        for link in &self.adjacencies {
            if let Some(interface) = &link.interface {
                let entry = self
                    .neighbors
                    .entry((interface.clone(), link.peer, link.space));
                if let Evidence::LinkHellos(sources) =
                    entry.or_insert(Evidence::LinkHellos(Vec::new()))
                {
                    sources.push(link.source);
                }
            }
        }
        let tunnels = devices.multipoint_tunnels();
        for tunnel in tunnels.filter(|it| config.interface(&it.name).is_some()) {
            // Peers may have the same link-local address on other links (RFC 7552 8).
            let subnets = tunnel.addresses.iter().copied();
            let subnets = Arc::from_iter(subnets.filter(|net| !is_link_local_v6(net.addr())));
            for link in self
                .adjacencies
                .iter()
                .filter(|it| is_wanted_target(it, config))
            {
                let entry = self
                    .neighbors
                    .entry((tunnel.name.clone(), link.peer, link.space));
                entry.or_insert_with(|| Evidence::TargetedHellos(Arc::clone(&subnets)));
            }
        }
        old.keys().any(|key| !self.neighbors.contains_key(key))
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.neighbors.keys()
    }

    /// The neighbors on `interface`, in order, from the LSR Id `first` onward.
    fn on(&self, interface: &Arc<str>, first: Ipv4Addr) -> impl Iterator<Item = (&Key, &Evidence)> {
        let first = LdpId {
            lsr: first,
            space: 0,
        };
        let onward = self.neighbors.range((interface.clone(), first, 0)..);
        onward.take_while(move |((name, ..), _)| name == interface)
    }

    pub fn has_neighbor(&self, interface: &Arc<str>, lsr: Ipv4Addr) -> bool {
        let found = self.on(interface, lsr).next();
        found.is_some_and(|((_, peer, _), _)| peer.lsr == lsr)
    }

    /// The peer and our label space toward it, if the interface has exactly one neighbor.
    pub fn only_neighbor(&self, interface: &Arc<str>) -> Option<(LdpId, u16)> {
        let mut all = self.on(interface, Ipv4Addr::UNSPECIFIED);
        let (&(_, peer, space), _) = all.next()?;
        all.next().is_none().then_some((peer, space))
    }

    /// Whether the peer can be the neighbor that has this gateway address on the interface.
    ///
    /// A targeted peer can be that only inside the tunnel's subnet. An address outside it is on
    /// another of the peer's interfaces, and so does not show that the peer runs LDP on the tunnel.
    pub fn leads_to(&self, interface: &Arc<str>, gateway: IpAddr, peer: &Peer) -> bool {
        match self.evidence(interface, peer) {
            Some(Evidence::LinkHellos(_)) => true,
            Some(Evidence::TargetedHellos(subnets)) => {
                subnets.iter().any(|it| it.contains(&gateway))
            }
            None => false,
        }
    }

    /// Whether this peer's link Hellos on the interface come from `address`.
    pub fn is_source_of(&self, interface: &Arc<str>, address: IpAddr, peer: &Peer) -> bool {
        (self.evidence(interface, peer)).is_some_and(|it| it.has_source(address))
    }

    /// Whether any link Hellos on the interface come from `address`.
    pub fn is_source(&self, interface: &Arc<str>, address: IpAddr) -> bool {
        (self.on(interface, Ipv4Addr::UNSPECIFIED)).any(|(_, it)| it.has_source(address))
    }

    fn evidence(&self, interface: &Arc<str>, peer: &Peer) -> Option<&Evidence> {
        self.neighbors
            .get(&(interface.clone(), peer.id, peer.space))
    }
}

impl Evidence {
    fn has_source(&self, address: IpAddr) -> bool {
        matches!(self, Self::LinkHellos(sources) if sources.contains(&address))
    }
}

/// Whether this is a targeted adjacency that the operator has asked for or accepted. An adjacency
/// that only protects a session says nothing about tunnels.
fn is_wanted_target(link: &Link, config: &Config) -> bool {
    link.interface.is_none() && config.wants_targeted_hellos(link.source)
}
