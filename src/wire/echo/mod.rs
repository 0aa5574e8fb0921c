//! MPLS echo requests and replies (RFC 8029 3), and the packets that carry them.
//!
//! A message is read in two steps, since a request with a valid [`Header`] is answered even if its
//! [`Tlvs`] are malformed.

mod code;
mod header;
mod mapping;
mod packet;
#[cfg(test)]
mod tests;
mod tlvs;

pub use self::code::ReturnCode;
pub use self::header::{Header, Kind, ReplyMode, Timestamp, VERSION};
pub use self::mapping::{Attachment, Endpoint, Form, Mapping, Multipath, Protocol, Received};
pub use self::packet::{Datagram, MAX_DEPTH, PORT, StackEntry, router_alert};
pub use self::tlvs::{Malformed, Target, Tlvs};

pub fn encode(header: &Header, tlvs: &Tlvs) -> Vec<u8> {
    let mut message = Vec::new();
    header.encode(&mut message);
    tlvs.encode(&mut message);
    message
}
