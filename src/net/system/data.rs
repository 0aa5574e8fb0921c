//! The socket at one end of a `udp` virtual link.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll};

use socket2::{Domain, Socket, Type};

use super::{PolledSocket, bind_freely};
use crate::net::DataSocket;

/// The receive buffer is large because a frame's cells come in one burst. The host may allow less.
const BUFFER: usize = 4 << 20;

pub struct Data(PolledSocket);

impl Data {
    pub fn bind(local: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(local), Type::DGRAM.nonblocking(), None)?;

        socket.set_recv_buffer_size(BUFFER)?;
        bind_freely(&socket, local)?;
        Ok(Self(PolledSocket::new(socket)))
    }
}

impl DataSocket for Data {
    fn send(&mut self, datagram: &[u8], remote: SocketAddr) -> io::Result<()> {
        self.0.socket.send_to(datagram, &remote.into()).map(drop)
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, IpAddr)>> {
        self.0.poll_datagram(task, buffer)
    }
}
