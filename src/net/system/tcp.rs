//! Sessions' connections, in both roles.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll, ready};

use socket2::{SockRef, Socket, Type};
use tokio::net::{TcpSocket, TcpStream};

use super::{Watched, bind_freely, open};
use crate::net::options::set_md5_key;
use crate::net::{Duplex, Error, GTSM_TTL, Listener, Security, Stream};
use crate::wire::Family;

/// Room for a thousand peers that all connect at once.
const BACKLOG: usize = 1024;

/// A socket that is ready to connect from `local`.
pub fn prepare(
    local: IpAddr,
    peer: IpAddr,
    Security { key, gtsm }: Security,
) -> io::Result<TcpSocket> {
    let socket = open(Family::of(local), Type::STREAM)?;
    enforce_gtsm(&socket, Family::of(local), gtsm)?;
    socket.set_tcp_nodelay(true)?;
    if key.is_some() {
        set_md5_key(&socket, peer, key)
            .map_err(|cause| io::Error::other(Error::Key { peer, cause }))?;
    }
    socket.bind(&SocketAddr::new(local, 0).into())?;
    Ok(TcpSocket::from_std_stream(socket.into()))
}

fn enforce_gtsm(socket: &Socket, family: Family, enforced: bool) -> io::Result<()> {
    let least = if enforced { GTSM_TTL.into() } else { 0 };
    match family {
        Family::Ipv4 => socket.set_min_ttl_v4(least),
        Family::Ipv6 => socket.set_min_hopcount_v6(least),
    }
}

impl Duplex for TcpStream {
    fn enforce_gtsm(&self, enforced: bool) -> io::Result<()> {
        enforce_gtsm(
            &SockRef::from(self),
            Family::of(self.local_addr()?.ip()),
            enforced,
        )
    }

    /// Linux keeps it in the multicast TTL, for which TCP has no other use.
    fn handshake_ttl(&self) -> io::Result<u8> {
        let ttl = match self.local_addr()? {
            SocketAddr::V4(_) => SockRef::from(self).multicast_ttl_v4()?,
            SocketAddr::V6(_) => SockRef::from(self).multicast_hops_v6()?,
        };
        u8::try_from(ttl).map_err(io::Error::other)
    }
}

pub struct Tcp {
    listener: Watched,
    /// Taken from the kernel's queue while it was searched for connections older than a key.
    taken: VecDeque<(Socket, IpAddr)>,
}

impl Tcp {
    /// Accepted connections inherit the listener's options and keys.
    pub fn listen(local: SocketAddr) -> io::Result<Self> {
        let socket = open(Family::of(local.ip()), Type::STREAM)?;
        socket.set_tcp_nodelay(true)?;
        // A restart must not wait for the last run's connections to leave TIME-WAIT.
        socket.set_reuse_address(true)?;
        bind_freely(&socket, local)?;
        socket.listen(BACKLOG as i32)?;
        Ok(Self {
            listener: Watched::new(socket),
            taken: VecDeque::new(),
        })
    }

    /// Empties the kernel's queue, which holds one more than the backlog, of all from `peer`.
    fn drop_waiting(&mut self, peer: IpAddr) -> io::Result<()> {
        self.taken.retain(|(_, source)| *source != peer);
        for _ in 0..=BACKLOG {
            match accept(&self.listener.socket) {
                Ok((_, source)) if source == peer || self.taken.len() >= BACKLOG => {}
                Ok(connection) => self.taken.push_back(connection),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

impl Listener for Tcp {
    fn set_key(&mut self, peer: IpAddr, key: Option<&[u8]>) -> Result<(), Error> {
        set_md5_key(&self.listener.socket, peer, key)
            .and_then(|()| self.drop_waiting(peer))
            .map_err(|cause| Error::Key { peer, cause })
    }

    fn poll_accept(&mut self, task: &mut Context<'_>) -> Poll<io::Result<(Stream, IpAddr)>> {
        let (socket, source) = match self.taken.pop_front() {
            Some(connection) => connection,
            None => ready!(self.listener.poll_read(task, accept))?,
        };
        Poll::Ready(Ok((Box::new(TcpStream::from_std(socket.into())?), source)))
    }
}

fn accept(listener: &Socket) -> io::Result<(Socket, IpAddr)> {
    let (socket, source) = listener.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC)?;
    let source = source.as_socket().ok_or(io::ErrorKind::InvalidData)?;
    Ok((socket, source.ip()))
}
