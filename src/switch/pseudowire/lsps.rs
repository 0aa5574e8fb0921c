//! The LSP to each peer of a pseudowire, which is the ingress entry of the peer's host route.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use super::{PseudowireDriver, TransportFault};
use crate::switch::{Entry, Forwarding, Key, Out, VcTable};
use crate::wire::{LABEL_SIZE, Label, Prefix, UNLIMITED_MTU};

#[derive(Default)]
pub struct Lsps {
    by_peer: BTreeMap<Ipv4Addr, Lsp>,
    /// The peers whose LSPs the driver has yet to be given.
    outdated: BTreeSet<Ipv4Addr>,
}

#[derive(Default)]
struct Lsp {
    to: Forwarding,
    /// The next hop with the least room, or None while there is no LSP.
    narrowest: Option<Room>,
}

/// The MTU of a path, and how much of it the LSP's own label takes.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Room {
    mtu: u32,
    label: u32,
}

impl Lsps {
    pub fn set_peers(&mut self, peers: BTreeSet<Ipv4Addr>, table: &VcTable) {
        self.by_peer.retain(|peer, _| peers.contains(peer));
        for &peer in &peers {
            let entry = table.get(Key::Ingress(Prefix::host(peer.into())));
            self.by_peer.entry(peer).or_default().to = entry.map(|it| it.to).unwrap_or_default();
        }
        self.outdated = peers;
    }

    pub fn note(&mut self, entry: &Entry) {
        if !self.by_peer.is_empty()
            && entry.from.is_none()
            && entry.fec.is_host()
            && let IpAddr::V4(peer) = entry.fec.net().addr()
            && let Some(lsp) = self.by_peer.get_mut(&peer)
        {
            lsp.to = entry.to.clone();
            self.outdated.insert(peer);
        }
    }

    /// Has the LSPs that leave by this device measured again. None stands for every device.
    pub fn note_link(&mut self, index: Option<u32>) {
        let uses_link = |out: Out| index.is_none() || out.next_hop.index == index;
        let users = (self.by_peer.iter()).filter(|(_, lsp)| lsp.to.outs().any(uses_link));
        self.outdated.extend(users.map(|(&peer, _)| peer));
    }

    /// Gives the driver the LSPs that have changed. Returns the peers whose LSP has come, gone, or
    /// changed its MTU. A mere reroute needs no work for each pseudowire.
    pub fn write(&mut self, driver: &mut dyn PseudowireDriver) -> BTreeSet<Ipv4Addr> {
        let mut peers = std::mem::take(&mut self.outdated);
        peers.retain(|&peer| {
            self.by_peer.get_mut(&peer).is_some_and(|lsp| {
                driver.set_lsp(peer, &lsp.to);
                let rooms = lsp.to.outs().map(|out| Room::of(out, driver));
                let narrowest = rooms.min_by_key(|room| room.mtu.saturating_sub(room.label));
                std::mem::replace(&mut lsp.narrowest, narrowest) != narrowest
            })
        });
        peers
    }

    pub fn reaches(&self, peer: Ipv4Addr) -> bool {
        self.room(peer).is_some()
    }

    /// Returns what keeps a packet of this size from reaching the peer.
    pub fn fault(&self, peer: Ipv4Addr, size: u32) -> Option<TransportFault> {
        let Some(Room { mtu, label }) = self.room(peer) else {
            return Some(TransportFault::NoLsp(Prefix::host(peer.into())));
        };
        let needed = size + label;
        (mtu < needed).then_some(TransportFault::NoRoom { mtu, needed })
    }

    fn room(&self, peer: Ipv4Addr) -> Option<Room> {
        self.by_peer.get(&peer)?.narrowest
    }
}

impl Room {
    fn of(out: Out, driver: &mut dyn PseudowireDriver) -> Self {
        let label = u32::from(LABEL_SIZE) * u32::from(out.label != Label::IMPLICIT_NULL);
        let link = out.next_hop.index.and_then(|index| driver.link_mtu(index));
        // The LSP MTU covers the later links too, and excludes the label (RFC 3988 2.2).
        let path = (out.mtu != UNLIMITED_MTU).then(|| u32::from(out.mtu) + label);
        let mtu = link.into_iter().chain(path).min().unwrap_or(u32::MAX);
        Self { mtu, label }
    }
}
