//! `--pcap`: a network that records what the routers send through it.
//!
//! The recorder sees only payloads, and makes up their IP, UDP and TCP headers. The headers have
//! the well-known ports in place of the lab's, so that Wireshark needs no hints.

mod connection;
mod file;
mod sockets;

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep};
use futures_util::future::BoxFuture;
use parking_lot::{Mutex, MutexGuard};

use self::connection::Connection;
use self::file::{Capture, Medium};
use self::sockets::RecordedSocket;
use crate::config::Config;
use crate::net::{self, DataSocket, HelloSocket, Listener, Network, Stream, System};
use crate::wire::{LabelKind, LabelSet};

const LDP_PORT: u16 = 646;
const FIRST_DYNAMIC_PORT: u16 = 49152;

#[derive(Clone)]
pub struct Recorder(Arc<Shared>);

struct Shared {
    capture: Mutex<Capture>,
    /// Each link's kind of label, by the link's local end.
    links: BTreeMap<SocketAddr, LabelKind>,
    connections: AtomicU16,
}

impl Recorder {
    pub fn create(path: &Path, configs: &[Config]) -> io::Result<Self> {
        let interfaces = configs.iter().flat_map(|config| &config.interfaces);
        let links = interfaces.filter_map(|interface| {
            let kind = interface.circuits.as_ref().map(LabelSet::kind);
            Some((interface.udp?.local, kind.unwrap_or(LabelKind::Generic)))
        });
        Ok(Self(Arc::new(Shared {
            capture: Mutex::new(Capture::create(path)?),
            links: links.collect(),
            connections: AtomicU16::new(0),
        })))
    }

    /// Returns the error that cut the file short, if there was one.
    pub fn take_error(&self) -> Option<io::Error> {
        self.capture().error.take()
    }

    fn recorded<S: ?Sized>(&self, socket: Box<S>) -> Box<RecordedSocket<S>> {
        let recorder = self.clone();
        Box::new(RecordedSocket { socket, recorder })
    }

    fn capture(&self) -> MutexGuard<'_, Capture> {
        self.0.capture.lock()
    }

    fn datagram(&self, ends: [IpAddr; 2], [from, to]: [u16; 2], payload: &[u8]) {
        let mut packet = Vec::new();
        if ip(ends).udp(from, to).write(&mut packet, payload).is_ok() {
            self.capture().packet(Medium::Ip, &packet);
        }
    }
}

/// Starts an IP packet with the highest TTL.
pub fn ip(ends: [IpAddr; 2]) -> PacketBuilderStep<IpHeaders> {
    let long = |address| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    };
    match ends {
        [IpAddr::V4(from), IpAddr::V4(to)] => PacketBuilder::ipv4(from.octets(), to.octets(), 255),
        [from, to] => PacketBuilder::ipv6(long(from), long(to), 255),
    }
}

impl Network for Recorder {
    fn bind(&self, local: SocketAddr) -> Result<Box<dyn HelloSocket>, net::Error> {
        Ok(self.recorded(System.bind(local)?))
    }

    fn bind_data(&self, local: SocketAddr) -> Result<Box<dyn DataSocket>, net::Error> {
        Ok(self.recorded(System.bind_data(local)?))
    }

    fn bind_echo(&self, local: SocketAddr) -> io::Result<Box<dyn DataSocket>> {
        Ok(self.recorded(System.bind_echo(local)?))
    }

    /// Each connection is recorded at its active end.
    fn listen(&self, local: SocketAddr) -> Result<Box<dyn Listener>, net::Error> {
        System.listen(local)
    }

    fn connect(
        &self,
        local: IpAddr,
        remote: SocketAddr,
        security: net::Security<'_>,
    ) -> BoxFuture<'static, io::Result<Stream>> {
        let (connecting, recorder) = (System.connect(local, remote, security), self.clone());
        let port = FIRST_DYNAMIC_PORT | self.0.connections.fetch_add(1, Ordering::Relaxed);
        let ends = [(local, port), (remote.ip(), LDP_PORT)];
        Box::pin(async move {
            Ok(Box::new(Connection::new(connecting.await?, recorder, ends)) as Stream)
        })
    }

    fn owns(&self, address: IpAddr) -> bool {
        System.owns(address)
    }

    fn first_hop(&self, local: IpAddr, remote: SocketAddr) -> Option<net::FirstHop> {
        System.first_hop(local, remote)
    }

    fn gtsm_drops(&self) -> u64 {
        System.gtsm_drops()
    }

    fn clock(&self) -> Duration {
        System.clock()
    }
}
