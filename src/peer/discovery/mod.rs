//! The Discovery actor: adjacencies, and the sessions that they call for.
//!
//! Hellos go out (`speaking`) and come in (`hearing`) on a `channel`, where each sender has an
//! `adjacency`. The adjacencies that share a pair of label spaces make a `neighbor`, which gets a
//! session by `connecting`, or by `admission` of a connection that came through the `gate`. Its
//! `outcome` decides when the next is tried. The adjacencies also decide its `stack` and
//! `transport`, whether `gtsm` guards it, and whether it needs `protection`.
//!
//! This file has the actor's state and timers, to which the others add their procedures. Start with
//! `Discovery::poll_io`.

mod adjacency;
mod admission;
mod backoff;
mod channel;
mod confirmation;
mod connecting;
mod dual_stack;
mod gate;
mod gtsm;
mod hearing;
mod neighbor;
mod outcome;
mod protection;
mod queries;
mod quota;
mod rediscovery;
mod rejection;
mod reload;
mod restart;
mod shutdown;
mod sockets;
mod speaking;
mod stack;
mod transport;
mod ttl_guard;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use actix::{Actor, AsyncContext, Context, Handler};
use metrics::Gauge;
use tokio::sync::oneshot;
use tokio::time::Instant;
use tracing::{debug, warn};

use self::admission::Connection;
use self::channel::{Channel, ChannelId, Heading};
use self::gate::Gate;
use self::neighbor::Neighbor;
pub use self::queries::{ListAdjacencies, ListInterfaces};
use self::quota::Quota;
use self::rejection::Rejections;
pub use self::reload::{Clear, Foresee, Reset};
use self::restart::Help;
pub use self::shutdown::Shutdown;
use self::sockets::HelloSockets;
use super::directory::Registrar;
use super::meters::Meters;
use super::session::{Addresses, Command, ConnectionId};
use super::{Directory, SessionKey};
use crate::config::{Config, Limit, Password};
use crate::lsp::{LabelLease, Shards};
use crate::net::{self, Interface, Network};
use crate::routing::Interfaces;
use crate::runtime::poll::{Deadlines, PollActor, PollLoop, WakeTimer};
use crate::telemetry::Metrics;
use crate::telemetry::metrics::RESTARTING_PEERS;
use crate::wire::{DEFAULT_MAX_PDU_LENGTH, Family, LdpId};

/// What one turn takes from the sockets, so that a flood cannot hold up timers or sessions.
const HELLOS_PER_TURN: usize = 64;
const CONNECTIONS_PER_TURN: usize = 16;

/// The rest after `accept` has failed, which it would again at once if descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

pub struct Discovery {
    config: Arc<Config>,
    network: Arc<dyn Network>,
    shards: Shards,
    sockets: HelloSockets,
    gate: Gate,
    /// Our Configuration Sequence Number.
    sequence_number: u32,
    /// `None` until routing has spoken. Until then, nothing is sent or read.
    interfaces: Option<Arc<[Interface]>>,
    addresses: Addresses,

    channels: BTreeMap<ChannelId, Channel>,
    /// Of the configured interfaces, by name.
    link_numbers: BTreeMap<Arc<str>, usize>,
    links_numbered: usize,
    /// The channels of the interfaces that are up, by the way that Hellos come.
    links: BTreeMap<Heading, ChannelId>,
    /// The targets that session protection calls for.
    protected: BTreeMap<IpAddr, SessionKey>,
    quota: Quota,
    links_changed: bool,
    neighbors: BTreeMap<SessionKey, Neighbor>,
    /// Peers that are restarting gracefully, with or without an adjacency.
    helped: BTreeMap<SessionKey, Help>,
    /// Lost sessions of peers that only help. They still send our labels, as we asked them to.
    helpers: BTreeMap<SessionKey, Arc<LabelLease>>,
    /// After our own restart, when our stale entries go.
    holding_until: Option<Instant>,
    connections: BTreeMap<ConnectionId, Connection>,
    last_connection: ConnectionId,
    /// Accepted connections that wait to be admitted.
    waiting: BTreeSet<(SessionKey, ConnectionId)>,
    timers: Deadlines<Timer>,
    alarm: WakeTimer,

    registrar: Registrar,
    metrics: Metrics,
    meters: Meters,
    rejections: Rejections,
    restarting_peers: Gauge,
    /// Those who asked for a shutdown. Last, so that they hear of it after the sockets have closed.
    mourners: Vec<oneshot::Sender<()>>,
}

/// In the order in which they fire when due together: a Hello precedes the connection it announces.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Hold(ChannelId, LdpId),
    /// A session has been without its links for as long as it is protected.
    Protection(SessionKey),
    /// A restarting peer has had its time.
    Help(SessionKey),
    /// A peer that only helps has waited as long as we asked.
    Helper(SessionKey),
    /// The back-off has ended.
    Retry(SessionKey),
    Hello(ChannelId),
    Connect(SessionKey),
    /// The peer should have connected by now.
    Patience(SessionKey),
    /// An interface should have its link-local address by now.
    LinkLocal(SessionKey),
    /// A neighbor has been without a session for long enough to be made to forget us.
    Rediscover(SessionKey),
    /// A connection has waited long enough for its Hello.
    Claim(ConnectionId),
    AcceptPause,
    /// The shards may be told of links again.
    LinksPause,
}

impl Discovery {
    /// Binds the sockets. The actor may then be started on any thread, where its sessions run too.
    pub fn new(
        config: Arc<Config>,
        network: Arc<dyn Network>,
        shards: Shards,
        directory: Directory,
        metrics: Metrics,
    ) -> Result<Self, net::Error> {
        let meters = Meters::new(&metrics);
        meters.start_series(&config);
        let mut discovery = Self {
            sockets: HelloSockets::bind(&config, &*network)?,
            gate: Gate::open(&config, &*network)?,
            // From the clock, so that it also grows when a restart brings a new configuration.
            sequence_number: (network.clock().as_millis() / 100) as u32,
            interfaces: None,
            addresses: Addresses::default(),
            channels: BTreeMap::new(),
            link_numbers: BTreeMap::new(),
            protected: BTreeMap::new(),
            links_numbered: 0,
            links: BTreeMap::new(),
            quota: Quota::new(&config.limits),
            links_changed: false,
            neighbors: BTreeMap::new(),
            helped: BTreeMap::new(),
            helpers: BTreeMap::new(),
            holding_until: None,
            restarting_peers: metrics.gauge(&RESTARTING_PEERS, []),
            connections: BTreeMap::new(),
            last_connection: ConnectionId::default(),
            waiting: BTreeSet::new(),
            timers: Deadlines::default(),
            alarm: WakeTimer::default(),
            registrar: Registrar::new(directory),
            rejections: Rejections::new(&config, &metrics),
            mourners: Vec::new(),
            config,
            network,
            shards,
            metrics,
            meters,
        };
        discovery.configure_links();
        Ok(discovery)
    }

    /// We have restarted gracefully, and hold stale entries until then.
    pub fn hold_until(&mut self, time: Instant) {
        self.holding_until = Some(time);
    }

    fn local(&self, space: u16) -> LdpId {
        let lsr = self.config.router_id;
        LdpId { lsr, space }
    }

    /// The channels of a configured interface.
    fn link_ids(&self, name: &str) -> impl Iterator<Item = ChannelId> + use<> {
        let number = self.link_numbers.get(name).copied().into_iter();
        number.flat_map(|number| Family::ALL.map(|family| ChannelId::Link(number, family)))
    }

    fn password(&self, peer: LdpId) -> Option<&Password> {
        self.config.neighbor(peer.lsr)?.password.as_ref()
    }

    fn count_refusal(&self, limit: Limit) {
        limit.refusals(&self.metrics).increment(1);
    }

    fn is_stopping(&self) -> bool {
        !self.mourners.is_empty()
    }

    /// The addresses by which a peer may know us as its next hop (RFC 5036 3.5.5.1). Those of
    /// 127/8 mean nothing to another host, but virtual links may well use them.
    fn advertise_addresses(&mut self, interfaces: &[Interface]) {
        let mut addresses = BTreeSet::from_iter(self.config.transports());
        for interface in interfaces.iter().filter(|interface| interface.up) {
            let is_virtual = interface.index.is_none();
            let own = interface.addresses.iter().map(|net| net.addr());
            // An IPv4-mapped address is never advertised (RFC 7552 7.1).
            addresses.extend(own.filter(|&address| {
                address.to_canonical() == address
                    && self.config.families.has(Family::of(address))
                    && (is_virtual || !address.is_loopback())
            }));
        }
        if addresses != *self.addresses {
            self.addresses = Arc::new(addresses);
            for &id in self.connections.keys() {
                self.command(id, Command::Advertise(self.addresses.clone()));
            }
        }
    }

    fn read_hellos(&mut self, task: &mut task::Context<'_>) {
        // The PDU Length leaves out four octets.
        let mut buffer = [0; DEFAULT_MAX_PDU_LENGTH as usize + 4];
        for _ in 0..HELLOS_PER_TURN {
            match self.sockets.poll_receive(task, &mut buffer) {
                Poll::Pending => return,
                Poll::Ready(Ok(arrival)) => self.hear(&buffer[..arrival.length], arrival),
                Poll::Ready(Err(error)) => debug!("cannot read a Hello: {error}"),
            }
        }
        task.waker().wake_by_ref();
    }

    fn accept_connections(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) {
        if self.timers.get(Timer::AcceptPause).is_some() {
            return;
        }
        for _ in 0..CONNECTIONS_PER_TURN {
            match self.gate.poll_accept(task) {
                Poll::Pending => return,
                Poll::Ready(Ok(Err(limit))) => self.count_refusal(limit),
                Poll::Ready(Ok(Ok((stream, ticket)))) => {
                    self.guard_accepted(&stream, &ticket);
                    let id = self.next_connection();
                    self.start_session(id, stream, 0, Some(ticket), ctx);
                }
                Poll::Ready(Err(error)) => {
                    warn!("cannot accept a connection: {error}");
                    return self.timers.set_after(Timer::AcceptPause, ACCEPT_PAUSE);
                }
            }
        }
        task.waker().wake_by_ref();
    }

    fn fire_timers(&mut self, ctx: &mut Context<Self>) {
        let now = Instant::now();
        while let Some(timer) = self.timers.pop_due(now) {
            match timer {
                Timer::Hold(channel, peer) => self.expire_adjacency(channel, peer),
                Timer::Protection(key) => self.exhaust_protection(key),
                Timer::Help(key) => self.end_help(key, "its time is up"),
                Timer::Helper(key) => self.dismiss_helper(key),
                Timer::Retry(key) => self.greet(key),
                Timer::Hello(channel) => self.send_hello(channel),
                Timer::Connect(key) => self.connect(key, ctx),
                Timer::Patience(key) => self.lose_patience(key),
                Timer::LinkLocal(key) => self.stop_awaiting_ipv6(key),
                Timer::Rediscover(key) => self.rediscover(key),
                Timer::Claim(id) => self.end_wait(id),
                Timer::AcceptPause | Timer::LinksPause => {}
            }
        }
    }
}

impl PollActor for Discovery {
    fn poll_io(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) {
        if self.interfaces.is_none() || self.is_stopping() {
            return;
        }
        // Hellos first: one may save an adjacency from its timer, or vouch for a connection.
        self.read_hellos(task);
        self.fire_timers(ctx);
        self.accept_connections(ctx, task);
        if self.timers.get(Timer::LinksPause).is_none() {
            self.publish_links();
        }
        if let Some(next) = self.timers.next() {
            self.alarm.wake_by(next, task);
        }
    }
}

impl Actor for Discovery {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(PollLoop);
    }
}

impl Handler<Interfaces> for Discovery {
    type Result = ();

    fn handle(&mut self, Interfaces(interfaces): Interfaces, _: &mut Context<Self>) {
        if self.interfaces.replace(interfaces.clone()).is_none() {
            self.open_targets();
        }
        self.follow_links(&interfaces);
        self.advertise_addresses(&interfaces);
    }
}
