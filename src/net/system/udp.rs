//! The Hello socket. One serves any number of interfaces, told apart by `IP_PKTINFO`.

use std::collections::BTreeSet;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::os::fd::AsRawFd;
use std::task::{Context, Poll};

use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use socket2::{InterfaceIndexOrAddress::Index, Socket, Type};

use super::{Watched, open};
use crate::net::{ALL_ROUTERS, Arrival, Error, HelloSocket, Path};

/// Room for a Hello to and from each of a thousand neighbors at once.
const BUFFER: usize = 1 << 20;

pub struct Udp {
    socket: Watched,
    port: u16,
    members: Vec<Member>,
}

/// A socket that only holds group memberships, of which Linux allows each socket 20 by default.
/// What any socket has joined reaches the one that is bound to the port.
struct Member {
    socket: Socket,
    interfaces: BTreeSet<u32>,
}

impl Udp {
    pub fn bind(local: SocketAddr) -> io::Result<Self> {
        let socket = open(Type::DGRAM)?;
        socket.set_freebind_v4(true)?;
        socket.set_multicast_ttl_v4(1)?;
        socket.set_multicast_loop_v4(false)?;
        socket.set_multicast_all_v4(true)?;
        setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        // Without CAP_NET_ADMIN, take as much as the host allows.
        if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER).is_err() {
            socket.set_recv_buffer_size(BUFFER)?;
        }
        if setsockopt(&socket, sockopt::SndBufForce, &BUFFER).is_err() {
            socket.set_send_buffer_size(BUFFER)?;
        }
        socket.bind(&local.into())?;
        Ok(Self {
            socket: Watched::new(socket),
            port: local.port(),
            members: Vec::new(),
        })
    }
}

impl Member {
    fn join(&mut self, interface: u32) -> io::Result<()> {
        self.socket
            .join_multicast_v4_n(&ALL_ROUTERS, &Index(interface))?;
        self.interfaces.insert(interface);
        Ok(())
    }
}

impl HelloSocket for Udp {
    fn join(&mut self, interface: u32) -> Result<(), Error> {
        let mut members = self.members.iter_mut().rev();
        if members.any(|member| member.join(interface).is_ok()) {
            return Ok(());
        }
        let mut member = Member {
            socket: open(Type::DGRAM).map_err(Error::Join)?,
            interfaces: BTreeSet::new(),
        };
        member.join(interface).map_err(Error::Join)?;
        self.members.push(member);
        Ok(())
    }

    fn leave(&mut self, interface: u32) {
        self.members.retain_mut(|member| {
            if member.interfaces.remove(&interface) {
                // This fails only if the membership has gone with the interface.
                let _ = member
                    .socket
                    .leave_multicast_v4_n(&ALL_ROUTERS, &Index(interface));
            }
            !member.interfaces.is_empty()
        });
    }

    fn send(&mut self, datagram: &[u8], path: Path) -> io::Result<()> {
        let (interface, source, destination) = match path {
            Path::Multicast { interface } => (interface, Ipv4Addr::UNSPECIFIED, ALL_ROUTERS),
            Path::Unicast {
                source: IpAddr::V4(source),
                destination: IpAddr::V4(destination),
            } => (0, source, destination),
            Path::Unicast { .. } => return Err(io::ErrorKind::Unsupported.into()),
        };
        let information = libc::in_pktinfo {
            ipi_ifindex: interface as _,
            ipi_spec_dst: libc::in_addr {
                s_addr: source.to_bits().to_be(),
            },
            ipi_addr: libc::in_addr { s_addr: 0 },
        };
        sendmsg(
            self.socket.socket.as_raw_fd(),
            &[IoSlice::new(datagram)],
            &[ControlMessage::Ipv4PacketInfo(&information)],
            MsgFlags::empty(),
            Some(&SockaddrIn::from(SocketAddrV4::new(destination, self.port))),
        )?;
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
    let mut control = nix::cmsg_space!(libc::in_pktinfo);
    let mut buffers = [IoSliceMut::new(buffer)];
    let received = recvmsg::<SockaddrIn>(
        socket.as_raw_fd(),
        &mut buffers,
        Some(&mut control),
        MsgFlags::empty(),
    )?;
    let information = received.cmsgs()?.find_map(|message| match message {
        ControlMessageOwned::Ipv4PacketInfo(information) => Some(information),
        _ => None,
    });
    let (source, information) = (received.address)
        .zip(information)
        .ok_or(io::ErrorKind::InvalidData)?;
    Ok(Arrival {
        length: received.bytes,
        source: source.ip().into(),
        destination: Ipv4Addr::from_bits(u32::from_be(information.ipi_addr.s_addr)).into(),
        interface: u32::try_from(information.ipi_ifindex).ok(),
    })
}
