//! The rules of the TCP listener: which addresses it expects, under which MD5 key (RFC 5036 2.9),
//! and how many connections it accepts.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::env::Env;
use crate::config::{Config, Limit, Password};
use crate::net;

#[derive(Default)]
pub struct Listener {
    expected: BTreeMap<IpAddr, Expected>,
    /// How many accepted connections from each address are still open.
    open: BTreeMap<IpAddr, usize>,
    /// How many of the open connections came from an address that was not expected.
    unexpected: usize,
}

/// A transport address that adjacencies or the configuration name.
struct Expected {
    password: Option<Password>,
    /// How many neighbors have the address. A configured key counts as one more.
    users: usize,
}

/// How a connection was accepted. It counts against the limits until it is released.
pub struct Accepted {
    pub source: IpAddr,
    /// The key that signs the connection's segments.
    pub password: Option<Password>,
    /// Whether the handshake arrived with the TTL that GTSM demands.
    pub is_direct: bool,
    was_unexpected: bool,
}

/// An LSR Id is most often the transport address too. With its key in place from the start, a SYN
/// that arrives before the first Hello is not lost.
fn configured_keys(config: &Config) -> BTreeMap<IpAddr, &Password> {
    let neighbors = config.neighbors.iter();
    let keys = neighbors.filter_map(|it| Some((it.lsr_id.into(), it.password.as_ref()?)));
    keys.collect()
}

impl Listener {
    pub fn new(env: &mut Env) -> Result<Self, net::Error> {
        let mut listener = Self::default();
        for (address, password) in configured_keys(&env.config.clone()) {
            listener.expect(address, Some(password), env)?;
        }
        Ok(listener)
    }

    /// Replaces the keys that differ between `old` and the present configuration. The caller has
    /// ended every adjacency that used such a key.
    pub fn reconfigure(&mut self, old: &Config, env: &mut Env) -> Result<(), net::Error> {
        let new = env.config.clone();
        let (old, new) = (configured_keys(old), configured_keys(&new));
        let mut outcome = Ok(());
        for (&address, _) in old.iter().filter(|(at, key)| new.get(at) != Some(key)) {
            outcome = outcome.and(self.forget(address, env));
        }
        for (&address, key) in new.iter().filter(|(at, key)| old.get(at) != Some(key)) {
            outcome = outcome.and(self.expect(address, Some(key), env));
        }
        outcome
    }

    /// The keys that every listening socket must have.
    pub fn keys(&self) -> impl Iterator<Item = (IpAddr, &Password)> {
        let expected = self.expected.iter();
        expected.filter_map(|(&address, it)| Some((address, it.password.as_ref()?)))
    }

    /// Whether the address is already expected with another password. An address has only one key.
    pub fn clashes(&self, address: IpAddr, password: Option<&Password>) -> bool {
        (self.expected.get(&address)).is_some_and(|it| it.password.as_ref() != password)
    }

    /// Whether the address is expected, and has no key.
    pub fn is_unkeyed(&self, address: IpAddr) -> bool {
        (self.expected.get(&address)).is_some_and(|it| it.password.is_none())
    }

    /// Adds a user of an address. The first user's password becomes the address's key.
    pub fn expect(
        &mut self,
        address: IpAddr,
        password: Option<&Password>,
        env: &mut Env,
    ) -> Result<(), net::Error> {
        if password.is_some() && !self.expected.contains_key(&address) {
            env.host.set_key(address, password)?;
        }
        let password = password.cloned();
        let entry = self.expected.entry(address);
        entry.or_insert(Expected { password, users: 0 }).users += 1;
        Ok(())
    }

    /// Removes a user of an address. The key goes with the last user.
    pub fn forget(&mut self, address: IpAddr, env: &mut Env) -> Result<(), net::Error> {
        if let Some(expected) = self.expected.get_mut(&address) {
            expected.users -= 1;
            if expected.users == 0
                && self
                    .expected
                    .remove(&address)
                    .is_some_and(Expected::has_key)
            {
                return env.host.set_key(address, None);
            }
        }
        Ok(())
    }

    /// Counts a new connection, or returns `None` if it would exceed a limit.
    pub fn accept(&mut self, source: IpAddr, is_direct: bool, env: &Env) -> Option<Accepted> {
        let (expected, limits) = (self.expected.get(&source), &env.config.limits);
        let allowed = limits.connections_per_source + expected.map_or(0, |it| it.users);
        let exceeded = if self.open.get(&source).is_some_and(|&open| open >= allowed) {
            Some(Limit::ConnectionsPerSource)
        } else {
            let is_full = expected.is_none() && self.unexpected >= limits.connections;
            is_full.then_some(Limit::Connections)
        };
        if let Some(limit) = exceeded {
            tracing::debug!(%source, limit = limit.key(), "connection refused");
            env.count_refusal(limit);
            return None;
        }
        *self.open.entry(source).or_default() += 1;
        self.unexpected += usize::from(expected.is_none());
        Some(Accepted {
            source,
            password: expected.and_then(|it| it.password.clone()),
            is_direct,
            was_unexpected: expected.is_none(),
        })
    }

    /// Stops counting a connection that has closed.
    pub fn release(&mut self, accepted: Accepted) {
        self.unexpected -= usize::from(accepted.was_unexpected);
        if let Some(open @ 2..) = self.open.remove(&accepted.source) {
            self.open.insert(accepted.source, open - 1);
        }
    }
}

impl Expected {
    fn has_key(self) -> bool {
        self.password.is_some()
    }
}
