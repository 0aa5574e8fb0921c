//! The UDP sockets of one router.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::task::{Context, Poll};

use crate::config::Config;
use crate::net::{self, Arrival, HelloSocket, Network, Path};

/// Multicast needs the whole port. A router without kernel interfaces binds only its own addresses,
/// so that many can share a host.
pub struct HelloSockets {
    /// Sorted by address, and never empty.
    sockets: Vec<(IpAddr, Box<dyn HelloSocket>)>,
    /// Reading goes round, so that a flood on one socket does not silence the others.
    next: usize,
}

const ANY: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

fn hosts(config: &Config) -> BTreeSet<IpAddr> {
    let hosts = config
        .interfaces
        .iter()
        .map(|interface| Some(interface.udp?.local.ip()));
    let hosts = hosts.chain([Some(config.transport_address.into())]);
    hosts.collect::<Option<_>>().unwrap_or([ANY].into())
}

impl HelloSockets {
    pub fn bind(config: &Config, network: &dyn Network) -> Result<Self, net::Error> {
        let mut sockets = Self {
            sockets: Vec::new(),
            next: 0,
        };
        sockets.fit(&[config], network).map(|()| sockets)
    }

    /// Holds what `configs` need, and no more. The whole port serves any configuration.
    pub fn fit(&mut self, configs: &[&Config], network: &dyn Network) -> Result<(), net::Error> {
        let port = configs[0].port;
        let held = BTreeSet::from_iter(self.sockets.iter().map(|(host, _)| *host));
        let mut wanted = BTreeSet::from_iter(configs.iter().flat_map(|config| hosts(config)));
        if wanted.contains(&ANY) {
            wanted = [ANY].into();
        }
        if wanted.contains(&ANY) == held.contains(&ANY) {
            self.sockets.retain(|(host, _)| wanted.contains(host));
            return self.add(wanted.difference(&held), port, network);
        }
        // Our own sockets are in the way.
        self.sockets.clear();
        self.add(&wanted, port, network).or_else(|error| {
            self.sockets.clear();
            self.add(&held, port, network)?;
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

    /// The socket that can use `path`.
    pub fn for_path(&mut self, path: Path) -> &mut dyn HelloSocket {
        let own = match path {
            Path::Multicast { .. } => None,
            Path::Unicast { source, .. } => {
                let found = self
                    .sockets
                    .binary_search_by_key(&source, |(host, _)| *host);
                found.ok()
            }
        };
        &mut *self.sockets[own.unwrap_or(0)].1
    }

    pub fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Arrival>> {
        for _ in 0..self.sockets.len() {
            self.next = (self.next + 1) % self.sockets.len();
            let received = self.sockets[self.next].1.poll_receive(task, buffer);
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
        for (next, held) in [(&wide, ANY), (&narrow, own)] {
            sockets.fit(&[&narrow, next], &*host).unwrap();
            let hosts = sockets.sockets.iter().map(|(host, _)| *host);
            assert_eq!(Vec::from_iter(hosts), [held]);
        }
    }
}
