//! What the operator asks for: a reload, a cleared session, a shutdown, and the `show` commands.

use std::net::Ipv4Addr;
use std::sync::Arc;

use tracing::warn;

use super::{Cause, Channel, Command, Ending, Env, Neighbor, Peering, SessionKey, igp_sync};
use crate::config::Config;
use crate::net::Medium;
use crate::peer::restart_helper::withdraw_labels;
use crate::peer::view::{InterfaceState, InterfaceView, Reset, SyncView};
use crate::wire::{LabelKind, LabelSet};
use crate::zebra;

impl Peering {
    /// The neighbors that must start over under `new`, each with the reason.
    fn resets_under(&self, new: &Config, env: &Env) -> Vec<(SessionKey, &'static str)> {
        let stays = |id| self.role_under(id, new, env).is_some();
        let reason = |it: &Neighbor| it.reset_reason(stays, &self.adjacencies, &env.config, new);
        let neighbors = self.neighbors.iter();
        (neighbors.filter_map(|it| Some((it.key(), reason(it)?)))).collect()
    }

    /// The operational sessions that `new` would end.
    pub fn preview_resets(&self, new: &Config, env: &Env) -> Vec<Reset> {
        let resets = self.resets_under(new, env).into_iter();
        let of_sessions = resets.filter(|&(key, _)| self.neighbors.is_operational(key));
        let named = of_sessions.map(|(key, reason)| (key.peer, reason.into()));
        named.map(|(peer, reason)| Reset { peer, reason }).collect()
    }

    /// Puts a configuration into effect. Sessions that the change does not concern are left alone.
    pub fn reconfigure(&mut self, new: Arc<Config>, env: &mut Env) {
        // The cause of a rejection may have been fixed, at either end (RFC 5036 3.5.2.1).
        self.sequence_number = self.sequence_number.wrapping_add(1);
        for key in self.neighbors.keys(|_| true) {
            self.neighbors.update(key, |it| it.note_reconfigured(env));
        }
        self.end_what_changes(&new, env);

        let old = std::mem::replace(&mut env.config, new);
        let retired = env.directory.retired(&old, &env.config);
        for lsr in old.neighbors.iter().map(|it| it.lsr_id).chain(retired) {
            if self.restart_helper.restarting_sessions(lsr).is_empty() {
                self.neighbors.forget_if_gone(lsr, env);
            }
        }
        if let Err(error) = self.configure(Some(&old), env) {
            warn!("{error}");
        }
        self.change_keys(&old, env);
        // With the interfaces unknown again, setting them also opens the new targets.
        if let Some(interfaces) = self.interfaces.take() {
            self.set_interfaces(interfaces, env);
        }

        for key in self.neighbors.keys(|_| true) {
            (self.neighbors).update(key, |it| it.reconfigure_stack(&self.adjacencies, env));
        }
        for key in self.neighbors.keys(|_| true) {
            self.reevaluate(key, None, env);
        }
        for channel in self.adjacencies.channels() {
            channel.sender().send_soon(env);
        }
    }

    /// Has each session whose password differs from that in `old` move to the new one.
    fn change_keys(&self, old: &Config, env: &mut Env) {
        for neighbor in self.neighbors.iter() {
            let lsr = neighbor.key().peer.lsr;
            if let (Some(old), Some(new)) = (old.password(lsr), env.config.password(lsr))
                && old != new
            {
                let (old, new) = (old.clone(), new.clone());
                (neighbor.attempts()).command(Command::ChangeKey { old, new }, env);
            }
        }
    }

    fn end_what_changes(&mut self, new: &Config, env: &mut Env) {
        for (key, reason) in self.resets_under(new, env) {
            let ending = Ending::shutdown(format!("reload: {reason}"));
            self.sessions(env).end(key, ending.clone());
            self.end_adjacencies(key, &ending.failure, env);
        }
        let ids = self.adjacencies.channels().map(Channel::id);
        let why = Cause::Shutdown.because("reload: no longer configured");
        for (id, role) in Vec::from_iter(ids.map(|id| (id, self.role_under(id, new, env)))) {
            self.set_role(id, role, &why, env);
        }
    }

    /// Ends an LSR's sessions and any wait before the next, or forgets an LSR that is gone. Returns
    /// whether the LSR was known.
    pub fn clear(&mut self, lsr: Ipv4Addr, env: &mut Env) -> bool {
        const REASON: &str = "the operator cleared it";
        let heard = self.neighbors.keys(|key| key.peer.lsr == lsr);
        for &key in &heard {
            if self.neighbors.session(key).is_some() {
                self.sessions(env).end(key, Ending::shutdown(REASON));
            }
            self.reevaluate(key, None, env);
            self.neighbors.update(key, |it| it.note_reconfigured(env));
        }
        let restarting = self.restart_helper.restarting_sessions(lsr);
        for &key in &restarting {
            self.restart_helper.stop_helping(key, REASON, env);
            igp_sync::review_soon(env);
        }
        !heard.is_empty() || !restarting.is_empty() || self.neighbors.forget_if_gone(lsr, env)
    }

    /// Ends every session because the router stops. If it `will_restart`, the peers that can help
    /// get no Notification, which some would take as final.
    pub fn shut_down(&mut self, will_restart: bool, env: &mut Env) {
        let ending = Ending::shutdown("this router is stopping");
        for id in self.restart_helper.capable_connections() {
            match will_restart {
                true => (self.connections).close(id, ending.failure.clone().silently(), env),
                false => withdraw_labels(id, env),
            }
        }
        self.end_all(&ending, env);
    }

    pub fn sync_views(&self, zebra: &zebra::Status, env: &Env) -> Vec<SyncView> {
        let present = self.interfaces.as_deref().unwrap_or_default();
        self.igp_sync.views(present, zebra, env.now)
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
                _ => it.sender().error().as_deref(),
            });
            Some(InterfaceView {
                name: configured.name.to_string(),
                description: configured.description.clone(),
                state,
                multipoint: interface.is_some_and(|it| it.medium == Medium::Multipoint),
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
