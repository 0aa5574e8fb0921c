//! The host's own network stack.

mod data;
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
use socket2::{Domain, Socket, Type};
use tokio::io::unix::AsyncFd;

use super::{DataSocket, Error, HelloSocket, Listener, Network, Stream, options};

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
        let socket = data::Data::bind(local).map_err(cannot_bind("UDP", local))?;
        Ok(Box::new(socket))
    }

    fn listen(&self, local: SocketAddr) -> Result<Box<dyn Listener>, Error> {
        let listener = tcp::Tcp::listen(local).map_err(cannot_bind("TCP", local))?;
        Ok(Box::new(listener))
    }

    fn connect(
        &self,
        local: IpAddr,
        remote: SocketAddr,
        key: Option<&[u8]>,
    ) -> BoxFuture<'static, io::Result<Stream>> {
        let socket = tcp::prepare(local, remote.ip(), key);
        Box::pin(async move { Ok(Box::new(socket?.connect(remote).await?) as Stream) })
    }

    fn owns(&self, address: IpAddr) -> bool {
        let probe = std::net::UdpSocket::bind((address, 0));
        !probe.is_err_and(|error| error.kind() == io::ErrorKind::AddrNotAvailable)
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

/// A socket with the options that all of ours have.
fn open(kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, kind.nonblocking(), None)?;
    socket.set_tos_v4(NETWORK_CONTROL)?;
    Ok(socket)
}

/// A socket that joins the runtime of the thread that first polls it, not of the one that made it.
struct Watched {
    socket: Arc<Socket>,
    readiness: Option<AsyncFd<Arc<Socket>>>,
}

impl Watched {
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
