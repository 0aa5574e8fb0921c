//! What our Hellos say, where that depends on who hears them: the Dual-Stack capability
//! (RFC 7552 6.1.1) and the G flag (RFC 6720 2.1).
//!
//! The Hellos of an interface or target with one family have no Dual-Stack capability, unless their
//! receiver is also reached in the other family, and would take its absence for noncompliance.

use std::time::Duration;

use super::{Adjacencies, Channel, ChannelId, Neighbor, Neighbors, SessionKey};
use crate::config::Config;
use crate::wire::{Families, Family, Hello, LdpId, Preference, PreferenceForm};

/// Most peers send a Hello within this time.
const LISTENING_TIME: Duration = Duration::from_secs(5);
/// The time that lets the Hellos of other interfaces arrive first.
const HEAD_START: Duration = Duration::from_secs(1);

/// A read-only view of everything that our Hellos depend on.
pub struct HelloPolicy<'a> {
    pub config: &'a Config,
    pub adjacencies: &'a Adjacencies,
    pub neighbors: &'a Neighbors,
}

/// A peer that hears the Hellos of some interface or target.
#[derive(Clone, Copy)]
struct Receiver {
    /// The transport that we prefer toward the peer, if we are dual-stack toward it.
    ours: Option<Family>,
    /// The capability in the peer's Hellos.
    theirs: Option<Preference>,
}

impl HelloPolicy<'_> {
    /// The Hello to send on a channel now, if any.
    pub fn hello(&self, id: ChannelId, sequence_number: u32) -> Option<Hello> {
        let channel = self.adjacencies.channel(id)?;
        // A peer may connect on the strength of our very first G flag. If the right flag depends on
        // who is there, a new channel listens for one Hello interval first.
        let is_new = !channel.sender().is_joined() && channel.adjacencies().is_empty();
        if is_new && channel.is_direct() && self.awaits_gtsm_exception() {
            return None;
        }
        let mut hello = Hello {
            sequence_number: Some(sequence_number),
            gtsm: self.offers_gtsm(channel),
            dual_stack: self.capability(id),
            ..channel.hello()
        };
        hello.set_transport_address(self.config.transport(id.family())?);
        Some(hello)
    }

    /// The G flag reaches every peer on a link, so it is clear only if none of them is to have
    /// GTSM. It means nothing in IPv6 and targeted Hellos, but FRR goes by the last Hello of any
    /// kind.
    fn offers_gtsm(&self, channel: &Channel) -> bool {
        let mut neighbors = channel.keys().filter_map(|key| self.neighbors.get(key));
        if !channel.is_direct() {
            !channel.id().is_link() && neighbors.any(|it| it.gtsm().is_enforced())
        } else if channel.adjacencies().is_empty() {
            // A peer that wrongly enforces GTSM goes on doing so for a whole session.
            self.config.discovery.guards.offers_gtsm() && !self.awaits_gtsm_exception()
        } else {
            let is_offered = |it: &Neighbor| self.config.guards(it.key().peer.lsr).offers_gtsm();
            neighbors.any(|it| is_offered(it) && !it.gtsm().is_waived())
        }
    }

    /// Whether a configured neighbor whose GTSM setting is not the usual one has yet to connect.
    fn awaits_gtsm_exception(&self) -> bool {
        let mut exceptions = self.config.neighbors.gtsm_exceptions().iter();
        exceptions.any(|&lsr| !self.neighbors.of(lsr).any(Neighbor::is_operational))
    }

    /// The Dual-Stack capability for the Hellos of a channel.
    pub fn capability(&self, id: ChannelId) -> Option<Preference> {
        if self.config.families != Families::Both {
            return None;
        }
        common_capability(self.usual_preference(id), &self.receivers(id))
    }

    /// How long a channel that has never had a peer listens before its first Hello. A Hello with
    /// the wrong capability would end the session that its receiver has with us over another link.
    pub fn listening_time(&self, id: ChannelId) -> Duration {
        let is_new = |it: &Channel| it.sender().path().is_none() && !it.has_had_adjacency();
        let is_new = self.adjacencies.channel(id).is_some_and(is_new);
        if !is_new || self.config.families != Families::Both || !self.receivers(id).is_empty() {
            return Duration::ZERO;
        }
        let (usual, stack) = (self.usual_preference(id), self.adjacencies.stack(id));
        let is_exception = |it: &Neighbor| {
            let own = || common_capability(usual, &[self.receiver(it.key(), id, it.announced())]);
            it.announced().is_some() && own() != common_capability(usual, &[])
        };
        let adds_family = |other: &Channel| stack.with(other.stack()).is_dual();
        if id.is_link() && self.neighbors.iter().any(is_exception) {
            LISTENING_TIME
        } else if usual.is_none() && self.adjacencies.channels().any(adds_family) {
            HEAD_START
        } else {
            Duration::ZERO
        }
    }

    /// The transport that we would prefer toward a peer if it were heard on this channel too.
    pub fn preference(&self, key: SessionKey, id: ChannelId) -> Option<Family> {
        let known = self.neighbors.get(key).map(Neighbor::stack);
        let stack = known.unwrap_or_default().with(self.adjacencies.stack(id));
        stack.preferred(Some(key.peer.lsr), self.config)
    }

    /// Another dual-stack peer on the same interface or target, toward which we do not prefer
    /// `ours`. One Hello cannot name both preferences.
    pub fn conflicting_peer(&self, key: SessionKey, id: ChannelId, ours: Family) -> Option<LdpId> {
        let announcing = self.neighbors_on(id).filter(|it| it.announced().is_some());
        let mut others = announcing.map(Neighbor::key).filter(|&other| other != key);
        let differs = |&other: &_| self.preference(other, id).is_some_and(|it| it != ours);
        Some(others.find(differs)?.peer)
    }

    fn usual_preference(&self, id: ChannelId) -> Option<Family> {
        self.adjacencies.stack(id).preferred(None, self.config)
    }

    fn receiver(&self, key: SessionKey, id: ChannelId, theirs: Option<Preference>) -> Receiver {
        let ours = self.preference(key, id);
        Receiver { ours, theirs }
    }

    /// The neighbors that have an adjacency on this interface or target, in either family.
    fn neighbors_on(&self, id: ChannelId) -> impl Iterator<Item = &Neighbor> {
        let keys = self.adjacencies.siblings(id).flat_map(Channel::keys);
        keys.filter_map(|key| self.neighbors.get(key))
    }

    /// The peers that hear a channel. Where none has an adjacency yet, those likely to be there.
    fn receivers(&self, id: ChannelId) -> Vec<Receiver> {
        let known = |it: &Neighbor| self.receiver(it.key(), id, it.announced());
        let mut receivers = Vec::from_iter(self.neighbors_on(id).map(known));
        if let (ChannelId::Target(address), true) = (id, receivers.is_empty()) {
            let transport = |key| self.adjacencies.transport_address(key, id.family());
            let owns = |key: SessionKey| address == key.peer.lsr || transport(key) == Some(address);
            receivers.extend((self.neighbors.iter().filter(|it| owns(it.key()))).map(known));
        } else if id.is_link() && receivers.iter().all(|it| it.theirs.is_none()) {
            let last = (self.adjacencies.siblings(id)).find_map(Channel::last_announcer);
            receivers.extend(last.map(|(key, theirs)| self.receiver(key, id, Some(theirs))));
        }
        receivers
    }
}

/// The one capability that suits all `receivers`. `usual` is the interface's own preference.
fn common_capability(usual: Option<Family>, receivers: &[Receiver]) -> Option<Preference> {
    let announcing = || receivers.iter().filter(|it| it.theirs.is_some());
    if announcing().any(|it| it.ours.is_none()) {
        return None;
    }
    let first = announcing().find_map(|it| it.ours).or(usual);
    let family = first.or_else(|| receivers.iter().find_map(|it| it.ours))?;
    let is_cisco = |it: &&Receiver| it.theirs.is_some_and(|it| it.form == PreferenceForm::Cisco);
    let form = match announcing().filter(is_cisco).count() {
        0 => PreferenceForm::Standard,
        count if count == announcing().count() => PreferenceForm::Cisco,
        _ => PreferenceForm::Both,
    };
    Some(Preference::of(family).in_form(form))
}
