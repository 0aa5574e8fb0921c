//! `--pcap`: a network that records what the routers send through it.
//!
//! It sees payloads, and makes up their IP, UDP and TCP headers. Those have the well-known ports in
//! place of the lab's, so that Wireshark needs no hints.

mod file;

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::pin::Pin;
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep};
use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use self::file::{Capture, Medium};
use crate::config::Config;
use crate::net::{self, Arrival, DataSocket, HelloSocket, Listener, Network, Stream, System};
use crate::net::{EchoSocket, Marking};
use crate::wire::{LabelKind, LabelSet};

const LDP_PORT: u16 = 646;
/// RFC 7510 3.
const MPLS_PORT: u16 = 6635;
const FIRST_DYNAMIC_PORT: u16 = 49152;
/// Less than an IP packet can hold.
const SEGMENT: usize = 32 << 10;

#[derive(Clone)]
pub struct Recorder(Arc<Shared>);

struct Shared {
    capture: Mutex<Capture>,
    /// By each link's local end.
    links: BTreeMap<SocketAddr, LabelKind>,
    connections: AtomicU16,
}

impl Recorder {
    pub fn create(path: &Path, configs: &[Config]) -> io::Result<Self> {
        let interfaces = configs.iter().flat_map(|config| &config.interfaces);
        let links = interfaces.filter_map(|interface| {
            let kind = interface
                .circuits
                .as_ref()
                .map_or(LabelKind::Generic, LabelSet::kind);
            Some((interface.udp?.local, kind))
        });
        Ok(Self(Arc::new(Shared {
            capture: Mutex::new(Capture::create(path)?),
            links: links.collect(),
            connections: AtomicU16::new(0),
        })))
    }

    /// Why the file is not whole, if it is not.
    pub fn take_error(&self) -> Option<io::Error> {
        self.capture().error.take()
    }

    fn capture(&self) -> MutexGuard<'_, Capture> {
        self.0
            .capture
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn datagram(&self, ends: [IpAddr; 2], [from, to]: [u16; 2], payload: &[u8]) {
        let mut packet = Vec::new();
        if ip(ends).udp(from, to).write(&mut packet, payload).is_ok() {
            self.capture().packet(Medium::Ip, &packet);
        }
    }
}

fn ip(ends: [IpAddr; 2]) -> PacketBuilderStep<IpHeaders> {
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
        Ok(Box::new(Tapped(System.bind(local)?, self.clone(), local)))
    }

    fn bind_data(&self, local: SocketAddr) -> Result<Box<dyn DataSocket>, net::Error> {
        Ok(Box::new(Tapped(
            System.bind_data(local)?,
            self.clone(),
            local,
        )))
    }

    fn bind_echo(&self, local: SocketAddr) -> io::Result<Box<dyn EchoSocket>> {
        Ok(Box::new(Tapped(
            System.bind_echo(local)?,
            self.clone(),
            local,
        )))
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
        Box::pin(async move {
            Ok(Box::new(Connection {
                stream: connecting.await?,
                recorder,
                ends: [(local, port), (remote.ip(), LDP_PORT)],
                sent: [1, 1],
            }) as Stream)
        })
    }

    fn owns(&self, address: IpAddr) -> bool {
        System.owns(address)
    }

    fn gtsm_drops(&self) -> u64 {
        System.gtsm_drops()
    }

    fn clock(&self) -> Duration {
        System.clock()
    }
}

/// A socket, and its own address.
struct Tapped<S: ?Sized>(Box<S>, Recorder, SocketAddr);

impl HelloSocket for Tapped<dyn HelloSocket> {
    fn join(&mut self, interface: u32) -> Result<(), net::Error> {
        self.0.join(interface)
    }

    fn leave(&mut self, interface: u32) {
        self.0.leave(interface);
    }

    fn send(&mut self, datagram: &[u8], path: net::Path) -> io::Result<()> {
        self.0.send(datagram, path)?;
        if let net::Path::Unicast {
            source,
            destination,
        } = path
        {
            self.1
                .datagram([source, destination], [LDP_PORT; 2], datagram);
        }
        Ok(())
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Arrival>> {
        self.0.poll_receive(task, buffer)
    }
}

impl DataSocket for Tapped<dyn DataSocket> {
    fn send(&mut self, datagram: &[u8], remote: SocketAddr) -> io::Result<()> {
        let Self(socket, recorder, local) = self;
        socket.send(datagram, remote)?;
        match recorder.0.links.get(local) {
            Some(LabelKind::Atm) => recorder.capture().cell(*local, datagram),
            Some(LabelKind::FrameRelay) => recorder.capture().packet(Medium::FrameRelay, datagram),
            _ => recorder.datagram([local.ip(), remote.ip()], [MPLS_PORT; 2], datagram),
        }
        Ok(())
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, IpAddr)>> {
        self.0.poll_receive(task, buffer)
    }
}

impl EchoSocket for Tapped<dyn EchoSocket> {
    fn local(&self) -> SocketAddr {
        self.0.local()
    }

    fn send(&mut self, message: &[u8], remote: SocketAddr, marking: Marking) -> io::Result<()> {
        let Self(socket, recorder, local) = self;
        socket.send(message, remote, marking)?;
        recorder.datagram(
            [local.ip(), remote.ip()],
            [local.port(), remote.port()],
            message,
        );
        Ok(())
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, IpAddr)>> {
        self.0.poll_receive(task, buffer)
    }
}

struct Connection {
    stream: Stream,
    recorder: Recorder,
    /// Ours first, and likewise each end's next sequence number.
    ends: [(IpAddr, u16); 2],
    sent: [u32; 2],
}

impl Connection {
    fn record(&mut self, sender: usize, bytes: &[u8]) {
        let ((from, from_port), (to, to_port)) = (self.ends[sender], self.ends[1 - sender]);
        for segment in bytes.chunks(SEGMENT) {
            let header = ip([from, to]).tcp(from_port, to_port, self.sent[sender], u16::MAX);
            let mut packet = Vec::new();
            if header
                .ack(self.sent[1 - sender])
                .write(&mut packet, segment)
                .is_ok()
            {
                self.recorder.capture().packet(Medium::Ip, &packet);
            }
            self.sent[sender] = self.sent[sender].wrapping_add(segment.len() as u32);
        }
    }
}

impl net::Duplex for Connection {
    fn enforce_gtsm(&self, enforced: bool) -> io::Result<()> {
        self.stream.enforce_gtsm(enforced)
    }

    fn handshake_ttl(&self) -> io::Result<u8> {
        self.stream.handshake_ttl()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(task, buffer))?;
        self.record(1, &buffer.filled()[before..]);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write(task, bytes))?;
        self.record(0, &bytes[..written]);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(task)
    }
}
