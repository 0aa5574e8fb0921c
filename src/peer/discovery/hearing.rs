//! Receiving Hellos, and deciding which are acceptable (RFC 5036 3.5.2.1, RFC 7552 5 and 6).

use std::net::IpAddr;

use super::Discovery;
use super::adjacency::Heard;
use super::channel::{ChannelId, ELSEWHERE, Heading, Role, TARGETED};
use super::rejection::Rejection;
use crate::net::{Arrival, GTSM_TTL, all_routers, is_link_local_v6};
use crate::peer::{Cause, SessionKey};
use crate::wire::{Body, Family, LdpId, Pdu, Prefix};

impl Discovery {
    pub(super) fn hear(&mut self, datagram: &[u8], arrival: Arrival) {
        let (channel, peer, why) = match self.parse(datagram, arrival) {
            Err(why) => (self.link_of(arrival), None, why),
            Ok(heard) => match self.accept_hello(&heard) {
                Ok(()) => return,
                Err(why) => (heard.channel, Some(heard.peer), why),
            },
        };
        let (name, space) = match (channel, channel.and_then(|id| self.channels.get(&id))) {
            (_, Some(channel)) => (channel.name.clone(), channel.space),
            (Some(_), None) => (TARGETED.into(), 0),
            (None, None) => (ELSEWHERE.into(), 0),
        };
        self.rejections
            .count(name, arrival.source, &why, &self.metrics);
        if let Some((peer, cause)) = peer.zip(why.cause()) {
            let key = SessionKey { peer, space };
            let is_unasked = matches!(why, Rejection::NotPermitted(_) | Rejection::NotRequested(_));
            if !(is_unasked && self.has_outlived_protection(key)) {
                self.registrar.turn_away(key, why.as_failure(cause));
            }
        }
    }

    fn parse(&self, datagram: &[u8], arrival: Arrival) -> Result<Heard, Rejection> {
        let mut pdu = Pdu::from_datagram(datagram)?;
        let Some(Body::Hello(hello)) = pdu.next().transpose()?.map(|message| message.body) else {
            return Err(Rejection::NotHello);
        };
        let channel = match hello.targeted {
            true if arrival.destination.is_multicast() => return Err(Rejection::TargetedToGroup),
            true => Some(ChannelId::Target(arrival.source)),
            false => self.link_of(arrival),
        };
        Ok(Heard {
            peer: pdu.sender,
            transport_address: hello
                .transport_address_in(Family::of(arrival.source))
                .unwrap_or(arrival.source),
            hello,
            arrival,
            channel,
        })
    }

    /// On a kernel interface only multicast counts, since no router forwards it (RFC 5036 5.1).
    fn link_of(&self, arrival: Arrival) -> Option<ChannelId> {
        let (local, remote) = (arrival.destination, arrival.source);
        let heading = match local == all_routers(Family::of(local)) {
            true => Heading::Group(arrival.interface?, Family::of(local)),
            false => Heading::Ends { local, remote },
        };
        self.links.get(&heading).copied()
    }

    fn accept_hello(&mut self, heard: &Heard) -> Result<(), Rejection> {
        let id = heard.channel.ok_or(Rejection::NoInterface)?;
        check_scope(heard.arrival)?;
        self.check_sender(heard)?;
        let key = SessionKey {
            peer: heard.peer,
            space: self.channels.get(&id).map_or(0, |channel| channel.space),
        };
        self.check_transport_address(heard, id, key)?;
        self.check_confirmed(heard, id, key)?;
        self.check_preference(heard, id, key)?;
        let channel = self.channels.get(&id);
        if !channel.is_some_and(|channel| channel.adjacencies.contains_key(&heard.peer)) {
            self.check_circuit(id, heard.peer)?;
            self.begin_adjacency(heard, id, key)?;
        }
        self.refresh_adjacency(heard, id, key);
        Ok(())
    }

    fn check_sender(&self, heard: &Heard) -> Result<(), Rejection> {
        let (config, source) = (&self.config, heard.arrival.source);
        if heard.peer.lsr == config.router_id {
            return Err(Rejection::OwnLsrId);
        }
        let channel = self.channels.get(&ChannelId::Target(source));
        if heard.hello.targeted && channel.is_none_or(|channel| channel.role != Role::Initiator) {
            if !heard.hello.request_targeted {
                return Err(Rejection::NotRequested(source));
            }
            let accepted = &config.discovery.accept_targeted;
            let is_accepted = accepted.permits(Prefix::host(source));
            if !is_accepted && !self.would_protect(heard.peer, source) {
                return Err(Rejection::NotPermitted(source));
            }
        }
        if config.discovery.require_password && self.password(heard.peer).is_none() {
            return Err(Rejection::NoPassword);
        }
        Ok(())
    }

    /// A label space has one transport address in each family (RFC 7552 4). It may move, but Hellos
    /// are not signed, so none can end an operational session by saying so.
    fn check_transport_address(
        &mut self,
        heard: &Heard,
        id: ChannelId,
        key: SessionKey,
    ) -> Result<(), Rejection> {
        let address = heard.transport_address;
        let is_usable = match address {
            IpAddr::V4(v4) => !v4.is_broadcast(),
            IpAddr::V6(v6) => !v6.is_unicast_link_local() && v6.to_ipv4_mapped().is_none(),
        };
        // A peer on a kernel interface must not have us connect to our own loopback.
        let misleads = address.is_loopback() && !heard.arrival.source.is_loopback();
        if !is_usable || address.is_unspecified() || address.is_multicast() || misleads {
            return Err(Rejection::BadTransportAddress(address));
        }
        if self.addresses.contains(&address) {
            return Err(Rejection::OwnTransportAddress(address));
        }
        if self.password(heard.peer).is_some() {
            self.evict_squatters(address, heard.peer);
        }
        if self.gate.clashes(address, self.password(heard.peer)) {
            return Err(Rejection::TakenTransportAddress(address));
        }
        let known = self.address_of(key, id.family());
        if known.is_some_and(|other| other != address) && !self.is_operational(key) {
            let text = format!("its transport address moved to {address}");
            self.end_adjacency(id, heard.peer, Cause::TransportAddressClash.because(text));
        }
        match self.address_of(key, id.family()) {
            Some(other) if other != address => {
                Err(Rejection::SecondTransportAddress(address, other))
            }
            _ => Ok(()),
        }
    }

    /// Anyone can name an address in a Hello. Those without a key that have made no session of it
    /// give way to an LSR that has one.
    fn evict_squatters(&mut self, address: IpAddr, claimant: LdpId) {
        if !self.gate.is_unkeyed(address) {
            return;
        }
        let family = Family::of(address);
        let holders = || {
            let neighbors = self.neighbors.iter();
            neighbors.filter(|(_, neighbor)| neighbor.address_in(family) == Some(address))
        };
        if holders().any(|(_, neighbor)| neighbor.is_operational()) {
            return;
        }
        let adjacencies = holders()
            .flat_map(|(key, neighbor)| neighbor.channels.iter().map(|&id| (id, key.peer)));
        let text = format!(
            "its transport address {address} is claimed by {claimant}, which has a password"
        );
        let failure = Cause::TransportAddressClash.because(text);
        for (id, peer) in Vec::from_iter(adjacencies) {
            self.end_adjacency(id, peer, failure.clone());
        }
    }

    /// A label of an interface's own space names a circuit, which has only one far end.
    fn check_circuit(&self, id: ChannelId, peer: LdpId) -> Result<(), Rejection> {
        let Some(channel) = self.channels.get(&id).filter(|channel| channel.space != 0) else {
            return Ok(());
        };
        let siblings = self.link_ids(&channel.name);
        let mut users = siblings.filter_map(|id| self.channels.get(&id)?.adjacencies.keys().next());
        match users.find(|&&other| other != peer) {
            Some(&other) => Err(Rejection::SecondNeighbor(other)),
            None => Ok(()),
        }
    }
}

/// IPv6 link Hellos come from a link-local address of a direct neighbor, and no other Hello has
/// such an address (RFC 7552 5.1, 5.2).
fn check_scope(arrival: Arrival) -> Result<(), Rejection> {
    let (source, destination, ttl) = (arrival.source, arrival.destination, arrival.ttl);
    match destination.is_multicast() {
        true if source.is_ipv4() => Ok(()),
        true if ttl != GTSM_TTL => Err(Rejection::HopLimit(ttl)),
        true if !is_link_local_v6(source) => Err(Rejection::NotLinkLocal(source)),
        true => Ok(()),
        false if is_link_local_v6(source) => Err(Rejection::LinkLocal(source)),
        false if is_link_local_v6(destination) => Err(Rejection::LinkLocal(destination)),
        false => Ok(()),
    }
}
