//! The rules of the TCP listener: which addresses it expects, under which MD5 key (RFC 5036 2.9),
//! and how many connections it accepts.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::env::{Env, password};
use crate::config::{Config, Limit, Password};
use crate::net::Error;
use crate::wire::LdpId;

#[derive(Default)]
pub struct Listener {
    /// The transport addresses that we expect connections from. Each has its key, and a count of
    /// its users: the neighbors that have the address, and the configuration if that gives the key.
    expected: BTreeMap<IpAddr, (Option<Password>, usize)>,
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
    /// Keys that are as in the `old` configuration stay. The caller has ended every adjacency that
    /// used another.
    pub fn configure(&mut self, old: Option<&Config>, env: &mut Env) -> Result<(), Error> {
        let new = env.config.clone();
        let mut outcome = Ok(());
        for peer in old.iter().flat_map(|old| keys_only_in(old, Some(&new))) {
            outcome = outcome.and(self.forget(peer.lsr.into(), env));
        }
        for peer in keys_only_in(&new, old) {
            outcome = outcome.and(self.expect(peer.lsr.into(), peer, env));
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

    /// Adds a user of an address. The password of `peer`, if it is the first, becomes the key.
    pub fn expect(&mut self, address: IpAddr, peer: LdpId, env: &mut Env) -> Result<(), Error> {
        let key = password(&env.config, peer).cloned();
        if key.is_some() && !self.expected.contains_key(&address) {
            env.host.set_key(address, key.as_ref())?;
        }
        self.expected.entry(address).or_insert((key, 0)).1 += 1;
        Ok(())
    }

    /// Removes a user of an address. The key goes with the last user.
    pub fn forget(&mut self, address: IpAddr, env: &mut Env) -> Result<(), Error> {
        match self.expected.remove(&address) {
            Some((key, users @ 2..)) => _ = self.expected.insert(address, (key, users - 1)),
            Some((Some(_), _)) => env.host.set_key(address, None)?,
            _ => {}
        }
        Ok(())
    }

    /// Counts a new connection, or returns `None` if it would exceed a limit.
    pub fn accept(&mut self, source: IpAddr, is_direct: bool, env: &Env) -> Option<Accepted> {
        let (expected, limits) = (self.expected.get(&source), &env.config.limits);
        let allowed = limits.connections_per_source + expected.map_or(0, |&(_, users)| users);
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

/// The neighbors that have a password in `config`, and not the same one in `other`.
fn keys_only_in(config: &Config, other: Option<&Config>) -> Vec<LdpId> {
    let keyed = config.neighbors.iter().filter(|it| it.password.is_some());
    let peers = keyed.map(|it| it.lsr_id).map(|lsr| LdpId { lsr, space: 0 });
    let differs = |&peer: &_| password(config, peer) != other.and_then(|it| password(it, peer));
    peers.filter(differs).collect()
}
