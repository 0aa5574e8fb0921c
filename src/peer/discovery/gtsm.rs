//! When GTSM guards a session (RFC 6720, RFC 7552 9).
//!
//! It does while the neighbor has a link adjacency and both ends want it. A session that outlives
//! a link may have become multi-hop. It stays unguarded until a targeted Hello shows that the route
//! is direct again, which may be long after the link is back.

use std::net::IpAddr;

use tokio::time::Instant;

use super::channel::{Channel, ChannelId, Role};
use super::gate::Ticket;
use super::neighbor::Attempt;
use super::{Discovery, Timer};
use crate::net::Stream;
use crate::peer::session::Command;
use crate::peer::{Cause, Failure, SessionKey};
use crate::wire::Family;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Gtsm {
    #[default]
    Off,
    Enforced,
    /// Negotiated, but the route may not be direct.
    Suspended,
}

impl Discovery {
    /// The G flag reaches all on a link, so it is cleared only if none of them is to have it. It
    /// means nothing in IPv6 and targeted Hellos, but FRR goes by the last Hello of any kind.
    pub(super) fn offers_gtsm(&self, channel: &Channel) -> bool {
        let mut peers = channel.adjacencies.keys();
        match channel.is_direct() {
            // A peer that wrongly enforces GTSM goes on doing so for a whole session.
            true if channel.adjacencies.is_empty() => {
                self.config.discovery.guards.offers_gtsm() && !self.awaits_exception()
            }
            true => peers.any(|peer| self.config.guards(peer.lsr).offers_gtsm()),
            false => {
                channel.role != Role::Link
                    && peers.any(|&peer| self.is_gtsm_negotiated(SessionKey { peer, space: 0 }))
            }
        }
    }

    /// Whether a neighbor whose setting is not the usual one may yet turn up and connect.
    fn awaits_exception(&self) -> bool {
        let usual = self.config.discovery.guards.offers_gtsm();
        let is_up = |lsr| {
            let mut known = self.neighbors.iter();
            known.any(|(key, neighbor)| key.peer.lsr == lsr && neighbor.is_operational())
        };
        let mut configured = self.config.neighbors.iter();
        configured.any(|each| each.guards.offers_gtsm() != usual && !is_up(each.lsr_id))
    }

    /// A peer may connect on the strength of our very first G flag. If the right one depends on who
    /// is there, a new channel listens for one Hello interval before it speaks.
    pub(super) fn listens_first(&self, id: ChannelId) -> bool {
        let is_new = |it: &Channel| it.is_direct() && !it.joined && it.adjacencies.is_empty();
        self.channels.get(&id).is_some_and(is_new) && self.awaits_exception()
    }

    /// IPv6 has no flag, and GTSM by default. A flag that is clear for IPv4 speaks for both.
    fn is_gtsm_negotiated(&self, key: SessionKey) -> bool {
        let Some(neighbor) = self.neighbors.get(&key) else {
            return false;
        };
        let is_direct = |id: &&ChannelId| self.channels.get(id).is_some_and(Channel::is_direct);
        let links = || neighbor.channels.iter().filter(is_direct);
        let agrees = |&id: &ChannelId| {
            id.family() == Family::Ipv6 || self.adjacency(id, key).is_some_and(|it| it.offers_gtsm)
        };
        self.config.guards(key.peer.lsr).offers_gtsm()
            && links().any(|&id| neighbor.runs_over(id.family()))
            && links().all(agrees)
    }

    pub(super) fn follow_gtsm(&mut self, key: SessionKey) {
        let Some(neighbor) = self.neighbors.get(&key) else {
            return;
        };
        let next = match self.is_gtsm_negotiated(key) {
            false => Gtsm::Off,
            // A connection that began without it may cross routers, and its peer may send with any
            // TTL.
            true if neighbor.session().is_some() && neighbor.gtsm != Gtsm::Enforced => {
                Gtsm::Suspended
            }
            true => Gtsm::Enforced,
        };
        self.set_gtsm(key, next);
    }

    /// The Initialization must pass too (RFC 6720 2.3), though only it says whose session this is.
    /// Admission sets the socket again, and deals with any failure.
    pub(super) fn guard_accepted(&self, stream: &Stream, ticket: &Ticket) {
        let mut neighbors = self.neighbors.values();
        if ticket.direct
            && neighbors.any(|it| it.gtsm == Gtsm::Enforced && it.remote() == Some(ticket.source))
        {
            _ = stream.enforce_gtsm(true);
        }
    }

    /// The route may now go round, whatever links are left. Only targeted Hellos can show otherwise.
    pub(super) fn note_link_lost(&mut self, key: SessionKey) {
        if let Some(neighbor) = self.neighbors.get(&key)
            && neighbor.gtsm == Gtsm::Enforced
            && neighbor.is_operational()
            && (neighbor.remote())
                .is_some_and(|at| neighbor.channels.contains(&ChannelId::Target(at)))
        {
            self.set_gtsm(key, Gtsm::Suspended);
        }
    }

    /// A targeted Hello has come with a TTL that only a direct neighbor can give it.
    pub(super) fn note_direct(&mut self, key: SessionKey, source: IpAddr) {
        if let Some(neighbor) = self.neighbors.get(&key)
            && neighbor.remote() == Some(source)
            && neighbor.gtsm == Gtsm::Suspended
            && neighbor.began_with_gtsm
        {
            self.set_gtsm(key, Gtsm::Enforced);
            self.reconsider(key, None);
        }
    }

    fn set_gtsm(&mut self, key: SessionKey, next: Gtsm) {
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        if std::mem::replace(&mut neighbor.gtsm, next) == next {
            return;
        }
        if let Some(id) = neighbor.session() {
            self.command(id, Command::Gtsm(next == Gtsm::Enforced));
        } else if let Attempt::Connecting(_, task) =
            std::mem::replace(&mut neighbor.attempt, Attempt::Idle)
        {
            task.abort();
            self.timers.set(Timer::Retry(key), Instant::now());
        }
    }

    /// Where a peer has been silent and GTSM was dropping segments meanwhile, says so.
    pub(super) fn blame_gtsm(&self, key: SessionKey, failure: &mut Failure) {
        let is_silence = matches!(
            failure.cause,
            Cause::TransportUnreachable | Cause::KeepaliveExpired
        );
        if let Some(neighbor) = self.neighbors.get(&key)
            && is_silence
            && neighbor.gtsm == Gtsm::Enforced
            && self.network.gtsm_drops() > neighbor.gtsm_drops
        {
            *failure = failure.cause.because_of_gtsm();
        }
    }
}
