//! The sessions that a shard knows, and which of them owns a next hop (RFC 5036 2.7).

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::devices::Devices;
use super::epochs::{Epoch, Epochs};
use super::links::Links;
use super::peer::{Link, Peer, SessionId};
use crate::config::Config;
use crate::net::{Interface, NextHop, is_link_local_v6};
use crate::runtime::table::PAGE;
use crate::switch::Forwarding;
use crate::wire::{Announcement, Families, Family, LdpId};

struct Session {
    peer: Peer,
    addresses: BTreeSet<IpAddr>,
    /// The pages of the FEC table that the peer's messages have named.
    pages: FixedBitSet,
}

/// Walks the unsolicited sessions. It borrows nothing, so the caller can send between its steps.
pub struct SessionCursor(usize);

impl SessionCursor {
    pub fn next(&mut self, peers: &Peers) -> Option<SessionId> {
        self.0 += 1;
        let &(_, session) = peers.unsolicited.get(self.0 - 1)?;
        Some(session)
    }
}

#[derive(getset::Getters)]
pub struct Peers {
    config: Arc<Config>,
    sessions: FxHashMap<SessionId, Session>,
    /// The sessions that have advertised each address. Peers choose the keys, so this is no hash map.
    owners: BTreeMap<IpAddr, SmallVec<[SessionId; 2]>>,
    links: Links,
    #[getset(get = "pub")]
    devices: Devices,
    /// Maps each stale session to its successor: the newest session of the same peer, or itself.
    stale: FxHashMap<SessionId, SessionId>,
    /// The unsolicited sessions and the epochs in which they came, oldest first.
    unsolicited: Vec<(Epoch, SessionId)>,
    pub epochs: Epochs,
}

impl Peers {
    pub fn new(config: Arc<Config>) -> Self {
        Self {
            config,
            sessions: FxHashMap::default(),
            owners: BTreeMap::new(),
            links: Links::default(),
            devices: Devices::default(),
            stale: FxHashMap::default(),
            unsolicited: Vec::new(),
            epochs: Epochs::default(),
        }
    }

    pub fn get(&self, session: SessionId) -> Option<&Peer> {
        self.sessions.get(&session).map(|session| &session.peer)
    }

    /// Returns the label space from which this peer's labels come.
    pub fn space_of(&self, session: SessionId) -> u16 {
        self.get(session).map_or(0, |peer| peer.space)
    }

    pub fn addresses_of(&self, id: LdpId, space: u16) -> impl Iterator<Item = IpAddr> {
        let is_named = move |Session { peer, .. }: &&Session| (peer.id, peer.space) == (id, space);
        let named = self.sessions.values().filter(is_named);
        named.flat_map(|session| session.addresses.iter().copied())
    }

    /// Each peer, as its newest session has it.
    pub fn all(&self) -> impl Iterator<Item = &Peer> {
        let sessions = self.sessions.iter();
        let newest = sessions.filter(|(id, _)| self.successor_of(**id) == **id);
        newest.map(|(_, session)| &session.peer)
    }

    /// The peers whose sessions do not carry this family.
    pub fn without(&self, family: Family) -> impl Iterator<Item = LdpId> {
        self.all()
            .filter_map(move |peer| (!peer.families.has(family)).then_some(peer.id))
    }

    pub fn is_lost(&self, session: SessionId) -> bool {
        !self.sessions.contains_key(&session)
    }

    /// Whether the labels that this session gave are void. A peer that only helps others to restart
    /// preserves no labels, so its labels are void as soon as its session is stale.
    pub fn is_lost_downstream(&self, session: SessionId) -> bool {
        let only_helps = |peer: &Peer| peer.restart.is_some_and(|it| it.reconnect.is_zero());
        (self.get(session)).is_none_or(|peer| self.is_stale(session) && only_helps(peer))
    }

    pub fn has_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    pub fn is_stale(&self, session: SessionId) -> bool {
        self.stale.contains_key(&session)
    }

    /// Returns the session that has taken over the labels of a stale `session` (RFC 3478 3.3).
    pub fn successor_of(&self, session: SessionId) -> SessionId {
        self.stale.get(&session).copied().unwrap_or(session)
    }

    pub fn is_unsolicited(&self, session: SessionId) -> bool {
        self.get(session).is_some_and(Peer::is_unsolicited)
    }

    /// Starts an epoch, unless nothing changes that could concern a label already given or held.
    pub(super) fn reconfigure(&mut self, config: Arc<Config>) {
        let old = std::mem::replace(&mut self.config, config);
        self.update_devices();
        if old.labels != self.config.labels
            || old.policy != self.config.policy
            || old.interfaces != self.config.interfaces
            || old.neighbors != self.config.neighbors
        {
            self.epochs.advance_for_reload();
        }
    }

    pub fn set_families(&mut self, session: SessionId, families: Families) {
        if let Some(known) = self.sessions.get_mut(&session) {
            known.peer.families = families;
            self.epochs.advance_for_reload();
        }
    }

    /// Returns the unsolicited sessions that came after `epoch`, or all of them if it is 0.
    pub fn unsolicited_since(&self, epoch: Epoch) -> SessionCursor {
        SessionCursor(self.unsolicited.partition_point(|&(came, _)| came <= epoch))
    }

    pub fn unsolicited_count(&self) -> usize {
        self.unsolicited.len()
    }

    /// Notes that the session has named the FEC at this position, which may now keep state for it.
    pub fn note_named(&mut self, session: SessionId, position: usize) {
        if let Some(known) = self.sessions.get_mut(&session) {
            known.pages.grow_and_insert(position / PAGE);
        }
    }

    pub(super) fn attach(&mut self, session: SessionId, peer: Peer) {
        if peer.is_unsolicited() {
            let epoch = self.epochs.advance();
            self.unsolicited.push((epoch, session));
        }
        let known = Session {
            peer,
            addresses: BTreeSet::new(),
            pages: FixedBitSet::new(),
        };
        self.sessions.insert(session, known);
        self.find_successors();
    }

    fn find_successors(&mut self) {
        if self.stale.is_empty() {
            return;
        }
        let key = |peer: &Peer| (peer.id, peer.space);
        let mut newest = FxHashMap::default();
        for (&session, Session { peer, .. }) in &self.sessions {
            if peer.is_unsolicited() {
                let successor = newest.entry(key(peer)).or_insert(session);
                *successor = session.max(*successor);
            }
        }
        for (old, successor) in &mut self.stale {
            *successor = newest[&key(&self.sessions[old].peer)];
        }
    }

    /// Makes a session stale: it keeps the labels that it has, and is offered no new ones.
    pub(super) fn suspend(&mut self, session: SessionId) {
        if !self.is_unsolicited(session) {
            return;
        }
        self.unsolicited.retain(|&(_, other)| other != session);
        self.stale.insert(session, session);
        self.find_successors();
        // An LSP that is leaving this peer must hear of it, and stop waiting for its retry timer.
        self.epochs.advance();
        // Without graceful restart of our own, such a session is about to be detached anyway.
        if self.config.graceful_restart.enabled && self.is_lost_downstream(session) {
            for address in self.sessions[&session].addresses.clone() {
                self.drop_address(session, address);
            }
            self.epochs.advance_for_loss(None);
        }
    }

    pub(super) fn detach(&mut self, session: SessionId) {
        let Some(Session {
            peer,
            addresses,
            pages,
            ..
        }) = self.sessions.remove(&session)
        else {
            return;
        };
        for address in addresses {
            self.remove_owner(address, session);
        }
        self.stale.remove(&session);
        self.find_successors();
        self.unsolicited.retain(|&(_, other)| other != session);
        // An on-demand peer has labels only for FECs that it named. If it was a next hop, the change
        // of routes causes a full sweep.
        let pages = (!peer.is_unsolicited()).then_some(&pages);
        self.epochs.advance_for_loss(pages);
    }

    pub fn announce(&mut self, session: SessionId, announcement: Announcement) {
        if let Some(Session { peer, .. }) = self.sessions.get_mut(&session) {
            peer.capabilities.apply(announcement);
        }
    }

    /// Returns false if the peer has too many addresses already. An IPv4-mapped address is ignored
    /// (RFC 7552 7.1).
    pub fn add_address(&mut self, session: SessionId, address: IpAddr) -> bool {
        if let Some(Session { addresses, .. }) = self.sessions.get_mut(&session)
            && address.to_canonical() == address
            && !addresses.contains(&address)
        {
            if addresses.len() >= self.config.limits.addresses {
                return false;
            }
            addresses.insert(address);
            self.owners.entry(address).or_default().push(session);
        }
        true
    }

    /// Removes the address from this session, and from the same peer's stale sessions.
    pub fn remove_address(&mut self, session: SessionId, address: IpAddr) {
        for owner in self.owners.get(&address).cloned().unwrap_or_default() {
            if self.successor_of(owner) == session {
                self.drop_address(owner, address);
            }
        }
    }

    fn drop_address(&mut self, session: SessionId, address: IpAddr) {
        if let Some(Session { addresses, .. }) = self.sessions.get_mut(&session)
            && addresses.remove(&address)
        {
            self.remove_owner(address, session);
        }
    }

    fn remove_owner(&mut self, address: IpAddr, session: SessionId) {
        if let Some(owners) = self.owners.get_mut(&address) {
            owners.retain(|owner| *owner != session);
            if owners.is_empty() {
                self.owners.remove(&address);
            }
        }
    }

    pub fn set_links(&mut self, links: Vec<Link>) {
        self.links.set_adjacencies(links);
        self.update_devices();
    }

    pub fn set_interfaces(&mut self, interfaces: Arc<[Interface]>) {
        self.devices.set_interfaces(interfaces);
        self.update_devices();
    }

    pub fn set_closed_inputs(&mut self, names: Arc<[Arc<str>]>) {
        self.devices.set_closed_inputs(names);
        self.update_devices();
    }

    fn update_devices(&mut self) {
        // No route need change, and yet a pinned LSP may be using a link that is lost.
        if self.links.update(&self.config, &self.devices) {
            self.epochs.advance();
        }
        let inbound = |this: &Self| {
            let peers = this.sessions.values().map(|session| &session.peer);
            Vec::from_iter(peers.map(|peer| this.devices.inbound(peer).clone()))
        };
        let before = inbound(self);
        self.devices.update(&self.config, self.links.keys());
        if inbound(self) != before {
            self.epochs.advance_for_inbound_change();
        }
    }

    /// Whether this LSR has an adjacency on the link to `next_hop`, with or without a session.
    pub fn is_adjacent(&self, lsr: Ipv4Addr, next_hop: &NextHop) -> bool {
        self.links.has_neighbor(&next_hop.interface, lsr)
    }

    /// Whether LDP runs in this family on the link to `next_hop`.
    pub fn runs_ldp(&self, next_hop: &NextHop, family: Family) -> bool {
        let interface = self.config.interface(&next_hop.interface);
        interface.is_some_and(|interface| interface.families.has(family))
    }

    /// The owner of `next_hop`, if both its session and the link carry this family's labels.
    pub fn carrier(&self, next_hop: &NextHop, family: Family) -> Option<(SessionId, &Peer)> {
        let is_open = self.devices.obstacle_to(next_hop, family).is_none();
        let owner = self.owner(next_hop).filter(|_| is_open);
        owner.filter(|(_, peer)| peer.families.has(family) && self.runs_ldp(next_hop, family))
    }

    /// Whether the session's peer is one of the path's next hops.
    pub fn is_on_path(&self, session: SessionId, path: &Forwarding) -> bool {
        let mut owners = path.outs().filter_map(|out| self.owner(out.next_hop));
        owners.any(|(owner, _)| owner == session)
    }

    /// The session of the peer that `next_hop` leads to.
    pub fn owner(&self, next_hop: &NextHop) -> Option<(SessionId, &Peer)> {
        match next_hop.gateway {
            Some(gateway) => self.owner_of(gateway, &next_hop.interface),
            None => self.far_end_of(&next_hop.interface),
        }
    }

    /// The session that advertised this address, and is a neighbor on the link to it. The link
    /// tells apart peers that have the same link-local address (RFC 7552 8). If two such peers are
    /// on the same link, the owner is the peer whose Hellos on that link come from the address.
    fn owner_of(&self, gateway: IpAddr, interface: &Arc<str>) -> Option<(SessionId, &Peer)> {
        let owners = self.owners.get(&gateway)?.iter();
        let owners = owners.map(|&session| self.successor_of(session));
        let peers = owners.filter_map(|session| Some((session, self.get(session)?)));
        let is_source = |peer| self.links.is_source_of(interface, gateway, peer);
        let (session, peer) = peers
            .filter(|(_, peer)| self.links.leads_to(interface, gateway, peer))
            .max_by_key(|&(session, peer)| (is_source(peer), session))?;
        // The peer whose Hellos come from the address may have no session yet.
        let is_anothers = is_link_local_v6(gateway)
            && !is_source(peer)
            && self.links.is_source(interface, gateway);
        (!is_anothers).then_some((session, peer))
    }

    /// The newest session of the one peer whose Hellos arrive on a point-to-point link.
    fn far_end_of(&self, interface: &Arc<str>) -> Option<(SessionId, &Peer)> {
        let neighbor = self.links.only_neighbor(interface)?;
        let sessions = self.sessions.iter().map(|(&id, it)| (id, &it.peer));
        sessions
            .filter(|&(id, peer)| (peer.id, peer.space) == neighbor && !self.is_lost_downstream(id))
            .max_by_key(|&(id, _)| id)
    }
}
