//! Type-Length-Value framing (RFC 5036 3.3), and what becomes of types that we do not know.

use std::fmt;

use bytes::{BufMut, Bytes, BytesMut};

use super::error::Fault;

// RFC 5036 3.8.
pub(super) const FEC: u16 = 0x0100;
pub(super) const ADDRESS_LIST: u16 = 0x0101;
pub(super) const HOP_COUNT: u16 = 0x0103;
pub(super) const PATH_VECTOR: u16 = 0x0104;
pub(super) const GENERIC_LABEL: u16 = 0x0200;
pub(super) const ATM_LABEL: u16 = 0x0201;
pub(super) const FRAME_RELAY_LABEL: u16 = 0x0202;
pub(super) const STATUS: u16 = 0x0300;
pub(super) const EXTENDED_STATUS: u16 = 0x0301;
pub(super) const RETURNED_PDU: u16 = 0x0302;
pub(super) const RETURNED_MESSAGE: u16 = 0x0303;
pub(super) const COMMON_HELLO_PARAMETERS: u16 = 0x0400;
pub(super) const IPV4_TRANSPORT_ADDRESS: u16 = 0x0401;
pub(super) const CONFIGURATION_SEQUENCE_NUMBER: u16 = 0x0402;
pub(super) const IPV6_TRANSPORT_ADDRESS: u16 = 0x0403;
pub(super) const COMMON_SESSION_PARAMETERS: u16 = 0x0500;
pub(super) const ATM_SESSION_PARAMETERS: u16 = 0x0501;
pub(super) const FRAME_RELAY_SESSION_PARAMETERS: u16 = 0x0502;
pub(super) const LABEL_REQUEST_MESSAGE_ID: u16 = 0x0600;
// RFC 3478 2.
pub(super) const FT_SESSION: u16 = 0x0503;
// RFC 3988 2.4.
pub(super) const MTU: u16 = 0x0601;
// RFC 7552 10.
pub(super) const DUAL_STACK: u16 = 0x0701;
// RFC 5561 12.
pub(super) const RETURNED_TLVS: u16 = 0x0304;
pub(super) const DYNAMIC_CAPABILITY_ANNOUNCEMENT: u16 = 0x0506;
// RFC 5918 5.
pub(super) const TYPED_WILDCARD_FEC_CAPABILITY: u16 = 0x050B;
// RFC 5919 3.
pub(super) const UNRECOGNIZED_NOTIFICATION_CAPABILITY: u16 = 0x0603;
// RFC 7032 5.
pub(super) const QUEUE_REQUEST: u16 = 0x0971;

/// On a TLV or a message: a receiver that does not know the type ignores it in silence.
pub(super) const U_BIT: u16 = 0x8000;
/// On a TLV: such a receiver also passes it on.
pub(super) const F_BIT: u16 = 0x4000;

fn is_known(code: u16) -> bool {
    matches!(
        code,
        FEC | ADDRESS_LIST
            | HOP_COUNT
            | PATH_VECTOR
            | GENERIC_LABEL..=FRAME_RELAY_LABEL
            | STATUS..=RETURNED_TLVS
            | COMMON_HELLO_PARAMETERS..=IPV6_TRANSPORT_ADDRESS
            | COMMON_SESSION_PARAMETERS..=FRAME_RELAY_SESSION_PARAMETERS
            | LABEL_REQUEST_MESSAGE_ID
            | FT_SESSION | DUAL_STACK
            | DYNAMIC_CAPABILITY_ANNOUNCEMENT
            | TYPED_WILDCARD_FEC_CAPABILITY
            | UNRECOGNIZED_NOTIFICATION_CAPABILITY
            | QUEUE_REQUEST
            | MTU
    )
}

/// Takes `N` octets from the front of `input`.
pub(super) fn take<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    let (octets, rest) = input.split_first_chunk()?;
    *input = rest;
    Some(*octets)
}

pub(super) fn take_u16(input: &mut &[u8]) -> Option<u16> {
    take(input).map(u16::from_be_bytes)
}

pub(super) fn take_u32(input: &mut &[u8]) -> Option<u32> {
    take(input).map(u32::from_be_bytes)
}

/// A received TLV whose value is not yet decoded.
#[derive(Clone, Copy)]
pub(super) struct Tlv<'a> {
    /// The type, without the U and F bits.
    pub code: u16,
    flags: u16,
    pub value: &'a [u8],
}

impl<'a> Tlv<'a> {
    /// Takes the next of a message's parameters. An unknown one without the U bit is a fault.
    pub fn next(parameters: &mut &'a [u8]) -> Result<Option<Self>, Fault> {
        if parameters.is_empty() {
            return Ok(None);
        }
        let tlv = Self::take(parameters).ok_or(Fault::TlvLength)?;
        if tlv.flags & U_BIT == 0 && !is_known(tlv.code) {
            return Err(Fault::UnknownTlv(tlv.code));
        }
        Ok(Some(tlv))
    }

    /// Takes a TLV, known or not.
    pub fn take(input: &mut &'a [u8]) -> Option<Self> {
        let (head, length) = (take_u16(input)?, take_u16(input)?);
        let flags = head & (U_BIT | F_BIT);
        let value = input.split_off(..usize::from(length))?;
        Some(Self {
            code: head ^ flags,
            flags,
            value,
        })
    }

    pub fn malformed(self) -> Fault {
        Fault::Malformed(self.code)
    }

    /// Decodes the value with `read`, which must use all of it.
    pub fn read<T>(self, read: impl FnOnce(&mut &'a [u8]) -> Option<T>) -> Result<T, Fault> {
        let mut value = self.value;
        let whole = read(&mut value).filter(|_| value.is_empty());
        whole.ok_or(self.malformed())
    }

    /// The value as a list of `N`-octet items.
    pub fn list<const N: usize, T: From<[u8; N]>>(self) -> Result<Vec<T>, Fault> {
        match self.value.as_chunks() {
            (items, []) => Ok(items.iter().map(|&item| item.into()).collect()),
            _ => Err(self.malformed()),
        }
    }

    /// The same TLV without the first `count` octets of its value.
    pub fn skip(self, count: usize) -> Self {
        Self {
            value: self.value.get(count..).unwrap_or_default(),
            ..self
        }
    }

    /// A copy, if the type is unknown. A mere slice would pin the whole receive buffer.
    pub fn unknown(self) -> Option<UnknownTlv> {
        (!is_known(self.code)).then(|| UnknownTlv {
            code: self.code,
            forward: self.flags & F_BIT != 0,
            value: Bytes::copy_from_slice(self.value),
        })
    }
}

/// A copy of the `nth` parameter with this type, exactly as it came.
pub(super) fn copy_of(mut parameters: &[u8], code: u16, nth: usize) -> Option<Bytes> {
    let each = std::iter::from_fn(|| {
        let before = parameters;
        let tlv = Tlv::take(&mut parameters)?;
        Some((tlv.code, &before[..before.len() - parameters.len()]))
    });
    let (_, octets) = each.filter(|&(other, _)| other == code).nth(nth)?;
    Some(Bytes::copy_from_slice(octets))
}

/// Walks parameters that are of no use to their message, for the faults that they may hold.
pub(super) fn skip_all(mut parameters: &[u8]) -> Result<(), Fault> {
    while Tlv::next(&mut parameters)?.is_some() {}
    Ok(())
}

/// Appends `head`, a length, and what `value` writes. Messages are framed in the same way.
pub(super) fn put_with(out: &mut BytesMut, head: u16, value: impl FnOnce(&mut BytesMut)) {
    let start = out.len();
    out.put_u32(u32::from(head) << 16);
    value(out);
    set_length(out, start);
}

pub(super) fn put(out: &mut BytesMut, head: u16, value: &[u8]) {
    put_with(out, head, |out| out.put_slice(value));
}

/// Makes the TLV, message or PDU at `start` reach to the end of `out`.
pub(super) fn set_length(out: &mut [u8], start: usize) {
    // What overflows the field fits no PDU either, and the packer takes it back.
    let length = u16::try_from(out.len() - start - 4).unwrap_or(u16::MAX);
    out[start + 2..start + 4].copy_from_slice(&length.to_be_bytes());
}

/// A TLV that we do not interpret, be it unassigned, vendor-private or experimental.
///
/// Its U bit is set. One that arrives without voids its message, and none is sent without
/// (RFC 5036 3.6.1.1).
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct UnknownTlv {
    /// The 14-bit type.
    pub code: u16,
    /// The F bit.
    pub forward: bool,
    /// It opens with the Vendor ID or Experiment ID, where the type calls for one.
    pub value: Bytes,
}

impl UnknownTlv {
    pub(super) fn encode(&self, out: &mut BytesMut) {
        let forward = if self.forward { F_BIT } else { 0 };
        put(out, U_BIT | forward | self.code, &self.value);
    }
}

impl fmt::Debug for UnknownTlv {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if self.forward {
            "forwarded TLV "
        } else {
            "TLV "
        })?;
        describe_unknown(f, self.code, &self.value)
    }
}

/// Shows an unknown TLV or message with its owner, who gives the type its meaning (RFC 5036 3.6).
pub(super) fn describe_unknown(f: &mut fmt::Formatter, code: u16, value: &[u8]) -> fmt::Result {
    let mut data = value;
    match (code, take_u32(&mut data)) {
        (0x3E00..=0x3EFF, Some(id)) => write!(f, "{code:#06x} of vendor {id:#x} {data:02x?}"),
        (0x3F00..=0x3FFF, Some(id)) => write!(f, "{code:#06x} of experiment {id:#x} {data:02x?}"),
        _ => write!(f, "{code:#06x} {value:02x?}"),
    }
}
