//! Which family carries a neighbor's session, and which families it is told of (RFC 7552 6, 7).
//!
//! Both follow from the adjacencies as they are now, so the order in which they came is of no
//! account.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use super::channel::{Adjacency, ChannelId};
use super::neighbor::{Attempt, PATIENCE};
use super::rejection::Rejection;
use super::{Discovery, Timer};
use crate::config::Config;
use crate::peer::session::Command;
use crate::peer::{Cause, Ending, SessionKey};
use crate::wire::{Families, Preference, StatusCode};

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
        config: &Config,
    ) -> Result<(Transport, Families), Ending> {
        let heard = || {
            channels
                .iter()
                .filter_map(|&id| Some((id.family(), self.adjacency(id, key)?)))
        };
        let preferred = config.discovery.transport_preference;
        let ours = Preference::of(preferred);
        let other = heard().find_map(|(_, it)| it.dual_stack.filter(|&theirs| theirs != ours));
        // While a peer changes over, some of its Hellos have the capability and some do not. It
        // counts as single-stack until all have, or it proves to stay so.
        let single = heard().filter(|(_, adjacency)| adjacency.dual_stack.is_none());
        let single = Families::of(single.map(|(family, _)| family));
        let noncompliant = |text| {
            let failure = Cause::RejectedByUs.because(text);
            Err(failure.telling(StatusCode::DUAL_STACK_NONCOMPLIANCE))
        };
        let (family, families) = match (config.families, other, single) {
            (Families::Both, None, Some(_)) if self.families_disagree(key, channels) => {
                return noncompliant(
                    "its Hellos have the Dual-Stack capability in one family only",
                );
            }
            (Families::Only(family), ..) | (_, None, Some(Families::Only(family))) => {
                (family, Families::Only(family))
            }
            (_, None, None) => (preferred, Families::Both),
            (_, None, Some(Families::Both)) => {
                return noncompliant(
                    "it sends IPv4 and IPv6 Hellos without the Dual-Stack capability",
                );
            }
            (_, Some(theirs), _) => {
                let failure =
                    Rejection::Preference { theirs, ours }.as_failure(Cause::HelloRejected);
                return Err(failure.telling(StatusCode::TRANSPORT_CONNECTION_MISMATCH));
            }
        };
        // A session that is up stays where it is, while that family has an adjacency
        // (RFC 7552 6.2).
        let neighbor = self.neighbors.get(&key);
        let up = neighbor.filter(|neighbor| neighbor.is_operational());
        let in_use = heard()
            .map(|(of, _)| of)
            .find(|&of| up.is_some_and(|neighbor| neighbor.runs_over(of)));
        let family = in_use.unwrap_or(family);
        let remote = heard()
            .find(|(of, _)| *of == family)
            .map(|(_, it)| it.transport_address);
        let Some((local, remote)) = config.transport(family).zip(remote) else {
            let text =
                format!("the session is to run over {family}, and there is no {family} adjacency");
            return Err(Cause::NoHello.because(text).telling(StatusCode::SHUTDOWN));
        };
        Ok((Transport { local, remote }, families))
    }

    /// Whether Hellos of one family go on having the capability while those of the other go on
    /// lacking it (RFC 7552 6.1.1, 3a and 3b).
    fn families_disagree(&self, key: SessionKey, channels: &BTreeSet<ChannelId>) -> bool {
        let heard = |is_dual| {
            let all = channels
                .iter()
                .filter_map(|&id| Some((id.family(), self.adjacency(id, key)?)));
            all.filter(move |(_, it)| it.dual_stack.is_some() == is_dual)
        };
        let outlasts = |a: &Adjacency, b: &Adjacency| {
            *a.dual_stack_heard.end() > *b.dual_stack_heard.start() + CHANGEOVER
        };
        heard(false).any(|(family, single)| {
            heard(true)
                .any(|(of, dual)| of != family && outlasts(single, dual) && outlasts(dual, single))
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
        self.follow_transport(key, lost);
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
        let choice = self.choose_transport(key, &neighbor.channels, &self.config);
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
            Err(ending) if ending.failure.cause == Cause::NoHello => {}
            Err(ending) => self.record_failure(key, &ending.failure),
        }
    }
}
