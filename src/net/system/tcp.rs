//! Sessions' connections, in both roles.

use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::{SockRef, Socket, Type};
use tokio::net::{TcpSocket, TcpStream};

use super::open;
use crate::net::options::{delivery, set_md5_key};
use crate::net::{Delivery, Duplex, Error, GTSM_TTL, Security};
use crate::wire::Family;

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
        let family = Family::of(self.local_addr()?.ip());
        enforce_gtsm(&SockRef::from(self), family, enforced)
    }

    fn set_key(&self, key: &[u8]) -> io::Result<()> {
        set_md5_key(&SockRef::from(self), self.peer_addr()?.ip(), Some(key))
    }

    /// Linux keeps this value in the multicast TTL, for which TCP has no other use.
    fn handshake_ttl(&self) -> io::Result<u8> {
        let ttl = match self.local_addr()? {
            SocketAddr::V4(_) => SockRef::from(self).multicast_ttl_v4()?,
            SocketAddr::V6(_) => SockRef::from(self).multicast_hops_v6()?,
        };
        u8::try_from(ttl).map_err(io::Error::other)
    }

    fn delivery(&self) -> io::Result<Delivery> {
        delivery(&SockRef::from(self))
    }
}
