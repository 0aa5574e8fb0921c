//! A new configuration, and the operator's order to reset a session. Sessions that a change does
//! not concern are left as they are.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use actix::{Context, Handler, Message};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::Discovery;
use super::channel::{ChannelId, Role};
use super::neighbor::Neighbor;
use super::rejection::Rejections;
use super::transport::Transport;
use crate::config::{Config, Interface};
use crate::peer::{Cause, SessionKey};
use crate::runtime::reload::{Prepare, Reconfigure};
use crate::wire::{Family, LdpId, Prefix, StatusCode};

/// Asks which operational sessions this configuration would end.
#[derive(Message)]
#[rtype(result = "Vec<Reset>")]
pub struct Foresee(pub Arc<Config>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Reset {
    pub peer: LdpId,
    pub reason: String,
}

/// Ends this LSR's sessions, and any wait before the next, or forgets one that is gone. Answers
/// whether it was known.
#[derive(Message)]
#[rtype(result = "bool")]
pub struct Clear(pub Ipv4Addr);

impl Discovery {
    /// An LSR that is neither configured, heard nor awaited leaves `show neighbors` and the metrics,
    /// where it would be down for ever. Returns whether it was there.
    fn forget_if_gone(&mut self, lsr: Ipv4Addr) -> bool {
        let is_present = || {
            let mut present = self.neighbors.keys().chain(self.helped.keys());
            present.any(|key| key.peer.lsr == lsr)
        };
        self.config.neighbor(lsr).is_none()
            && !is_present()
            && self.registrar.forget(lsr) | self.meters.forget(lsr)
    }

    /// What becomes of a channel under `new`. None if it closes.
    pub(super) fn next_role(&self, id: ChannelId, new: &Config) -> Option<Role> {
        let channel = self.channels.get(&id)?;
        let ChannelId::Target(address) = id else {
            let link = |interface: &Interface| {
                (
                    interface.hello_families().has(id.family()),
                    interface.udp,
                    interface.circuits.clone(),
                    interface.space,
                )
            };
            let [old, new] =
                [&*self.config, new].map(|config| config.interface(&channel.name).map(link));
            return (old == new).then_some(Role::Link);
        };
        let is_accepted = new.discovery.accept_targeted.permits(Prefix::host(address));
        let is_asked = channel.adjacencies.values().any(|it| it.asks_for_hellos);
        let is_target = new.targets.iter().any(|target| target.address == address);
        match is_target || self.protects(address, new) {
            _ if new.transport(id.family()) != self.config.transport(id.family()) => None,
            true => Some(Role::Initiator),
            false => (is_accepted && is_asked).then_some(Role::Responder),
        }
    }

    /// Why this neighbor cannot go on as it is under `new`.
    fn obstacle_in(
        &self,
        key: SessionKey,
        neighbor: &Neighbor,
        new: &Config,
    ) -> Option<&'static str> {
        let old = &*self.config;
        let stays = |id: &ChannelId| self.next_role(*id, new).is_some();
        let channels = BTreeSet::from_iter(neighbor.channels.iter().copied().filter(stays));
        let password = |config: &Config, lsr: IpAddr| match lsr {
            IpAddr::V4(lsr) => config.neighbor(lsr)?.password.clone(),
            IpAddr::V6(_) => None,
        };
        // A link that is only down still gives the mode. One that this reload removes does not.
        let begun_on = neighbor.begun_on.iter().copied().filter(stays);
        let known = BTreeSet::from_iter(begun_on.chain(channels.iter().copied()));
        let mut proposed = self.proposal(key, &known, old);
        proposed.advertisement = neighbor.advertisement.unwrap_or(proposed.advertisement);
        // Keys are installed by address, which is most often an LSR Id.
        let addresses = Family::ALL
            .into_iter()
            .filter_map(|family| neighbor.address_in(family));
        let own_name = IpAddr::from(key.peer.lsr);
        let mut names = addresses.chain([own_name]);
        let moves = |Transport { local, .. }| new.transport(Family::of(local)) != Some(local);
        let stack = self.stack_under(known.iter().copied(), new);
        let choice = self.choose_transport(key, &channels, stack, new);
        let next = choice.ok().map(|(transport, _)| transport);
        let reason = if neighbor.transport.is_some_and(moves) {
            "our transport address changes"
        } else if channels.is_empty() {
            "the interface or target of its last adjacency changes"
        } else if neighbor.transport.is_some() && next != neighbor.transport {
            "the family of its transport changes"
        } else if names.any(|lsr| password(old, lsr) != password(new, lsr)) {
            "its password changes"
        } else if new.discovery.require_password && password(new, own_name).is_none() {
            "it has no password, and one is required"
        } else if proposed != self.proposal(key, &known, new) {
            "a negotiated parameter changes"
        } else if old.labels.retention != new.labels.retention {
            "the retention mode changes"
        } else {
            return None;
        };
        Some(reason)
    }

    fn obstacles_in(&self, new: &Config) -> Vec<(SessionKey, &'static str)> {
        let obstacle = |(&key, neighbor)| Some((key, self.obstacle_in(key, neighbor, new)?));
        self.neighbors.iter().filter_map(obstacle).collect()
    }

    fn end_what_changes(&mut self, new: &Config) {
        for (key, reason) in self.obstacles_in(new) {
            let failure = Cause::Shutdown.because(format!("reload: {reason}"));
            self.end_neighbor(key, failure.telling(StatusCode::SHUTDOWN));
        }
        let roles = self
            .channels
            .keys()
            .map(|&id| (id, self.next_role(id, new)));
        for (id, role) in Vec::from_iter(roles) {
            if let Some(role) = role {
                self.set_role(id, role);
            } else {
                self.close_channel(id, Cause::Shutdown.because("reload: no longer configured"));
                self.channels.remove(&id);
            }
        }
        self.link_numbers
            .retain(|name, _| new.interface(name).is_some());
    }
}

impl Handler<Foresee> for Discovery {
    type Result = Vec<Reset>;

    fn handle(&mut self, Foresee(new): Foresee, _: &mut Context<Self>) -> Vec<Reset> {
        let obstacles = self.obstacles_in(&new).into_iter();
        let of_sessions = obstacles.filter(|(key, _)| self.neighbors[key].is_operational());
        of_sessions
            .map(|(key, reason)| Reset {
                peer: key.peer,
                reason: reason.into(),
            })
            .collect()
    }
}

impl Handler<Prepare> for Discovery {
    type Result = Result<(), String>;

    fn handle(&mut self, Prepare(new): Prepare, _: &mut Context<Self>) -> Self::Result {
        let bound = self.gate.prepare(&new, &*self.network);
        let bound = bound.and_then(|()| self.sockets.fit(&[&self.config, &new], &*self.network));
        bound.map_err(|error| error.to_string())
    }
}

impl Handler<Reconfigure> for Discovery {
    type Result = ();

    fn handle(&mut self, Reconfigure(new): Reconfigure, _: &mut Context<Self>) {
        // What made a peer reject us may be mended, at our end or in its eyes (RFC 5036 3.5.2.1).
        self.sequence_number = self.sequence_number.wrapping_add(1);
        for key in Vec::from_iter(self.neighbors.keys().copied()) {
            self.note_reconfigured(key);
        }
        self.end_what_changes(&new);
        if let Err(error) = self.gate.reconfigure(&self.config, &new) {
            warn!("{error}");
        }
        if let Err(error) = self.sockets.fit(&[&new], &*self.network) {
            warn!("{error}");
        }
        let old = std::mem::replace(&mut self.config, new);
        for neighbor in old.neighbors.iter() {
            self.forget_if_gone(neighbor.lsr_id);
        }
        Rejections::start_series(&self.config, &self.metrics);
        self.meters.start_series(&self.config);
        self.configure_links();
        if let Some(interfaces) = self.interfaces.clone() {
            self.open_targets();
            self.follow_links(&interfaces);
            self.advertise_addresses(&interfaces);
        }
        for key in Vec::from_iter(self.neighbors.keys().copied()) {
            // What a session keeps of its lost links follows their new settings.
            let begun_on = self
                .neighbors
                .get(&key)
                .into_iter()
                .flat_map(|it| &it.begun_on);
            let stack = self.stack_under(begun_on.copied(), &self.config);
            (self.neighbors.entry(key)).and_modify(|neighbor| neighbor.stack = stack);
        }
        for key in Vec::from_iter(self.neighbors.keys().copied()) {
            self.reconsider(key, None);
        }
        for id in Vec::from_iter(self.channels.keys().copied()) {
            if let (ChannelId::Target(address), Some(channel)) = (id, self.channels.get_mut(&id)) {
                channel.follow_target(address, &self.config);
            }
            self.prompt(id);
        }
    }
}

impl Handler<Clear> for Discovery {
    type Result = bool;

    fn handle(&mut self, Clear(lsr): Clear, _: &mut Context<Self>) -> bool {
        let is_named = |key: &SessionKey| key.peer.lsr == lsr;
        let keys = Vec::from_iter(self.neighbors.keys().copied().filter(is_named));
        for &key in &keys {
            if self.neighbors[&key].session().is_some() {
                let failure = Cause::Shutdown.because("the operator cleared it");
                self.end_attempt(key, failure.telling(StatusCode::SHUTDOWN));
            }
            self.reconsider(key, None);
            self.note_reconfigured(key);
        }
        let helped = Vec::from_iter(self.helped.keys().copied().filter(is_named));
        for &key in &helped {
            self.end_help(key, "the operator cleared it");
        }
        !keys.is_empty() || !helped.is_empty() || self.forget_if_gone(lsr)
    }
}
