//! The host's own network stack. Each kind of socket has a file, and this one has what they share.

mod data;
mod listener;
mod packet;
mod route;
mod tcp;
#[cfg(test)]
mod tests;
mod udp;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};

use futures_util::future::BoxFuture;
use nix::sys::socket::SockaddrStorage;
use socket2::{Domain, Socket, Type};
use tokio::io::unix::AsyncFd;

pub use self::packet::{EtherType, FrameSocket, RequestSocket};
use super::{
    DataSocket, Error, FirstHop, GTSM_TTL, HelloSocket, Listener, Network, Security, Stream,
    options,
};
use crate::wire::Family;

/// DSCP CS6, the class of routing protocols (RFC 4594 3.2), as a TOS octet.
const NETWORK_CONTROL: u32 = 0xc0;

/// Real sockets.
#[derive(Clone, Copy, Debug, Default)]
pub struct System;

impl Network for System {
    fn bind(&self, local: SocketAddr) -> Result<Box<dyn HelloSocket>, Error> {
        let socket = udp::Udp::bind(local).map_err(cannot_bind("UDP", local))?;
        Ok(Box::new(socket))
    }

    fn bind_data(&self, local: SocketAddr) -> Result<Box<dyn DataSocket>, Error> {
        let socket = data::Data::for_link(local).map_err(cannot_bind("UDP", local))?;
        Ok(Box::new(socket))
    }

    fn bind_echo(&self, local: SocketAddr) -> io::Result<Box<dyn DataSocket>> {
        Ok(Box::new(data::Data::for_echo(local)?))
    }

    fn listen(&self, local: SocketAddr) -> Result<Box<dyn Listener>, Error> {
        let listener = listener::Group::listen(local).map_err(cannot_bind("TCP", local))?;
        Ok(Box::new(listener))
    }

    fn connect(
        &self,
        local: IpAddr,
        remote: SocketAddr,
        security: Security<'_>,
    ) -> BoxFuture<'static, io::Result<Stream>> {
        let socket = tcp::prepare(local, remote.ip(), security);
        Box::pin(async move { Ok(Box::new(socket?.connect(remote).await?) as Stream) })
    }

    fn owns(&self, address: IpAddr) -> bool {
        let probe = std::net::UdpSocket::bind((address, 0));
        !probe.is_err_and(|error| error.kind() == io::ErrorKind::AddrNotAvailable)
    }

    fn first_hop(&self, local: IpAddr, remote: SocketAddr) -> Option<FirstHop> {
        route::first_hop(local, remote)
    }

    fn gtsm_drops(&self) -> u64 {
        let counters = std::fs::read_to_string("/proc/thread-self/net/netstat").unwrap_or_default();
        // The file has a line of names, and then a line of values.
        let lines = counters.lines().filter(|line| line.starts_with("TcpExt:"));
        let mut rows = lines.map(str::split_whitespace);
        let (Some(names), Some(values)) = (rows.next(), rows.next()) else {
            return 0;
        };
        let drops = names.zip(values).find(|(name, _)| *name == "TCPMinTTLDrop");
        drops.and_then(|(_, value)| value.parse().ok()).unwrap_or(0)
    }

    fn clock(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }
}

fn cannot_bind(protocol: &'static str, address: SocketAddr) -> impl Fn(io::Error) -> Error {
    move |cause| Error::Bind {
        protocol,
        address,
        cause,
    }
}

/// Opens a socket with the options that all of lsrd's sockets have. It sends with the highest TTL,
/// which suits a peer whether or not the peer enforces GTSM.
fn open(family: Family, kind: Type) -> io::Result<Socket> {
    let kind = kind.nonblocking();
    Ok(match family {
        Family::Ipv4 => {
            let socket = Socket::new(Domain::IPV4, kind, None)?;
            socket.set_tos_v4(NETWORK_CONTROL)?;
            socket.set_ttl_v4(GTSM_TTL.into())?;
            socket
        }
        Family::Ipv6 => {
            let socket = Socket::new(Domain::IPV6, kind, None)?;
            socket.set_only_v6(true)?;
            socket.set_tclass_v6(NETWORK_CONTROL)?;
            socket.set_unicast_hops_v6(GTSM_TTL.into())?;
            socket
        }
    })
}

/// Binds to an address that the host may not have yet.
pub fn bind_freely(socket: &Socket, local: SocketAddr) -> io::Result<()> {
    match local {
        SocketAddr::V4(_) => socket.set_freebind_v4(true)?,
        SocketAddr::V6(_) => socket.set_freebind_v6(true)?,
    }
    socket.bind(&local.into())
}

/// The source of a datagram.
fn host_of(address: SockaddrStorage) -> Option<IpAddr> {
    let v4 = address.as_sockaddr_in().map(|source| source.ip().into());
    v4.or(address.as_sockaddr_in6().map(|source| source.ip().into()))
}

/// A socket that joins the runtime of the thread that first polls it, not of the one that made it.
struct PolledSocket {
    socket: Arc<Socket>,
    readiness: Option<AsyncFd<Arc<Socket>>>,
}

impl PolledSocket {
    fn new(socket: Socket) -> Self {
        Self {
            socket: Arc::new(socket),
            readiness: None,
        }
    }

    fn poll_read<T>(
        &mut self,
        task: &mut Context<'_>,
        mut read: impl FnMut(&Socket) -> io::Result<T>,
    ) -> Poll<io::Result<T>> {
        let readiness = match &mut self.readiness {
            Some(readiness) => readiness,
            none => none.insert(options::watch(self.socket.clone())?),
        };
        loop {
            let mut ready = ready!(readiness.poll_read_ready(task))?;
            if let Ok(result) = ready.try_io(|_| read(&self.socket)) {
                return Poll::Ready(result);
            }
        }
    }
}
