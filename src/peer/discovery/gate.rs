//! The TCP listener: whom it expects, under which MD5 key, and how many it lets in.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::task::{Context, Poll, ready};

use crate::config::{Config, Limit, Password};
use crate::net::{self, Listener, Network, Stream};
use crate::wire::Family;

pub struct Gate {
    /// On each transport address. They take turns, so that a flood on one does not shut the other.
    listeners: Vec<(IpAddr, Box<dyn Listener>)>,
    /// On the new transport addresses of a configuration that is being prepared.
    prepared: Vec<(IpAddr, Box<dyn Listener>)>,
    expected: BTreeMap<IpAddr, Expected>,
    /// Accepted connections that are still open.
    open: BTreeMap<IpAddr, usize>,
    /// Those of them from addresses that no adjacency names.
    strangers: usize,
    max_strangers: usize,
    /// Connections from one address beyond those that its adjacencies call for.
    max_spare: usize,
}

/// A transport address of one or more neighbors.
struct Expected {
    password: Option<Password>,
    neighbors: usize,
}

/// An accepted connection's place within the limits.
pub struct Ticket {
    pub source: IpAddr,
    /// What its segments are signed with.
    pub password: Option<Password>,
    /// Whether its handshake came from a direct neighbor, as GTSM judges that.
    pub direct: bool,
    stranger: bool,
}

/// An LSR Id is most often the transport address too. With its key in place from the start, a SYN
/// that outruns the first Hello is not lost.
fn keys(config: &Config) -> impl Iterator<Item = (IpAddr, &Password)> {
    let neighbors = config.neighbors.iter();
    neighbors.filter_map(|neighbor| Some((neighbor.lsr_id.into(), neighbor.password.as_ref()?)))
}

impl Gate {
    pub fn open(config: &Config, network: &dyn Network) -> Result<Self, net::Error> {
        let mut gate = Self {
            listeners: Vec::new(),
            prepared: Vec::new(),
            expected: BTreeMap::new(),
            open: BTreeMap::new(),
            strangers: 0,
            max_strangers: config.limits.connections,
            max_spare: config.limits.connections_per_source,
        };
        gate.prepare(config, network)?;
        gate.listeners.append(&mut gate.prepared);
        for (address, password) in keys(config) {
            gate.expect(address, Some(password))?;
        }
        Ok(gate)
    }

    pub fn prepare(&mut self, config: &Config, network: &dyn Network) -> Result<(), net::Error> {
        self.prepared.clear();
        for address in config.transports() {
            if self.listeners.iter().all(|(own, _)| *own != address) {
                self.prepared
                    .push((address, network.listen((address, config.port).into())?));
            }
        }
        Ok(())
    }

    /// Only keys that change are touched. No neighbor may still be using one of those.
    pub fn reconfigure(&mut self, old: &Config, new: &Config) -> Result<(), net::Error> {
        let [old_keys, new_keys] = [old, new].map(|config| BTreeMap::from_iter(keys(config)));
        self.listeners
            .retain(|(own, _)| new.transports().any(|address| address == *own));
        let mut outcome = Ok(());
        for (address, _) in keys(old).filter(|(address, key)| new_keys.get(address) != Some(key)) {
            outcome = outcome.and(self.forget(address));
        }
        for (own, mut listener) in std::mem::take(&mut self.prepared) {
            for (&peer, expected) in &self.expected {
                if let Some(key) = &expected.password
                    && Family::of(peer) == Family::of(own)
                {
                    outcome = outcome.and(listener.set_key(peer, Some(key.as_bytes())));
                }
            }
            self.listeners.push((own, listener));
        }
        for (address, key) in keys(new).filter(|(address, key)| old_keys.get(address) != Some(key))
        {
            outcome = outcome.and(self.expect(address, Some(key)));
        }
        outcome
    }

    fn set_key(&mut self, peer: IpAddr, key: Option<&[u8]>) -> Result<(), net::Error> {
        let listeners = self.listeners.iter_mut();
        let mut of_family = listeners.filter(|(own, _)| Family::of(*own) == Family::of(peer));
        of_family.try_for_each(|(_, listener)| listener.set_key(peer, key))
    }

    /// An address has one key. Whether another LSR already uses this one with a different password.
    pub fn clashes(&self, address: IpAddr, password: Option<&Password>) -> bool {
        let expected = self.expected.get(&address);
        expected.is_some_and(|expected| expected.password.as_ref() != password)
    }

    pub fn is_unkeyed(&self, address: IpAddr) -> bool {
        self.expected
            .get(&address)
            .is_some_and(|expected| expected.password.is_none())
    }

    pub fn expect(
        &mut self,
        address: IpAddr,
        password: Option<&Password>,
    ) -> Result<(), net::Error> {
        if let Some(expected) = self.expected.get_mut(&address) {
            expected.neighbors += 1;
            return Ok(());
        }
        if let Some(password) = password {
            self.set_key(address, Some(password.as_bytes()))?;
        }
        let expected = Expected {
            password: password.cloned(),
            neighbors: 1,
        };
        self.expected.insert(address, expected);
        Ok(())
    }

    pub fn forget(&mut self, address: IpAddr) -> Result<(), net::Error> {
        let Some(expected) = self.expected.get_mut(&address) else {
            return Ok(());
        };
        expected.neighbors -= 1;
        if expected.neighbors > 0 {
            return Ok(());
        }
        match self
            .expected
            .remove(&address)
            .and_then(|last| last.password)
        {
            Some(_) => self.set_key(address, None),
            None => Ok(()),
        }
    }

    /// A connection that would pass a limit is closed.
    pub fn poll_accept(
        &mut self,
        task: &mut Context<'_>,
    ) -> Poll<io::Result<Result<(Stream, Ticket), Limit>>> {
        self.listeners.reverse();
        let mut polls = self
            .listeners
            .iter_mut()
            .map(|(_, listener)| listener.poll_accept(task));
        let (stream, source) = ready!(polls.find(Poll::is_ready).unwrap_or(Poll::Pending))?;
        let expected = self.expected.get(&source);
        let stranger = expected.is_none();
        let allowed = self.max_spare + expected.map_or(0, |expected| expected.neighbors);
        let passed = if self.open.get(&source).is_some_and(|&open| open >= allowed) {
            Some(Limit::ConnectionsPerSource)
        } else {
            (stranger && self.strangers >= self.max_strangers).then_some(Limit::Connections)
        };
        if let Some(limit) = passed {
            tracing::debug!(%source, limit = limit.key(), "connection refused");
            return Poll::Ready(Ok(Err(limit)));
        }
        *self.open.entry(source).or_default() += 1;
        self.strangers += usize::from(stranger);
        let ticket = Ticket {
            source,
            password: expected.and_then(|expected| expected.password.clone()),
            direct: stream.handshake_ttl().is_ok_and(|ttl| ttl == net::GTSM_TTL),
            stranger,
        };
        Poll::Ready(Ok(Ok((stream, ticket))))
    }

    pub fn give_back(&mut self, ticket: Ticket) {
        self.strangers -= usize::from(ticket.stranger);
        if let Some(open @ 2..) = self.open.remove(&ticket.source) {
            self.open.insert(ticket.source, open - 1);
        }
    }
}
