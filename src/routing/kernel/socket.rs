//! The netlink sockets: one that listens for notices, and one for each dump.

use std::io;

use libc::{EINVAL, ENOENT, EOPNOTSUPP, RTM_GETADDR, RTM_GETLINK, RTM_GETROUTE};

use super::message::{OBJECT_HEADER, RTM_GETNEXTHOP};
use crate::net::netlink::{ADDRESS_HEADER, LINK_HEADER, Message, ROUTE_HEADER, Socket, excuse};

/// The address family that is followed, with its groups for addresses and routes.
const FAMILY: u8 = libc::AF_INET as u8;
const ADDRESS_GROUP: u32 = libc::RTNLGRP_IPV4_IFADDR;
const ROUTE_GROUP: u32 = libc::RTNLGRP_IPV4_ROUTE;

#[derive(Clone, Copy)]
pub enum Dump {
    Links,
    Addresses,
    Objects,
    Routes { table: u32 },
}

/// A socket for notices, which never blocks.
pub fn subscribe(to_routes: bool) -> io::Result<Socket> {
    let socket = Socket::non_blocking()?;
    socket.join(libc::RTNLGRP_LINK)?;
    socket.join(ADDRESS_GROUP)?;
    if to_routes {
        socket.join(ROUTE_GROUP)?;
        // Linux before 5.3 has no nexthop objects.
        excuse(socket.join(libc::RTNLGRP_NEXTHOP), EINVAL)?;
    }
    Ok(socket)
}

impl Dump {
    pub fn request(self) -> io::Result<Socket> {
        match self {
            Self::Links => Socket::dump(RTM_GETLINK, 0, LINK_HEADER, None),
            Self::Addresses => Socket::dump(RTM_GETADDR, FAMILY, ADDRESS_HEADER, None),
            Self::Objects => Socket::dump(RTM_GETNEXTHOP, 0, OBJECT_HEADER, None),
            Self::Routes { table } => Socket::dump(RTM_GETROUTE, FAMILY, ROUTE_HEADER, Some(table)),
        }
    }

    /// Whether `message` ends this dump. It is an error if the dump is not to be trusted.
    pub fn ends_with(self, message: &Message) -> io::Result<bool> {
        // A table exists only from its first route, and objects only since Linux 5.3.
        message.ends_dump(match self {
            Self::Routes { .. } => ENOENT,
            Self::Objects => EOPNOTSUPP,
            Self::Links | Self::Addresses => 0,
        })
    }
}
