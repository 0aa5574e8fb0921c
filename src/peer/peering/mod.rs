//! Discovery and session establishment as one state machine, with no socket and no clock.
//!
//! [`Peering`] owns the other parts, and passes each event to those that it concerns. Whenever an
//! adjacency or a session comes, goes or changes, [`Peering::reevaluate`] works out afresh what
//! that neighbor needs.
//!
//! This file takes the events of timers and interfaces, `hellos` takes Hellos, and `operator` takes
//! commands. Two helpers borrow the parts for decisions that span several: [`Sessions`] starts and
//! ends sessions, and [`HelloPolicy`] composes our Hellos.

mod hello_policy;
mod hellos;
mod operator;
mod sessions;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use getset::{Getters, MutGetters};
use tokio::time::Instant;

use self::hello_policy::HelloPolicy;
use self::sessions::Sessions;
use super::adjacencies::{Adjacencies, Channel, Rejections, Role};
use super::connections::Connections;
use super::env::{Env, Timer, password};
use super::failure::{Cause, Ending, Failure};
use super::ids::{ChannelId, ConnectionId, SessionKey};
use super::igp_sync::{self, IgpSync};
use super::listener::Listener;
use super::neighbors::{Neighbor, Neighbors};
use super::protection::{self, SessionProtection};
use super::restart_helper::RestartHelper;
use super::session::{Addresses, Command, SessionEvent};
use crate::config::Config;
use crate::net::{self, Interface, Medium, Path};
use crate::runtime::poll::Deadlines;
use crate::wire::{Family, StatusCode};

#[derive(Getters, MutGetters)]
pub struct Peering {
    #[getset(get = "pub")]
    adjacencies: Adjacencies,
    neighbors: Neighbors,
    connections: Connections,
    #[getset(get = "pub")]
    listener: Listener,
    protection: SessionProtection,
    restart_helper: RestartHelper,
    #[getset(get_mut = "pub")]
    igp_sync: IgpSync,
    rejections: Rejections,
    /// Our Configuration Sequence Number.
    sequence_number: u32,
    /// The host's interfaces. `None` until routing has reported them.
    interfaces: Option<Arc<[Interface]>>,
    #[getset(get = "pub")]
    addresses: Addresses,
}

impl Peering {
    pub fn new(sequence_number: u32, env: &mut Env) -> Result<Self, net::Error> {
        let mut peering = Self {
            adjacencies: Adjacencies::default(),
            neighbors: Neighbors::new(env),
            connections: Connections::default(),
            listener: Listener::default(),
            protection: SessionProtection::default(),
            restart_helper: RestartHelper::default(),
            igp_sync: IgpSync::default(),
            rejections: Rejections::default(),
            sequence_number,
            interfaces: None,
            addresses: Addresses::default(),
        };
        peering.configure(None, env).map(|()| peering)
    }

    /// Creates the channels, metrics and keys that the configuration calls for, and `old` did not.
    fn configure(&mut self, old: Option<&Config>, env: &mut Env) -> Result<(), net::Error> {
        Rejections::start_series(env);
        self.neighbors.start_series(env);
        self.restart_helper.update_gauge(env);
        self.adjacencies.configure(env);
        self.listener.configure(old, env)
    }

    /// Whether the interfaces are known. Until then, no Hello is sent or read.
    pub fn is_ready(&self) -> bool {
        self.interfaces.is_some()
    }

    /// Notes that we have restarted gracefully, and hold stale entries over `links` until `time`.
    pub fn hold_until(&mut self, time: Instant, links: BTreeSet<Arc<str>>) {
        self.restart_helper.hold_until(time);
        self.igp_sync.preserve(links, time);
    }

    fn policy<'a>(&'a self, env: &'a Env) -> HelloPolicy<'a> {
        HelloPolicy {
            config: &env.config,
            adjacencies: &self.adjacencies,
            neighbors: &self.neighbors,
        }
    }

    /// The procedures that start and end sessions.
    pub fn sessions<'a>(&'a mut self, env: &'a mut Env) -> Sessions<'a> {
        Sessions {
            adjacencies: &mut self.adjacencies,
            neighbors: &mut self.neighbors,
            connections: &mut self.connections,
            listener: &mut self.listener,
            restart_helper: &mut self.restart_helper,
            env,
        }
    }

    pub fn handle_report(&mut self, id: ConnectionId, event: SessionEvent, env: &mut Env) {
        if let Some(key) = self.sessions(env).report(id, event) {
            self.reevaluate(key, None, env);
        }
    }

    pub fn handle_timer(&mut self, timer: Timer, env: &mut Env) {
        let (neighbors, adjacencies) = (&mut self.neighbors, &self.adjacencies);
        let helper = &mut self.restart_helper;
        match timer {
            Timer::Hold(id, peer) => {
                let why = Cause::HoldExpired.because("it sent no Hello for a whole hold time");
                self.end_adjacency(id, peer, &why, env);
            }
            Timer::Protection(key) => {
                self.end_protection(key, env);
                self.reevaluate(key, None, env);
            }
            Timer::PeerRestart(key) => {
                helper.stop_helping(key, "its time is up", env);
                igp_sync::review_soon(env);
            }
            Timer::OwnReconnect(key) => helper.release_own_labels(key, env),
            Timer::Backoff(key) => {
                neighbors.update(key, |it| it.prepare_connect(adjacencies, env));
            }
            Timer::Hello(id) => self.send_hello(id, env),
            Timer::Connect(key) => {
                neighbors.update(key, |it| it.connect(self.connections.next_id(), env));
            }
            Timer::PassiveTimeout(key) => {
                if let Some(it) = neighbors.get(key) {
                    (it.attempts()).record_failure(&it.diagnose(None, adjacencies, env), env);
                }
            }
            Timer::LinkLocal(key) => self.stop_awaiting_ipv6(key, env),
            Timer::Rediscover(key) => self.rediscover(key, env),
            Timer::HelloWait(id) => self.sessions(env).end_hello_wait(id),
            Timer::IgpSync => self.review_sync(env),
            Timer::AcceptPause | Timer::LinksPause => {}
        }
    }

    /// Brings a neighbor's session into line with its adjacencies. If an adjacency has just ended,
    /// `lost` says why.
    fn reevaluate(&mut self, key: SessionKey, lost: Option<Ending>, env: &mut Env) {
        self.update_stack(key, env);
        self.sessions(env).update_transport(key, lost);
        // A session that has just ended no longer keeps the families of its lost links.
        if self.update_stack(key, env) {
            self.sessions(env).update_transport(key, None);
        }
        self.neighbors.update_gtsm(key, &self.adjacencies, env);
        if let Some(it) = self.neighbors.get(key)
            && let Some(id) = (self.protection).update(it, it.has_link(&self.adjacencies), env)
        {
            self.update_protecting_channel(id, env);
        }
        if let Some(it) = self.neighbors.get(key) {
            let info = it.transport_info(self.protection.view(it, &self.adjacencies));
            env.directory.set_transport(key, info);
        }
        self.sessions(env).admit_waiting(key);
        igp_sync::review_soon(env);
    }

    /// Tells the IGPs of the links that have come into sync, or have left it.
    pub fn review_sync(&mut self, env: &mut Env) {
        // The shards must know a link before the IGP routes over it.
        self.publish_links(env);
        let parts = igp_sync::Parts {
            adjacencies: &self.adjacencies,
            neighbors: &self.neighbors,
            restart_helper: &self.restart_helper,
        };
        if let Some(interfaces) = &self.interfaces {
            self.igp_sync.review(interfaces, parts, env);
        }
    }

    /// Updates a neighbor's stack, and tells the peer. Returns whether anything has changed.
    fn update_stack(&mut self, key: SessionKey, env: &mut Env) -> bool {
        let update = |it: &mut Neighbor| it.update_stack(&self.adjacencies);
        let has_changed = self.neighbors.update(key, update) == Some(true);
        for (channel, _) in self.adjacencies.of(key).filter(|_| has_changed) {
            self.announce_capability(channel.id(), env);
        }
        has_changed
    }

    /// Ends every connection and adjacency.
    fn end_all(&mut self, ending: &Ending, env: &mut Env) {
        self.restart_helper.stop_all(&ending.failure.text, env);
        for id in self.connections.ids() {
            self.connections.close(id, ending.clone(), env);
        }
        let channels = self.adjacencies.channels();
        let all = channels.flat_map(|it| it.keys().map(|key| (it.id(), key.peer)));
        for (id, peer) in Vec::from_iter(all) {
            self.end_adjacency(id, peer, &ending.failure, env);
        }
    }

    /// Starts over after a panic. The sessions were admitted on state that may now be wrong, so
    /// they end too. Everything is then learned again from Hellos.
    pub fn recover(&mut self, env: &mut Env) {
        let failure = Cause::InternalError.because("our discovery failed, and was restarted");
        self.end_all(&failure.notifying(StatusCode::INTERNAL_ERROR), env);
        self.neighbors.reset();
        for id in self.protection.reset() {
            self.update_protecting_channel(id, env);
        }
        env.timers = Deadlines::default();
        self.adjacencies.reset(env);
        // A new sequence number ends the peers' back-off.
        self.sequence_number = self.sequence_number.wrapping_add(1);
        if let Some(interfaces) = self.interfaces.clone() {
            self.update_links(&interfaces, env);
        }
    }

    /// Takes the host's present interfaces. The first call also opens the configured targets.
    pub fn set_interfaces(&mut self, interfaces: Arc<[Interface]>, env: &mut Env) {
        if self.interfaces.replace(interfaces.clone()).is_none() {
            for address in BTreeSet::from_iter(env.config.target_addresses()) {
                self.open_target(ChannelId::Target(address), env);
            }
        }
        self.update_links(&interfaces, env);
        let addresses = advertised_addresses(&interfaces, &env.config);
        if addresses != *self.addresses {
            self.addresses = Arc::new(addresses);
            for id in self.connections.ids() {
                env.command(id, Command::Advertise(self.addresses.clone()));
            }
        }
    }

    /// Tells the shards of changed links, unless they have only just been told.
    pub fn publish_links(&mut self, env: &mut Env) {
        if env.timers.get(Timer::LinksPause).is_none() {
            self.sessions(env).publish_links();
        }
    }

    fn update_links(&mut self, interfaces: &[Interface], env: &mut Env) {
        let changes = self.adjacencies.path_changes(interfaces, &env.config);
        // Closing comes first: a renamed interface brings along the index of a channel that closes.
        for (id, why) in changes.to_close {
            self.close_channel(id, &why, env);
        }
        for (id, path) in changes.to_open {
            self.open_channel(id, path, env);
        }
        self.review_sync(env);
    }

    /// Asks a target for Hellos, from our transport address.
    fn open_target(&mut self, id: ChannelId, env: &mut Env) {
        let source = env.config.transport(id.family());
        if let (Some(source), ChannelId::Target(destination)) = (source, id) {
            self.adjacencies.add_target(id, env);
            let path = Path::Unicast {
                source,
                destination,
            };
            self.open_channel(id, path, env);
        }
    }

    fn open_channel(&mut self, id: ChannelId, path: Path, env: &mut Env) {
        let silence = self.policy(env).listening_time(id);
        self.adjacencies.open(id, path, silence, env);
        if id.family() == Family::Ipv6 {
            self.set_lacks_ipv6(id, false, env);
        }
    }

    fn close_channel(&mut self, id: ChannelId, why: &Failure, env: &mut Env) {
        for peer in self.adjacencies.close(id, env) {
            self.end_adjacency(id, peer, why, env);
        }
    }

    /// A channel's role under `config`, or `None` if the channel must close.
    fn role_under(&self, id: ChannelId, config: &Config, env: &Env) -> Option<Role> {
        let is_protecting = self.protection.needs(id, config);
        (self.adjacencies.channel(id)?).role_under(&env.config, config, is_protecting)
    }

    /// Gives a channel a role. Without a role the channel is deleted, and `why` ends its
    /// adjacencies.
    fn set_role(&mut self, id: ChannelId, role: Option<Role>, why: &Failure, env: &mut Env) {
        if let Some(role) = role {
            return self.adjacencies.set_role(id, role);
        }
        self.close_channel(id, why, env);
        self.adjacencies.delete(id);
    }

    fn end_protection(&mut self, key: SessionKey, env: &mut Env) {
        if let Some(id) = self.protection.end(key, env) {
            self.update_protecting_channel(id, env);
        }
    }

    /// Opens a channel that session protection has begun to need. A channel that it has ceased to
    /// need stays if the configuration or the peer still asks for it.
    fn update_protecting_channel(&mut self, id: ChannelId, env: &mut Env) {
        if self.protection.needs(id, &env.config) {
            return self.open_target(id, env);
        }
        let role = self.role_under(id, &env.config, env);
        let text = "its links have been gone for as long as its session is protected";
        self.set_role(id, role, &Cause::LinkDown.because(text), env);
    }

    /// Handles a neighbor that has waited in vain for IPv6. Its links that cannot send IPv6 Hellos
    /// count as IPv4 links, until they have a link-local address.
    fn stop_awaiting_ipv6(&mut self, key: SessionKey, env: &mut Env) {
        let neighbor = self.neighbors.get(key);
        let links = neighbor.map(|it| it.links_without_ipv6(&self.adjacencies, env.now));
        for id in links.unwrap_or_default() {
            self.set_lacks_ipv6(id, true, env);
        }
        self.reevaluate(key, None, env);
    }

    fn set_lacks_ipv6(&mut self, id: ChannelId, lacks: bool, env: &mut Env) {
        if let Some(ipv4) = id.in_family(Family::Ipv4)
            && (self.adjacencies.channel_mut(ipv4)).is_some_and(|it| it.set_lacks_ipv6(lacks))
        {
            for key in Vec::from_iter(self.adjacencies.siblings(id).flat_map(Channel::keys)) {
                self.reevaluate(key, None, env);
            }
        }
    }
}

/// The addresses by which a peer may know us as its next hop (RFC 5036 3.5.5.1). An address in
/// 127/8 means nothing to another host, but a virtual link may well use one.
fn advertised_addresses(interfaces: &[Interface], config: &Config) -> BTreeSet<IpAddr> {
    let mut addresses = BTreeSet::from_iter(config.transports());
    // A targeted peer sends labelled packets over a multipoint tunnel to any of our addresses there
    // that it knows. The kernel accepts them only on a configured interface.
    let drops_labels =
        |it: &&Interface| it.medium == Medium::Multipoint && config.interface(&it.name).is_none();
    for net in interfaces
        .iter()
        .filter(drops_labels)
        .flat_map(|it| &it.addresses)
    {
        addresses.remove(&net.addr());
    }
    for interface in interfaces.iter().filter(|it| it.up && !drops_labels(it)) {
        let is_virtual = interface.index.is_none();
        let own = interface.addresses.iter().map(|net| net.addr());
        // An IPv4-mapped address is never advertised (RFC 7552 7.1).
        addresses.extend(own.filter(|&address| {
            address.to_canonical() == address
                && config.families.has(Family::of(address))
                && (is_virtual || !address.is_loopback())
        }));
    }
    addresses
}
