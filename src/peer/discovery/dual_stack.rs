//! Gathers from the channels and the neighbors what [`stack`](super::stack) decides by.

use std::net::IpAddr;
use std::time::Duration;

use tracing::warn;

use super::Discovery;
use super::adjacency::Heard;
use super::channel::{Channel, ChannelId};
use super::neighbor::Neighbor;
use super::rejection::Rejection;
use super::stack::{Receiver, Stack, capability};
use crate::config::Config;
use crate::peer::SessionKey;
use crate::wire::{Families, Family, Preference};

/// Duplicate address detection holds a new link-local address back for a few seconds at most.
pub const LINK_LOCAL_WAIT: Duration = Duration::from_secs(8);
/// Most peers send a Hello within this time.
const LISTENING_TIME: Duration = Duration::from_secs(5);
/// This is enough for the Hellos of other interfaces to arrive first.
const HEAD_START: Duration = Duration::from_secs(1);

impl Discovery {
    pub(super) fn stack_of(&self, id: ChannelId) -> Stack {
        let link = self.channels.get(&id).filter(|_| id.is_link());
        link.map_or(Stack::single(id.family()), Channel::stack)
    }

    /// What these channels would be under a new configuration.
    pub(super) fn stack_under(&self, ids: impl Iterator<Item = ChannelId>, new: &Config) -> Stack {
        let stack = |id: ChannelId| match self.channels.get(&id) {
            _ if !id.is_link() => Some(Stack::single(id.family())),
            channel => Some(channel?.stack_under(new.interface(&channel?.name)?)),
        };
        ids.filter_map(stack).fold(Stack::default(), Stack::with)
    }

    /// What we would be toward a peer that were heard on this channel too.
    pub(super) fn stack_with(&self, key: SessionKey, id: ChannelId) -> Stack {
        let known = self.neighbors.get(&key).map(|neighbor| neighbor.stack);
        known.unwrap_or_default().with(self.stack_of(id))
    }

    /// A session keeps the families of a link that it loses, because a peer such as FRR ignores
    /// Hellos whose capability comes or goes. Returns whether anything has changed.
    pub(super) fn follow_stack(&mut self, key: SessionKey) -> bool {
        let Some(neighbor) = self.neighbors.get(&key) else {
            return false;
        };
        let kept = Some(neighbor.stack).filter(|_| neighbor.is_operational());
        let stacks = neighbor.channels.iter().map(|&id| self.stack_of(id));
        let stack = stacks.fold(kept.unwrap_or_default(), Stack::with);
        let mut channels = neighbor.channels.iter();
        let announced = channels.find_map(|&id| self.adjacency(id, key)?.dual_stack);
        if (neighbor.stack, neighbor.announced) == (stack, announced) {
            return false;
        }
        let channels = neighbor.channels.clone();
        if let Some(neighbor) = self.neighbors.get_mut(&key) {
            (neighbor.stack, neighbor.announced) = (stack, announced);
        }
        channels.into_iter().for_each(|id| self.announce_change(id));
        true
    }

    /// Sends a Hello out of turn if our last one had another capability.
    fn announce_change(&mut self, id: ChannelId) {
        let next = self.capability_for(id);
        for id in id.siblings() {
            if (self.channels.get(&id)).is_some_and(|channel| channel.announced != next) {
                self.prompt(id);
            }
        }
    }

    pub(super) fn capability_for(&self, id: ChannelId) -> Option<Preference> {
        if self.config.families != Families::Both {
            return None;
        }
        let usual = self.stack_of(id).preferred(None, &self.config);
        capability(usual, &self.receivers(id))
    }

    fn receiver(&self, key: SessionKey, id: ChannelId, theirs: Option<Preference>) -> Receiver {
        let ours = self
            .stack_with(key, id)
            .preferred(Some(key.peer.lsr), &self.config);
        Receiver { ours, theirs }
    }

    /// The neighbors that have an adjacency on this interface or target, in either family.
    fn neighbors_on(&self, id: ChannelId) -> impl Iterator<Item = (SessionKey, &Neighbor)> {
        let channels = id.siblings().filter_map(|id| self.channels.get(&id));
        let keys = channels.flat_map(|channel| {
            let (peers, space) = (channel.adjacencies.keys(), channel.space);
            peers.map(move |&peer| SessionKey { peer, space })
        });
        keys.filter_map(|key| Some((key, self.neighbors.get(&key)?)))
    }

    /// Where no peer has an adjacency yet, these are the ones that are likely to be there.
    fn receivers(&self, id: ChannelId) -> Vec<Receiver> {
        let known = |(key, neighbor): (_, &Neighbor)| self.receiver(key, id, neighbor.announced);
        let mut receivers = Vec::from_iter(self.neighbors_on(id).map(known));
        if let (ChannelId::Target(address), true) = (id, receivers.is_empty()) {
            let owns = |(key, neighbor): &(SessionKey, &Neighbor)| {
                IpAddr::from(key.peer.lsr) == address
                    || neighbor.address_in(id.family()) == Some(address)
            };
            let neighbors = self
                .neighbors
                .iter()
                .map(|(&key, neighbor)| (key, neighbor));
            receivers.extend(neighbors.filter(owns).map(known));
        } else if id.is_link() && receivers.iter().all(|it| it.theirs.is_none()) {
            let mut channels = id.siblings().filter_map(|id| self.channels.get(&id));
            let last = channels.find_map(|channel| channel.last_announcer);
            receivers.extend(last.map(|(key, theirs)| self.receiver(key, id, Some(theirs))));
        }
        receivers
    }

    /// How long a channel that has never had a peer listens before its first Hello. One with the
    /// wrong capability would end the session that its receiver has with us over another link.
    pub(super) fn listening_time(&self, id: ChannelId) -> Duration {
        if self.config.families != Families::Both || !self.receivers(id).is_empty() {
            return Duration::ZERO;
        }
        let usual = self.stack_of(id).preferred(None, &self.config);
        let is_exception = |(&key, neighbor): (_, &Neighbor)| {
            let receiver = self.receiver(key, id, neighbor.announced);
            neighbor.announced.is_some() && capability(usual, &[receiver]) != capability(usual, &[])
        };
        let adds_family =
            |&other: &ChannelId| self.stack_of(id).with(self.stack_of(other)).is_dual();
        if id.is_link() && self.neighbors.iter().any(is_exception) {
            LISTENING_TIME
        } else if usual.is_none() && self.channels.keys().any(adds_family) {
            HEAD_START
        } else {
            Duration::ZERO
        }
    }

    /// RFC 7552 6.1.1. Toward a peer that we reach in one family, its preference is of no account.
    pub(super) fn check_preference(
        &mut self,
        heard: &Heard,
        id: ChannelId,
        key: SessionKey,
    ) -> Result<(), Rejection> {
        let Some(theirs) = heard.hello.dual_stack else {
            return Ok(());
        };
        for id in id.siblings() {
            if let Some(channel) = self.channels.get_mut(&id) {
                channel.last_announcer = Some((key, theirs));
            }
        }
        let Some(ours) = self.receiver(key, id, None).ours else {
            return Ok(());
        };
        if !theirs.names(ours) {
            // The Hello keeps no adjacency alive, but those that there are now allow no session.
            self.amend_adjacencies(key, |adjacency| adjacency.dual_stack = Some(theirs));
            self.reconsider(key, None);
            // The peer may in turn be waiting for the preference that we have for it.
            self.announce_change(id);
            return Err(Rejection::Preference { theirs, ours });
        }
        if self.adjacency(id, key).is_some() {
            return Ok(());
        }
        let differs = |&(other, neighbor): &(SessionKey, &Neighbor)| {
            let preferred = neighbor.announced.and(self.receiver(other, id, None).ours);
            other != key && preferred.is_some_and(|preferred| preferred != ours)
        };
        match self.neighbors_on(id).find(differs) {
            Some((other, _)) => Err(Rejection::SecondPreference(ours, other.peer)),
            None => Ok(()),
        }
    }

    /// A neighbor has waited for IPv6 in vain. Those of its links on which we cannot send an IPv6
    /// Hello count as having IPv4 alone, until they have a link-local address.
    pub(super) fn stop_awaiting_ipv6(&mut self, key: SessionKey) {
        let waiting = self.neighbors.get(&key).filter(|it| it.transport.is_none());
        for id in waiting.map(|it| it.channels.clone()).unwrap_or_default() {
            let is_closed = |id| self.channels.get(&id).is_some_and(|it| it.path.is_none());
            let lacks_ipv6 = id
                .siblings()
                .any(|id| id.family() == Family::Ipv6 && is_closed(id));
            let has_waited =
                (self.adjacency(id, key)).is_some_and(|it| it.since.elapsed() >= LINK_LOCAL_WAIT);
            if lacks_ipv6 && has_waited {
                self.set_lacks_ipv6(id, true);
            }
        }
        self.reconsider(key, None);
    }

    pub(super) fn set_lacks_ipv6(&mut self, id: ChannelId, lacks: bool) {
        let ipv4 = id.siblings().find(|id| id.family() == Family::Ipv4);
        let channel = ipv4.and_then(|id| self.channels.get_mut(&id));
        let Some(channel) = channel.filter(|channel| channel.lacks_ipv6 != lacks) else {
            return;
        };
        channel.lacks_ipv6 = lacks;
        if lacks {
            let interface = &channel.name;
            warn!(%interface, "it has no IPv6 link-local address, so LDP runs over IPv4 alone");
        }
        for key in Vec::from_iter(self.neighbors_on(id).map(|(key, _)| key)) {
            self.reconsider(key, None);
        }
    }
}
