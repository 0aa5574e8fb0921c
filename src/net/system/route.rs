//! Asking the kernel how it routes one packet, as `ip route get` does.

use std::net::{IpAddr, SocketAddr};

use libc::{RTA_DST, RTA_GATEWAY, RTA_OIF, RTA_SRC, RTM_F_FIB_MATCH, RTM_GETROUTE, RTM_NEWROUTE};

use crate::net::FirstHop;
use crate::net::netlink::{ROUTE_HEADER, Requests, Socket, find, ip, number};

/// Rules may route a session's segments apart from other packets, by their protocol and port.
const RTA_IP_PROTO: u16 = 27;
const RTA_DPORT: u16 = 29;

pub fn first_hop(local: IpAddr, remote: SocketAddr) -> Option<FirstHop> {
    let mut socket = Socket::non_blocking().ok()?;
    // The whole route has its prefix length. The other answer picks one of its next hops.
    let route = ask(&mut socket, local, remote, RTM_F_FIB_MATCH)?;
    route.get(1).filter(|&&prefix_length| prefix_length > 0)?;
    let chosen = ask(&mut socket, local, remote, 0)?;
    let attributes = chosen.get(ROUTE_HEADER..)?;
    Some(FirstHop {
        interface: number(find(attributes, RTA_OIF)?)?,
        gateway: find(attributes, RTA_GATEWAY).and_then(ip),
    })
}

/// The kernel has answered by the time that it has taken the request, so this never waits.
fn ask(socket: &mut Socket, local: IpAddr, remote: SocketAddr, flags: u32) -> Option<Vec<u8>> {
    let (family, bits) = match local {
        IpAddr::V4(_) => (libc::AF_INET, 32),
        IpAddr::V6(_) => (libc::AF_INET6, 128),
    };
    let mut request = Requests::default();
    request.message(RTM_GETROUTE, 0, 0, |body| {
        body.put(&[family as u8, bits, bits, 0, 0, 0, 0, 0]);
        body.put(&flags.to_ne_bytes());
        body.attribute(RTA_IP_PROTO, &[libc::IPPROTO_TCP as u8]);
        body.attribute(RTA_DPORT, &remote.port().to_be_bytes());
        for (kind, address) in [(RTA_SRC, local), (RTA_DST, remote.ip())] {
            match address {
                IpAddr::V4(address) => body.attribute(kind, &address.octets()),
                IpAddr::V6(address) => body.attribute(kind, &address.octets()),
            }
        }
    });
    socket.send(&mut request).ok()?;
    let answer = socket.receive().ok()?.next()?;
    (answer.kind == RTM_NEWROUTE).then(|| answer.payload.to_vec())
}
