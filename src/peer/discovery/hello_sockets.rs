//! The UDP sockets on which one router exchanges Hellos.

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;
use std::task::{Context, Poll};

use bytes::BytesMut;

use crate::config::Config;
use crate::net::{self, Arrival, HelloSocket, Network, Path};
use crate::peer::env::OutgoingHello;
use crate::wire::{Body, Family, Packer};

/// Multicast needs a socket on the unspecified address. A router without kernel interfaces binds
/// only its own addresses, so that many such routers can share a host.
pub struct HelloSockets {
    /// Each socket with the address that it is bound to, sorted by address.
    sockets: Vec<(IpAddr, Box<dyn HelloSocket>)>,
    /// The socket that was read last. They take turns, so that a flood on one socket does not silence the others.
    last_read: usize,
}

/// The addresses of a family that `config` needs sockets on.
fn hosts(config: &Config, family: Family) -> BTreeSet<IpAddr> {
    let links = (config.interfaces.iter()).filter(|it| it.hello_families().has(family));
    let hosts = links.map(|it| it.udp.map_or(family.unspecified(), |udp| udp.local.ip()));
    hosts.chain(config.transport(family)).collect()
}

impl HelloSockets {
    pub fn bind(config: &Config, network: &dyn Network) -> Result<Self, net::Error> {
        let mut sockets = Self {
            sockets: Vec::new(),
            last_read: 0,
        };
        sockets.fit(&[config], network).map(|()| sockets)
    }

    /// Binds the sockets that `configs` need, and closes the others. A socket on the unspecified
    /// address serves any configuration.
    pub fn fit(&mut self, configs: &[&Config], network: &dyn Network) -> Result<(), net::Error> {
        Family::ALL
            .into_iter()
            .try_for_each(|family| self.fit_family(family, configs, network))
    }

    fn fit_family(
        &mut self,
        family: Family,
        configs: &[&Config],
        network: &dyn Network,
    ) -> Result<(), net::Error> {
        let (port, any) = (configs[0].port, family.unspecified());
        let is_other = |host: &IpAddr| Family::of(*host) != family;
        let held = self.sockets.iter().map(|(host, _)| *host);
        let held = BTreeSet::from_iter(held.filter(|host| !is_other(host)));
        let mut wanted =
            BTreeSet::from_iter(configs.iter().flat_map(|config| hosts(config, family)));
        if wanted.contains(&any) {
            wanted = [any].into();
        }
        // The unwanted sockets close first, since they may be in the way. A failure restores them.
        self.sockets
            .retain(|(host, _)| is_other(host) || wanted.contains(host));
        self.add(wanted.difference(&held), port, network)
            .or_else(|error| {
                self.sockets
                    .retain(|(host, _)| is_other(host) || held.contains(host));
                self.add(held.difference(&wanted), port, network)?;
                Err(error)
            })
    }

    fn add<'a>(
        &mut self,
        hosts: impl IntoIterator<Item = &'a IpAddr>,
        port: u16,
        network: &dyn Network,
    ) -> Result<(), net::Error> {
        for &host in hosts {
            let place = self.sockets.partition_point(|(other, _)| *other < host);
            self.sockets
                .insert(place, (host, network.bind((host, port).into())?));
        }
        Ok(())
    }

    /// Joins the path's multicast group if need be, and sends the Hello if there is one.
    pub fn send(&mut self, outgoing: &mut OutgoingHello) -> Result<(), Box<dyn std::error::Error>> {
        let socket = self.for_path(outgoing.path)?;
        if let (Path::Multicast { interface, .. }, false) = (outgoing.path, outgoing.is_joined) {
            socket.join(interface)?;
            outgoing.is_joined = true;
        }
        if let Some(hello) = outgoing.hello.take() {
            let (mut packer, mut datagram) =
                (Packer::new(outgoing.sender), BytesMut::with_capacity(64));
            packer
                .batch(&mut datagram)
                .push(&Body::Hello(hello).into())?;
            socket.send(&datagram, outgoing.path)?;
        }
        Ok(())
    }

    /// Leaves the path's multicast group, if it has one.
    pub fn leave(&mut self, path: Path) {
        if let (Path::Multicast { interface, .. }, Ok(socket)) = (path, self.for_path(path)) {
            socket.leave(interface);
        }
    }

    /// The socket that can use `path`.
    fn for_path(&mut self, path: Path) -> io::Result<&mut dyn HelloSocket> {
        let hosts = [path.source(), Family::of(path.source()).unspecified()];
        let find = |host| self.sockets.binary_search_by_key(host, |it| it.0).ok();
        let place = (hosts.iter().find_map(find)).ok_or(io::ErrorKind::AddrNotAvailable)?;
        Ok(&mut *self.sockets[place].1)
    }

    pub fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Arrival>> {
        for _ in 0..self.sockets.len() {
            self.last_read = (self.last_read + 1) % self.sockets.len();
            let received = self.sockets[self.last_read].1.poll_receive(task, buffer);
            if received.is_ready() {
                return received;
            }
        }
        Poll::Pending
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::simulated::Fabric;

    #[test]
    fn the_whole_port_is_held_only_while_a_kernel_interface_needs_it() {
        let [narrow, wide] = ["", "[[interface]]\nname = 'eth0'"].map(|rest| {
            Config::parse(&format!("router-id = '192.0.2.1'\n{rest}"), "test.toml").unwrap()
        });
        let own = IpAddr::from(narrow.transport_address);
        let host = Fabric::default().host([own]);
        let mut sockets = HelloSockets::bind(&narrow, &*host).unwrap();
        for (next, held) in [(&wide, Family::Ipv4.unspecified()), (&narrow, own)] {
            sockets.fit(&[&narrow, next], &*host).unwrap();
            let hosts = sockets.sockets.iter().map(|(host, _)| *host);
            assert_eq!(Vec::from_iter(hosts), [held]);
        }
    }
}
