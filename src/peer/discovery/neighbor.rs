//! A neighbor is a pair of label spaces with at least one adjacency. Each should have a session,
//! and this is what is known of it meanwhile.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::AbortHandle;
use tokio::time::Instant;
use tracing::warn;

use super::backoff::{self, Backoff};
use super::channel::ChannelId;
use super::confirmation::Contradictions;
use super::rediscovery::REDISCOVERY_WAIT;
use super::stack::Stack;
use super::transport::Transport;
use super::ttl_guard::TtlGuard;
use super::{Discovery, Timer};
use crate::config::{Config, Merge};
use crate::lsp::LabelLease;
use crate::net;
use crate::peer::directory::Footing;
use crate::peer::meters::PeerMeters;
use crate::peer::session::{Command, ConnectionId, Proposal};
use crate::peer::{Cause, Failure, Protection, SessionKey};
use crate::wire::{Advertisement, Families, Family, Preference, RestartTimers, StatusCode};

/// How long the passive role waits before it shows that the peer does not connect.
pub const PATIENCE: Duration = Duration::from_secs(15);

pub struct Neighbor {
    /// Its transport address in each family that has an adjacency.
    addresses: BTreeMap<Family, IpAddr>,
    /// None while its adjacencies allow no session.
    pub transport: Option<Transport>,
    /// What it is told of.
    pub families: Families,
    /// What the interfaces and targets that lead to it are set to.
    pub stack: Stack,
    /// The Dual-Stack capability in its Hellos.
    pub announced: Option<Preference>,
    pub gtsm: TtlGuard,
    pub contradictions: Contradictions,
    /// How often it has been made to forget us since its last session.
    pub rediscoveries: u8,
    /// When its first adjacency began.
    pub since: Instant,
    /// Where our Hellos go to protect its session.
    pub protector: Option<IpAddr>,
    pub attempt: Attempt,
    /// While its session is up, and if it knows graceful restart.
    pub restart: Option<(RestartTimers, Arc<LabelLease>)>,
    pub meters: PeerMeters,
    pub channels: BTreeSet<ChannelId>,
    /// What we last proposed, and the channels that it then had.
    pub advertisement: Option<Advertisement>,
    pub begun_on: BTreeSet<ChannelId>,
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

    /// Its end of the session's connection.
    pub fn remote(&self) -> Option<IpAddr> {
        self.transport.map(|transport| transport.remote)
    }

    pub fn runs_over(&self, family: Family) -> bool {
        self.remote().map(Family::of) == Some(family)
    }

    /// In the family of its transport.
    pub fn has_link(&self) -> bool {
        self.channels
            .iter()
            .any(|id| id.is_link() && self.runs_over(id.family()))
    }

    pub fn is_active(&self) -> bool {
        self.transport.is_some_and(Transport::is_active)
    }

    pub fn footing(&self, protection: Option<Protection>) -> Footing {
        Footing {
            transport_address: self.remote(),
            families: self.transport.map(|_| self.families),
            gtsm: self.gtsm.is_enforced(),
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

impl Discovery {
    pub(super) fn address_of(&self, key: SessionKey, family: Family) -> Option<IpAddr> {
        self.neighbors.get(&key)?.address_in(family)
    }

    pub(super) fn session_of(&self, key: SessionKey) -> Option<ConnectionId> {
        self.neighbors.get(&key)?.session()
    }

    pub(super) fn is_operational(&self, key: SessionKey) -> bool {
        self.neighbors
            .get(&key)
            .is_some_and(Neighbor::is_operational)
    }

    /// A copy, so that the caller may change them.
    pub(super) fn channels_of(&self, key: SessionKey) -> Option<BTreeSet<ChannelId>> {
        Some(self.neighbors.get(&key)?.channels.clone())
    }

    /// Adds an adjacency to a neighbor, which may be new.
    pub(super) fn join_neighbor(
        &mut self,
        key: SessionKey,
        transport_address: IpAddr,
        sequence_number: Option<u32>,
        channel: ChannelId,
    ) -> Result<(), net::Error> {
        let family = channel.family();
        if self.address_of(key, family).is_none() {
            let password = self.password(key.peer).cloned();
            self.gate.expect(transport_address, password.as_ref())?;
        }
        let neighbor = self.neighbors.entry(key).or_insert_with(|| {
            let meters = self.meters.of(key.peer);
            let penalty = self.registrar.arrive(key, meters.history.clone());
            let penalty = penalty.filter(|penalty| penalty.sequence_number == sequence_number);
            self.timers.set_after(Timer::Patience(key), PATIENCE);
            self.timers
                .set_after(Timer::Rediscover(key), REDISCOVERY_WAIT);
            Neighbor {
                addresses: BTreeMap::new(),
                transport: None,
                families: Families::Only(family),
                stack: Stack::default(),
                announced: None,
                gtsm: TtlGuard::default(),
                contradictions: Contradictions::default(),
                rediscoveries: 0,
                since: Instant::now(),
                protector: None,
                attempt: Attempt::Idle,
                restart: None,
                meters,
                channels: BTreeSet::new(),
                advertisement: None,
                begun_on: BTreeSet::new(),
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
        let penalty = neighbor.backoff.penalty(sequence_number);
        let penalty = penalty.filter(|_| why.cause != Cause::LinkDown);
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
        for timer in [
            Timer::Retry,
            Timer::Connect,
            Timer::Patience,
            Timer::LinkLocal,
            Timer::Rediscover,
        ] {
            self.timers.cancel(timer(key));
        }
        self.registrar.depart(key, penalty);
    }

    /// A new Configuration Sequence Number: what made it reject us may be mended
    /// (RFC 5036 3.5.2.1), or it may have restarted and forgotten the session.
    pub(super) fn note_reconfigured(&mut self, key: SessionKey) {
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        neighbor.backoff = Backoff::default();
        let soon = Instant::now() + backoff::SOONEST;
        self.timers.bring_forward(Timer::Retry(key), soon);
        if let Some(id) = neighbor.session() {
            self.command(id, Command::Probe);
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
        }
    }
}
