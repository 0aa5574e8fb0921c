//! UDP probes from every router to every address of a network.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr, UdpSocket};
use std::time::Duration;

use socket2::SockRef;

use super::network::Network;
use crate::harness::Host;

const PORT: u16 = 9;
/// A round is over when no router has had a probe for this long.
const SILENCE: Duration = Duration::from_millis(50);

/// Each arrival names the probe's sender and destination, and the router that got it.
pub type Arrivals = BTreeSet<String>;

pub struct Probes {
    /// Each router has one socket that receives both families, and sends IPv6.
    sockets: Vec<UdpSocket>,
    /// IPv4 probes come from a router's loopback address, to which every router has a route.
    ipv4_senders: Vec<UdpSocket>,
    destinations: Vec<IpAddr>,
}

impl Probes {
    pub fn new(network: &Network) -> Self {
        let open = || {
            let socket = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, PORT)).unwrap();
            socket.set_read_timeout(Some(SILENCE)).unwrap();
            SockRef::from(&socket)
                .set_recv_buffer_size(1 << 20)
                .unwrap();
            socket
        };
        let sender = |host: &Host| host.within(|| UdpSocket::bind((host.address, 0)).unwrap());
        Self {
            ipv4_senders: network.hosts.iter().map(sender).collect(),
            sockets: network.hosts.iter().map(|host| host.within(open)).collect(),
            destinations: network.destinations().map(|(address, _)| address).collect(),
        }
    }

    /// Sends one round of probes.
    pub fn send(&self) -> Arrivals {
        for (sender, (ipv4, ipv6)) in (1..).zip(self.ipv4_senders.iter().zip(&self.sockets)) {
            for &destination in &self.destinations {
                let socket = if destination.is_ipv4() { ipv4 } else { ipv6 };
                let text = format!("from r{sender} to {destination}");
                // A router that has no route refuses to send, and then the probe does not arrive.
                let _ = socket.send_to(text.as_bytes(), (destination, PORT));
            }
        }
        let mut arrivals = Arrivals::new();
        for (receiver, socket) in (1..).zip(&self.sockets) {
            let mut buffer = [0; 100];
            while let Ok(size) = socket.recv(&mut buffer) {
                let text = String::from_utf8_lossy(&buffer[..size]);
                arrivals.insert(format!("{text} at r{receiver}"));
            }
        }
        arrivals
    }

    /// Sends rounds until one adds nothing, since the first may wait for neighbor discovery.
    pub fn all_that_arrive(&self) -> Arrivals {
        let mut arrivals = self.send();
        loop {
            let more = &self.send() - &arrivals;
            if more.is_empty() {
                return arrivals;
            }
            arrivals.extend(more);
        }
    }
}
