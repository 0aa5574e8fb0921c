//! rtnetlink sockets, and the framing of their messages (netlink(7)).

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{NLA_HEADER_SIZE, NLM_F_ACK, NLMSG_NOOP, NetlinkBuffer, NlasIterator};
use netlink_packet_core::{NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR};
use netlink_sys::protocols::NETLINK_ROUTE;
use nix::sys::socket::{setsockopt, sockopt};

use crate::wire::put_address;

pub const IPV4: u8 = libc::AF_INET as u8;
pub const IPV6: u8 = libc::AF_INET6 as u8;
pub const MPLS: u8 = libc::AF_MPLS as u8;

pub const HEADER: usize = 16;
pub const LINK_HEADER: usize = 16;
pub const ADDRESS_HEADER: usize = 8;
pub const ROUTE_HEADER: usize = 12;
/// A `netconf` message reports a changed setting of a device.
pub const NETCONF_HEADER: usize = 4;
pub const NETCONFA_IFINDEX: u16 = 1;
pub const NETCONFA_RP_FILTER: u16 = 3;
pub const LWTUNNEL_ENCAP_MPLS: u16 = 1;
pub const MPLS_IPTUNNEL_DST: u16 = 1;
/// A label's place in a label stack entry (RFC 3032 2.1).
pub const LABEL_SHIFT: u32 = 12;
const HOP_HEADER: usize = 8;
pub const LOOPBACK_INDEX: u32 = 1;
/// The size of the read buffer, which is twice the largest datagram of a dump.
const DATAGRAM: usize = 64 << 10;
/// The receive buffer holds tens of thousands of messages. It takes memory only while they wait.
const RECEIVE_BUFFER: usize = 16 << 20;

#[derive(getset::CopyGetters)]
pub struct Socket {
    socket: netlink_sys::Socket,
    /// The port that identifies this socket as the sender in the notices of its changes.
    #[getset(get_copy = "pub")]
    port: u32,
    buffer: Vec<u8>,
}

/// One netlink message.
pub struct Message<'a> {
    pub kind: u16,
    pub flags: u16,
    pub sequence: u32,
    pub payload: &'a [u8],
}

/// A buffer of requests that are sent together.
#[derive(Default)]
pub struct Requests(Vec<u8>);

impl Socket {
    fn open() -> io::Result<Self> {
        let mut socket = netlink_sys::Socket::new(NETLINK_ROUTE)?;
        let port = socket.bind_auto()?.port_number();
        Ok(Self {
            socket,
            port,
            buffer: Vec::with_capacity(DATAGRAM),
        })
    }

    /// A socket for notices or for changes, which never blocks.
    pub fn non_blocking() -> io::Result<Self> {
        let this = Self::open()?;
        let socket = &this.socket;
        socket.set_non_blocking(true)?;
        // Without privileges, the kernel caps the size.
        setsockopt(socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)
            .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &RECEIVE_BUFFER))?;
        // An error then comes with the kernel's message, and without a copy of the request.
        socket.set_cap_ack(true)?;
        ignore_error(socket.set_ext_ack(true), libc::ENOPROTOOPT)?;
        Ok(this)
    }

    /// Opens a socket and asks for a dump. `table` applies only to routes.
    pub fn dump(kind: u16, family: u8, header: usize, table: Option<u32>) -> io::Result<Self> {
        Self::open()?.ask_for_dump(kind, family, header, table)
    }

    /// A socket for a dump whose datagrams the kernel fills up to `size` bytes.
    pub fn with_datagram_size(size: usize) -> io::Result<Self> {
        let mut this = Self::open()?;
        this.buffer = Vec::with_capacity(size);
        // The kernel learns the size from a read, and writes the first datagram before it is read.
        this.ask(NLMSG_NOOP, NLM_F_ACK, |_| {})?;
        Ok(this)
    }

    /// How many more bytes the last datagram could have held.
    pub fn spare_room(&self) -> usize {
        self.buffer.capacity() - self.buffer.len()
    }

    pub fn ask_for_dump(
        self,
        kind: u16,
        family: u8,
        header: usize,
        table: Option<u32>,
    ) -> io::Result<Self> {
        // This has the kernel skip other tables. Linux before 4.20 sends them all.
        let strict = self.socket.set_netlink_get_strict_chk(true);
        ignore_error(strict, libc::ENOPROTOOPT)?;
        let mut request = Requests::default();
        request.message(kind, NLM_F_DUMP, 0, |body| {
            body.put(&[family]);
            body.put(&vec![0; header - 1]);
            if let Some(table) = table {
                body.attribute(libc::RTA_TABLE, &table.to_ne_bytes());
            }
        });
        self.send(&mut request)?;
        Ok(self)
    }

    pub fn join(&self, group: u32) -> io::Result<()> {
        self.socket.add_membership(group)
    }

    /// Sends and empties `requests`. The kernel has carried them out by the time that this returns.
    pub fn send(&self, requests: &mut Requests) -> io::Result<()> {
        let sent = self.socket.send(&requests.0, 0);
        requests.0.clear();
        sent.map(drop)
    }

    /// Sends one request, and returns the payload of its answer. The kernel has answered by the
    /// time that the request is sent, so this never waits.
    pub fn ask(
        &mut self,
        kind: u16,
        flags: u16,
        body: impl FnOnce(&mut Requests),
    ) -> io::Result<Vec<u8>> {
        let (mut request, sequence) = (Requests::default(), fastrand::u32(..));
        request.message(kind, flags, sequence, body);
        self.send(&mut request)?;
        loop {
            if let Some(answer) = self.receive()?.find(|answer| answer.sequence == sequence) {
                return answer.ends_answer(0).map(|_| answer.payload.into());
            }
        }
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
                sequence: message.sequence_number(),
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

impl Message<'_> {
    /// Finds an attribute. `header` is the size of the fixed header before the attributes.
    pub fn attribute(&self, header: usize, wanted: u16) -> Option<&[u8]> {
        find(self.payload.get(header..)?, wanted)
    }

    /// Returns the `errno`, or 0 for success, if this is the last answer to a request.
    pub fn outcome(&self) -> Option<i32> {
        let code = number(self.payload).unwrap_or(0).cast_signed();
        matches!(self.kind, NLMSG_DONE | NLMSG_ERROR).then_some(code.wrapping_neg())
    }

    /// Whether this message ends a dump. It is an error if a change interrupted the dump, or if the
    /// dump failed with a code other than `ignored`.
    pub fn ends_dump(&self, ignored: i32) -> io::Result<bool> {
        if self.flags & NLM_F_DUMP_INTR != 0 {
            return Err(ErrorKind::Interrupted.into());
        }
        self.ends_answer(ignored)
    }

    /// Whether this is the last answer to a request. It is an error if the request failed with
    /// another code than `ignored`.
    pub fn ends_answer(&self, ignored: i32) -> io::Result<bool> {
        match self.outcome() {
            Some(code) if code != 0 && code != ignored => Err(io::Error::from_raw_os_error(code)),
            outcome => Ok(outcome.is_some()),
        }
    }
}

impl Requests {
    pub fn size(&self) -> usize {
        self.0.len()
    }

    pub fn message(&mut self, kind: u16, flags: u16, sequence: u32, body: impl FnOnce(&mut Self)) {
        let start = self.size();
        self.put(&[0; HEADER]);
        body(self);
        let length = (self.size() - start) as u32;
        let mut header = NetlinkBuffer::new(&mut self.0[start..]);
        header.set_length(length);
        header.set_message_type(kind);
        header.set_flags(NLM_F_REQUEST | flags);
        header.set_sequence_number(sequence);
    }

    pub fn put(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    pub fn put_address(&mut self, address: IpAddr) {
        put_address(&mut self.0, address);
    }

    pub fn attribute(&mut self, kind: u16, value: &[u8]) {
        self.nest(kind, |body| body.put(value));
    }

    pub fn text_attribute(&mut self, kind: u16, text: &str) {
        self.attribute(kind, &[text.as_bytes(), &[0]].concat());
    }

    /// Appends an attribute whose value `body` writes.
    pub fn nest(&mut self, kind: u16, body: impl FnOnce(&mut Self)) {
        self.record(|record| {
            record.put(&kind.to_ne_bytes());
            body(record);
        });
    }

    /// Appends a 16-bit length that includes itself, what `body` writes, and padding.
    pub fn record(&mut self, body: impl FnOnce(&mut Self)) {
        let start = self.size();
        self.put(&[0; 2]);
        body(self);
        let length = (self.size() - start) as u16;
        self.0[start..][..2].copy_from_slice(&length.to_ne_bytes());
        self.0.resize(self.size().next_multiple_of(4), 0);
    }
}

/// Treats a failure with `code` as success.
pub fn ignore_error(result: io::Result<()>, code: i32) -> io::Result<()> {
    match result {
        Err(error) if error.raw_os_error() == Some(code) => Ok(()),
        other => other,
    }
}

pub fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    let well_formed = NlasIterator::new(bytes).map_while(Result::ok);
    well_formed.map(|attribute| {
        let (kind, end) = (attribute.kind(), usize::from(attribute.length()));
        (kind, &attribute.into_inner()[NLA_HEADER_SIZE..end])
    })
}

pub fn find(bytes: &[u8], wanted: u16) -> Option<&[u8]> {
    attributes(bytes).find_map(|(kind, value)| (kind == wanted).then_some(value))
}

/// A `struct rtnexthop`.
pub struct HopRecord<'a> {
    pub flags: u8,
    pub weight: u8,
    pub link: u32,
    pub attributes: &'a [u8],
}

/// Reads the records in the value of `RTA_MULTIPATH`.
pub fn hop_records(mut bytes: &[u8]) -> impl Iterator<Item = HopRecord<'_>> {
    std::iter::from_fn(move || {
        let &[low, high, flags, weight, link @ ..] = bytes.first_chunk::<HOP_HEADER>()?;
        let length = usize::from(u16::from_ne_bytes([low, high]));
        let attributes = bytes.get(HOP_HEADER..length)?;
        bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(HopRecord {
            flags,
            weight,
            link: u32::from_ne_bytes(link),
            attributes,
        })
    })
}

/// The number at the start of `bytes`.
pub fn number(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().copied().map(u32::from_ne_bytes)
}

/// The string in an attribute, without its terminator.
pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).trim_end_matches('\0').into()
}

pub fn family(address: IpAddr) -> u8 {
    if address.is_ipv4() { IPV4 } else { IPV6 }
}

pub fn ip(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .ok()
}
