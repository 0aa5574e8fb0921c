//! The netlink sockets: one that listens for notices, and one for each dump.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};

use libc::{EINVAL, ENOENT, EOPNOTSUPP, RTA_TABLE, RTM_GETADDR, RTM_GETLINK, RTM_GETROUTE};
use netlink_packet_core::{DefaultNla, Emitable, NetlinkBuffer};
use netlink_packet_core::{NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR};
use netlink_sys::protocols::NETLINK_ROUTE;
use nix::sys::socket::{setsockopt, sockopt};

use super::message::{ADDRESS_HEADER, LINK_HEADER, OBJECT_HEADER, ROUTE_HEADER};
use super::message::{Message, RTM_GETNEXTHOP, number};

/// The address family that is followed, with its groups for addresses and routes.
const FAMILY: u8 = libc::AF_INET as u8;
const ADDRESS_GROUP: u32 = libc::RTNLGRP_IPV4_IFADDR;
const ROUTE_GROUP: u32 = libc::RTNLGRP_IPV4_ROUTE;

const NETLINK_HEADER: usize = 16;
/// Twice what the kernel packs into a datagram of a dump.
const DATAGRAM: usize = 64 << 10;
/// Room for some tens of thousands of notices. It takes memory only while they wait.
const NOTICE_BUFFER: usize = 16 << 20;

pub struct Socket {
    socket: netlink_sys::Socket,
    buffer: Vec<u8>,
}

#[derive(Clone, Copy)]
pub enum Dump {
    Links,
    Addresses,
    Objects,
    Routes { table: u32 },
}

impl Socket {
    fn open() -> io::Result<Self> {
        let mut socket = netlink_sys::Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        let buffer = Vec::with_capacity(DATAGRAM);
        Ok(Self { socket, buffer })
    }

    /// A socket for notices, which never blocks.
    pub fn subscribe(to_routes: bool) -> io::Result<Self> {
        let this = Self::open()?;
        let socket = &this.socket;
        socket.set_non_blocking(true)?;
        // Without privileges, the kernel caps the size.
        setsockopt(socket, sockopt::RcvBufForce, &NOTICE_BUFFER)
            .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &NOTICE_BUFFER))?;
        socket.add_membership(libc::RTNLGRP_LINK)?;
        socket.add_membership(ADDRESS_GROUP)?;
        if to_routes {
            socket.add_membership(ROUTE_GROUP)?;
            // Linux before 5.3 has no nexthop objects.
            excuse(socket.add_membership(libc::RTNLGRP_NEXTHOP), EINVAL)?;
        }
        Ok(this)
    }

    /// A socket on which `dump` has been asked for.
    pub fn request(dump: Dump) -> io::Result<Self> {
        let this = Self::open()?;
        // This has the kernel skip other tables. Linux before 4.20 sends them all.
        let strict = this.socket.set_netlink_get_strict_chk(true);
        excuse(strict, libc::ENOPROTOOPT)?;
        this.socket.send(&dump.request(), 0)?;
        Ok(this)
    }

    /// The messages of the next datagram.
    pub fn receive(&mut self) -> io::Result<impl Iterator<Item = Message<'_>>> {
        self.buffer.clear();
        let size = loop {
            match self.socket.recv(&mut self.buffer, libc::MSG_TRUNC) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => break result?,
            }
        };
        if size > self.buffer.len() {
            // What was cut off is lost, as in an overflow.
            return Err(io::Error::from_raw_os_error(libc::ENOBUFS));
        }
        let mut rest = &self.buffer[..];
        Ok(std::iter::from_fn(move || {
            let message = NetlinkBuffer::new_checked(rest).ok()?;
            let length = (message.length() as usize).next_multiple_of(4);
            rest = rest.get(length..).unwrap_or_default();
            Some(Message {
                kind: message.message_type(),
                flags: message.flags(),
                payload: message.payload(),
            })
        }))
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Dump {
    fn request(self) -> Vec<u8> {
        let (kind, family, header) = match self {
            Self::Links => (RTM_GETLINK, 0, LINK_HEADER),
            Self::Addresses => (RTM_GETADDR, FAMILY, ADDRESS_HEADER),
            Self::Objects => (RTM_GETNEXTHOP, 0, OBJECT_HEADER),
            Self::Routes { .. } => (RTM_GETROUTE, FAMILY, ROUTE_HEADER),
        };
        let mut bytes = vec![0; NETLINK_HEADER + header];
        bytes[NETLINK_HEADER] = family;
        if let Self::Routes { table } = self {
            let attribute = DefaultNla::new(RTA_TABLE, table.to_ne_bytes().into());
            bytes.resize(bytes.len() + attribute.buffer_len(), 0);
            attribute.emit(&mut bytes[NETLINK_HEADER + header..]);
        }
        let length = bytes.len() as u32;
        let mut message = NetlinkBuffer::new(&mut bytes);
        message.set_length(length);
        message.set_message_type(kind);
        message.set_flags(NLM_F_REQUEST | NLM_F_DUMP);
        bytes
    }

    /// Whether `message` ends this dump. It is an error if the dump is not to be trusted.
    pub fn ends_with(self, message: &Message) -> io::Result<bool> {
        if message.flags & NLM_F_DUMP_INTR != 0 {
            return Err(ErrorKind::Interrupted.into());
        }
        if !matches!(message.kind, NLMSG_DONE | NLMSG_ERROR) {
            return Ok(false);
        }
        let code = number(message.payload).unwrap_or(0).cast_signed();
        match (self, code.wrapping_neg()) {
            // A table exists only from its first route, and objects only since Linux 5.3.
            (_, 0) | (Self::Routes { .. }, ENOENT) | (Self::Objects, EOPNOTSUPP) => Ok(true),
            (_, code) => Err(io::Error::from_raw_os_error(code)),
        }
    }
}

fn excuse(result: io::Result<()>, code: i32) -> io::Result<()> {
    match result {
        Err(error) if error.raw_os_error() == Some(code) => Ok(()),
        other => other,
    }
}
