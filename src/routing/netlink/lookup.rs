//! Looking up one address in a VRF, as `ip route get fibmatch ADDRESS vrf NAME` does.

use std::io;
use std::net::IpAddr;

use libc::{RTA_DST, RTA_OIF, RTM_F_FIB_MATCH, RTM_F_LOOKUP_TABLE, RTM_GETROUTE, RTM_NEWROUTE};

use super::Event;
use crate::net::netlink::{Message, Socket, family};
use crate::routing::candidate::Candidate;
use crate::wire::Prefix;

/// Returns the longest match in `table`, which belongs to the VRF device with the index `device`.
pub fn look_up(
    address: IpAddr,
    device: u32,
    table: u32,
) -> io::Result<Option<(Prefix, Candidate)>> {
    let length = Prefix::host(address).net().prefix_len();
    let answer = Socket::non_blocking()?.ask(RTM_GETROUTE, 0, |body| {
        body.put(&[family(address), length, 0, 0, 0, 0, 0, 0]);
        body.put(&(RTM_F_FIB_MATCH | RTM_F_LOOKUP_TABLE).to_ne_bytes());
        body.nest(RTA_DST, |value| value.put_address(address));
        body.attribute(RTA_OIF, &device.to_ne_bytes());
    });
    // The kernel answers with the error that a packet would get, and has one for each type of route.
    let Ok(payload) = &answer else {
        return Ok(None);
    };
    let message = Message {
        kind: RTM_NEWROUTE,
        flags: 0,
        sequence: 0,
        payload,
    };
    Ok(match message.event(Some(table)) {
        Some(Event::Route(prefix, _, route)) => Some((prefix, route)),
        _ => None,
    })
}
