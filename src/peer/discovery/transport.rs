//! Which family carries a neighbor's session, and which families it is told of (RFC 7552 6, 7).
//!
//! Both follow from the adjacencies as they are now, so the order in which they came is of no
//! account.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use super::channel::{Adjacency, ChannelId};
use super::dual_stack::LINK_LOCAL_WAIT;
use super::neighbor::{Attempt, PATIENCE};
use super::rejection::Rejection;
use super::stack::Stack;
use super::{Discovery, Timer};
use crate::config::Config;
use crate::peer::session::Command;
use crate::peer::{Cause, Ending, SessionKey};
use crate::wire::{Families, Family, StatusCode};

/// Hellos that left before and after a change may overtake one another by this much.
const CHANGEOVER: Duration = Duration::from_secs(1);

/// The ends of a session's TCP connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Transport {
    pub local: IpAddr,
    pub remote: IpAddr,
}

impl Transport {
    /// Whether it is we who connect (RFC 5036 2.5.2).
    pub fn is_active(self) -> bool {
        self.local > self.remote
    }
}

impl Discovery {
    /// What these adjacencies of a neighbor call for, or why they allow no session.
    pub(super) fn choose_transport(
        &self,
        key: SessionKey,
        channels: &BTreeSet<ChannelId>,
        stack: Stack,
        config: &Config,
    ) -> Result<(Transport, Families), Ending> {
        let heard = || self.adjacencies_of(key, channels);
        // A session that is up stays where it is, while that family has an adjacency
        // (RFC 7552 6.2).
        let neighbor = self.neighbors.get(&key);
        let up = neighbor.filter(|neighbor| neighbor.is_operational());
        let in_use = heard()
            .map(|(id, _)| id.family())
            .find(|&of| up.is_some_and(|neighbor| neighbor.runs_over(of)));
        let (family, families) = match stack.preferred(Some(key.peer.lsr), config) {
            Some(preferred) => self.choose_families(key, channels, preferred, in_use)?,
            None => {
                let family = channels.first().map_or(Family::Ipv4, |id| id.family());
                (family, Families::Only(family))
            }
        };
        let family = in_use.unwrap_or(family);
        let remote = heard()
            .find(|(id, _)| id.family() == family)
            .map(|(_, it)| it.transport_address);
        let Some((local, remote)) = config.transport(family).zip(remote) else {
            let text =
                format!("the session is to run over {family}, and there is no {family} adjacency");
            return Err(Cause::NoHello.because(text).telling(StatusCode::SHUTDOWN));
        };
        Ok((Transport { local, remote }, families))
    }

    fn adjacencies_of(
        &self,
        key: SessionKey,
        channels: &BTreeSet<ChannelId>,
    ) -> impl Iterator<Item = (ChannelId, &Adjacency)> {
        (channels.iter()).filter_map(move |&id| Some((id, self.adjacency(id, key)?)))
    }

    /// Whether the peer calls itself single-stack. On an interface or target with one family, it may
    /// only have yet to find that it reaches us in the other family too.
    fn is_single_stack(&self, id: ChannelId, adjacency: &Adjacency) -> bool {
        adjacency.dual_stack.is_none() && self.stack_of(id).is_dual()
    }

    /// For a peer toward which we are dual-stack: the family of the session's transport, and the
    /// families that it carries (RFC 7552 6.1.1).
    fn choose_families(
        &self,
        key: SessionKey,
        channels: &BTreeSet<ChannelId>,
        ours: Family,
        in_use: Option<Family>,
    ) -> Result<(Family, Families), Ending> {
        let heard = || self.adjacencies_of(key, channels);
        let announced = || heard().filter_map(|(_, adjacency)| adjacency.dual_stack);
        if let Some(theirs) = announced().find(|theirs| !theirs.names(ours)) {
            let failure = Rejection::Preference { theirs, ours }.as_failure(Cause::HelloRejected);
            return Err(failure.telling(StatusCode::TRANSPORT_CONNECTION_MISMATCH));
        }
        let noncompliant = |text| {
            let failure = Cause::RejectedByUs.because(text);
            Err(failure.telling(StatusCode::DUAL_STACK_NONCOMPLIANCE))
        };
        // While a peer changes over, some of its Hellos have the capability and some do not. It
        // counts as single-stack until all have, or it proves to stay so.
        let single = heard().filter(|&(id, adjacency)| self.is_single_stack(id, adjacency));
        match Families::of(single.map(|(id, _)| id.family())) {
            Some(_) if self.families_disagree(key, channels) => {
                noncompliant("its Hellos have the Dual-Stack capability in one family only")
            }
            Some(Families::Both) => {
                noncompliant("it sends IPv4 and IPv6 Hellos without the Dual-Stack capability")
            }
            Some(Families::Only(family)) => Ok((family, Families::Only(family))),
            None if announced().next().is_some() => Ok((ours, Families::Both)),
            None => {
                let best = heard()
                    .map(|(id, _)| id.family())
                    .min_by_key(|&it| it != ours);
                let family = in_use.or(best).unwrap_or(ours);
                Ok((family, Families::Only(family)))
            }
        }
    }

    /// Whether Hellos of one family go on having the capability while those of the other go on
    /// lacking it (RFC 7552 6.1.1, 3a and 3b).
    fn families_disagree(&self, key: SessionKey, channels: &BTreeSet<ChannelId>) -> bool {
        let heard = || self.adjacencies_of(key, channels);
        let outlasts = |a: &Adjacency, b: &Adjacency| {
            *a.dual_stack_heard.end() > *b.dual_stack_heard.start() + CHANGEOVER
        };
        let mut singles = heard().filter(|&(id, adjacency)| self.is_single_stack(id, adjacency));
        singles.any(|(id, single)| {
            heard().any(|(other, dual)| {
                let is_dual = other.family() != id.family() && dual.dual_stack.is_some();
                is_dual && outlasts(single, dual) && outlasts(dual, single)
            })
        })
    }

    /// Even a Hello that changes nothing may prove that.
    pub(super) fn has_begun_to_disagree(&self, key: SessionKey) -> bool {
        let neighbor = self.neighbors.get(&key);
        self.config.families == Families::Both
            && neighbor.is_some_and(|it| {
                it.transport.is_some() && self.families_disagree(key, &it.channels)
            })
    }

    /// Brings a neighbor's session into line with its adjacencies, one of which may just have been
    /// `lost`.
    pub(super) fn reconsider(&mut self, key: SessionKey, lost: Option<Ending>) {
        self.follow_stack(key);
        self.follow_transport(key, lost);
        // A session that has just ended no longer keeps the families of its lost links.
        if self.follow_stack(key) {
            self.follow_transport(key, None);
        }
        self.follow_gtsm(key);
        self.follow_protection(key);
        if let Some(neighbor) = self.neighbors.get(&key) {
            self.registrar
                .describe(key, neighbor.footing(self.protection(key)));
        }
        self.admit_waiting(key);
    }

    fn follow_transport(&mut self, key: SessionKey, lost: Option<Ending>) {
        let Some(neighbor) = self.neighbors.get(&key) else {
            return;
        };
        let choice = self.choose_transport(key, &neighbor.channels, neighbor.stack, &self.config);
        let transport = choice.as_ref().ok().map(|(transport, _)| *transport);
        let moves = transport != neighbor.transport;
        if moves && !matches!(neighbor.attempt, Attempt::Idle) {
            let changed = || Cause::Shutdown.because("its Hellos call for another transport");
            let ending = lost.or(choice.clone().err());
            self.end_attempt(
                key,
                ending.unwrap_or_else(|| changed().telling(StatusCode::SHUTDOWN)),
            );
        }
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        neighbor.transport = transport;
        if moves {
            for timer in [Timer::Retry, Timer::Connect, Timer::Patience] {
                self.timers.cancel(timer(key));
            }
            if neighbor.is_active() {
                self.timers
                    .set(Timer::Retry(key), neighbor.backoff.soonest());
            } else {
                self.timers.set_after(Timer::Patience(key), PATIENCE);
            }
        }
        match choice {
            Ok((_, families)) if families != neighbor.families => {
                neighbor.families = families;
                if let Some(id) = neighbor.session() {
                    self.command(id, Command::Families(families));
                }
            }
            Ok(_) => {}
            // The other family's Hello is most likely on its way.
            Err(ending) if ending.failure.cause == Cause::NoHello => {
                if self.timers.get(Timer::LinkLocal(key)).is_none() {
                    self.timers
                        .set_after(Timer::LinkLocal(key), LINK_LOCAL_WAIT);
                }
            }
            Err(ending) => self.record_failure(key, &ending.failure),
        }
    }
}
