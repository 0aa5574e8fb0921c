//! The UDP sockets by which echo replies leave and arrive (RFC 8029 4.5).

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll};

use socket2::Type;

use super::{NETWORK_CONTROL, PolledSocket, bind_freely, open};
use crate::net::{EchoSocket, ReplyOptions, options};
use crate::wire::Family;
use crate::wire::echo::router_alert;

pub struct Echo {
    polled: PolledSocket,
    local: SocketAddr,
}

impl Echo {
    pub fn bind(mut local: SocketAddr) -> io::Result<Self> {
        let socket = open(Family::of(local.ip()), Type::DGRAM)?;
        if local.port() == 0 {
            socket.bind(&local.into())?;
            local = socket.local_addr()?.as_socket().unwrap_or(local);
        } else {
            // A responder only sends on this socket, so daemons that share an address can share the
            // port.
            socket.set_reuse_port(true)?;
            socket.set_recv_buffer_size(0)?;
            bind_freely(&socket, local)?;
        }
        let polled = PolledSocket::new(socket);
        Ok(Self { polled, local })
    }
}

impl EchoSocket for Echo {
    fn local(&self) -> SocketAddr {
        self.local
    }

    fn send(
        &mut self,
        message: &[u8],
        remote: SocketAddr,
        reply_options: ReplyOptions,
    ) -> io::Result<()> {
        let (socket, family) = (&self.polled.socket, Family::of(self.local.ip()));
        let tos = reply_options.tos.map_or(NETWORK_CONTROL, u32::from);
        match family {
            Family::Ipv4 => socket.set_tos_v4(tos)?,
            Family::Ipv6 => socket.set_tclass_v6(tos)?,
        }
        if !reply_options.router_alert {
            return socket.send_to(message, &remote.into()).map(drop);
        }
        options::set_ip_options(socket, family, router_alert(family))?;
        let sent = socket.send_to(message, &remote.into());
        options::set_ip_options(socket, family, &[])?;
        sent.map(drop)
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, IpAddr)>> {
        self.polled.poll_datagram(task, buffer)
    }
}
