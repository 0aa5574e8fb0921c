//! The UDP sockets of `udp` virtual links, and those for echo replies (RFC 8029 4.5).

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::task::{Context, Poll};

use nix::sys::socket::{MsgFlags, SockaddrStorage, recvmsg};
use socket2::{Domain, Socket, Type};

use super::{NETWORK_CONTROL, PolledSocket, bind_freely, host_of, open};
use crate::net::{DataSocket, ReplyOptions, options};
use crate::wire::Family;
use crate::wire::echo::router_alert;

/// A link's receive buffer is large because a frame's cells come in one burst. The host may allow
/// less.
const BUFFER: usize = 4 << 20;

pub struct Data {
    polled: PolledSocket,
    local: SocketAddr,
    has_router_alert: bool,
}

impl Data {
    pub fn for_link(local: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(local), Type::DGRAM.nonblocking(), None)?;
        socket.set_recv_buffer_size(BUFFER)?;
        bind_freely(&socket, local)?;
        Self::new(socket)
    }

    pub fn for_echo(local: SocketAddr) -> io::Result<Self> {
        let socket = open(Family::of(local.ip()), Type::DGRAM)?;
        if local.port() == 0 {
            socket.bind(&local.into())?;
        } else {
            // A responder only sends on this socket, so daemons that share an address can share the
            // port.
            socket.set_reuse_port(true)?;
            socket.set_recv_buffer_size(0)?;
            bind_freely(&socket, local)?;
        }
        Self::new(socket)
    }

    fn new(socket: Socket) -> io::Result<Self> {
        let local = socket.local_addr()?.as_socket();
        Ok(Self {
            local: local.ok_or(io::ErrorKind::InvalidData)?,
            polled: PolledSocket::new(socket),
            has_router_alert: false,
        })
    }
}

impl DataSocket for Data {
    fn local(&self) -> SocketAddr {
        self.local
    }

    fn send(&mut self, datagram: &[u8], remote: SocketAddr) -> io::Result<()> {
        (self.polled.socket.send_to(datagram, &remote.into())).map(drop)
    }

    fn set_options(&mut self, reply: ReplyOptions) -> io::Result<()> {
        let (socket, family) = (&self.polled.socket, Family::of(self.local.ip()));
        // Even clearing the IPv6 option needs a privilege, so the option is set only on a change.
        if reply.router_alert != self.has_router_alert {
            let alert = reply.router_alert.then(|| router_alert(family));
            options::set_ip_options(socket, family, alert.unwrap_or_default())?;
            self.has_router_alert = reply.router_alert;
        }
        let tos = reply.tos.map_or(NETWORK_CONTROL, u32::from);
        match family {
            Family::Ipv4 => socket.set_tos_v4(tos),
            Family::Ipv6 => socket.set_tclass_v6(tos),
        }
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, IpAddr)>> {
        self.polled.poll_read(task, |socket| {
            let (socket, parts) = (socket.as_raw_fd(), &mut [IoSliceMut::new(buffer)]);
            let message = recvmsg::<SockaddrStorage>(socket, parts, None, MsgFlags::empty())?;
            let source = message.address.and_then(host_of);
            Ok((message.bytes, source.ok_or(io::ErrorKind::InvalidData)?))
        })
    }
}
