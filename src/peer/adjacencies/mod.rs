//! Hello channels and their adjacencies (RFC 5036 2.4, 3.5.2).
//!
//! [`Adjacencies`] knows nothing of sessions. It can be read by channel or by neighbor, and each
//! change returns what the caller needs to bring the neighbor up to date.

mod adjacency;
mod channel;
mod links;
mod quota;
mod received;
mod rejection;
mod sender;
mod stack;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

pub use self::adjacency::{Adjacency, Changes};
pub use self::channel::TARGETED;
pub use self::channel::{Channel, Role};
use self::links::{LinkAddress, LinkIndex};
use self::quota::Quota;
pub use self::received::ReceivedHello;
use self::rejection::OTHER_INTERFACE;
pub use self::rejection::{Check, Rejection, Rejections};
pub use self::stack::Stack;
use super::env::{Env, Timer};
use super::failure::{Cause, Failure};
use super::ids::{ChannelId, ChannelIds, SessionKey};
use super::view::AdjacencyView;
use crate::config::{self, Config, Limit};
use crate::lsp::Link;
use crate::net::{Arrival, Interface, Path};
use crate::telemetry::metrics::ADJACENCIES;
use crate::wire::{Family, LdpId, Preference};

#[derive(Default)]
pub struct Adjacencies {
    channels: BTreeMap<ChannelId, Channel>,
    /// The channels on which each neighbor has an adjacency.
    by_neighbor: BTreeSet<(SessionKey, ChannelId)>,
    links: LinkIndex,
    quota: Quota,
    /// Whether a link adjacency has changed since the shards were last told.
    links_changed: bool,
}

/// What a change of the host's interfaces does to the link channels.
#[derive(Default)]
pub struct PathChanges {
    pub to_close: Vec<(ChannelId, Failure)>,
    pub to_open: Vec<(ChannelId, Path)>,
}

impl Adjacencies {
    pub fn channel(&self, id: ChannelId) -> Option<&Channel> {
        self.channels.get(&id)
    }

    pub fn channels(&self) -> impl Iterator<Item = &Channel> {
        self.channels.values()
    }

    /// The channels of the same interface or target as `id`, that channel included.
    pub fn siblings(&self, id: ChannelId) -> impl Iterator<Item = &Channel> {
        let families = Family::ALL.into_iter();
        families.filter_map(move |family| self.channel(id.in_family(family)?))
    }

    /// The channels of a configured interface.
    pub fn on_interface(&self, name: &str) -> impl Iterator<Item = &Channel> {
        self.links.ids(name).filter_map(|id| self.channel(id))
    }

    /// The open channels of the kernel interface with this index.
    pub fn on_index(&self, index: u32) -> impl Iterator<Item = &Channel> {
        let groups = Family::ALL.map(|family| LinkAddress::Group(index, family));
        (groups.into_iter()).filter_map(|group| self.channel(self.links.get(group)?))
    }

    /// The link channel on which a datagram arrived, if LDP runs there.
    pub fn link_of(&self, arrival: Arrival) -> Option<ChannelId> {
        self.links.of_arrival(arrival)
    }

    /// The name under which a channel's Hellos are counted. `None` stands for an interface without
    /// LDP.
    pub fn name(&self, id: Option<ChannelId>) -> Arc<str> {
        let other = id.map_or(OTHER_INTERFACE, |_| TARGETED);
        (id.and_then(|id| self.channel(id))).map_or_else(|| other.into(), |it| it.name().clone())
    }

    /// The session that a Hello on this channel calls for. The channel need not exist yet.
    pub fn key(&self, id: ChannelId, peer: LdpId) -> SessionKey {
        (self.channel(id)).map_or(SessionKey { peer, space: 0 }, |channel| channel.key(peer))
    }

    pub fn stack(&self, id: ChannelId) -> Stack {
        (self.channel(id)).map_or(Stack::single(id.family()), Channel::stack)
    }

    /// The combined stack that these channels would have under `config`.
    pub fn stack_under(&self, ids: &ChannelIds, config: &Config) -> Stack {
        let stacks = ids.iter().filter_map(|&id| match id {
            ChannelId::Link(..) => {
                let channel = self.channel(id)?;
                Some(channel.narrow(Stack::of(config.interface(channel.name())?)))
            }
            ChannelId::Target(_) => Some(Stack::single(id.family())),
        });
        stacks.fold(Stack::default(), Stack::with)
    }

    /// Of the interfaces of these channels, the one that comes first in `config`.
    pub fn first_interface<'a>(
        &self,
        ids: &ChannelIds,
        config: &'a Config,
    ) -> Option<&'a config::Interface> {
        let mut interfaces = config.interfaces.iter();
        interfaces.find(|it| self.links.ids(&it.name).any(|id| ids.contains(&id)))
    }

    /// Compares the link channels with the interfaces that the host has now.
    pub fn path_changes(&self, interfaces: &[Interface], config: &Config) -> PathChanges {
        let by_name = BTreeMap::from_iter(interfaces.iter().map(|it| (&it.name, it)));
        let mut changes = PathChanges::default();
        for configured in &config.interfaces {
            let interface = by_name.get(&configured.name);
            for channel in self.on_interface(&configured.name) {
                let (id, old) = (channel.id(), channel.sender().path());
                let new = interface.and_then(|it| links::path(configured, it, id.family(), old));
                // A move to another link-local address is the same link, and keeps its adjacencies.
                if new.map(LinkAddress::from) != old.map(LinkAddress::from) {
                    let is_up = interface.is_some_and(|it| it.up);
                    let what = match id.family() {
                        Family::Ipv6 if is_up => "lost its link-local address",
                        _ => "went down",
                    };
                    let text = format!("{} {what}", configured.name);
                    changes.to_close.push((id, Cause::LinkDown.because(text)));
                }
                let to_open = new.filter(|_| new != old);
                changes.to_open.extend(to_open.map(|path| (id, path)));
            }
        }
        changes
    }

    /// Every adjacency, as the shards know it.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        (self.channels()).flat_map(|it| it.adjacencies().keys().filter_map(|&peer| it.link(peer)))
    }

    /// Every adjacency, sorted by peer, with links before targets.
    pub fn views(&self, env: &Env) -> Vec<AdjacencyView> {
        let mut views = Vec::new();
        for (&id, channel) in &self.channels {
            for (&peer, adjacency) in channel.adjacencies() {
                let expiry = env.timers.get(Timer::Hold(id, peer));
                views.push(AdjacencyView {
                    peer,
                    interface: id.is_link().then(|| channel.name().to_string()),
                    source: adjacency.latest().arrival.source,
                    transport_address: adjacency.latest().transport_address,
                    hold_seconds: adjacency.hold_time().map(|hold| hold.as_secs()),
                    expires_in_seconds: expiry.map(|time| (time - env.now).as_secs()),
                    uptime_seconds: (env.now - adjacency.since()).as_secs(),
                });
            }
        }
        views.sort_by_key(|view| view.peer);
        views
    }

    pub fn get(&self, id: ChannelId, peer: LdpId) -> Option<&Adjacency> {
        self.channel(id)?.adjacencies().get(&peer)
    }

    /// A neighbor's adjacencies, each with its channel.
    pub fn of(&self, key: SessionKey) -> impl Iterator<Item = (&Channel, &Adjacency)> + Clone {
        let from_first = self.by_neighbor.range((key, ChannelId::FIRST)..);
        let own = from_first.take_while(move |(other, _)| *other == key);
        let channels = own.filter_map(|&(_, id)| self.channel(id));
        channels.filter_map(move |channel| Some((channel, channel.adjacencies().get(&key.peer)?)))
    }

    /// The channels on which a neighbor has an adjacency.
    pub fn ids_of(&self, key: SessionKey) -> ChannelIds {
        self.of(key).map(|(channel, _)| channel.id()).collect()
    }

    /// The transport address that all of a neighbor's adjacencies in a family share.
    pub fn transport_address(&self, key: SessionKey, family: Family) -> Option<IpAddr> {
        let (_, adjacency) = self.of(key).find(|(it, _)| it.id().family() == family)?;
        Some(adjacency.latest().transport_address)
    }

    pub fn channel_mut(&mut self, id: ChannelId) -> Option<&mut Channel> {
        self.channels.get_mut(&id)
    }

    /// Gives each configured interface its channels, and every channel its present settings.
    pub fn configure(&mut self, env: &Env) {
        self.links.configure(&env.config);
        env.metrics.gauge(&ADJACENCIES, [TARGETED]).increment(0);
        for interface in &env.config.interfaces {
            (env.metrics.gauge(&ADJACENCIES, [&interface.name])).increment(0);
            let ids = self.links.ids(&interface.name);
            for id in ids.filter(|id| interface.hello_families().has(id.family())) {
                let new = || Channel::new(id, interface.name.clone(), Role::Link);
                let channel = self.channels.entry(id).or_insert_with(new);
                channel.configure_link(interface);
            }
        }
        for channel in self.channels.values_mut() {
            channel.configure_target(&env.config);
        }
    }

    /// Makes a target's channel an initiator, creating it if need be. The caller then opens it.
    pub fn add_target(&mut self, id: ChannelId, env: &Env) {
        let new = || Channel::new(id, TARGETED.into(), Role::Initiator);
        let channel = self.channels.entry(id).or_insert_with(new);
        channel.configure_target(&env.config);
        self.set_role(id, Role::Initiator);
    }

    pub fn set_role(&mut self, id: ChannelId, role: Role) {
        if let Some(channel) = self.channels.get_mut(&id) {
            for _ in channel.adjacencies() {
                self.quota.remove(channel.role());
                self.quota.add(role);
            }
            channel.set_role(role);
        }
    }

    /// Has a channel send and receive by `path`. Its first Hello waits for `silence`.
    pub fn open(&mut self, id: ChannelId, path: Path, silence: Duration, env: &mut Env) {
        if let Some(channel) = self.channels.get_mut(&id) {
            channel.sender_mut().open(path, silence, env);
            if id.is_link() {
                self.links.open(path, id);
            }
        }
    }

    /// Stops a channel's Hellos. Returns the peers whose adjacencies the caller must now remove.
    pub fn close(&mut self, id: ChannelId, env: &mut Env) -> Vec<LdpId> {
        let Some(channel) = self.channels.get_mut(&id) else {
            return Vec::new();
        };
        if let Some(path) = channel.sender_mut().close(env).filter(|_| id.is_link()) {
            self.links.close(path);
        }
        channel.adjacencies().keys().copied().collect()
    }

    /// Deletes a channel that is closed and has no adjacency.
    pub fn delete(&mut self, id: ChannelId) {
        self.channels.remove(&id);
    }

    /// Remembers, on the whole interface, that a peer has announced this transport preference.
    pub fn note_announcer(&mut self, id: ChannelId, key: SessionKey, preference: Preference) {
        for id in Family::ALL.into_iter().filter_map(|it| id.in_family(it)) {
            if let Some(channel) = self.channels.get_mut(&id) {
                channel.set_last_announcer(Some((key, preference)));
            }
        }
    }

    /// Resets what a panic may have left half changed. Every adjacency has been removed, and every
    /// timer cancelled.
    pub fn reset(&mut self, env: &mut Env) {
        self.by_neighbor.clear();
        (self.quota, self.links_changed) = (Quota::default(), true);
        for channel in self.channels().filter(|it| it.sender().path().is_some()) {
            env.timers.set(Timer::Hello(channel.id()), env.now);
        }
    }

    /// Checks that a Hello may start a new adjacency.
    pub fn check_room(&self, hello: &ReceivedHello, env: &Env) -> Check {
        // A label of an interface's own space names a circuit, which has only one far end.
        let mut users = self.siblings(hello.channel).flat_map(Channel::keys);
        if hello.key.space != 0
            && let Some(other) = users.find(|&other| other != hello.key)
        {
            return Err(Rejection::SecondNeighbor(other.peer));
        }
        let channel = self.channel(hello.channel);
        let exceeded = self.quota.exceeded(channel, hello.arrival.source, env);
        exceeded.map_or(Ok(()), |limit| Err(Rejection::OverLimit(limit)))
    }

    /// Starts an adjacency. A targeted Hello that has no channel gets one that answers it.
    pub fn add(&mut self, hello: &ReceivedHello, env: &mut Env) {
        let id = hello.channel;
        let new = || Channel::new(id, TARGETED.into(), Role::Responder);
        let channel = self.channels.entry(id).or_insert_with(new);
        channel.add(hello, env);
        (env.directory).record_interface(hello.key, channel.name().clone());
        self.by_neighbor.insert((hello.key, id));
        self.quota.add(channel.role());
        self.links_changed = true;
        if channel.sender().path().is_none() {
            // The peer recognizes the answer by its source, which must be the address that it
            // asked.
            let path = Path::Unicast {
                source: hello.arrival.destination,
                destination: hello.arrival.source,
            };
            self.open(id, path, Duration::ZERO, env);
        }
    }

    /// Applies a Hello to its adjacency, and replies at once if the peer is new or has changed.
    pub fn refresh(&mut self, hello: &ReceivedHello, env: &mut Env) -> Option<Changes> {
        let channel = self.channels.get_mut(&hello.channel)?;
        let changes = channel.refresh(hello, env)?;
        self.links_changed |= changes.source;
        if changes.is_first {
            env.directory.record_hello(hello.key);
        }
        // With a new hold time, our next Hello may be due sooner than it was set for.
        if changes.is_first || changes.sequence_number || changes.hold_time {
            if self.quota.take_reply(env) {
                channel.sender().send_soon(env);
            } else {
                let next = env.now + channel.interval();
                env.timers.bring_forward(Timer::Hello(hello.channel), next);
                env.count_refusal(Limit::HelloAnswers);
            }
        }
        Some(changes)
    }

    /// Changes each of a neighbor's adjacencies.
    pub fn update(&mut self, key: SessionKey, change: impl Fn(&mut Adjacency)) {
        for id in self.ids_of(key) {
            let channel = self.channels.get_mut(&id);
            if let Some(adjacency) = channel.and_then(|it| it.adjacency_mut(key.peer)) {
                change(adjacency);
            }
        }
    }

    /// Ends an adjacency, and returns it. A responder's channel goes with its last adjacency.
    pub fn remove(
        &mut self,
        id: ChannelId,
        peer: LdpId,
        why: &Failure,
        env: &mut Env,
    ) -> Option<Adjacency> {
        let channel = self.channels.get_mut(&id)?;
        let (last, key) = (channel.remove(peer, why, env)?, channel.key(peer));
        self.by_neighbor.remove(&(key, id));
        self.quota.remove(channel.role());
        self.links_changed = true;
        if channel.role() == Role::Responder && channel.adjacencies().is_empty() {
            self.channels.remove(&id);
            env.timers.cancel(Timer::Hello(id));
        }
        Some(last)
    }

    /// Whether [`Self::links`] has changed since the last call.
    pub fn take_links_changed(&mut self) -> bool {
        std::mem::take(&mut self.links_changed)
    }
}
