//! The TCP listener: whom it expects, under which MD5 key, and how many it lets in.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::task::{Context, Poll, ready};

use crate::config::{Config, Limit, Password};
use crate::net::{self, Listener, Network, Stream};

pub struct Gate {
    listener: Box<dyn Listener>,
    /// On the transport address of a configuration that is being prepared.
    pub next_listener: Option<Box<dyn Listener>>,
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
            listener: network.listen((config.transport_address, config.port).into())?,
            next_listener: None,
            expected: BTreeMap::new(),
            open: BTreeMap::new(),
            strangers: 0,
            max_strangers: config.limits.connections,
            max_spare: config.limits.connections_per_source,
        };
        for (address, password) in keys(config) {
            gate.expect(address, Some(password))?;
        }
        Ok(gate)
    }

    /// Only keys that change are touched. No neighbor may still be using one of those, nor the
    /// listener if that changes.
    pub fn reconfigure(&mut self, old: &Config, new: &Config) -> Result<(), net::Error> {
        let stays =
            |key, other| self.next_listener.is_none() && keys(other).any(|kept| kept == key);
        let gone = Vec::from_iter(keys(old).filter(|&key| !stays(key, new)));
        let come = Vec::from_iter(keys(new).filter(|&key| !stays(key, old)));
        let forgotten = gone
            .into_iter()
            .try_for_each(|(address, _)| self.forget(address));
        if let Some(listener) = self.next_listener.take() {
            self.listener = listener;
        }
        come.into_iter()
            .try_for_each(|(address, key)| self.expect(address, Some(key)))
            .and(forgotten)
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
            self.listener.set_key(address, Some(password.as_bytes()))?;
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
        match self.expected.remove(&address).and_then(|e| e.password) {
            Some(_) => self.listener.set_key(address, None),
            None => Ok(()),
        }
    }

    /// A connection that would pass a limit is closed.
    pub fn poll_accept(
        &mut self,
        task: &mut Context<'_>,
    ) -> Poll<io::Result<Result<(Stream, Ticket), Limit>>> {
        let (stream, source) = ready!(self.listener.poll_accept(task))?;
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
