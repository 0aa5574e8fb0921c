//! Session protection: a targeted adjacency beside a neighbor's link adjacencies, which keeps the
//! session and its labels for a while after the last link has gone.

use std::net::IpAddr;

use super::channel::ChannelId;
use super::neighbor::Neighbor;
use super::{Discovery, Timer};
use crate::config::Config;
use crate::peer::{Cause, Protection, SessionKey};
use crate::wire::{Family, LdpId};

impl Discovery {
    /// Targeted Hellos speak only for the platform's label space.
    fn is_to_be_protected(key: SessionKey, config: &Config) -> bool {
        (key.space, key.peer.space) == (0, 0)
            && config.guards(key.peer.lsr).session_protection.is_some()
    }

    /// A peer may ask for its protection a moment before we ask for ours.
    pub(super) fn would_protect(&self, peer: LdpId, source: IpAddr) -> bool {
        let key = SessionKey { peer, space: 0 };

        Self::is_to_be_protected(key, &self.config)
            && self.neighbors.get(&key).is_some_and(Neighbor::has_link)
            && self.address_of(key, Family::of(source)) == Some(source)
    }

    /// The peer's time may run longer than ours. That we then refuse its Hellos and its connections
    /// is not why it has no session.
    pub(super) fn has_outlived_protection(&self, key: SessionKey) -> bool {
        Self::is_to_be_protected(key, &self.config)
            && self.registrar.last_cause(key) == Some(Cause::LinkDown)
    }

    pub(super) fn protects(&self, address: IpAddr, config: &Config) -> bool {
        let key = self.protected.get(&address);
        key.is_some_and(|&key| Self::is_to_be_protected(key, config))
    }

    pub(super) fn protection(&self, key: SessionKey) -> Option<Protection> {
        let neighbor = self.neighbors.get(&key)?;
        let is_answered = neighbor
            .channels
            .contains(&ChannelId::Target(neighbor.protector?));
        Some(match (is_answered, neighbor.has_link()) {
            (false, _) => Protection::Unanswered,
            (true, true) => Protection::Ready,
            (true, false) => Protection::Holding,
        })
    }

    /// It begins with a session, so that no mere Hello can aim ours at some address.
    pub(super) fn follow_protection(&mut self, key: SessionKey) {
        let Some(neighbor) = self.neighbors.get_mut(&key) else {
            return;
        };
        let timer = Timer::Protection(key);
        let time = self.config.guards(key.peer.lsr).session_protection;
        let time = time.filter(|_| Self::is_to_be_protected(key, &self.config));
        match (neighbor.protector, time.zip(neighbor.remote())) {
            (None, Some((_, remote))) => {
                if neighbor.is_operational()
                    && neighbor.has_link()
                    && !self.protected.contains_key(&remote)
                {
                    neighbor.protector = Some(remote);
                    self.protected.insert(remote, key);
                    self.open_target(remote);
                }
            }
            (Some(protector), Some((time, remote))) if protector == remote => {
                if neighbor.has_link() {
                    self.timers.cancel(timer);
                } else if self.timers.get(timer).is_none() {
                    self.timers.set_after(timer, time);
                }
            }
            _ => self.end_protection(key),
        }
    }

    pub(super) fn exhaust_protection(&mut self, key: SessionKey) {
        self.end_protection(key);
        self.reconsider(key, None);
    }

    pub(super) fn end_protection(&mut self, key: SessionKey) {
        self.timers.cancel(Timer::Protection(key));
        if let Some(neighbor) = self.neighbors.get_mut(&key)
            && let Some(address) = neighbor.protector.take()
        {
            self.protected.remove(&address);
            self.recast_target(address);
        }
    }

    /// Leaves a channel that protected a session with whatever other role it has.
    pub(super) fn recast_target(&mut self, address: IpAddr) {
        let id = ChannelId::Target(address);
        match self.next_role(id, &self.config) {
            Some(role) => self.set_role(id, role),
            None => {
                let text = "its links have been gone for as long as its session is protected";
                self.close_channel(id, Cause::LinkDown.because(text));
                self.channels.remove(&id);
            }
        }
    }
}
