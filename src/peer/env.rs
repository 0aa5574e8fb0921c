//! What passes between the protocol and the `Discovery` actor.
//!
//! The actor sets the time, and calls the protocol with one event. The protocol sets timers and
//! pushes [`Action`]s, which the actor carries out in order when the call has returned.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::directory::DirectoryWriter;
use super::ids::{ChannelId, ConnectionId, SessionKey};
use super::session::Command;
use crate::config::{Config, Limit, Password};
use crate::lsp::Link;
use crate::net::{self, FirstHop, Path};
use crate::runtime::poll::Deadlines;
use crate::telemetry::Metrics;
use crate::wire::{Hello, LdpId};

/// The environment in which the protocol handles an event.
pub struct Env<H: ?Sized = dyn Host> {
    pub now: Instant,
    pub config: Arc<Config>,
    pub timers: Deadlines<Timer>,
    pub actions: VecDeque<Action>,
    pub directory: DirectoryWriter,
    pub metrics: Metrics,
    pub host: H,
}

/// The few requests to the host that cannot be actions, because a decision waits for the answer.
pub trait Host {
    /// Sets or removes the MD5 key with which connections from `peer` are accepted.
    fn set_key(&mut self, peer: IpAddr, key: Option<&Password>) -> Result<(), net::Error>;

    /// See [`net::Network::owns`].
    fn owns(&self, address: IpAddr) -> bool;

    /// See [`net::Network::first_hop`].
    fn first_hop(&self, local: IpAddr, remote: SocketAddr) -> Option<FirstHop>;

    /// See [`net::Network::gtsm_drops`].
    fn gtsm_drops(&self) -> u64;
}

/// Timers that are due together fire in this order, so a Hello precedes the connection that it
/// announces.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timer {
    /// An adjacency's hold time has run out.
    Hold(ChannelId, LdpId),
    /// A session has been without its links for as long as it is protected.
    Protection(SessionKey),
    /// A restarting peer's time to reconnect, or to recover, has run out.
    PeerRestart(SessionKey),
    /// A peer that keeps our labels has waited for as long as we asked it to.
    OwnReconnect(SessionKey),
    /// The back-off before the next connection has ended.
    Backoff(SessionKey),
    /// A channel's next Hello is due.
    Hello(ChannelId),
    /// Our Hello has gone out, so the connection may follow.
    Connect(SessionKey),
    /// We have the passive role, and the peer should have connected by now.
    PassiveTimeout(SessionKey),
    /// The neighbor's interfaces should have their link-local addresses by now.
    LinkLocal(SessionKey),
    /// A neighbor has been without a session for long enough to try rediscovery.
    Rediscover(SessionKey),
    /// An accepted connection has waited long enough for a matching Hello.
    HelloWait(ConnectionId),
    /// Connections may be accepted again, after `accept` has failed.
    AcceptPause,
    /// The shards may be sent the list of links again.
    LinksPause,
    /// Some link may have come into sync with the IGP, or left it.
    IgpSync,
}

pub enum Action {
    /// The actor reports the result to `Peering::note_hello_result`.
    SendHello(OutgoingHello),
    /// Leaves the all-routers group, if the path has one.
    LeaveGroup(Path),
    /// Opens a TCP connection. The actor reports the result to `Sessions::finish_connect`.
    Connect(ConnectRequest),
    AbortConnect(ConnectionId),
    /// Sends a command to the `Session` actor of a connection.
    Command(ConnectionId, Command),
    /// Sends the shards the whole list of link adjacencies.
    PublishLinks(Vec<Link>),
    /// Tells the IGPs whether each interface, by the kernel's index, is in sync.
    ReportSync(BTreeMap<u32, bool>),
}

#[derive(Clone, Copy)]
pub struct ConnectRequest {
    pub id: ConnectionId,
    pub key: SessionKey,
    pub local: IpAddr,
    pub remote: IpAddr,
    pub gtsm: bool,
}

pub struct OutgoingHello {
    pub channel: ChannelId,
    pub path: Path,
    /// Whether the path's multicast group has been joined. If not, the actor joins it first, so a
    /// failure to join is retried with each Hello.
    pub is_joined: bool,
    pub sender: LdpId,
    /// `None` while the channel only listens.
    pub hello: Option<Hello>,
}

impl<H: ?Sized> Env<H> {
    pub fn push(&mut self, action: Action) {
        self.actions.push_back(action);
    }

    pub fn command(&mut self, id: ConnectionId, command: Command) {
        self.push(Action::Command(id, command));
    }

    pub fn start_timer(&mut self, timer: Timer, delay: Duration) {
        self.timers.set(timer, self.now + delay);
    }

    /// Starts a timer, unless it is already running.
    pub fn ensure_timer(&mut self, timer: Timer, delay: Duration) {
        if self.timers.get(timer).is_none() {
            self.start_timer(timer, delay);
        }
    }

    pub fn count_refusal(&self, limit: Limit) {
        limit.refusals(&self.metrics).increment(1);
    }

    /// Our LDP Identifier in a label space.
    pub fn local_id(&self, space: u16) -> LdpId {
        let lsr = self.config.router_id;
        LdpId { lsr, space }
    }
}

pub fn password(config: &Config, peer: LdpId) -> Option<&Password> {
    config.password(peer.lsr)
}
