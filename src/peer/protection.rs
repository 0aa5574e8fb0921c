//! Session protection: a targeted adjacency beside a neighbor's link adjacencies. It keeps the
//! session and its labels for a while after the last link has gone.

use std::collections::BTreeMap;
use std::time::Duration;

use super::adjacencies::Adjacencies;
use super::env::{Env, Timer};
use super::failure::Cause;
use super::ids::{ChannelId, SessionKey};
use super::neighbors::Neighbor;
use super::view::Protection;
use crate::config::Config;

/// The protected sessions, and the channel on which each sends its targeted Hellos.
#[derive(Default)]
pub struct SessionProtection {
    targets: BTreeMap<SessionKey, ChannelId>,
    sessions: BTreeMap<ChannelId, SessionKey>,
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
        (self.sessions.get(&id)).is_some_and(|&key| duration(key, config).is_some())
    }

    pub fn view(&self, neighbor: &Neighbor, adjacencies: &Adjacencies) -> Option<Protection> {
        let key = neighbor.key();
        Some(match adjacencies.get(*self.targets.get(&key)?, key.peer) {
            None => Protection::Unanswered,
            Some(_) if neighbor.has_link(adjacencies) => Protection::Ready,
            Some(_) => Protection::Holding,
        })
    }

    /// Brings a session's protection up to date. Returns the target's channel, if protection has
    /// just begun or ceased to need it.
    ///
    /// Protection begins only with an operational session, so that a mere Hello cannot aim our
    /// Hellos at some address.
    pub fn update(&mut self, it: &Neighbor, has_link: bool, env: &mut Env) -> Option<ChannelId> {
        let (key, wanted) = (it.key(), it.remote().map(ChannelId::Target));
        match (
            self.targets.get(&key),
            wanted.zip(duration(key, &env.config)),
        ) {
            (None, Some((id, _))) => {
                if it.is_operational() && has_link && !self.sessions.contains_key(&id) {
                    self.targets.insert(key, id);
                    self.sessions.insert(id, key);
                    return Some(id);
                }
            }
            (Some(&target), Some((id, time))) if target == id => match has_link {
                true => env.timers.cancel(Timer::Protection(key)),
                false => env.ensure_timer(Timer::Protection(key), time),
            },
            _ => return self.end(key, env),
        }
        None
    }

    /// Ends a session's protection. Returns the channel that it no longer needs.
    pub fn end(&mut self, key: SessionKey, env: &mut Env) -> Option<ChannelId> {
        env.timers.cancel(Timer::Protection(key));
        let id = self.targets.remove(&key)?;
        self.sessions.remove(&id);
        Some(id)
    }

    /// Ends the protection of every session. Returns the channels that it needed.
    pub fn reset(&mut self) -> Vec<ChannelId> {
        std::mem::take(self).sessions.into_keys().collect()
    }
}
