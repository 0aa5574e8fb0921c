//! Sockets and their options, behind a seam that simulation replaces.
//!
//! [`Network`] is all that a router needs from its host: sockets for Hellos, for virtual links and
//! for echo replies, a listener, and connections. [`System`] is the real implementation, and
//! `testkit` has one in memory. [`netlink`] frames the messages that `routing` and the `linux`
//! driver exchange with the kernel.

mod error;
mod interface;
pub mod netlink;
mod options;
mod route_options;
pub mod sysctl;
mod system;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite};

pub use self::error::Error;
pub use self::interface::{Interface, Medium, NextHop};
pub use self::route_options::{
    CopiedHop, HopOptions, RTAX_LOCK, RTAX_MTU, RouteOptions, StrictHop,
};
pub use self::system::{EtherType, FrameSocket, RequestSocket, System, bind_freely};
use crate::wire::Family;

/// The TTL with which all our segments leave, and with which a direct neighbor's arrive
/// (RFC 5082 3).
pub const GTSM_TTL: u8 = 255;

/// A host's network stack. Sockets may be bound on one thread and then polled on another, and may
/// be bound to an address that the host does not have yet.
pub trait Network: Send + Sync {
    /// Binds a socket for Hellos. Only a socket on the unspecified address can use kernel
    /// interfaces.
    fn bind(&self, local: SocketAddr) -> Result<Box<dyn HelloSocket>, Error>;

    /// Binds one end of a `udp` virtual link.
    fn bind_data(&self, local: SocketAddr) -> Result<Box<dyn DataSocket>, Error>;

    /// Binds a socket for echo replies (RFC 8029). With port 0 the host chooses the port, and must
    /// already have the address.
    fn bind_echo(&self, local: SocketAddr) -> io::Result<Box<dyn DataSocket>>;

    fn listen(&self, local: SocketAddr) -> Result<Box<dyn Listener>, Error>;

    /// Fails with [`io::ErrorKind::AddrNotAvailable`] if `local` is not the host's.
    fn connect(
        &self,
        local: IpAddr,
        remote: SocketAddr,
        security: Security<'_>,
    ) -> BoxFuture<'static, io::Result<Stream>>;

    /// Whether the host has this address now.
    fn owns(&self, address: IpAddr) -> bool;

    /// How the host routes a connection from `local` to `remote`. There is no answer if it has no
    /// route, or only a default route, which takes whatever the IGP has not announced yet.
    fn first_hop(&self, local: IpAddr, remote: SocketAddr) -> Option<FirstHop>;

    /// How many segments GTSM has dropped, on any of the host's connections.
    fn gtsm_drops(&self) -> u64;

    /// The host's clock, which unlike the runtime's keeps counting across a restart.
    fn clock(&self) -> Duration;
}

/// Where a packet leaves the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FirstHop {
    /// The kernel's index of the interface.
    pub interface: u32,
    pub gateway: Option<IpAddr>,
}

/// What TCP knows of whether a connection's segments get through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Delivery {
    /// The bytes that the peer has acknowledged so far.
    pub acknowledged: u64,
    /// The bytes that we have written and that the peer has not acknowledged.
    pub unacknowledged: usize,
    /// Whether the peer's receive window is closed, so that we may send no more.
    pub is_window_closed: bool,
    /// The segments that TCP has processed so far.
    pub segments_received: u32,
    /// The segments that the socket has dropped so far, for their TTL or for any other reason.
    pub segments_dropped: u32,
}

impl Delivery {
    /// Whether the socket has dropped segments and accepted none since, given the counters of an
    /// `earlier` time and the answer at that time.
    pub fn is_dropping_since(self, earlier: Self, was_dropping: bool) -> bool {
        let has_dropped = self.segments_dropped != earlier.segments_dropped;
        (was_dropping || has_dropped) && self.segments_received == earlier.segments_received
    }
}

/// The protections that a connection has from its first segment.
#[derive(Clone, Copy, Default)]
pub struct Security<'a> {
    /// The key that signs every segment (RFC 2385).
    pub key: Option<&'a [u8]>,
    pub gtsm: bool,
}

/// A UDP socket that sends to the port that it is bound to.
pub trait HelloSocket: Send {
    /// Joins the all-routers group on the kernel interface with this index.
    fn join(&mut self, interface: u32) -> Result<(), Error>;

    fn leave(&mut self, interface: u32);

    /// Sends without waiting. A Hello that cannot leave now is lost, and the next one replaces it.
    fn send(&mut self, datagram: &[u8], path: Path) -> io::Result<()>;

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Arrival>>;
}

/// A UDP socket for a virtual link's packets, cells or frames, or for echo replies.
pub trait DataSocket: Send {
    fn local(&self) -> SocketAddr;

    /// Sends without waiting. It is an error if the datagram cannot leave now.
    fn send(&mut self, datagram: &[u8], remote: SocketAddr) -> io::Result<()>;

    /// Sets the IP header of the datagrams that are sent from now on.
    fn set_options(&mut self, options: ReplyOptions) -> io::Result<()>;

    /// Receives a datagram, and returns its length and source.
    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, IpAddr)>>;
}

/// The fields of the IP header that an echo request asks its reply to have.
#[derive(Clone, Copy, Debug)]
pub struct ReplyOptions {
    pub tos: Option<u8>,
    pub router_alert: bool,
}

/// Where a Hello goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Path {
    /// To all routers on a kernel interface, and no further.
    Multicast {
        interface: u32,
        /// The source is link-local for IPv6 (RFC 7552 5.1), and unspecified for IPv4.
        source: IpAddr,
    },
    Unicast {
        source: IpAddr,
        destination: IpAddr,
    },
}

impl Path {
    pub fn source(self) -> IpAddr {
        let (Self::Multicast { source, .. } | Self::Unicast { source, .. }) = self;
        source
    }
}

/// How a datagram came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrival {
    pub length: usize,
    pub source: IpAddr,
    pub destination: IpAddr,
    /// The kernel's index of the interface.
    pub interface: Option<u32>,
    /// The IPv4 TTL or the IPv6 Hop Limit.
    pub ttl: u8,
}

pub trait Listener: Send {
    /// Sets or removes the MD5 key for connections from `peer`. The peer's connections that still
    /// wait to be accepted are dropped, so every connection accepted later was made under this key.
    fn set_key(&mut self, peer: IpAddr, key: Option<&[u8]>) -> Result<(), Error>;

    /// The next connection, and its source.
    fn poll_accept(&mut self, task: &mut Context<'_>) -> Poll<io::Result<(Stream, IpAddr)>>;
}

/// A TCP connection.
pub type Stream = Box<dyn Duplex>;

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {
    /// Starts or ends the dropping of segments that have crossed a router (RFC 5082 3).
    fn enforce_gtsm(&self, enforced: bool) -> io::Result<()>;

    /// Replaces the MD5 key of a signed connection. Segments that are signed with another key are
    /// dropped from now on, and TCP sends them again.
    fn set_key(&self, key: &[u8]) -> io::Result<()>;

    /// Returns the TTL with which an accepted connection's handshake arrived.
    fn handshake_ttl(&self) -> io::Result<u8>;

    fn delivery(&self) -> io::Result<Delivery>;
}

/// The group to which link Hellos go (RFC 5036 2.4.1, RFC 7552 5.1).
pub fn all_routers(family: Family) -> IpAddr {
    match family {
        Family::Ipv4 => Ipv4Addr::new(224, 0, 0, 2).into(),
        Family::Ipv6 => Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2).into(),
    }
}

pub fn is_link_local_v6(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}
