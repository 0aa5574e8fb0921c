//! The UDP sockets on which one router exchanges Hellos.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::task::{Context, Poll};

use bytes::BytesMut;

use crate::config::Config;
use crate::net::{Arrival, Error, HelloSocket, Network, Path};
use crate::peer::env::OutgoingHello;
use crate::wire::{Body, Family, Packer};

/// Multicast needs a socket on the unspecified address. A router without kernel interfaces binds
/// only its own addresses, so that many such routers can share a host.
#[derive(Default)]
pub struct HelloSockets {
    /// The sockets, by the address that each is bound to.
    sockets: BTreeMap<IpAddr, Box<dyn HelloSocket>>,
    /// The socket that was read last. They take turns, so that a flood on one does not silence the
    /// others.
    last_read: Option<IpAddr>,
}

/// The addresses of a family that `config` needs sockets on.
fn hosts(config: &Config, family: Family) -> BTreeSet<IpAddr> {
    let links = (config.interfaces.iter()).filter(|it| it.hello_families().has(family));
    let hosts = links.map(|it| it.udp.map_or(family.unspecified(), |udp| udp.local.ip()));
    hosts.chain(config.transport(family)).collect()
}

impl HelloSockets {
    pub fn bind(config: &Config, network: &dyn Network) -> Result<Self, Error> {
        let mut sockets = Self::default();
        sockets.fit(&[config], network).map(|()| sockets)
    }

    /// Binds the sockets that `configs` need, and closes the others. A socket on the unspecified
    /// address serves any configuration. If binding fails, the sockets of that family are restored.
    pub fn fit(&mut self, configs: &[&Config], network: &dyn Network) -> Result<(), Error> {
        for family in Family::ALL {
            let mut wanted = BTreeSet::from_iter(configs.iter().flat_map(|it| hosts(it, family)));
            if wanted.contains(&family.unspecified()) {
                wanted = [family.unspecified()].into();
            }
            let held = BTreeSet::from_iter(self.sockets.keys().copied());
            wanted.extend(held.iter().filter(|&&host| Family::of(host) != family));
            if let Err(error) = self.hold(&wanted, configs[0].port, network) {
                return self.hold(&held, configs[0].port, network).and(Err(error));
            }
        }
        Ok(())
    }

    /// Holds sockets on exactly these addresses. The others close first, since they may be in the
    /// way.
    fn hold(&mut self, hosts: &BTreeSet<IpAddr>, port: u16, on: &dyn Network) -> Result<(), Error> {
        self.sockets.retain(|host, _| hosts.contains(host));
        for &host in hosts {
            if let Entry::Vacant(entry) = self.sockets.entry(host) {
                entry.insert(on.bind((host, port).into())?);
            }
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
            let (mut packer, mut datagram) = (Packer::new(outgoing.sender), BytesMut::new());
            let message = Body::Hello(hello).into();
            packer.batch(&mut datagram).push(&message)?;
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
    fn for_path(&mut self, path: Path) -> io::Result<&mut Box<dyn HelloSocket>> {
        let own = Some(path.source()).filter(|it| self.sockets.contains_key(it));
        let host = own.unwrap_or(Family::of(path.source()).unspecified());
        (self.sockets.get_mut(&host)).ok_or(io::ErrorKind::AddrNotAvailable.into())
    }

    pub fn poll_receive(
        &mut self,
        task: &mut Context,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Arrival>> {
        let last = self.last_read;
        for is_later in [true, false] {
            for (&host, socket) in &mut self.sockets {
                if (Some(host) > last) == is_later
                    && let Poll::Ready(received) = socket.poll_receive(task, buffer)
                {
                    self.last_read = Some(host);
                    return Poll::Ready(received);
                }
            }
        }
        Poll::Pending
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::simulated_net::Fabric;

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
            let hosts = sockets.sockets.keys().copied();
            assert_eq!(Vec::from_iter(hosts), [held]);
        }
    }
}
