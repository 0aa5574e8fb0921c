//! The host, as the `Discovery` actor holds it: the Hello sockets and the TCP listeners.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll};

use super::hello_sockets::HelloSockets;
use crate::config::{Config, Password};
use crate::net::{Error, FirstHop, Listener, Network, Stream};
use crate::peer::env::Host;
use crate::wire::Family;

/// Listening sockets, each with the transport address that it is bound to.
type Listeners = Vec<(IpAddr, Box<dyn Listener>)>;

pub struct Sockets {
    pub network: Arc<dyn Network>,
    pub hellos: HelloSockets,
    listeners: Listeners,
    /// The listeners on the new transport addresses of a configuration that is being prepared.
    prepared: Listeners,
}

impl Sockets {
    pub fn bind(config: &Config, network: Arc<dyn Network>) -> Result<Self, Error> {
        let mut sockets = Self {
            hellos: HelloSockets::bind(config, &*network)?,
            network,
            listeners: Vec::new(),
            prepared: Vec::new(),
        };
        sockets.prepare(config, config)?;
        sockets.listeners.append(&mut sockets.prepared);
        Ok(sockets)
    }

    /// Binds what `new` needs, and keeps what `old` needs.
    pub fn prepare(&mut self, old: &Config, new: &Config) -> Result<(), Error> {
        self.prepared.clear();
        for address in new.transports() {
            if self.listeners.iter().all(|(own, _)| *own != address) {
                let listener = self.network.listen((address, new.port).into())?;
                self.prepared.push((address, listener));
            }
        }
        self.hellos.fit(&[old, new], &*self.network)
    }

    /// Closes the listeners that `new` does not need, and puts the prepared ones to use with
    /// `keys`.
    pub fn commit_listeners<'a>(
        &mut self,
        new: &Config,
        keys: impl Iterator<Item = (IpAddr, &'a Password)>,
    ) -> Result<(), Error> {
        (self.listeners).retain(|(own, _)| new.transports().any(|address| address == *own));
        let outcomes = keys.map(|(peer, key)| set_key(&mut self.prepared, peer, Some(key)));
        let outcome = outcomes.reduce(Result::and).unwrap_or(Ok(()));
        self.listeners.append(&mut self.prepared);
        outcome
    }

    /// The listeners take turns, so that a flood on one does not shut out the other.
    pub fn poll_accept(&mut self, task: &mut Context<'_>) -> Poll<io::Result<(Stream, IpAddr)>> {
        self.listeners.reverse();
        let mut polls = (self.listeners.iter_mut()).map(|(_, listener)| listener.poll_accept(task));
        polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
    }
}

fn set_key(listeners: &mut Listeners, peer: IpAddr, key: Option<&Password>) -> Result<(), Error> {
    let mut of_family =
        (listeners.iter_mut()).filter(|(own, _)| Family::of(*own) == Family::of(peer));
    of_family.try_for_each(|(_, listener)| listener.set_key(peer, key.map(Password::as_bytes)))
}

impl Host for Sockets {
    fn set_key(&mut self, peer: IpAddr, key: Option<&Password>) -> Result<(), Error> {
        set_key(&mut self.listeners, peer, key)
    }

    fn owns(&self, address: IpAddr) -> bool {
        self.network.owns(address)
    }

    fn first_hop(&self, local: IpAddr, remote: SocketAddr) -> Option<FirstHop> {
        self.network.first_hop(local, remote)
    }

    fn gtsm_drops(&self) -> u64 {
        self.network.gtsm_drops()
    }
}
