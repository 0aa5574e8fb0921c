//! A channel is a place where we exchange Hellos: one family on an interface, or one target. It has
//! an adjacency with each peer that it hears.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use metrics::Gauge;
use tracing::{info, warn};

use super::adjacency::{Adjacency, Advertised, Changes};
use super::sender::HelloSender;
use super::{ReceivedHello, Stack};
use crate::config::{Config, Interface};
use crate::events::Kind;
use crate::lsp::Link;
use crate::net::Path;
use crate::peer::env::{Env, Timer};
use crate::peer::failure::Failure;
use crate::peer::ids::{ChannelId, SessionKey};
use crate::telemetry::metrics::ADJACENCIES;
use crate::wire::{Family, Hello, LdpId, Preference, Prefix};

/// The interface name of every targeted adjacency, in logs and metrics.
pub const TARGETED: &str = "targeted";

/// The hold times of RFC 5036 3.5.2, in seconds.
const DEFAULT_LINK_HOLD: u16 = 15;
const DEFAULT_TARGETED_HOLD: u16 = 45;
const INFINITE_HOLD: u16 = 0xffff;

pub struct Channel {
    id: ChannelId,
    name: Arc<str>,
    role: Role,
    /// Our label space.
    space: u16,
    /// The configured families and transport preference.
    stack: Stack,
    /// The hold time that we propose, in seconds.
    hold_time: u16,
    interval: Duration,
    sender: HelloSender,
    adjacencies: BTreeMap<LdpId, Adjacency>,
    gauge: Gauge,
    has_had_adjacency: bool,
    /// Whether the interface is set to both families, but has proved to have no link-local address.
    lacks_ipv6: bool,
    /// The last peer whose Hello had the Dual-Stack capability, even if that Hello was rejected.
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
    pub(super) fn new(id: ChannelId, name: Arc<str>, role: Role, env: &Env) -> Self {
        Self {
            id,
            gauge: env.metrics.gauge(&ADJACENCIES, [&name]),
            name,
            role,
            space: 0,
            stack: Stack::single(id.family()),
            hold_time: 0,
            interval: Duration::ZERO,
            sender: HelloSender::new(id),
            adjacencies: BTreeMap::new(),
            has_had_adjacency: false,
            lacks_ipv6: false,
            last_announcer: None,
        }
    }

    pub fn id(&self) -> ChannelId {
        self.id
    }

    pub fn name(&self) -> &Arc<str> {
        &self.name
    }

    pub fn role(&self) -> Role {
        self.role
    }

    pub fn sender(&self) -> &HelloSender {
        &self.sender
    }

    pub fn sender_mut(&mut self) -> &mut HelloSender {
        &mut self.sender
    }

    pub fn adjacencies(&self) -> &BTreeMap<LdpId, Adjacency> {
        &self.adjacencies
    }

    pub fn last_announcer(&self) -> Option<(SessionKey, Preference)> {
        self.last_announcer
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

    /// Whether the channel is closed, and has never had an adjacency.
    pub fn is_unused(&self) -> bool {
        self.sender.path().is_none() && !self.has_had_adjacency
    }

    /// Whether this is a kernel interface. A virtual link may cross any number of routers.
    pub fn is_direct(&self) -> bool {
        matches!(self.sender.path(), Some(Path::Multicast { .. }))
    }

    pub fn stack(&self) -> Stack {
        self.narrow(self.stack)
    }

    /// The stack that this link would have under `config`, if it would exist.
    pub(super) fn stack_under(&self, config: &Config) -> Option<Stack> {
        Some(self.narrow(Stack::of(config.interface(&self.name)?)))
    }

    fn narrow(&self, configured: Stack) -> Stack {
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

    pub(super) fn set_role(&mut self, role: Role) {
        self.role = role;
    }

    pub(super) fn set_last_announcer(&mut self, key: SessionKey, preference: Preference) {
        self.last_announcer = Some((key, preference));
    }

    pub(super) fn configure_link(&mut self, interface: &Interface) {
        (self.space, self.stack) = (interface.space, Stack::of(interface));
        self.set_timers(interface.hello_interval, interface.hello_hold);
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
        match lsr.and_then(|lsr| config.neighbor(lsr)) {
            Some(own) => self.set_timers(own.targeted_hello_interval, own.targeted_hello_hold),
            None => self.set_timers(timers.targeted_hello_interval, timers.targeted_hello_hold),
        }
    }

    fn set_timers(&mut self, interval: Duration, hold: Duration) {
        self.hold_time = hold.as_secs().try_into().unwrap_or(INFINITE_HOLD);
        self.interval = interval;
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
        let is_requested = (self.adjacencies.values()).any(|it| it.latest().requests_hellos);
        match is_protecting || new.targets.iter().any(|target| target.address == address) {
            _ if new.transport(family) != old.transport(family) => None,
            true => Some(Role::Initiator),
            false => (is_accepted && is_requested).then_some(Role::Responder),
        }
    }

    /// The adjacency with `peer` as the shards know it. They are not told of targeted adjacencies.
    pub fn link(&self, peer: LdpId) -> Option<Link> {
        let adjacency = self.adjacencies.get(&peer).filter(|_| self.id.is_link())?;
        Some(Link {
            interface: self.name.clone(),
            peer,
            space: self.space,
            source: adjacency.latest().source,
        })
    }

    pub(super) fn add(&mut self, received: &ReceivedHello, env: &Env) {
        let (peer, source) = (received.peer, received.arrival.source);
        (self.adjacencies).insert(peer, Adjacency::new(received.into(), env.now));
        self.has_had_adjacency = true;
        self.sender.resume();
        self.configure_target(&env.config);
        self.gauge.increment(1);
        info!(%peer, interface = %self.name, %source, "adjacency up");
        let text = format_args!("{}: from {source}", self.name);
        env.directory.add_event(Kind::AdjacencyUp, peer, text);
    }

    /// Applies a Hello to its adjacency, and restarts the hold timer.
    pub(super) fn refresh(&mut self, received: &ReceivedHello, env: &mut Env) -> Option<Changes> {
        let hold_time = self.negotiate_hold(received.hello.hold_time);
        let adjacency = self.adjacencies.get_mut(&received.peer)?;
        let timer = Timer::Hold(self.id, received.peer);
        match hold_time {
            // Hellos are not signed, so a shorter hold time applies only once the last has run out.
            Some(hold_time) => env.timers.postpone(timer, env.now + hold_time),
            None => env.timers.cancel(timer),
        }
        Some(adjacency.refresh(received.into(), hold_time, env.now))
    }

    pub(super) fn adjacency_mut(&mut self, peer: LdpId) -> Option<&mut Adjacency> {
        self.adjacencies.get_mut(&peer)
    }

    pub(super) fn remove(
        &mut self,
        peer: LdpId,
        why: &Failure,
        env: &mut Env,
    ) -> Option<Advertised> {
        let adjacency = self.adjacencies.remove(&peer)?;
        self.gauge.decrement(1);
        env.timers.cancel(Timer::Hold(self.id, peer));
        info!(%peer, interface = %self.name, reason = %why, "adjacency down");
        let text = format_args!("{}: {why}", self.name);
        env.directory.add_event(Kind::AdjacencyDown, peer, text);
        Some(adjacency.latest())
    }

    /// The lesser of the two proposals (RFC 5036 3.5.2).
    fn negotiate_hold(&self, proposed: u16) -> Option<Duration> {
        let theirs = match (proposed, self.role) {
            (0, Role::Link) => DEFAULT_LINK_HOLD,
            (0, _) => DEFAULT_TARGETED_HOLD,
            (seconds, _) => seconds,
        };
        let seconds = self.hold_time.min(theirs);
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
            hold_time: self.hold_time,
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
