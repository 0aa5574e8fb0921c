//! What the operator asks for: a reload, a cleared session, a shutdown, and the `show` commands.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use tracing::warn;

use super::Peering;
use crate::config::{Config, Password};
use crate::peer::adjacencies::{Channel, Rejections};
use crate::peer::env::Env;
use crate::peer::failure::{Cause, Ending};
use crate::peer::ids::SessionKey;
use crate::peer::neighbors::Neighbor;
use crate::peer::restart_helper::withdraw_labels;
use crate::peer::view::{AdjacencyView, InterfaceState, InterfaceView, Reset};
use crate::wire::{LabelKind, LabelSet};

impl Peering {
    /// The neighbors that must start over under `new`, each with the reason.
    fn resets_under(&self, new: &Config, env: &Env) -> Vec<(SessionKey, &'static str)> {
        let stays = |id| self.role_under(id, new, env).is_some();
        let reason = |it: &Neighbor| it.reset_reason(stays, &self.adjacencies, &env.config, new);
        (self
            .neighbors
            .iter()
            .filter_map(|it| Some((it.key(), reason(it)?))))
        .collect()
    }

    /// The operational sessions that `new` would end.
    pub fn preview_resets(&self, new: &Config, env: &Env) -> Vec<Reset> {
        let resets = self.resets_under(new, env).into_iter();
        let of_sessions = resets.filter(|&(key, _)| self.neighbors.is_operational(key));
        let view = |(key, reason): (SessionKey, &str)| Reset {
            peer: key.peer,
            reason: reason.into(),
        };
        of_sessions.map(view).collect()
    }

    /// The MD5 keys that a new listening socket needs.
    pub fn keys(&self) -> impl Iterator<Item = (IpAddr, &Password)> {
        self.listener.keys()
    }

    /// Puts a configuration into effect. Sessions that the change does not concern are left alone.
    pub fn reconfigure(&mut self, new: Arc<Config>, env: &mut Env) {
        // The cause of a rejection may have been fixed, at either end (RFC 5036 3.5.2.1).
        self.sequence_number = self.sequence_number.wrapping_add(1);
        (self.neighbors.iter_mut()).for_each(|it| it.note_reconfigured(env));
        self.end_what_changes(&new, env);

        let old = std::mem::replace(&mut env.config, new);
        if let Err(error) = self.listener.reconfigure(&old, env) {
            warn!("{error}");
        }
        for neighbor in old.neighbors.iter() {
            self.neighbors.forget_if_gone(neighbor.lsr_id, env);
        }
        self.configure(env);
        if let Some(interfaces) = self.interfaces.take() {
            self.set_interfaces(interfaces, env);
        }

        for neighbor in self.neighbors.iter_mut() {
            neighbor.reconfigure_stack(&self.adjacencies, &env.config);
        }
        for key in self.neighbor_keys() {
            self.reevaluate(key, None, env);
        }
        for channel in self.adjacencies.channels() {
            channel.sender().send_soon(env);
        }
    }

    fn end_what_changes(&mut self, new: &Config, env: &mut Env) {
        for (key, reason) in self.resets_under(new, env) {
            let ending = Ending::shutdown(format!("reload: {reason}"));
            (self.neighbors).end_attempt(key, ending.clone(), &mut self.adjacencies, env);
            self.end_adjacencies(key, &ending.failure, env);
        }
        let ids = self.adjacencies.channels().map(Channel::id);
        let why = Cause::Shutdown.because("reload: no longer configured");
        for (id, role) in Vec::from_iter(ids.map(|id| (id, self.role_under(id, new, env)))) {
            self.set_role(id, role, &why, env);
        }
    }

    /// Creates the channels and the metrics that the configuration calls for.
    pub(super) fn configure(&mut self, env: &Env) {
        Rejections::start_series(env);
        self.neighbors.start_series(env);
        self.adjacencies.configure(env);
    }

    /// Ends an LSR's sessions and any wait before the next, or forgets an LSR that is gone. Returns
    /// whether the LSR was known.
    pub fn clear(&mut self, lsr: Ipv4Addr, env: &mut Env) -> bool {
        const REASON: &str = "the operator cleared it";
        let is_named = |key: &SessionKey| key.peer.lsr == lsr;
        let heard = Vec::from_iter(self.neighbor_keys().into_iter().filter(is_named));
        for &key in &heard {
            if self.neighbors.session(key).is_some() {
                (self.neighbors).end_attempt(
                    key,
                    Ending::shutdown(REASON),
                    &mut self.adjacencies,
                    env,
                );
            }
            self.reevaluate(key, None, env);
            if let Some(neighbor) = self.neighbors.get_mut(key) {
                neighbor.note_reconfigured(env);
            }
        }
        let helper = self.neighbors.restart_helper();
        let restarting = Vec::from_iter(helper.restarting_peers().filter(is_named));
        for &key in &restarting {
            helper.stop_helping(key, REASON, env);
        }
        !heard.is_empty() || !restarting.is_empty() || self.neighbors.forget_if_gone(lsr, env)
    }

    /// Ends every session because the router stops. If it `will_restart`, the peers that can help get
    /// no Notification, which some would take as final.
    pub fn shut_down(&mut self, will_restart: bool, env: &mut Env) {
        let ending = Ending::shutdown("this router is stopping");
        if will_restart {
            self.neighbors.close_for_restart(&ending.failure, env);
        } else {
            for id in self.neighbors.restart_helper().capable_connections() {
                withdraw_labels(id, env);
            }
        }
        self.end_all(&ending, env);
    }

    pub fn adjacency_views(&self, env: &Env) -> Vec<AdjacencyView> {
        self.adjacencies.views(env)
    }

    /// Every configured interface, sorted by name.
    pub fn interface_views(&self, config: &Config) -> Vec<InterfaceView> {
        let present = self.interfaces.as_deref().unwrap_or_default();
        let views = config.interfaces.iter().filter_map(|configured| {
            let channels = || self.adjacencies.on_interface(&configured.name);
            let interface = present.iter().find(|it| it.name == configured.name);
            let state = match interface {
                None => InterfaceState::Absent,
                Some(interface) if interface.up => InterfaceState::Up,
                Some(_) => InterfaceState::Down,
            };
            let error = channels().find_map(|it| match (state, it.sender().path()) {
                (InterfaceState::Up, None) => Some("it has no IPv6 link-local address"),
                _ => it.sender().error(),
            });
            Some(InterfaceView {
                name: configured.name.to_string(),
                state,
                address_families: configured.families.iter().collect(),
                addresses: interface.map_or(Vec::new(), |it| it.addresses.clone()),
                space: configured.space,
                labels: (configured.circuits.as_ref()).map_or(LabelKind::Generic, LabelSet::kind),
                advertisement: configured.advertisement,
                hello_interval_seconds: channels().map(Channel::interval).min()?.as_secs_f64(),
                hello_hold_seconds: configured.hello_hold.as_secs(),
                adjacencies: channels().map(|it| it.adjacencies().len()).sum(),
                hellos_rejected: self.rejections.of(&configured.name),
                error: error.map(String::from),
            })
        });
        let mut views = Vec::from_iter(views);
        views.sort_by(|a, b| a.name.cmp(&b.name));
        views
    }
}
