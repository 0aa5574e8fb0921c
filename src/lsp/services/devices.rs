//! What the configured interfaces can carry: whether labels can cross them, and how large a packet
//! may be (RFC 3988).

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smart_default::SmartDefault;

use super::peer::Peer;
use crate::config::Config;
use crate::net::{Interface, Medium, NextHop};
use crate::switch::{Forwarding, Out, hop_mtu};
use crate::wire::{Family, LABEL_SIZE, LdpId, UNLIMITED_MTU};

/// Why no label may cross an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// The device carries only IP.
    NoMpls,
    /// The link has no room for a label beside the smallest packet that the family must carry.
    TooNarrow,
    /// The interface drops labelled packets that arrive, and the driver may not change that.
    InputClosed,
}

#[derive(Clone, Copy, PartialEq)]
struct Device {
    is_down: bool,
    mtu: u16,
    carries_mpls: bool,
    is_closed: bool,
}

impl Device {
    /// What is assumed of a device until routing reports it.
    const UNKNOWN: Self = Self {
        is_down: false,
        mtu: UNLIMITED_MTU,
        carries_mpls: true,
        is_closed: false,
    };

    fn obstacle(self, family: Family) -> Option<Obstacle> {
        let is_narrow = self.mtu < family.least_mtu() + LABEL_SIZE;
        (!self.carries_mpls)
            .then_some(Obstacle::NoMpls)
            .or(is_narrow.then_some(Obstacle::TooNarrow))
    }
}

/// What the links to one peer, taken together, mean for the labels that it is given.
#[derive(Clone, PartialEq)]
pub struct Inbound {
    /// For each family, an interface that keeps labels from the peer.
    ipv4_obstacle: Option<(Arc<str>, Obstacle)>,
    ipv6_obstacle: Option<(Arc<str>, Obstacle)>,
    widest_mtu: u16,
}

impl Inbound {
    /// A peer can see for itself that a link carries no labels, so one usable link is enough. The
    /// peer cannot see that MPLS input is off at our end, so that must be on for all links.
    fn of(links: &[(&Arc<str>, Device)]) -> Self {
        let obstacle = |family| {
            let closed = links.iter().find(|(_, it)| it.is_closed && it.carries_mpls);
            let unusable = || {
                let &(name, device) = links.first()?;
                let all = links.iter().all(|(_, it)| it.obstacle(family).is_some());
                Some((name.clone(), device.obstacle(family).filter(|_| all)?))
            };
            (closed.map(|&(name, _)| (name.clone(), Obstacle::InputClosed))).or_else(unusable)
        };
        let mtus = links.iter().map(|(_, device)| device.mtu);
        Self {
            ipv4_obstacle: obstacle(Family::Ipv4),
            ipv6_obstacle: obstacle(Family::Ipv6),
            widest_mtu: mtus.max().unwrap_or(UNLIMITED_MTU),
        }
    }
}

#[derive(SmartDefault)]
pub struct Devices {
    /// All interfaces as routing last told them, since a reload may configure any of them.
    interfaces: Option<Arc<[Interface]>>,
    closed_inputs: Arc<[Arc<str>]>,
    configured: FxHashMap<Arc<str>, Device>,
    /// The key is the peer and our label space toward it.
    inbound: FxHashMap<(LdpId, u16), Inbound>,
    /// The `Inbound` of a peer that has no link adjacency, whose packets may come by any interface.
    #[default(Inbound::of(&[]))]
    remote: Inbound,
    /// Whether all links have the same MTU and no obstacle, so that most look-ups can be skipped.
    #[default(true)]
    is_uniform: bool,
}

impl Devices {
    /// The caller must then call `update`.
    pub fn set_interfaces(&mut self, interfaces: Arc<[Interface]>) {
        self.interfaces = Some(interfaces);
    }

    /// The caller must then call `update`.
    pub fn set_closed_inputs(&mut self, names: Arc<[Arc<str>]>) {
        self.closed_inputs = names;
    }

    pub fn multipoint_tunnels(&self) -> impl Iterator<Item = &Interface> {
        let all = self.interfaces.iter().flat_map(|all| all.iter());
        all.filter(|interface| interface.medium == Medium::Multipoint)
    }

    pub fn is_multipoint(&self, name: &str) -> bool {
        self.multipoint_tunnels().any(|it| *it.name == *name)
    }

    /// Derives everything again. `links` are the links on which each peer is a neighbor.
    pub fn update<'a>(
        &mut self,
        config: &Config,
        links: impl Iterator<Item = &'a (Arc<str>, LdpId, u16)>,
    ) {
        let known = self.interfaces.iter().flat_map(|all| all.iter());
        let known = FxHashMap::from_iter(known.map(|interface| (&interface.name, interface)));
        let device = |name| {
            let interface = known.get(name)?;
            let mtu = interface.mtu.and_then(|mtu| mtu.try_into().ok());
            Some(Device {
                is_down: !interface.up,
                mtu: mtu.unwrap_or(UNLIMITED_MTU),
                carries_mpls: interface.carries_mpls,
                is_closed: self.closed_inputs.contains(name),
            })
        };
        let names = config.interfaces.iter().map(|interface| &interface.name);
        self.configured = (names.filter_map(|name| Some((name.clone(), device(name)?)))).collect();

        let widest = self.configured.values().map(|device| device.mtu).max();
        self.remote.widest_mtu = widest.unwrap_or(UNLIMITED_MTU);
        self.is_uniform = self.configured.values().all(|device| {
            let is_open = |&family: &Family| device.obstacle(family).is_none();
            Some(device.mtu) == widest && !device.is_closed && Family::ALL.iter().all(is_open)
        });
        let mut by_peer = FxHashMap::<_, Vec<_>>::default();
        for (name, peer, space) in links {
            let link = self.configured.get(name).map(|&device| (name, device));
            by_peer.entry((*peer, *space)).or_default().extend(link);
        }
        by_peer.retain(|_, links| !links.is_empty());
        let inbound = by_peer
            .iter()
            .map(|(&key, links)| (key, Inbound::of(links)));
        self.inbound = inbound.collect();
    }

    fn device(&self, next_hop: &NextHop) -> Device {
        let device = self.configured.get(&next_hop.interface);
        device.copied().unwrap_or(Device::UNKNOWN)
    }

    /// Whether this is a configured interface that has no carrier, or a device that is gone.
    pub fn is_down(&self, next_hop: &NextHop) -> bool {
        let is_gone = |all: &[Interface]| all.iter().all(|it| it.name != next_hop.interface);
        match self.configured.get(&next_hop.interface) {
            Some(device) => device.is_down,
            None => self.interfaces.as_deref().is_some_and(is_gone),
        }
    }

    pub fn link_mtu(&self, next_hop: &NextHop) -> u16 {
        self.device(next_hop).mtu
    }

    pub fn obstacle_to(&self, next_hop: &NextHop, family: Family) -> Option<Obstacle> {
        self.device(next_hop).obstacle(family)
    }

    pub fn inbound(&self, peer: &Peer) -> &Inbound {
        let inbound = self.inbound.get(&(peer.id, peer.space));
        inbound.unwrap_or(&self.remote)
    }

    pub fn obstacle_from(&self, peer: &Peer, family: Family) -> Option<&(Arc<str>, Obstacle)> {
        let inbound = (!self.is_uniform).then(|| self.inbound(peer))?;
        match family {
            Family::Ipv4 => inbound.ipv4_obstacle.as_ref(),
            Family::Ipv6 => inbound.ipv6_obstacle.as_ref(),
        }
    }

    /// The LSP MTU of RFC 3988 2.3, if it is less than a link of this MTU can carry under a label.
    fn lsp_mtu_below(&self, link_mtu: u16, to: &Forwarding) -> Option<u16> {
        let of = |out: Out| out.mtu.min(hop_mtu(self.link_mtu(out.next_hop), out.label));
        let least = to.outs().map(of).min()?;
        (least < link_mtu.saturating_sub(LABEL_SIZE)).then_some(least)
    }

    /// The LSP MTU, if the peer could send a packet that exceeds it. RFC 3988 2.3 has it sent in
    /// every Mapping, but a peer that gets none takes the MTU of its own link, to the same effect.
    pub fn mtu_to_signal(&self, to: &Forwarding, peer: &Peer) -> Option<u16> {
        if self.is_uniform && to.mtu() == UNLIMITED_MTU {
            return None;
        }
        self.lsp_mtu_below(self.inbound(peer).widest_mtu, to)
    }

    /// The LSP MTU, if any link of this router is wider.
    pub fn narrow_mtu(&self, to: &Forwarding) -> Option<u16> {
        self.lsp_mtu_below(self.remote.widest_mtu, to)
    }
}
