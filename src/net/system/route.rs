//! Asking the kernel how it routes one packet, as `ip route get` does.

use std::net::{IpAddr, SocketAddr};

use libc::{RTA_DST, RTA_GATEWAY, RTA_OIF, RTA_SRC, RTM_F_FIB_MATCH, RTM_GETROUTE};

use crate::net::FirstHop;
use crate::net::netlink::{ROUTE_HEADER, Socket, family, find, ip, number};

/// Rules may route a session's segments apart from other packets, by their protocol and port.
const RTA_IP_PROTO: u16 = 27;
const RTA_DPORT: u16 = 29;

pub fn first_hop(local: IpAddr, remote: SocketAddr) -> Option<FirstHop> {
    let mut socket = Socket::non_blocking().ok()?;
    // Only the answer for the whole route has the prefix length. The second answer picks one next
    // hop.
    let route = ask(&mut socket, local, remote, RTM_F_FIB_MATCH)?;
    route.get(1).filter(|&&prefix_length| prefix_length > 0)?;
    let chosen = ask(&mut socket, local, remote, 0)?;
    let attributes = chosen.get(ROUTE_HEADER..)?;
    Some(FirstHop {
        interface: number(find(attributes, RTA_OIF)?)?,
        gateway: find(attributes, RTA_GATEWAY).and_then(ip),
    })
}

fn ask(socket: &mut Socket, local: IpAddr, remote: SocketAddr, flags: u32) -> Option<Vec<u8>> {
    let bits = if local.is_ipv4() { 32 } else { 128 };
    let answer = socket.ask(RTM_GETROUTE, 0, |body| {
        body.put(&[family(local), bits, bits, 0, 0, 0, 0, 0]);
        body.put(&flags.to_ne_bytes());
        body.attribute(RTA_IP_PROTO, &[libc::IPPROTO_TCP as u8]);
        body.attribute(RTA_DPORT, &remote.port().to_be_bytes());
        body.nest(RTA_SRC, |value| value.put_address(local));
        body.nest(RTA_DST, |value| value.put_address(remote.ip()));
    });
    answer.ok()
}
