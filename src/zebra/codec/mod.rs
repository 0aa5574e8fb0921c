//! ZAPI, the protocol of zebra's socket, as bytes and as values.
//!
//! A [`Frame`] is the same in every release. Its command and its body depend on the [`Dialect`].
//! lsrd writes [`Request`]s and reads [`Notice`]s. Numbers are big-endian, except for labels and
//! for the C structures that the daemons pass to each other, which are in the host's order.

mod dialect;
mod notice;
mod request;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

use bytes::{Buf, BufMut, Bytes, BytesMut};

pub use self::dialect::{Command, Dialect, Protocol};
pub use self::notice::Notice;
pub use self::request::{LabelType, Request};

const HEADER: usize = 10;
const MARKER: u8 = 254;
const VERSION: u8 = 6;
const DEFAULT_VRF: u32 = 0;

/// The kinds of next hop.
const HOP_INTERFACE: u8 = 1;
const HOP_IPV4: u8 = 2;
const HOP_IPV4_ON_INTERFACE: u8 = 3;
const HOP_IPV6: u8 = 4;
const HOP_IPV6_ON_INTERFACE: u8 = 5;
const HOP_BLACKHOLE: u8 = 6;

/// The subtypes of the opaque messages that LDP and the IGPs exchange.
const SYNC_REQUEST: u32 = 3;
const SYNC_STATE: u32 = 4;
const SYNC_ANNOUNCE: u32 = 5;

/// One message, with its body unread.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub vrf: u32,
    pub command: u16,
    pub body: Bytes,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a message is not in version {VERSION} of zebra's protocol")]
pub struct BadHeader;

impl Frame {
    /// Takes the first message from `input`, if all of it is there.
    pub fn split(input: &mut BytesMut) -> Result<Option<Self>, BadHeader> {
        let Some(&[high, low, marker, version]) = input.first_chunk() else {
            return Ok(None);
        };
        let length = usize::from(u16::from_be_bytes([high, low]));
        if (marker, version) != (MARKER, VERSION) || length < HEADER {
            return Err(BadHeader);
        }
        if input.len() < length {
            return Ok(None);
        }
        let mut body = input.split_to(length).freeze();
        body.advance(4);
        let (vrf, command) = (body.get_u32(), body.get_u16());
        Ok(Some(Self { vrf, command, body }))
    }

    /// Appends a message for the default VRF, whose body `write` appends.
    pub fn write(out: &mut Vec<u8>, command: u16, write: impl FnOnce(&mut Vec<u8>)) {
        let start = out.len();
        out.put_slice(&[0, 0, MARKER, VERSION]);
        out.put_u32(DEFAULT_VRF);
        out.put_u16(command);
        write(out);
        let length = (out.len() - start) as u16;
        out[start..][..2].copy_from_slice(&length.to_be_bytes());
    }
}

/// Tells a route from the other routes that zebra has for its prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    /// The number of the route's [`Protocol`], as zebra sent it.
    pub protocol: u8,
    pub instance: u16,
}

/// A next hop that has a gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    pub gateway: IpAddr,
    /// The kernel's index of the interface, or 0 if the gateway is resolved through another route.
    pub index: u32,
}

/// How a client names itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub protocol: Protocol,
    pub instance: u16,
    pub session: u32,
}
