//! The life of a Hello adjacency (RFC 5036 2.5.5, 3.5.2.1), and what the shards are told of it.

use std::net::IpAddr;
use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use super::channel::{Adjacency, Channel, ChannelId, Role, TARGETED};
use super::rejection::Rejection;
use super::{Discovery, Timer};
use crate::config::Limit;
use crate::events::Kind;
use crate::net::{Arrival, Path};
use crate::peer::{Cause, Ending, Failure, SessionKey};
use crate::wire::{Hello, LdpId};

/// Every shard gets the whole list of links, so changes that touch no session are gathered.
const LINKS_PAUSE: Duration = Duration::from_millis(250);

/// A well-formed Hello, and how it came.
pub struct Heard {
    pub peer: LdpId,
    pub hello: Hello,
    pub arrival: Arrival,
    pub transport_address: IpAddr,
    /// `None` for a link Hello from where LDP does not run.
    pub channel: Option<ChannelId>,
}

impl Discovery {
    pub(super) fn adjacency(&self, id: ChannelId, key: SessionKey) -> Option<&Adjacency> {
        self.channels.get(&id)?.adjacencies.get(&key.peer)
    }

    /// Changes each of a neighbor's adjacencies.
    pub(super) fn amend_adjacencies(&mut self, key: SessionKey, amend: impl Fn(&mut Adjacency)) {
        let Some(neighbor) = self.neighbors.get(&key) else {
            return;
        };
        for id in &neighbor.channels {
            if let Some(channel) = self.channels.get_mut(id)
                && let Some(adjacency) = channel.adjacencies.get_mut(&key.peer)
            {
                amend(adjacency);
            }
        }
    }

    pub(super) fn begin_adjacency(
        &mut self,
        heard: &Heard,
        id: ChannelId,
        key: SessionKey,
    ) -> Result<(), Rejection> {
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
            dual_stack_heard: Instant::now()..=Instant::now(),
            since: Instant::now(),
            owes_answer: true,
        };
        channel.adjacencies.insert(key.peer, adjacency);
        (channel.has_had_peer, channel.silent_until) = (true, None);
        if let ChannelId::Target(address) = id {
            channel.follow_target(address, &self.config);
        }
        channel.gauge.increment(1);
        self.quota.add(channel.role);
        self.links_changed |= channel.role == Role::Link;
        info!(peer = %key.peer, interface = %channel.name, %source, "adjacency up");
        let text = format_args!("{}: from {source}", channel.name);
        self.registrar.note(Kind::AdjacencyUp, key.peer, text);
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

    pub(super) fn refresh_adjacency(&mut self, heard: &Heard, id: ChannelId, key: SessionKey) {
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
        let first = match adjacency.dual_stack == heard.hello.dual_stack {
            true => *adjacency.dual_stack_heard.start(),
            false => Instant::now(),
        };
        adjacency.dual_stack_heard = first..=Instant::now();
        (adjacency.offers_gtsm, adjacency.dual_stack) = offer;
        self.links_changed |= adjacency.source != heard.arrival.source;
        adjacency.source = heard.arrival.source;
        adjacency.hold_time = hold_time;
        adjacency.sequence_number = heard.hello.sequence_number;
        adjacency.asks_for_hellos = heard.hello.request_targeted;
        if std::mem::take(&mut adjacency.owes_answer) {
            self.registrar.hear(key);
        }
        let timer = Timer::Hold(id, key.peer);
        match hold_time {
            // Hellos are not signed, so a shorter hold time applies only once the last has run out.
            Some(hold_time) => self.timers.postpone(timer, Instant::now() + hold_time),
            None => self.timers.cancel(timer),
        }
        if answer && self.quota.take_answer() {
            self.prompt(id);
        } else if answer {
            self.timers
                .bring_forward(Timer::Hello(id), Instant::now() + channel.interval());
            self.count_refusal(Limit::HelloAnswers);
        }
        if reconfigured {
            self.note_reconfigured(key);
        }
        if offer_changed || self.has_begun_to_disagree(key) || self.is_route_check_due(key) {
            self.reconsider(key, None);
        }
    }

    pub(super) fn expire_adjacency(&mut self, id: ChannelId, peer: LdpId) {
        let failure = Cause::HoldExpired.because("it sent no Hello for a whole hold time");
        self.end_adjacency(id, peer, failure);
    }

    /// Ends a neighbor's session, and all its adjacencies.
    pub(super) fn end_neighbor(&mut self, key: SessionKey, ending: Ending) {
        let Some(channels) = self.channels_of(key) else {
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
        let text = format_args!("{}: {failure}", channel.name);
        self.registrar.note(Kind::AdjacencyDown, peer, text);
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
        let is_away = !self.is_operational(key);
        if let Some(help) = self.helped.get_mut(&key) {
            help.links.remove(&id);
            help.links
                .extend(link.filter(|_| is_away).map(|link| (id, link)));
        }
    }

    /// The links of a session decide where its labels are used, so their changes do not wait.
    fn hasten_links(&mut self, key: SessionKey) {
        if self.session_of(key).is_some() {
            self.timers.cancel(Timer::LinksPause);
        }
    }

    /// Tells the shards of the link adjacencies, if those have changed.
    pub(super) fn publish_links(&mut self) {
        if !std::mem::take(&mut self.links_changed) {
            return;
        }
        let heard = self.channels.values().flat_map(|channel| {
            let adjacencies = channel.adjacencies.iter();
            adjacencies.filter_map(|(&peer, adjacency)| channel.link(peer, adjacency))
        });
        let helped = self.helped.values();
        let kept = helped.flat_map(|help| help.links.values().cloned());
        self.shards.links(heard.chain(kept).collect());
        self.timers.set_after(Timer::LinksPause, LINKS_PAUSE);
    }
}
