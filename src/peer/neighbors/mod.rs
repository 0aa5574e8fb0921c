//! Neighbors: the peers that have an adjacency, and so should have a session (RFC 5036 2.5).
//!
//! The adjacencies that share a pair of label spaces make one [`Neighbor`]. They decide its
//! `transport`, and whether `gtsm` guards it. They also decide which end starts the `attempts` at a
//! session.

mod attempts;
mod gtsm;
mod neighbor;
mod transport;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use self::gtsm::Conditions;
pub use self::neighbor::Neighbor;
use self::transport::Transport;
use super::adjacencies::{Adjacencies, Adjacency, Channel, ReceivedHello, Rejection, Stack};
use super::backoff::{Backoff, SHORTEST_WAIT, SavedBackoff};
use super::directory::TransportInfo;
use super::env::{Action, ConnectRequest, Env, Timer, password};
use super::failure::{Cause, Ending, Failure};
use super::ids::{ChannelId, ChannelIds, ConnectionId, SessionKey};
use super::meters::{Meters, PeerMeters};
use super::session::{Command, Established, Proposal, Stall};
use crate::wire::{Family, LdpId};

/// A new neighbor may take this long to be heard on all the links that lead to it.
const DISCOVERY_TIME: Duration = Duration::from_secs(6);

pub struct Neighbors {
    all: BTreeMap<SessionKey, Neighbor>,
    meters: Meters,
}

impl Neighbors {
    pub fn new(env: &Env) -> Self {
        let (all, meters) = (BTreeMap::new(), Meters::new(&env.metrics));
        Self { all, meters }
    }

    pub fn get(&self, key: SessionKey) -> Option<&Neighbor> {
        self.all.get(&key)
    }

    /// Changes a neighbor, if it exists.
    pub fn update<T>(&mut self, key: SessionKey, f: impl FnOnce(&mut Neighbor) -> T) -> Option<T> {
        self.all.get_mut(&key).map(f)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Neighbor> {
        self.all.values()
    }

    /// An LSR's neighbors, of which there is one for each pair of label spaces.
    pub fn of(&self, lsr: Ipv4Addr) -> impl Iterator<Item = &Neighbor> {
        let key = |space| SessionKey {
            peer: LdpId { lsr, space },
            space,
        };
        self.all.range(key(0)..=key(u16::MAX)).map(|(_, it)| it)
    }

    /// The keys of the neighbors that match. They are copied, so the caller may change the
    /// neighbors.
    pub fn keys(&self, matches: impl Fn(&SessionKey) -> bool) -> Vec<SessionKey> {
        self.all.keys().copied().filter(matches).collect()
    }

    pub fn is_operational(&self, key: SessionKey) -> bool {
        self.get(key).is_some_and(Neighbor::is_operational)
    }

    /// The connection that has been admitted as a neighbor's session.
    pub fn session(&self, key: SessionKey) -> Option<ConnectionId> {
        self.get(key)?.attempts().session()
    }

    /// The sender of a Hello, which becomes a neighbor if it is not one yet.
    pub fn get_or_add(&mut self, received: &ReceivedHello, env: &mut Env) -> &Neighbor {
        let peer = received.key.peer;
        if peer.space != 0 {
            // A `[[neighbor]]` made series for the platform's label space, which may never be used.
            self.forget_series_if_unused(LdpId { space: 0, ..peer });
        }
        let new = || Neighbor::new(received, self.meters.of(peer), env);
        self.all.entry(received.key).or_insert_with(new)
    }

    /// Removes a neighbor that has neither an adjacency nor a session left.
    pub fn remove(&mut self, key: SessionKey, backoff: Option<SavedBackoff>, env: &mut Env) {
        self.all.remove(&key);
        attempts::cancel_timers(key, env);
        env.timers.cancel(Timer::LinkLocal(key));
        env.timers.cancel(Timer::Rediscover(key));
        env.directory.remove_neighbor(key, backoff);
        if env.config.neighbor(key.peer.lsr).is_none() {
            self.forget_series_if_unused(key.peer);
        }
    }

    /// A peer that is not heard and never had a session would show as down for ever.
    fn forget_series_if_unused(&self, peer: LdpId) {
        let [first, last] = [0, u16::MAX].map(|space| SessionKey { peer, space });
        if self.all.range(first..=last).next().is_none() {
            self.meters.forget_if_never_up(peer);
        }
    }

    /// Forgets the neighbors that a panic has left without an adjacency.
    pub fn reset(&mut self) {
        self.all.clear();
    }

    /// Brings a neighbor's GTSM into line with its adjacencies and our route to it.
    pub fn update_gtsm(&mut self, key: SessionKey, adjacencies: &Adjacencies, env: &mut Env) {
        let Some(neighbor) = self.get(key) else {
            return;
        };
        let links = || adjacencies.of(key).filter(|(it, _)| it.is_direct());
        // IPv6 has no G flag, and uses GTSM by default. A flag that is clear for IPv4 counts for
        // both.
        let mut ipv4 = links().filter(|(it, _)| it.id().family() == Family::Ipv4);
        let we_offer = env.config.guards(key.peer.lsr).offers_gtsm();
        let has_link = links().any(|(it, _)| neighbor.runs_over(it.id()));
        let conditions = Conditions {
            we_offer,
            peer_offers: ipv4.all(|(_, it)| it.latest().hello.gtsm),
            has_link,
            is_detoured: we_offer && has_link && self.is_detoured(neighbor, adjacencies, env),
            is_connected: neighbor.attempts().session().is_some(),
        };
        self.update(key, |it| it.update_gtsm(conditions, adjacencies, env));
    }

    /// Whether our route to a neighbor crosses another router: it leads to another LSR, or leaves
    /// by a link that the neighbor is not on.
    fn is_detoured(&self, neighbor: &Neighbor, adjacencies: &Adjacencies, env: &Env) -> bool {
        let (lsr, port) = (neighbor.key().peer.lsr, env.config.port);
        let first_hop = |it: Transport| env.host.first_hop(it.local, (it.remote, port).into());
        let Some(hop) = neighbor.transport().and_then(first_hop) else {
            return false;
        };
        let channels = || adjacencies.on_index(hop.interface);
        let heard = channels().flat_map(|it| it.adjacencies().values().map(Adjacency::latest));
        let mut gateways = heard.filter(|it| Some(it.arrival.source) == hop.gateway);
        let is_new = env.now < neighbor.since() + DISCOVERY_TIME;
        gateways.any(|it| it.key.peer.lsr != lsr && self.is_operational(it.key))
            || !channels().any(|it| is_new || it.keys().any(|key| key.peer.lsr == lsr))
    }

    /// Gives each configured neighbor its metrics, before it has been heard.
    pub fn start_series(&self, env: &Env) {
        (self.meters).expect(env.config.neighbors.iter().map(|it| it.lsr_id));
    }

    /// Removes an LSR that is neither configured nor heard from `show neighbors` and the metrics,
    /// where it would be down for ever. Returns whether it was there.
    pub fn forget_if_gone(&self, lsr: Ipv4Addr, env: &mut Env) -> bool {
        env.config.neighbor(lsr).is_none()
            && self.of(lsr).next().is_none()
            && env.directory.forget(lsr) | self.meters.forget(lsr)
    }
}
