//! The netlink sockets: one that listens for notices, and one for each dump.

use std::io;

use libc::{EINVAL, ENOENT, EOPNOTSUPP, RTM_GETADDR, RTM_GETLINK, RTM_GETROUTE};

use super::Scope;
use super::message::{OBJECT_HEADER, RTM_GETNEXTHOP};
use crate::net::netlink::{ADDRESS_HEADER, LINK_HEADER, Message, ROUTE_HEADER, Socket, excuse};
use crate::wire::Family;

#[derive(Clone, Copy)]
pub enum Dump {
    Links,
    Addresses(Family),
    Objects,
    Routes(Family, u32),
}

/// A socket for notices, which never blocks.
pub fn subscribe(scope: Scope) -> io::Result<Socket> {
    let socket = Socket::non_blocking()?;
    socket.join(libc::RTNLGRP_LINK)?;
    for family in scope.families.iter() {
        let (addresses, routes) = match family {
            Family::Ipv4 => (libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV4_ROUTE),
            Family::Ipv6 => (libc::RTNLGRP_IPV6_IFADDR, libc::RTNLGRP_IPV6_ROUTE),
        };
        socket.join(addresses)?;
        if scope.table.is_some() {
            socket.join(routes)?;
        }
    }
    if scope.table.is_some() {
        // Linux before 5.3 has no nexthop objects.
        excuse(socket.join(libc::RTNLGRP_NEXTHOP), EINVAL)?;
    }
    Ok(socket)
}

impl Dump {
    pub fn request(self) -> io::Result<Socket> {
        let code = |family| match family {
            Family::Ipv4 => libc::AF_INET as u8,
            Family::Ipv6 => libc::AF_INET6 as u8,
        };
        match self {
            Self::Links => Socket::dump(RTM_GETLINK, 0, LINK_HEADER, None),
            Self::Addresses(family) => {
                Socket::dump(RTM_GETADDR, code(family), ADDRESS_HEADER, None)
            }
            Self::Objects => Socket::dump(RTM_GETNEXTHOP, 0, OBJECT_HEADER, None),
            Self::Routes(family, table) => {
                Socket::dump(RTM_GETROUTE, code(family), ROUTE_HEADER, Some(table))
            }
        }
    }

    /// Whether `message` ends this dump. It is an error if the dump is not to be trusted.
    pub fn ends_with(self, message: &Message) -> io::Result<bool> {
        // A table exists only from its first route, and objects only since Linux 5.3.
        message.ends_dump(match self {
            Self::Routes(..) => ENOENT,
            Self::Objects => EOPNOTSUPP,
            Self::Links | Self::Addresses(_) => 0,
        })
    }
}
