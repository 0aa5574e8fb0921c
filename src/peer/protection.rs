//! Session protection: a targeted adjacency beside a neighbor's link adjacencies. It keeps the
//! session and its labels for a while after the last link has gone.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use super::adjacencies::Adjacencies;
use super::env::{Env, Timer};
use super::failure::Cause;
use super::ids::{ChannelId, SessionKey};
use super::view::Protection;
use crate::config::Config;

/// The protected sessions, and the address to which each sends its targeted Hellos.
#[derive(Default)]
pub struct SessionProtection {
    targets: BTreeMap<SessionKey, IpAddr>,
    sessions: BTreeMap<IpAddr, SessionKey>,
}

/// What the caller must do about the channel of a target.
pub enum TargetChange {
    Open(IpAddr),
    /// Protection no longer needs the target, though the configuration or the peer may.
    Release(IpAddr),
}

/// How long `config` protects a session. Targeted Hellos name only the platform's label space, so
/// no other session is protected.
pub fn duration(key: SessionKey, config: &Config) -> Option<Duration> {
    let time = config.guards(key.peer.lsr).session_protection;
    time.filter(|_| (key.space, key.peer.space) == (0, 0))
}

/// Whether the session ended because its protection ran out. The peer may protect it for longer
/// than we do. We then refuse its Hellos and connections, but that is not why the session is down.
pub fn has_run_out(key: SessionKey, env: &Env) -> bool {
    duration(key, &env.config).is_some() && env.directory.last_cause(key) == Some(Cause::LinkDown)
}

impl SessionProtection {
    /// Whether a channel protects a session, and would go on doing so under `config`.
    pub fn needs(&self, id: ChannelId, config: &Config) -> bool {
        let ChannelId::Target(address) = id else {
            return false;
        };
        (self.sessions.get(&address)).is_some_and(|&key| duration(key, config).is_some())
    }

    pub fn view(
        &self,
        key: SessionKey,
        has_link: bool,
        adjacencies: &Adjacencies,
    ) -> Option<Protection> {
        let id = ChannelId::Target(*self.targets.get(&key)?);
        Some(match adjacencies.get(id, key.peer) {
            None => Protection::Unanswered,
            Some(_) if has_link => Protection::Ready,
            Some(_) => Protection::Holding,
        })
    }

    /// Brings a session's protection up to date. `remote` is the peer's transport address.
    ///
    /// Protection begins only with an operational session, so that a mere Hello cannot aim our
    /// Hellos at some address.
    pub fn update(
        &mut self,
        key: SessionKey,
        remote: Option<IpAddr>,
        is_operational: bool,
        has_link: bool,
        env: &mut Env,
    ) -> Option<TargetChange> {
        match (
            self.targets.get(&key),
            remote.zip(duration(key, &env.config)),
        ) {
            (None, Some((remote, _))) => {
                if is_operational && has_link && !self.sessions.contains_key(&remote) {
                    self.targets.insert(key, remote);
                    self.sessions.insert(remote, key);
                    return Some(TargetChange::Open(remote));
                }
            }
            (Some(&target), Some((remote, time))) if target == remote => match has_link {
                true => env.timers.cancel(Timer::Protection(key)),
                false => env.ensure_timer(Timer::Protection(key), time),
            },
            _ => return self.end(key, env),
        }
        None
    }

    pub fn end(&mut self, key: SessionKey, env: &mut Env) -> Option<TargetChange> {
        env.timers.cancel(Timer::Protection(key));
        let address = self.targets.remove(&key)?;
        self.sessions.remove(&address);
        Some(TargetChange::Release(address))
    }

    /// Ends the protection of every session.
    pub fn into_changes(self) -> impl Iterator<Item = TargetChange> {
        self.sessions.into_keys().map(TargetChange::Release)
    }
}
