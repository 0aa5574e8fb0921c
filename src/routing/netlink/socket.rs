//! The netlink sockets: one that listens for notices, and one for each dump.

use std::io;
use std::ops::RangeInclusive;

use libc::{EINVAL, ENOENT, EOPNOTSUPP, RTM_GETADDR, RTM_GETLINK, RTM_GETROUTE};
use netlink_packet_core::NLM_F_DUMP_INTR;

use super::Scope;
use super::message::{OBJECT_HEADER, RTM_GETNEXTHOP};
use crate::net::netlink::{
    self, ADDRESS_HEADER, LINK_HEADER, Message, ROUTE_HEADER, Socket, ignore_error,
};
use crate::routing::devices::Devices;
use crate::wire::Family;

/// The kernel fills the datagrams of a dump up to the size that is read. With a size chosen at
/// random, two dumps of the routes seldom resume at the same place, and skip the same route.
const DATAGRAM_SIZES: RangeInclusive<usize> = 16_000..=32_000;
/// How often a dump of links, addresses or objects is asked for while changes interrupt it.
const ATTEMPTS: usize = 4;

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
        socket.join(libc::RTNLGRP_IPV4_NETCONF)?;
        // Linux before 5.3 has no nexthop objects.
        ignore_error(socket.join(libc::RTNLGRP_NEXTHOP), EINVAL)?;
    }
    Ok(socket)
}

/// Dumps the links, addresses and objects. The links come first: the kernel announces a change
/// before it removes the affected routes, and a dump of the links waits until those routes are
/// gone.
pub fn dump_devices(scope: Scope) -> io::Result<Devices> {
    let addresses = scope.families.iter().map(Dump::Addresses);
    let objects = scope.table.map(|_| Dump::Objects);
    let mut devices = Devices::default();
    for dump in [Dump::Links].into_iter().chain(addresses).chain(objects) {
        // A dump that a change interrupts may skip something. On a busy host every dump is
        // interrupted, so the results of all attempts are merged, and the notices then remove what
        // has gone.
        for _ in 0..ATTEMPTS {
            if dump.read_into(&mut devices)? {
                break;
            }
        }
    }
    Ok(devices)
}

impl Dump {
    /// Returns whether the dump ran without an interruption.
    fn read_into(self, devices: &mut Devices) -> io::Result<bool> {
        let (mut socket, mut is_whole) = (self.send()?, true);
        loop {
            for message in socket.receive()? {
                is_whole &= message.flags & NLM_F_DUMP_INTR == 0;
                if self.ends_with(&message)? {
                    return Ok(is_whole);
                }
                if let Some(event) = message.event(None) {
                    devices.apply(&event);
                }
            }
        }
    }

    /// Returns the socket that the answer comes on.
    pub fn send(self) -> io::Result<Socket> {
        let code = |family: Family| netlink::family(family.unspecified());
        match self {
            Self::Links => Socket::dump(RTM_GETLINK, 0, LINK_HEADER, None),
            Self::Addresses(family) => {
                Socket::dump(RTM_GETADDR, code(family), ADDRESS_HEADER, None)
            }
            Self::Objects => Socket::dump(RTM_GETNEXTHOP, 0, OBJECT_HEADER, None),
            Self::Routes(family, table) => {
                let socket = Socket::with_datagram_size(fastrand::usize(DATAGRAM_SIZES))?;
                socket.ask_for_dump(RTM_GETROUTE, code(family), ROUTE_HEADER, Some(table))
            }
        }
    }

    /// Whether `message` ends this dump. It is an error if the dump has failed.
    pub fn ends_with(self, message: &Message) -> io::Result<bool> {
        // A table exists only from its first route, and objects only since Linux 5.3.
        message.ends_answer(match self {
            Self::Routes(..) => ENOENT,
            Self::Objects => EOPNOTSUPP,
            Self::Links | Self::Addresses(_) => 0,
        })
    }
}
