//! Gathers what a neighbor's [`TtlGuard`] decides by, and carries out what it decides: in our
//! Hellos, and on the neighbor's connection.

use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use super::channel::{Channel, ChannelId, Heading, Role};
use super::gate::Ticket;
use super::neighbor::{Attempt, Neighbor};
use super::ttl_guard::{Terms, TtlGuard, Verdict};
use super::{Discovery, Timer};
use crate::net::Stream;
use crate::peer::session::{Command, Stall};
use crate::peer::{Cause, Failure, SessionKey};
use crate::wire::{Family, StatusCode};

/// A new neighbor may take this long to be heard on all the links that lead to it.
const DISCOVERY_TIME: Duration = Duration::from_secs(6);

impl Discovery {
    /// The G flag reaches all on a link, so it is cleared only if none of them is to have it. It
    /// means nothing in IPv6 and targeted Hellos, but FRR goes by the last Hello of any kind.
    pub(super) fn offers_gtsm(&self, channel: &Channel) -> bool {
        let mut peers = channel.adjacencies.keys();
        let space = channel.space;
        let guard = |peer| Some(&self.neighbors.get(&SessionKey { peer, space })?.gtsm);
        match channel.is_direct() {
            // A peer that wrongly enforces GTSM goes on doing so for a whole session.
            true if channel.adjacencies.is_empty() => {
                self.config.discovery.guards.offers_gtsm() && !self.awaits_exception()
            }
            true => peers.any(|&peer| {
                let is_waived = guard(peer).is_some_and(TtlGuard::is_waived);
                self.config.guards(peer.lsr).offers_gtsm() && !is_waived
            }),
            false => {
                channel.role != Role::Link
                    && peers.any(|&peer| guard(peer).is_some_and(TtlGuard::is_enforced))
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
    fn gtsm_terms(&self, key: SessionKey, neighbor: &Neighbor) -> Terms {
        let is_direct = |id: &&ChannelId| self.channels.get(id).is_some_and(Channel::is_direct);
        let links = || neighbor.channels.iter().filter(is_direct);
        let agrees = |&id: &ChannelId| {
            id.family() == Family::Ipv6 || self.adjacency(id, key).is_some_and(|it| it.offers_gtsm)
        };
        let we_offer = self.config.guards(key.peer.lsr).offers_gtsm();
        let has_link = links().any(|&id| neighbor.runs_over(id.family()));
        Terms {
            we_offer,
            peer_offers: links().all(agrees),
            has_link,
            is_detoured: we_offer && has_link && self.is_detoured(key, neighbor),
            is_connected: neighbor.session().is_some(),
        }
    }

    /// Whether our route to the neighbor leaves by a link that it is not on, or leads to another LSR.
    fn is_detoured(&self, key: SessionKey, neighbor: &Neighbor) -> bool {
        let first_hop = (neighbor.transport).and_then(|it| {
            self.network
                .first_hop(it.local, (it.remote, self.config.port).into())
        });
        let Some(hop) = first_hop else {
            return false;
        };
        let headings = Family::ALL.map(|family| Heading::Group(hop.interface, family));
        let channels = headings
            .iter()
            .filter_map(|it| self.channels.get(self.links.get(it)?));
        let channels = Vec::from_iter(channels);
        let leads_elsewhere = |channel: &&Channel| {
            channel.adjacencies.iter().any(|(&peer, adjacency)| {
                let space = channel.space;
                Some(adjacency.source) == hop.gateway
                    && peer.lsr != key.peer.lsr
                    && self.is_operational(SessionKey { peer, space })
            })
        };
        let has_peer =
            |channel: &&Channel| channel.adjacencies.keys().any(|it| it.lsr == key.peer.lsr);
        let is_new = neighbor.since.elapsed() < DISCOVERY_TIME && !channels.is_empty();
        channels.iter().any(leads_elsewhere) || !(is_new || channels.iter().any(has_peer))
    }

    pub(super) fn is_route_check_due(&self, key: SessionKey) -> bool {
        let neighbor = self.neighbors.get(&key);
        neighbor.is_some_and(|neighbor| neighbor.gtsm.is_route_check_due(Instant::now()))
    }

    pub(super) fn follow_gtsm(&mut self, key: SessionKey) {
        let Some(terms) = self.neighbors.get(&key).map(|it| self.gtsm_terms(key, it)) else {
            return;
        };
        self.change_guard(key, |guard| guard.follow(terms, Instant::now()));
    }

    /// `change` returns whether the peer is to be probed.
    fn change_guard(&mut self, key: SessionKey, change: impl FnOnce(&mut TtlGuard) -> bool) {
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        let (was_enforced, was_waived) = (neighbor.gtsm.is_enforced(), neighbor.gtsm.is_waived());
        let needs_probe = change(&mut neighbor.gtsm);
        let (is_enforced, is_waived) = (neighbor.gtsm.is_enforced(), neighbor.gtsm.is_waived());
        let (session, has_changed) = (neighbor.session(), is_enforced != was_enforced);
        if has_changed && let Attempt::Connecting(_, task) = &neighbor.attempt {
            task.abort();
            neighbor.attempt = Attempt::Idle;
            self.timers.set(Timer::Retry(key), Instant::now());
        }
        if let Some(id) = session {
            if has_changed && is_enforced {
                neighbor.gtsm.count_from(self.network.gtsm_drops());
            }
            if has_changed {
                self.command(id, Command::Gtsm(is_enforced));
            }
            if needs_probe || (has_changed && is_enforced) {
                self.command(id, Command::Probe);
            }
        }
        if is_waived != was_waived {
            match is_waived {
                true => info!(peer = %key.peer, "GTSM is waived, since the route is not direct"),
                false => info!(peer = %key.peer, "GTSM is not waived any more"),
            }
            for id in self.channels_of(key).unwrap_or_default() {
                self.prompt(id);
            }
        }
    }

    /// The Initialization must pass too (RFC 6720 2.3), though only it says whose session this is.
    /// Admission sets the socket again, and deals with any failure.
    pub(super) fn guard_accepted(&self, stream: &Stream, ticket: &Ticket) {
        let mut neighbors = self.neighbors.values();
        if ticket.direct
            && neighbors.any(|it| it.gtsm.is_enforced() && it.remote() == Some(ticket.source))
        {
            _ = stream.enforce_gtsm(true);
        }
    }

    pub(super) fn note_stall(&mut self, key: SessionKey, stall: Option<Stall>) {
        self.registrar.set_stall(key, stall);
        let Some((stall, neighbor)) = stall.zip(self.neighbors.get(&key)) else {
            return;
        };
        let now = Instant::now();
        match neighbor
            .gtsm
            .judge(stall, || self.network.gtsm_drops(), now)
        {
            Verdict::Wait => {}
            Verdict::Waive => self.change_guard(key, |guard| {
                guard.waive(now);
                false
            }),
            Verdict::EndSession => {
                self.registrar.set_stall(key, None);
                let failure = Cause::RouteNotDirect.because(
                    "the route between us began to cross a router, \
                     and the peer's GTSM most likely drops our segments",
                );
                self.end_attempt(key, failure.telling(StatusCode::SHUTDOWN));
                self.timers.set(Timer::Rediscover(key), now);
            }
        }
        self.reconsider(key, None);
    }

    /// Where a peer has been silent and GTSM was dropping segments meanwhile, says so.
    pub(super) fn blame_gtsm(&self, key: SessionKey, failure: &mut Failure) {
        let is_silence = matches!(
            failure.cause,
            Cause::TransportUnreachable | Cause::KeepaliveExpired
        );
        // On an operational session, drops of the peer's own segments lead to a waiver.
        if let Some(neighbor) = self.neighbors.get(&key).filter(|it| !it.is_operational())
            && is_silence
            && neighbor.gtsm.has_dropped(|| self.network.gtsm_drops())
        {
            *failure = failure.cause.because_of_gtsm();
        }
    }
}
