//! Type-Length-Value framing (RFC 5036 3.3), and what becomes of types that we do not know.

use std::fmt;

use bytes::{BufMut, Bytes, BytesMut};

use super::error::Fault;

/// Declares the TLV types that lsrd knows. Any other type is handled by its U and F bits.
macro_rules! tlv_types {
    ($($name:ident = $code:literal;)*) => {
        $(pub(super) const $name: u16 = $code;)*

        fn is_known(code: u16) -> bool {
            matches!(code, $($name)|*)
        }
    };
}

tlv_types! {
    // RFC 5036 3.8.
    FEC = 0x0100;
    ADDRESS_LIST = 0x0101;
    HOP_COUNT = 0x0103;
    PATH_VECTOR = 0x0104;
    GENERIC_LABEL = 0x0200;
    ATM_LABEL = 0x0201;
    FRAME_RELAY_LABEL = 0x0202;
    STATUS = 0x0300;
    EXTENDED_STATUS = 0x0301;
    RETURNED_PDU = 0x0302;
    RETURNED_MESSAGE = 0x0303;
    COMMON_HELLO_PARAMETERS = 0x0400;
    IPV4_TRANSPORT_ADDRESS = 0x0401;
    CONFIGURATION_SEQUENCE_NUMBER = 0x0402;
    IPV6_TRANSPORT_ADDRESS = 0x0403;
    COMMON_SESSION_PARAMETERS = 0x0500;
    ATM_SESSION_PARAMETERS = 0x0501;
    FRAME_RELAY_SESSION_PARAMETERS = 0x0502;
    LABEL_REQUEST_MESSAGE_ID = 0x0600;
    // RFC 3212 4.9.
    ROUTE_PINNING = 0x0823;
    // RFC 3478 2.
    FT_SESSION = 0x0503;
    // RFC 3988 2.4.
    MTU = 0x0601;
    // RFC 7552 10.
    DUAL_STACK = 0x0701;
    // RFC 5561 12.
    RETURNED_TLVS = 0x0304;
    DYNAMIC_CAPABILITY_ANNOUNCEMENT = 0x0506;
    // RFC 5918 5.
    TYPED_WILDCARD_FEC_CAPABILITY = 0x050B;
    // RFC 5919 3.
    UNRECOGNIZED_NOTIFICATION_CAPABILITY = 0x0603;
    // RFC 4762 6.2.1 and RFC 8077 8.1.
    MAC_LIST = 0x0404;
    PW_STATUS = 0x096A;
    // RFC 7032 5.
    QUEUE_REQUEST = 0x0971;
}

/// This bit of a TLV or a message tells a receiver to ignore an unknown type in silence.
pub(super) const U_BIT: u16 = 0x8000;
/// This bit of a TLV tells a receiver to pass an unknown type on.
pub(super) const F_BIT: u16 = 0x4000;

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
    /// Takes the next of a message's parameters. An unknown TLV without the U bit is a fault.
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

    /// Returns a copy of the TLV if its type is unknown. A slice would keep the whole receive
    /// buffer alive.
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

/// Checks the parameters of a message that uses none, since they may still be malformed.
pub(super) fn skip_all(mut parameters: &[u8]) -> Result<(), Fault> {
    while Tlv::next(&mut parameters)?.is_some() {}
    Ok(())
}

/// Appends `head`, a length, and what `value` writes. Messages are framed in the same way.
#[inline]
pub(super) fn put_with(out: &mut BytesMut, head: u16, value: impl FnOnce(&mut BytesMut)) {
    let start = out.len();
    out.put_u32(u32::from(head) << 16);
    value(out);
    set_length(out, start);
}

pub(super) fn put(out: &mut BytesMut, head: u16, value: &[u8]) {
    put_with(out, head, |out| out.put_slice(value));
}

pub(super) fn put_u32(out: &mut BytesMut, head: u16, value: u32) {
    out.put_u64(u64::from(head) << 48 | 4 << 32 | u64::from(value));
}

/// Makes the TLV, message or PDU at `start` reach to the end of `out`.
pub(super) fn set_length(out: &mut [u8], start: usize) {
    // A length that overflows the field fits no PDU either, so the packer removes the message.
    let length = u16::try_from(out.len() - start - 4).unwrap_or(u16::MAX);
    out[start + 2..start + 4].copy_from_slice(&length.to_be_bytes());
}

/// A TLV that we do not interpret, be it unassigned, vendor-private or experimental.
///
/// Its U bit is always set. An unknown TLV without the U bit makes its message be ignored, and lsrd
/// sends none (RFC 5036 3.6.1.1).
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct UnknownTlv {
    /// The 14-bit type.
    pub code: u16,
    /// The F bit.
    pub forward: bool,
    /// The value, which starts with the Vendor ID or Experiment ID if the type has one.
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
        let forwarded = if self.forward { "forwarded " } else { "" };
        write!(f, "{forwarded}TLV ")?;
        describe_unknown(f, self.code, &self.value)
    }
}

/// Shows an unknown TLV or message, with the vendor or experiment that defines its type (RFC 5036
/// 3.6).
pub(super) fn describe_unknown(f: &mut fmt::Formatter, code: u16, value: &[u8]) -> fmt::Result {
    let mut data = value;
    match (code, take_u32(&mut data)) {
        (0x3E00..=0x3EFF, Some(id)) => write!(f, "{code:#06x} of vendor {id:#x} {data:02x?}"),
        (0x3F00..=0x3FFF, Some(id)) => write!(f, "{code:#06x} of experiment {id:#x} {data:02x?}"),
        _ => write!(f, "{code:#06x} {value:02x?}"),
    }
}
