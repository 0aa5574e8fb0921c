//! A neighbor is a pair of label spaces with at least one adjacency. Each should have a session,
//! and this is where one is sought, in either role (RFC 5036 2.5.2), and its end is handled.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use actix::{AsyncContext, Context, Handler};
use tokio::task::AbortHandle;
use tokio::time::{Instant, timeout};
use tracing::{debug, info, warn};

use super::backoff::{self, Backoff};
use super::channel::ChannelId;
use super::gtsm::Gtsm;
use super::restart::may_be_restart;
use super::transport::Transport;
use super::{Discovery, Timer};
use crate::config::{Config, Merge};
use crate::events::Kind;
use crate::lsp::Tenure;
use crate::net::{self, Security, Stream};
use crate::peer::directory::Footing;
use crate::peer::meters::PeerMeters;
use crate::peer::session::{Command, ConnectionId, Ending, Established, Proposal};
use crate::peer::{Cause, Failure, Protection, SessionKey};
use crate::wire::{Advertisement, Families, Family, RestartTimers, StatusCode};

/// Time for four SYNs.
const CONNECT_TIME: Duration = Duration::from_secs(10);

/// How long the passive role waits before it shows that the peer does not connect.
pub const PATIENCE: Duration = Duration::from_secs(15);

pub struct Neighbor {
    /// Its transport address in each family that has an adjacency.
    addresses: BTreeMap<Family, IpAddr>,
    /// None while its adjacencies allow no session.
    pub transport: Option<Transport>,
    /// What it is told of.
    pub families: Families,
    pub gtsm: Gtsm,
    /// Whether the present connection was made under GTSM.
    pub began_with_gtsm: bool,
    /// The host's count when the present attempt began.
    pub gtsm_drops: u64,
    /// Where our Hellos go to protect its session.
    pub protector: Option<IpAddr>,
    pub attempt: Attempt,
    /// While its session is up, and if it knows graceful restart.
    pub restart: Option<(RestartTimers, Arc<Tenure>)>,
    pub meters: PeerMeters,
    pub channels: BTreeSet<ChannelId>,
    /// What we last proposed.
    pub advertisement: Option<Advertisement>,
    pub backoff: Backoff,
}

/// How far the session has come.
pub enum Attempt {
    Idle,
    Connecting(ConnectionId, AbortHandle),
    Initializing(ConnectionId),
    Operational(ConnectionId, Instant),
}

impl Neighbor {
    pub fn address_in(&self, family: Family) -> Option<IpAddr> {
        self.addresses.get(&family).copied()
    }

    pub fn runs_over(&self, family: Family) -> bool {
        self.transport
            .is_some_and(|it| Family::of(it.remote) == family)
    }

    /// In the family of its transport.
    pub fn has_link(&self) -> bool {
        self.channels
            .iter()
            .any(|id| id.is_link() && self.runs_over(id.family()))
    }

    fn is_active(&self) -> bool {
        self.transport.is_some_and(Transport::is_active)
    }

    pub fn footing(&self, protection: Option<Protection>) -> Footing {
        Footing {
            transport_address: self.transport.map(|transport| transport.remote),
            families: self.transport.map(|_| self.families),
            gtsm: self.gtsm == Gtsm::Enforced,
            protection,
        }
    }

    pub fn is_operational(&self) -> bool {
        matches!(self.attempt, Attempt::Operational(..))
    }

    pub fn session(&self) -> Option<ConnectionId> {
        match self.attempt {
            Attempt::Initializing(id) | Attempt::Operational(id, _) => Some(id),
            Attempt::Idle | Attempt::Connecting(..) => None,
        }
    }
}

/// The outcome of connecting.
#[derive(actix::Message)]
#[rtype(result = "()")]
struct Connected(SessionKey, ConnectionId, io::Result<Stream>);

impl Discovery {
    /// Adds an adjacency to a neighbor, which may be new.
    pub(super) fn join_neighbor(
        &mut self,
        key: SessionKey,
        transport_address: IpAddr,
        sequence_number: Option<u32>,
        channel: ChannelId,
    ) -> Result<(), net::Error> {
        let family = channel.family();
        if self
            .neighbors
            .get(&key)
            .is_none_or(|neighbor| neighbor.address_in(family).is_none())
        {
            let password = self.password(key.peer).cloned();
            self.gate.expect(transport_address, password.as_ref())?;
        }
        let neighbor = self.neighbors.entry(key).or_insert_with(|| {
            let meters = self.meters.of(key.peer);
            let penalty = self.registrar.arrive(key, meters.history.clone());
            let penalty = penalty.filter(|penalty| penalty.sequence_number == sequence_number);
            self.timers
                .set(Timer::Patience(key), Instant::now() + PATIENCE);
            Neighbor {
                addresses: BTreeMap::new(),
                transport: None,
                families: Families::Only(family),
                gtsm: Gtsm::Off,
                began_with_gtsm: false,
                gtsm_drops: 0,
                protector: None,
                attempt: Attempt::Idle,
                restart: None,
                meters,
                channels: BTreeSet::new(),
                advertisement: None,
                backoff: penalty.map(Backoff::from).unwrap_or_default(),
            }
        });
        neighbor.addresses.insert(family, transport_address);
        neighbor.channels.insert(channel);
        self.reconsider_advertisement(key);
        Ok(())
    }

    /// An interface's own mode applies whichever adjacency came first.
    fn reconsider_advertisement(&mut self, key: SessionKey) {
        let Some(neighbor) = self.neighbors.get(&key).filter(|it| it.session().is_some()) else {
            return;
        };
        let proposal = self.proposal(key, &neighbor.channels, &self.config);
        if neighbor.advertisement != Some(proposal.advertisement) {
            let failure = Cause::Shutdown.because("a new adjacency has another advertisement mode");
            self.end_attempt(key, failure.telling(StatusCode::SHUTDOWN));
        }
    }

    /// The session ends with the last adjacency of its family (RFC 5036 2.5.5, RFC 7552 6.2).
    pub(super) fn leave_neighbor(
        &mut self,
        key: SessionKey,
        sequence_number: Option<u32>,
        channel: ChannelId,
        why: Failure,
    ) {
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        neighbor.channels.remove(&channel);
        let family = channel.family();
        if neighbor.channels.iter().all(|id| id.family() != family)
            && let Some(address) = neighbor.addresses.remove(&family)
            && let Err(error) = self.gate.forget(address)
        {
            warn!(peer = %key.peer, "{error}");
        }
        // Or a peer could cut each wait short by letting its adjacency lapse.
        let penalty = neighbor
            .backoff
            .penalty(sequence_number)
            .filter(|_| why.cause != Cause::LinkDown);
        let status = match why.cause {
            Cause::HoldExpired => StatusCode::HOLD_TIMER_EXPIRED,
            _ => StatusCode::SHUTDOWN,
        };
        if !neighbor.channels.is_empty() {
            return self.reconsider(key, Some(why.telling(status)));
        }
        self.end_attempt(key, why.telling(status));
        self.end_protection(key);
        self.neighbors.remove(&key);
        for timer in [Timer::Retry, Timer::Connect, Timer::Patience] {
            self.timers.cancel(timer(key));
        }
        self.registrar.depart(key, penalty);
    }

    /// A new Configuration Sequence Number: what made it reject us may be mended (RFC 5036 3.5.2.1),
    /// or it may have restarted and forgotten the session.
    pub(super) fn note_reconfigured(&mut self, key: SessionKey) {
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        neighbor.backoff = Backoff::default();
        let soon = Instant::now() + backoff::SOONEST;
        self.timers.hasten(Timer::Retry(key), soon);
        if let Some(id) = neighbor.session() {
            self.command(id, Command::Probe);
        }
    }

    /// Our Hello goes first, or a peer that has not heard one would reject the connection.
    pub(super) fn greet(&mut self, key: SessionKey) {
        let channels = self.neighbors.get(&key).map(|n| n.channels.clone());
        let times = channels.into_iter().flatten().map(|id| self.prompt(id));
        if let Some(sent) = times.min() {
            self.timers.set(Timer::Connect(key), sent);
        }
    }

    pub(super) fn connect(&mut self, key: SessionKey, ctx: &mut Context<Self>) {
        let id = self.next_connection();
        let password = self.password(key.peer).cloned();
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        let Some(Transport { local, remote }) = neighbor.transport else {
            return;
        };
        let security = Security {
            key: password.as_ref().map(|password| password.as_bytes()),
            gtsm: neighbor.gtsm == Gtsm::Enforced,
        };
        if security.gtsm {
            neighbor.gtsm_drops = self.network.gtsm_drops();
        }
        let connecting = self
            .network
            .connect(local, (remote, self.config.port).into(), security);
        let connecting = timeout(CONNECT_TIME, connecting);
        let discovery = ctx.address();
        let task = actix::spawn(async move {
            let outcome = connecting
                .await
                .unwrap_or(Err(io::ErrorKind::TimedOut.into()));
            discovery.do_send(Connected(key, id, outcome));
        });
        neighbor.attempt = Attempt::Connecting(id, task.abort_handle());
    }

    /// Why there is no connection, given the error of our own attempt if we made one.
    fn diagnose(&self, key: SessionKey, neighbor: &Neighbor, error: Option<io::Error>) -> Failure {
        let Transport { local, remote } =
            match self.choose_transport(key, &neighbor.channels, &self.config) {
                Ok((transport, _)) => transport,
                Err(ending) => return ending.failure,
            };
        let setting = if local.is_ipv4() {
            "transport-address"
        } else {
            "transport-address-v6"
        };
        if !self.network.owns(local) {
            return Cause::TransportAddressNotLocal.because(format!(
                "our transport address {local} is on no interface; add it, or set `{setting}`"
            ));
        }
        let hint = "check the routes between the transport addresses";
        let hint = match self.password(key.peer) {
            Some(_) => format!("{hint}, and that both ends have the same password"),
            None => format!("{hint}, and whether it expects a password"),
        };
        match error {
            None => Cause::NoConnection.because(format!("{remote} does not connect; {hint}")),
            Some(error) => {
                Cause::TransportUnreachable.because(match error.kind() == io::ErrorKind::TimedOut {
                    true => format!("{remote} does not answer; {hint}"),
                    false => format!("cannot connect to {remote}: {error}"),
                })
            }
        }
    }

    pub(super) fn lose_patience(&mut self, key: SessionKey) {
        if let Some(neighbor) = self.neighbors.get(&key) {
            let failure = self.diagnose(key, neighbor, None);
            self.record_failure(key, &failure);
        }
    }

    /// Of several interfaces, the first in the configuration gives its settings.
    pub(super) fn proposal(
        &self,
        key: SessionKey,
        channels: &BTreeSet<ChannelId>,
        config: &Config,
    ) -> Proposal {
        let is_used = |name| self.link_ids(name).any(|id| channels.contains(&id));
        let interface = config.interfaces.iter().find(|each| is_used(&each.name));
        let own = config.neighbor(key.peer.lsr);
        let keepalive = own.map_or(config.timers.keepalive, |own| own.keepalive);
        Proposal {
            local: self.local(key.space),
            peer: key.peer,
            keepalive_time: keepalive.as_secs().try_into().unwrap_or(u16::MAX),
            advertisement: interface.map_or(config.labels.advertisement, |i| i.advertisement),
            end_of_lib_time: config.timers.end_of_lib,
            merges: !matches!(config.labels.merge, Merge::No),
            path_vector_limit: (config.labels.loop_detection).then_some(config.labels.max_hops),
            circuits: interface.and_then(|interface| interface.circuits.clone()),
            // No setting of the session: it is filled in as the session begins.
            restart: None,
        }
    }

    pub(super) fn establish(
        &mut self,
        key: SessionKey,
        id: ConnectionId,
        session: Established,
        tenure: Arc<Tenure>,
    ) {
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        neighbor.attempt = Attempt::Operational(id, Instant::now());
        neighbor.meters.up.increment(1);
        let peer_restart = session.agreement.graceful_restart();
        neighbor.restart = peer_restart.map(|timers| (timers, tenure));
        let (peer, agreed) = (key.peer, &session.agreement);
        let (advertisement, keepalive) = (agreed.advertisement, agreed.keepalive_time);
        let role = if neighbor.is_active() {
            "active"
        } else {
            "passive"
        };
        info!(%peer, %role, %advertisement, keepalive, "session up");
        (self.registrar).note(
            Kind::SessionUp,
            peer,
            format_args!("{advertisement}, in the {role} role"),
        );
        let labels = &self.config.labels;
        if labels.loop_detection && agreed.peer_path_vector_limit != Some(labels.max_hops) {
            let theirs = agreed.peer_path_vector_limit.unwrap_or(0);
            warn!(%peer, ours = labels.max_hops, theirs, "the path vector limits differ");
        }
        self.registrar.establish(key, session);
        self.welcome_back(key, peer_restart);
        self.reconsider(key, None);
    }

    /// Ends the neighbor's session or its attempt at one, and arranges for the next.
    pub(super) fn end_attempt(&mut self, key: SessionKey, mut ending: Ending) {
        self.blame_gtsm(key, &mut ending.failure);
        if !may_be_restart(ending.failure.cause) {
            self.take_labels_back(key);
        }
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        let (failure, session) = (ending.failure.clone(), neighbor.session());
        let restart = neighbor.restart.take();
        let uptime = match std::mem::replace(&mut neighbor.attempt, Attempt::Idle) {
            Attempt::Operational(_, since) => Some(since.elapsed()),
            Attempt::Connecting(_, task) => {
                task.abort();
                None
            }
            Attempt::Idle | Attempt::Initializing(_) => None,
        };
        if neighbor.is_active() {
            let wait = neighbor.backoff.after(failure.cause, uptime);
            self.timers.set(Timer::Retry(key), Instant::now() + wait);
        } else if uptime.is_some() {
            (self.timers).set(Timer::Patience(key), Instant::now() + PATIENCE);
        }
        if uptime.is_some() {
            self.record_flap(key, &failure);
        } else {
            self.record_failure(key, &failure);
        }
        if let Some((timers, tenure)) = restart {
            self.see_off(key, failure.cause, timers, tenure);
        }
        if let Some(id) = session {
            self.dismiss(id, ending);
            self.follow_gtsm(key);
        }
    }

    fn record_flap(&mut self, key: SessionKey, failure: &Failure) {
        info!(peer = %key.peer, cause = %failure.cause, reason = %failure, "session down");
        self.registrar.note(Kind::SessionDown, key.peer, failure);
        self.registrar.fail(key, failure);
        let Some(neighbor) = self.neighbors.get(&key) else {
            return;
        };
        neighbor.meters.up.decrement(1);
        neighbor.meters.flaps.increment(1);
        for id in &neighbor.channels {
            let channel = self.channels.get_mut(id);
            if let Some(adjacency) = channel.and_then(|c| c.adjacencies.get_mut(&key.peer)) {
                adjacency.owes_answer = true;
            }
        }
    }

    /// A failure that repeats is logged once.
    pub(super) fn record_failure(&self, key: SessionKey, failure: &Failure) {
        let (peer, cause) = (key.peer, failure.cause);
        let expected = matches!(
            cause,
            Cause::Shutdown | Cause::LinkDown | Cause::HoldExpired
        );
        if self.registrar.fail(key, failure) && !expected {
            warn!(%peer, %cause, reason = %failure, "no session");
            self.registrar.note(Kind::SessionFailed, peer, failure);
        } else {
            debug!(%peer, %cause, reason = %failure, "no session");
        }
    }
}

impl Handler<Connected> for Discovery {
    type Result = ();

    fn handle(&mut self, Connected(key, id, outcome): Connected, ctx: &mut Context<Self>) {
        let awaits = |n: &&Neighbor| matches!(n.attempt, Attempt::Connecting(own, _) if own == id);
        let Some(neighbor) = self.neighbors.get(&key).filter(awaits) else {
            return;
        };
        match outcome {
            Ok(stream) => {
                self.start_session(id, stream, key.space, None, ctx);
                self.admit(id, key);
            }
            Err(error) => {
                let failure = self.diagnose(key, neighbor, Some(error));
                self.end_attempt(key, failure.silently());
            }
        }
    }
}
