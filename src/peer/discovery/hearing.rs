//! Receiving Hellos, and the adjacencies that they make (RFC 5036 3.5.2.1, 2.5.5).

use std::net::IpAddr;
use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use super::channel::{Adjacency, Channel, ChannelId, ELSEWHERE, Heading, Role, TARGETED};
use super::rejection::Rejection;
use super::{Discovery, Timer};
use crate::config::Limit;
use crate::events::Kind;

use crate::net::{Arrival, GTSM_TTL, Path, all_routers, is_link_local_v6};
use crate::peer::session::Ending;
use crate::peer::{Cause, Failure, SessionKey};
use crate::wire::{Body, Families, Family, Hello, LdpId, Pdu, Preference, Prefix};

/// Every shard gets the whole list of links, so changes that touch no session are gathered.
const LINKS_PAUSE: Duration = Duration::from_millis(250);

/// A well-formed Hello, and how it came.
struct Heard {
    peer: LdpId,
    hello: Hello,
    arrival: Arrival,
    transport_address: IpAddr,
    /// `None` for a link Hello from where LDP does not run.
    channel: Option<ChannelId>,
}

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
        (self.rejections).count(name, arrival.source, &why, &self.metrics);
        if let Some((peer, cause)) = peer.zip(why.cause()) {
            let failure = why.as_failure(cause);
            (self.registrar).turn_away(SessionKey { peer, space }, failure);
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
        self.check_preference(heard, key)?;
        let channel = self.channels.get(&id);
        if !channel.is_some_and(|channel| channel.adjacencies.contains_key(&heard.peer)) {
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
            let is_accepted = config
                .discovery
                .accept_targeted
                .permits(Prefix::host(source));
            if !is_accepted && !self.would_protect(heard.peer, source) {
                return Err(Rejection::NotPermitted(source));
            }
        }
        if config.discovery.require_password && self.password(heard.peer).is_none() {
            return Err(Rejection::NoPassword);
        }
        Ok(())
    }

    /// RFC 7552 6.1.1. A single-stack LSR takes no notice of a preference.
    fn check_preference(&mut self, heard: &Heard, key: SessionKey) -> Result<(), Rejection> {
        let ours = Preference::of(self.config.discovery.transport_preference);
        let theirs = heard.hello.dual_stack.unwrap_or(ours);
        if theirs == ours || self.config.families != Families::Both {
            return Ok(());
        }
        // The Hello keeps no adjacency alive, but those that there are now allow no session.
        for id in self
            .neighbors
            .get(&key)
            .into_iter()
            .flat_map(|n| &n.channels)
        {
            let channel = self.channels.get_mut(id);
            if let Some(adjacency) = channel.and_then(|it| it.adjacencies.get_mut(&key.peer)) {
                adjacency.dual_stack = Some(theirs);
            }
        }
        self.reconsider(key, None);
        Err(Rejection::Preference { theirs, ours })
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
        let moved = self.neighbors.get(&key);
        if moved.is_some_and(|n| {
            n.address_in(id.family())
                .is_some_and(|other| other != address)
                && !n.is_operational()
        }) {
            let text = format!("its transport address moved to {address}");
            self.end_adjacency(id, heard.peer, Cause::TransportAddressClash.because(text));
        }
        match self
            .neighbors
            .get(&key)
            .and_then(|n| n.address_in(id.family()))
        {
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
        let holders = || {
            self.neighbors
                .iter()
                .filter(|(_, n)| n.address_in(Family::of(address)) == Some(address))
        };
        if holders().any(|(_, neighbor)| neighbor.is_operational()) {
            return;
        }
        let adjacencies =
            holders().flat_map(|(key, n)| n.channels.iter().map(|&id| (id, key.peer)));
        let text = format!(
            "its transport address {address} is claimed by {claimant}, which has a password"
        );
        let failure = Cause::TransportAddressClash.because(text);
        for (id, peer) in Vec::from_iter(adjacencies) {
            self.end_adjacency(id, peer, failure.clone());
        }
    }

    fn begin_adjacency(
        &mut self,
        heard: &Heard,
        id: ChannelId,
        key: SessionKey,
    ) -> Result<(), Rejection> {
        // A label of such a space names a circuit, which has only one far end.
        let own_space = self.channels.get(&id).filter(|channel| channel.space != 0);
        let siblings = own_space
            .into_iter()
            .flat_map(|channel| self.link_ids(&channel.name));
        let mut users = siblings.filter_map(|id| self.channels.get(&id)?.adjacencies.keys().next());
        if let Some(&other) = users.find(|&&other| other != heard.peer) {
            return Err(Rejection::SecondNeighbor(other));
        }
        let source = heard.arrival.source;
        if let Some(limit) = self.quota.obstacle(self.channels.get(&id), source) {
            return Err(Rejection::OverLimit(limit));
        }
        self.join_neighbor(
            key,
            heard.transport_address,
            heard.hello.sequence_number,
            id,
        )?;
        let respond = || Channel::new(TARGETED.into(), Role::Responder, &self.metrics);
        let channel = self.channels.entry(id).or_insert_with(respond);
        let adjacency = Adjacency {
            source,
            transport_address: heard.transport_address,
            hold_time: None,
            sequence_number: heard.hello.sequence_number,
            asks_for_hellos: heard.hello.request_targeted,
            offers_gtsm: heard.hello.gtsm,
            dual_stack: heard.hello.dual_stack,
            since: Instant::now(),
            owes_answer: true,
        };
        channel.adjacencies.insert(key.peer, adjacency);
        if let ChannelId::Target(address) = id {
            channel.follow_target(address, &self.config);
        }
        channel.gauge.increment(1);
        self.quota.add(channel.role);
        self.links_changed |= channel.role == Role::Link;
        info!(peer = %key.peer, interface = %channel.name, %source, "adjacency up");
        (self.registrar).note(
            Kind::AdjacencyUp,
            key.peer,
            format_args!("{}: from {source}", channel.name),
        );
        if channel.path.is_none() {
            // From the address that it asked, by which it knows the answer.
            let path = Path::Unicast {
                source: heard.arrival.destination,
                destination: source,
            };
            self.open_channel(id, path);
        }
        self.hasten_links(key);
        self.reconsider(key, None);
        Ok(())
    }

    fn refresh_adjacency(&mut self, heard: &Heard, id: ChannelId, key: SessionKey) {
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        let hold_time = channel.negotiate_hold(heard.hello.hold_time);
        let Some(adjacency) = channel.adjacencies.get_mut(&key.peer) else {
            return;
        };
        let reconfigured = adjacency.sequence_number != heard.hello.sequence_number;
        // With a new hold time, our next Hello may be due sooner than it was set for.
        let answer = adjacency.owes_answer || reconfigured || adjacency.hold_time != hold_time;
        let offer = (heard.hello.gtsm, heard.hello.dual_stack);
        let offer_changed = (adjacency.offers_gtsm, adjacency.dual_stack) != offer;
        (adjacency.offers_gtsm, adjacency.dual_stack) = offer;
        self.links_changed |= adjacency.source != heard.arrival.source;
        adjacency.source = heard.arrival.source;
        adjacency.hold_time = hold_time;
        adjacency.sequence_number = heard.hello.sequence_number;
        adjacency.asks_for_hellos = heard.hello.request_targeted;
        adjacency.owes_answer = false;
        let timer = Timer::Hold(id, key.peer);
        match hold_time {
            Some(hold_time) => self.timers.set(timer, Instant::now() + hold_time),
            None => self.timers.cancel(timer),
        }
        if answer && self.quota.take_answer() {
            self.prompt(id);
        } else if answer {
            (self.timers).hasten(Timer::Hello(id), Instant::now() + channel.interval());
            self.count_refusal(Limit::HelloAnswers);
        }
        if reconfigured {
            self.note_reconfigured(key);
        }
        if offer_changed {
            self.reconsider(key, None);
        }
        if !id.is_link() && heard.arrival.ttl == GTSM_TTL {
            self.note_direct(key, heard.arrival.source);
        }
    }

    pub(super) fn expire_adjacency(&mut self, id: ChannelId, peer: LdpId) {
        let failure = Cause::HoldExpired.because("it sent no Hello for a whole hold time");
        self.end_adjacency(id, peer, failure);
    }

    /// Ends a neighbor's session, and all its adjacencies.
    pub(super) fn end_neighbor(&mut self, key: SessionKey, ending: Ending) {
        let Some(channels) = self.neighbors.get(&key).map(|n| n.channels.clone()) else {
            return;
        };
        self.end_attempt(key, ending.clone());
        for id in channels {
            self.end_adjacency(id, key.peer, ending.failure.clone());
        }
    }

    pub(super) fn end_adjacency(&mut self, id: ChannelId, peer: LdpId, failure: Failure) {
        let Some(channel) = self.channels.get_mut(&id) else {
            return;
        };
        let Some(adjacency) = channel.adjacencies.remove(&peer) else {
            return;
        };
        info!(%peer, interface = %channel.name, reason = %failure, "adjacency down");
        (self.registrar).note(
            Kind::AdjacencyDown,
            peer,
            format_args!("{}: {failure}", channel.name),
        );
        channel.gauge.decrement(1);
        self.quota.remove(channel.role);
        self.links_changed |= channel.role == Role::Link;
        self.timers.cancel(Timer::Hold(id, peer));
        let (space, link) = (channel.space, channel.link(peer, &adjacency));
        if channel.role == Role::Responder && channel.adjacencies.is_empty() {
            self.channels.remove(&id);
            self.timers.cancel(Timer::Hello(id));
        }
        let key = SessionKey { peer, space };
        self.hasten_links(key);
        self.leave_neighbor(key, adjacency.sequence_number, id, failure);
        // A restarting peer sends no Hellos, and goes on forwarding.
        let is_away = !self.neighbors.get(&key).is_some_and(|n| n.is_operational());
        if let Some(help) = self.helped.get_mut(&key) {
            help.links.remove(&id);
            help.links
                .extend(link.filter(|_| is_away).map(|link| (id, link)));
        }
    }

    /// The links of a session decide where its labels are used, so their changes do not wait.
    fn hasten_links(&mut self, key: SessionKey) {
        if self
            .neighbors
            .get(&key)
            .is_some_and(|n| n.session().is_some())
        {
            self.timers.cancel(Timer::LinksPause);
        }
    }

    /// Tells the shards of the link adjacencies, if those have changed.
    pub(super) fn publish_links(&mut self) {
        if !std::mem::take(&mut self.links_changed) {
            return;
        }
        let heard = self.channels.values().flat_map(|channel| {
            channel
                .adjacencies
                .iter()
                .filter_map(|(&peer, adjacency)| channel.link(peer, adjacency))
        });
        let kept = self
            .helped
            .values()
            .flat_map(|help| help.links.values().cloned());
        self.shards.links(heard.chain(kept).collect());
        (self.timers).set(Timer::LinksPause, Instant::now() + LINKS_PAUSE);
    }
}

/// IPv6 link Hellos come from a link-local address of a direct neighbor, and no other Hello has
/// such an address (RFC 7552 5.1, 5.2).
fn check_scope(arrival: Arrival) -> Result<(), Rejection> {
    let Arrival {
        source,
        destination,
        ttl,
        ..
    } = arrival;
    match destination.is_multicast() {
        true if source.is_ipv4() => Ok(()),
        true if ttl != GTSM_TTL => Err(Rejection::HopLimit(ttl)),
        true if !is_link_local_v6(source) => Err(Rejection::NotLinkLocal(source)),
        true => Ok(()),
        false => match [source, destination]
            .into_iter()
            .find(|&end| is_link_local_v6(end))
        {
            Some(end) => Err(Rejection::LinkLocal(end)),
            None => Ok(()),
        },
    }
}
