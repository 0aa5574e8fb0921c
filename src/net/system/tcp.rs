//! Sessions' connections, in both roles.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll, ready};

use socket2::{Socket, Type};
use tokio::net::{TcpSocket, TcpStream};

use super::{Watched, open};
use crate::net::options::set_md5_key;
use crate::net::{Error, Listener, Stream};

/// Room for a thousand peers that all connect at once.
const BACKLOG: usize = 1024;

/// A socket that is ready to connect from `local`.
pub fn prepare(local: IpAddr, peer: IpAddr, key: Option<&[u8]>) -> io::Result<TcpSocket> {
    let socket = open(Type::STREAM)?;
    socket.set_tcp_nodelay(true)?;
    if key.is_some() {
        set_md5_key(&socket, peer, key)
            .map_err(|cause| io::Error::other(Error::Key { peer, cause }))?;
    }
    socket.bind(&SocketAddr::new(local, 0).into())?;
    Ok(TcpSocket::from_std_stream(socket.into()))
}

pub struct Tcp {
    listener: Watched,
    /// Taken from the kernel's queue while it was searched for connections older than a key.
    taken: VecDeque<(Socket, IpAddr)>,
}

impl Tcp {
    /// Accepted connections inherit the listener's options and keys.
    pub fn listen(local: SocketAddr) -> io::Result<Self> {
        let socket = open(Type::STREAM)?;
        socket.set_tcp_nodelay(true)?;
        // A restart must not wait for the last run's connections to leave TIME-WAIT.
        socket.set_reuse_address(true)?;
        socket.set_freebind_v4(true)?;
        socket.bind(&local.into())?;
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
