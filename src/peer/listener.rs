//! The rules of the TCP listener: which addresses it expects, under which MD5 key (RFC 5036 2.9),
//! and how many connections it accepts.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use super::env::Env;
use crate::config::{Config, Limit, Password};
use crate::net::Error;

#[derive(Default)]
pub struct Listener {
    /// The transport addresses that we expect connections from. Each has its key, and its users: an
    /// LSR for each neighbor that has the address, and one more if a `[[neighbor]]` gives the key.
    expected: BTreeMap<IpAddr, (Option<Password>, Vec<Ipv4Addr>)>,
    /// How many accepted connections from each address are still open.
    open: BTreeMap<IpAddr, usize>,
    /// How many of the open connections came from an address that was not expected.
    unexpected: usize,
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

impl Listener {
    /// Sets the key of each `[[neighbor]]` for its LSR Id, which is most often its transport
    /// address too. A SYN that arrives before the first Hello is then not lost.
    ///
    /// An address that had a key in `old` gets the new password of its LSR. The caller has ended
    /// every adjacency whose LSR gains or loses a password.
    pub fn configure(&mut self, old: Option<&Config>, env: &mut Env) -> Result<(), Error> {
        let new = env.config.clone();
        let mut outcome = Ok(());
        for lsr in old.iter().flat_map(|old| keyed_only_in(old, Some(&new))) {
            outcome = outcome.and(self.forget(lsr.into(), lsr, env));
        }
        for (&address, (key, users)) in &mut self.expected {
            let wanted = users.first().and_then(|&lsr| new.password(lsr));
            if let (Some(key), Some(wanted)) = (key, wanted)
                && key != wanted
            {
                *key = wanted.clone();
                outcome = outcome.and(env.host.set_key(address, Some(wanted)));
            }
        }
        for lsr in keyed_only_in(&new, old) {
            outcome = outcome.and(self.expect(lsr.into(), lsr, env));
        }
        outcome
    }

    /// The keys that every listening socket must have.
    pub fn keys(&self) -> impl Iterator<Item = (IpAddr, &Password)> {
        let expected = self.expected.iter();
        expected.filter_map(|(&address, (key, _))| Some((address, key.as_ref()?)))
    }

    /// Whether the address is already expected with another password. An address has only one key.
    pub fn clashes(&self, address: IpAddr, password: Option<&Password>) -> bool {
        (self.expected.get(&address)).is_some_and(|(key, _)| key.as_ref() != password)
    }

    /// Whether the address is expected, and has no key.
    pub fn is_unkeyed(&self, address: IpAddr) -> bool {
        (self.expected.get(&address)).is_some_and(|(key, _)| key.is_none())
    }

    /// Adds a user of an address. The password of `lsr`, if it is the first, becomes the key.
    pub fn expect(&mut self, address: IpAddr, lsr: Ipv4Addr, env: &mut Env) -> Result<(), Error> {
        let key = env.config.password(lsr).cloned();
        if key.is_some() && !self.expected.contains_key(&address) {
            env.host.set_key(address, key.as_ref())?;
        }
        let (_, users) = self.expected.entry(address).or_insert((key, Vec::new()));
        users.push(lsr);
        Ok(())
    }

    /// Removes a user of an address. The key goes with the last user.
    pub fn forget(&mut self, address: IpAddr, lsr: Ipv4Addr, env: &mut Env) -> Result<(), Error> {
        let Some((_, users)) = self.expected.get_mut(&address) else {
            return Ok(());
        };
        if let Some(position) = users.iter().position(|&user| user == lsr) {
            users.remove(position);
        }
        if users.is_empty()
            && let Some((Some(_), _)) = self.expected.remove(&address)
        {
            env.host.set_key(address, None)?;
        }
        Ok(())
    }

    /// Counts a new connection, or returns `None` if it would exceed a limit.
    pub fn accept(&mut self, source: IpAddr, is_direct: bool, env: &Env) -> Option<Accepted> {
        let (expected, limits) = (self.expected.get(&source), &env.config.limits);
        let allowed = limits.connections_per_source + expected.map_or(0, |(_, users)| users.len());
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
            password: expected.and_then(|(key, _)| key.clone()),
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

/// The LSRs that have a `[[neighbor]]` and a password in `config`, but not in `other`.
fn keyed_only_in(config: &Config, other: Option<&Config>) -> Vec<Ipv4Addr> {
    let is_keyed = |it: &Config, lsr| it.neighbor(lsr).and(it.password(lsr)).is_some();
    let lsrs = config.neighbors.iter().map(|it| it.lsr_id);
    let keyed = lsrs.filter(|&lsr| is_keyed(config, lsr));
    (keyed.filter(|&lsr| !other.is_some_and(|it| is_keyed(it, lsr)))).collect()
}
