//! A channel is a place where we exchange Hellos: one family on an interface, or one target. It has
//! an adjacency with each peer that it hears.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use getset::{CopyGetters, Getters, MutGetters, Setters};
use tracing::{info, warn};

use super::adjacency::{Adjacency, Changes, HoldTime};
use super::sender::HelloSender;
use super::{ChannelId, Env, Failure, ReceivedHello, SessionKey, Stack, Timer};
use crate::config::{Config, Interface};
use crate::events::Kind;
use crate::lsp::Link;
use crate::net::Path;
use crate::telemetry::metrics::ADJACENCIES;
use crate::wire::{Family, Hello, LdpId, Preference, Prefix};

/// The interface name of every targeted adjacency, in logs and metrics.
pub const TARGETED: &str = "targeted";

/// The hold times of RFC 5036 3.5.2, in seconds.
const DEFAULT_LINK_HOLD: u16 = 15;
const DEFAULT_TARGETED_HOLD: u16 = 45;
const INFINITE_HOLD: u16 = 0xffff;

#[derive(CopyGetters, Getters, MutGetters, Setters)]
pub struct Channel {
    #[getset(get_copy = "pub")]
    id: ChannelId,
    #[getset(get = "pub")]
    name: Arc<str>,
    #[getset(get_copy = "pub", set = "pub(super)")]
    role: Role,
    /// Our label space.
    space: u16,
    /// The configured families and transport preference.
    stack: Stack,
    /// The hold time that we propose.
    hold_time: Duration,
    interval: Duration,
    #[getset(get = "pub", get_mut = "pub")]
    sender: HelloSender,
    #[getset(get = "pub")]
    adjacencies: BTreeMap<LdpId, Adjacency>,
    #[getset(get_copy = "pub")]
    has_had_adjacency: bool,
    /// Whether the interface is set to both families, but has proved to have no link-local address.
    lacks_ipv6: bool,
    /// The last peer whose Hello had the Dual-Stack capability, even if that Hello was rejected.
    #[getset(get_copy = "pub", set = "pub(super)")]
    last_announcer: Option<(SessionKey, Preference)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Link,
    /// We ask a configured target, or a protected peer, for targeted Hellos.
    Initiator,
    /// A peer asks for our targeted Hellos, and the channel lasts only while it does.
    Responder,
}

impl Channel {
    /// Makes a closed channel. The caller then configures it as a link or a target.
    pub(super) fn new(id: ChannelId, name: Arc<str>, role: Role) -> Self {
        Self {
            id,
            name,
            role,
            space: 0,
            stack: Stack::single(id.family()),
            hold_time: Duration::ZERO,
            interval: Duration::ZERO,
            sender: HelloSender::new(id),
            adjacencies: BTreeMap::new(),
            has_had_adjacency: false,
            lacks_ipv6: false,
            last_announcer: None,
        }
    }

    /// The session that an adjacency with `peer` on this channel calls for.
    pub fn key(&self, peer: LdpId) -> SessionKey {
        let space = self.space;
        SessionKey { peer, space }
    }

    /// The neighbors that have an adjacency on this channel.
    pub fn keys(&self) -> impl Iterator<Item = SessionKey> {
        self.adjacencies.keys().map(|&peer| self.key(peer))
    }

    /// Whether this is a kernel interface. A virtual link may cross any number of routers.
    pub fn is_direct(&self) -> bool {
        matches!(self.sender.path(), Some(Path::Multicast { .. }))
    }

    pub fn stack(&self) -> Stack {
        self.narrow(self.stack)
    }

    /// What is left of a configured stack if the interface lacks IPv6.
    pub(super) fn narrow(&self, configured: Stack) -> Stack {
        match self.lacks_ipv6 {
            true => Stack::single(Family::Ipv4),
            false => configured,
        }
    }

    /// Records whether the interface can send IPv6 Hellos. Returns whether that is a change.
    pub fn set_lacks_ipv6(&mut self, lacks: bool) -> bool {
        if lacks && !self.lacks_ipv6 {
            let interface = &self.name;
            warn!(%interface, "it has no IPv6 link-local address, so LDP runs over IPv4 alone");
        }
        std::mem::replace(&mut self.lacks_ipv6, lacks) != lacks
    }

    pub(super) fn configure_link(&mut self, interface: &Interface) {
        (self.space, self.stack) = (interface.space, Stack::of(interface));
        (self.interval, self.hold_time) = (interface.hello_interval, interface.hello_hold);
    }

    /// Gives a target the timers of its `[[neighbor]]`, or the default ones. Until the target has
    /// answered, its address is taken for its LSR Id. Does nothing to a link.
    pub(super) fn configure_target(&mut self, config: &Config) {
        let lsr = match (self.id, self.adjacencies.keys().next()) {
            (ChannelId::Link(..), _) => return,
            (_, Some(peer)) => Some(peer.lsr),
            (ChannelId::Target(IpAddr::V4(address)), None) => Some(address),
            _ => None,
        };
        let timers = &config.timers;
        (self.interval, self.hold_time) = match lsr.and_then(|lsr| config.neighbor(lsr)) {
            Some(own) => (own.targeted_hello_interval, own.targeted_hello_hold),
            None => (timers.targeted_hello_interval, timers.targeted_hello_hold),
        };
    }

    /// The channel's role if the configuration changes from `old` to `new`, or `None` if the
    /// channel must close. `is_protecting` says that session protection still needs the target.
    pub fn role_under(&self, old: &Config, new: &Config, is_protecting: bool) -> Option<Role> {
        let family = self.id.family();
        let ChannelId::Target(address) = self.id else {
            let [old, new] = [old, new].map(|config| {
                let link = config.interface(&self.name)?;
                let has_family = link.hello_families().has(family);
                Some((has_family, link.udp, &link.circuits, link.space))
            });
            return (old == new).then_some(Role::Link);
        };
        let is_accepted = new.discovery.accept_targeted.permits(Prefix::host(address));
        let is_requested = (self.adjacencies.values()).any(|it| it.latest().hello.request_targeted);
        match is_protecting || new.is_target(address) {
            _ if new.transport(family) != old.transport(family) => None,
            true => Some(Role::Initiator),
            false => (is_accepted && is_requested).then_some(Role::Responder),
        }
    }

    /// The adjacency with `peer` as the shards know it.
    pub fn link(&self, peer: LdpId) -> Option<Link> {
        let adjacency = self.adjacencies.get(&peer)?;
        Some(Link {
            interface: self.id.is_link().then(|| self.name.clone()),
            peer,
            space: self.space,
            source: adjacency.latest().arrival.source,
        })
    }

    pub(super) fn add(&mut self, received: &ReceivedHello, env: &Env) {
        let (peer, source) = (received.key.peer, received.arrival.source);
        (self.adjacencies).insert(peer, Adjacency::new(received.clone(), env.now));
        self.has_had_adjacency = true;
        self.sender.resume();
        self.configure_target(&env.config);
        env.metrics.gauge(&ADJACENCIES, [&self.name]).increment(1);
        info!(%peer, interface = %self.name, %source, "adjacency up");
        let text = format_args!("{}: from {source}", self.name);
        env.directory.add_event(Kind::AdjacencyUp, peer, text);
    }

    /// Applies a Hello to its adjacency, and restarts the hold timer.
    pub(super) fn refresh(&mut self, received: &ReceivedHello, env: &mut Env) -> Option<Changes> {
        let hold_time = self.negotiate_hold(received.hello.hold_time);
        let adjacency = self.adjacencies.get_mut(&received.key.peer)?;
        let timer = Timer::Hold(self.id, received.key.peer);
        match hold_time {
            // Hellos are not signed, so a shorter hold time applies only once the last has run out.
            Some(hold_time) => env.timers.postpone(timer, env.now + hold_time),
            None => env.timers.cancel(timer),
        }
        Some(adjacency.refresh(received, hold_time, env.now))
    }

    pub(super) fn adjacency_mut(&mut self, peer: LdpId) -> Option<&mut Adjacency> {
        self.adjacencies.get_mut(&peer)
    }

    pub(super) fn remove(
        &mut self,
        peer: LdpId,
        why: &Failure,
        env: &mut Env,
    ) -> Option<Adjacency> {
        let adjacency = self.adjacencies.remove(&peer)?;
        env.metrics.gauge(&ADJACENCIES, [&self.name]).decrement(1);
        env.timers.cancel(Timer::Hold(self.id, peer));
        info!(%peer, interface = %self.name, reason = %why, "adjacency down");
        let text = format_args!("{}: {why}", self.name);
        env.directory.add_event(Kind::AdjacencyDown, peer, text);
        Some(adjacency)
    }

    /// The lesser of the two proposals (RFC 5036 3.5.2).
    fn negotiate_hold(&self, proposed: u16) -> HoldTime {
        let theirs = match (proposed, self.role) {
            (0, Role::Link) => DEFAULT_LINK_HOLD,
            (0, _) => DEFAULT_TARGETED_HOLD,
            (seconds, _) => seconds,
        };
        let seconds = self.hello().hold_time.min(theirs);
        (seconds != INFINITE_HOLD).then(|| Duration::from_secs(seconds.into()))
    }

    /// The time between our Hellos: at most a third of any hold time (RFC 5036 3.5.2.1).
    pub fn interval(&self) -> Duration {
        let holds = self.adjacencies.values().filter_map(Adjacency::hold_time);
        holds.fold(self.interval, |interval, hold| interval.min(hold / 3))
    }

    /// The part of our Hello that depends only on the channel.
    pub fn hello(&self) -> Hello {
        Hello {
            hold_time: self.hold_time.as_secs().try_into().unwrap_or(INFINITE_HOLD),
            targeted: self.role != Role::Link,
            request_targeted: self.role == Role::Initiator,
            ..Hello::default()
        }
    }

    /// Sends a Hello, or only keeps the channel's schedule if there is none to send.
    pub fn send(&mut self, hello: Option<Hello>, env: &mut Env) {
        let (sender, interval) = (env.local_id(self.space), self.interval());
        self.sender.send(sender, hello, interval, env);
    }

    /// Records how the last Hello fared. An error that repeats is logged once.
    pub fn note_result(&mut self, is_joined: bool, error: Option<String>) {
        if let Some(text) = self.sender.note_result(is_joined, error) {
            let to = match self.id {
                ChannelId::Link(..) => self.name.to_string(),
                ChannelId::Target(address) => address.to_string(),
            };
            warn!(%to, "cannot send Hellos: {text}");
        }
    }
}
