//! The kernel's notices of changes by other programs that can affect our entries.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::task::{Context, Poll};

use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
use libc::{RTM_DELADDR, RTM_DELROUTE, RTM_DELRULE, RTM_NEWLINK, RTM_NEWROUTE};
use netlink_packet_core::NLM_F_REPLACE;
use netlink_packet_route::address::AddressHeader;
use netlink_packet_route::link::{LinkFlags, LinkHeader};
use socket2::{SockFilter, SockRef};
use tokio::io::Interest;
use tokio::net::UnixDatagram;

use super::kernel_dump::{KernelRoute, read_rule};
use super::request::RouteKey;
use crate::net::netlink::{HEADER, LINK_HEADER, MPLS, Message, Socket, number, text};
use crate::net::netlink::{NETCONF_HEADER, NETCONFA_IFINDEX, NETCONFA_RP_FILTER};

const GROUPS: [u32; 9] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV6_ROUTE,
    libc::RTNLGRP_MPLS_ROUTE,
    libc::RTNLGRP_IPV4_RULE,
    libc::RTNLGRP_IPV6_RULE,
    libc::RTNLGRP_IPV4_NETCONF,
    libc::RTNLGRP_MPLS_NETCONF,
];
/// The largest number of reads in one `take`. The socket holds fewer, so only a flood is cut short.
const MAX_READS: usize = 1 << 16;

pub enum Notice {
    /// This route has replaced whatever had its key.
    Taken(KernelRoute),
    Deleted(KernelRoute),
    RuleDeleted,
    Link {
        name: String,
        index: u32,
        came_up: bool,
    },
    AddressDeleted {
        index: u32,
    },
    MplsInputChanged {
        index: u32,
    },
    RpFilterChanged,
    /// Some notices were lost.
    Overflow,
}

pub struct Notices {
    socket: Socket,
    /// The same socket, as a type that tokio can wait on. It is made on the thread that polls.
    readiness: Option<UnixDatagram>,
}

impl Notices {
    /// Subscribes to the notices, except for changes made from `own_port` and IP routes outside
    /// `table`.
    pub fn subscribe(own_port: u32, table: u32) -> io::Result<Self> {
        let socket = Socket::non_blocking()?;
        SockRef::from(&socket).attach_filter(&filter(own_port, table))?;
        Self::join(socket, &GROUPS)
    }

    /// Subscribes to all notices of these groups. Call this on the thread that polls.
    pub fn of_groups(groups: &[u32]) -> io::Result<Self> {
        let mut notices = Self::join(Socket::non_blocking()?, groups)?;
        notices.start().map(|()| notices)
    }

    fn join(socket: Socket, groups: &[u32]) -> io::Result<Self> {
        groups.iter().try_for_each(|&group| socket.join(group))?;
        let readiness = None;
        Ok(Self { socket, readiness })
    }

    pub fn start(&mut self) -> io::Result<()> {
        let descriptor = self.socket.as_fd().try_clone_to_owned()?;
        self.readiness = Some(UnixDatagram::from_std(descriptor.into())?);
        Ok(())
    }

    /// Returns the notices that have arrived.
    pub fn take(&mut self) -> Vec<Notice> {
        self.take_as(Notice::read, || Notice::Overflow)
    }

    /// Returns what `read` makes of each notice, and an `overflow` wherever some were lost.
    pub fn take_as<T>(&mut self, read: fn(Message) -> Option<T>, overflow: fn() -> T) -> Vec<T> {
        let mut notices = Vec::new();
        for _ in 0..MAX_READS {
            match self.socket.receive() {
                Ok(messages) => notices.extend(messages.filter_map(read)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return notices,
                Err(_) => notices.push(overflow()),
            }
        }
        notices.push(overflow());
        notices
    }

    /// Returns `Ready` once each time that new notices have arrived.
    pub fn poll(&self, task: &mut Context<'_>) -> Poll<()> {
        let Some(socket) = &self.readiness else {
            return Poll::Pending;
        };
        let forget = || Err::<(), _>(ErrorKind::WouldBlock.into());
        (socket.poll_recv_ready(task)).map(|_| drop(socket.try_io(Interest::READABLE, forget)))
    }
}

impl Notice {
    fn read(message: Message) -> Option<Self> {
        match message.kind {
            RTM_NEWROUTE => {
                let route = KernelRoute::read(&message)?;
                // A prefix can have several routes, but a label can have only one.
                let is_label = matches!(route.key, RouteKey::Label(_));
                (is_label || message.flags & NLM_F_REPLACE != 0).then_some(Self::Taken(route))
            }
            RTM_DELROUTE => KernelRoute::read(&message).map(Self::Deleted),
            RTM_DELRULE => read_rule(&message).map(|_| Self::RuleDeleted),
            RTM_NEWLINK => {
                let header = LinkHeader::parse(message.payload).ok()?;
                let name = message.attribute(LINK_HEADER, libc::IFLA_IFNAME)?;
                Some(Self::Link {
                    name: text(name),
                    index: header.index,
                    came_up: (header.flags & header.change_mask).contains(LinkFlags::Up),
                })
            }
            RTM_DELADDR => {
                let index = AddressHeader::parse(message.payload).ok()?.index;
                Some(Self::AddressDeleted { index })
            }
            libc::RTM_NEWNETCONF => {
                let get = |kind| message.attribute(NETCONF_HEADER, kind);
                match *message.payload.first()? {
                    MPLS => {
                        number(get(NETCONFA_IFINDEX)?).map(|index| Self::MplsInputChanged { index })
                    }
                    _ => get(NETCONFA_RP_FILTER).map(|_| Self::RpFilterChanged),
                }
            }
            _ => None,
        }
    }
}

/// Returns a socket filter, so that neither our own changes nor a routing daemon's overflow the
/// socket.
fn filter(own_port: u32, table: u32) -> [SockFilter; 12] {
    let load = |size, offset: usize| {
        SockFilter::new((BPF_LD | size | BPF_ABS) as u16, 0, 0, offset as u32)
    };
    let skip = |value, if_equal, if_not| {
        SockFilter::new((BPF_JMP | BPF_JEQ) as u16, if_equal, if_not, value)
    };
    let keep = |bytes| SockFilter::new(BPF_RET as u16, 0, 0, bytes);
    let short_table = u8::try_from(table).unwrap_or(libc::RT_TABLE_COMPAT);
    // A filter loads in network byte order, but netlink writes in the host's.
    [
        load(BPF_W, 12), // nlmsg_pid
        skip(own_port.to_be(), 9, 0),
        load(BPF_H, 4), // nlmsg_type
        skip(RTM_NEWROUTE.to_be().into(), 1, 0),
        skip(RTM_DELROUTE.to_be().into(), 0, 5),
        load(BPF_B, HEADER), // rtm_family
        skip(MPLS.into(), 3, 0),
        load(BPF_B, HEADER + 4), // rtm_table
        // This number stands for every table above 255, such as that of the plain routes.
        skip(libc::RT_TABLE_COMPAT.into(), 1, 0),
        skip(short_table.into(), 0, 1),
        keep(u32::MAX),
        keep(0),
    ]
}
