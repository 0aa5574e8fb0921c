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

impl HelloSockets {
    pub fn bind(config: &Config, network: &dyn Network) -> Result<Self, net::Error> {
        let hosts = config.interfaces.iter().map(|interface| {
            let udp = interface.udp.as_ref()?;
            Some(udp.local.ip())
        });
        let hosts = hosts.chain([Some(config.transport_address.into())]);
        let hosts = hosts.collect::<Option<BTreeSet<_>>>();
        let hosts = hosts.unwrap_or([Ipv4Addr::UNSPECIFIED.into()].into());
        let bind = |host| Ok((host, network.bind((host, config.port).into())?));
        let sockets = hosts.into_iter().map(bind).collect::<Result<_, _>>()?;
        Ok(Self { sockets, next: 0 })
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
