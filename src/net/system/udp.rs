//! The Hello socket. It serves any number of interfaces, which `IP_PKTINFO` tells apart.

use std::collections::BTreeSet;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::task::{Context, Poll};

use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use socket2::{InterfaceIndexOrAddress::Index, Socket, Type};

use super::{PolledSocket, bind_freely, host_of, open};
use crate::net::{Arrival, Error, GTSM_TTL, HelloSocket, Path, all_routers};
use crate::wire::Family;

/// Each buffer has room for the Hellos of a thousand neighbors at once.
const BUFFER: usize = 1 << 20;

pub struct Udp {
    socket: PolledSocket,
    family: Family,
    port: u16,
    members: Vec<Member>,
}

/// A socket that only holds group memberships, because Linux allows each socket only 20 by default.
/// The socket that is bound to the port receives for the groups that any socket has joined.
struct Member {
    socket: Socket,
    interfaces: BTreeSet<u32>,
}

impl Udp {
    pub fn bind(local: SocketAddr) -> io::Result<Self> {
        let family = Family::of(local.ip());
        let socket = open(family, Type::DGRAM)?;
        match family {
            Family::Ipv4 => {
                socket.set_multicast_ttl_v4(1)?;
                socket.set_multicast_loop_v4(false)?;
                socket.set_multicast_all_v4(true)?;
                setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
                setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
            }
            Family::Ipv6 => {
                // IPv6 link Hellos have the highest Hop Limit (RFC 7552 5.1).
                socket.set_multicast_hops_v6(GTSM_TTL.into())?;
                socket.set_multicast_loop_v6(false)?;
                socket.set_multicast_all_v6(true)?;
                setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
                socket.set_recv_hoplimit_v6(true)?;
            }
        }
        // Without CAP_NET_ADMIN, take as much as the host allows.
        if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER).is_err() {
            socket.set_recv_buffer_size(BUFFER)?;
        }
        if setsockopt(&socket, sockopt::SndBufForce, &BUFFER).is_err() {
            socket.set_send_buffer_size(BUFFER)?;
        }
        bind_freely(&socket, local)?;
        Ok(Self {
            socket: PolledSocket::new(socket),
            family,
            port: local.port(),
            members: Vec::new(),
        })
    }
}

impl Member {
    fn join(&mut self, group: IpAddr, interface: u32) -> io::Result<()> {
        match group {
            IpAddr::V4(group) => self.socket.join_multicast_v4_n(&group, &Index(interface))?,
            IpAddr::V6(group) => self.socket.join_multicast_v6(&group, interface)?,
        }
        self.interfaces.insert(interface);
        Ok(())
    }
}

impl HelloSocket for Udp {
    fn join(&mut self, interface: u32) -> Result<(), Error> {
        let group = all_routers(self.family);
        let mut members = self.members.iter_mut().rev();
        if members.any(|member| member.join(group, interface).is_ok()) {
            return Ok(());
        }
        let mut member = Member {
            socket: open(self.family, Type::DGRAM).map_err(Error::Join)?,
            interfaces: BTreeSet::new(),
        };
        member.join(group, interface).map_err(Error::Join)?;
        self.members.push(member);
        Ok(())
    }

    fn leave(&mut self, interface: u32) {
        self.members.retain_mut(|member| {
            if member.interfaces.remove(&interface) {
                // This fails only if the membership has gone with the interface.
                let _ = match all_routers(self.family) {
                    IpAddr::V4(group) => member
                        .socket
                        .leave_multicast_v4_n(&group, &Index(interface)),
                    IpAddr::V6(group) => member.socket.leave_multicast_v6(&group, interface),
                };
            }
            !member.interfaces.is_empty()
        });
    }

    fn send(&mut self, datagram: &[u8], path: Path) -> io::Result<()> {
        let (interface, destination) = match path {
            Path::Multicast { interface, .. } => (interface, all_routers(self.family)),
            Path::Unicast { destination, .. } => (0, destination),
        };
        let destination = SockaddrStorage::from(SocketAddr::new(destination, self.port));
        let (socket, parts) = (self.socket.socket.as_raw_fd(), [IoSlice::new(datagram)]);
        let flags = MsgFlags::empty();
        let send = |from| sendmsg(socket, &parts, &[from], flags, Some(&destination));
        match path.source() {
            IpAddr::V4(source) => send(ControlMessage::Ipv4PacketInfo(&libc::in_pktinfo {
                ipi_ifindex: interface as _,
                ipi_spec_dst: libc::in_addr {
                    s_addr: source.to_bits().to_be(),
                },
                ipi_addr: libc::in_addr { s_addr: 0 },
            }))?,
            IpAddr::V6(source) => send(ControlMessage::Ipv6PacketInfo(&libc::in6_pktinfo {
                ipi6_ifindex: interface as _,
                ipi6_addr: libc::in6_addr {
                    s6_addr: source.octets(),
                },
            }))?,
        };
        Ok(())
    }

    fn poll_receive(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Arrival>> {
        self.socket
            .poll_read(task, |socket| receive(socket, buffer))
    }
}

fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<Arrival> {
    let mut control = nix::cmsg_space!(libc::in6_pktinfo, libc::c_int);
    let mut buffers = [IoSliceMut::new(buffer)];
    let received = recvmsg::<SockaddrStorage>(
        socket.as_raw_fd(),
        &mut buffers,
        Some(&mut control),
        MsgFlags::empty(),
    )?;
    let source = received.address.and_then(host_of);
    let mut arrival = Arrival {
        length: received.bytes,
        source: source.ok_or(io::ErrorKind::InvalidData)?,
        destination: Ipv4Addr::UNSPECIFIED.into(),
        interface: None,
        ttl: 0,
    };
    for message in received.cmsgs()? {
        match message {
            ControlMessageOwned::Ipv4PacketInfo(to) => {
                arrival.destination = Ipv4Addr::from_bits(u32::from_be(to.ipi_addr.s_addr)).into();
                arrival.interface = u32::try_from(to.ipi_ifindex).ok();
            }
            ControlMessageOwned::Ipv6PacketInfo(to) => {
                arrival.destination = Ipv6Addr::from(to.ipi6_addr.s6_addr).into();
                arrival.interface = Some(to.ipi6_ifindex);
            }
            ControlMessageOwned::Ipv4Ttl(ttl) | ControlMessageOwned::Ipv6HopLimit(ttl) => {
                arrival.ttl = ttl.try_into().unwrap_or(0);
            }
            _ => {}
        }
    }
    Ok(arrival)
}
