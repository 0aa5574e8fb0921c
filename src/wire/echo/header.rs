//! The fixed part of a message (RFC 8029 3).

use std::time::Duration;

use bytes::{Buf, BufMut};

use super::ReturnCode;

pub const VERSION: u16 = 1;
const LENGTH: usize = 32;
const VALIDATE: u16 = 1;
const ONLY_IF_EXPIRED: u16 = 2;
/// The seconds from NTP's epoch, 1900, to the Unix epoch, 1970.
const NTP_TO_UNIX: u64 = 2_208_988_800;

/// The header of an echo message. The R flag is not kept, because an LDP LSP has no reverse path to
/// report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub version: u16,
    /// The V flag.
    pub validate: bool,
    /// The T flag.
    pub only_if_expired: bool,
    pub kind: Kind,
    pub reply_mode: ReplyMode,
    pub code: ReturnCode,
    pub subcode: u8,
    pub handle: u32,
    pub sequence: u32,
    pub sent: Timestamp,
    pub received: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
pub enum Kind {
    Request = 1,
    Reply = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReplyMode(pub u8);

impl ReplyMode {
    pub const UDP: Self = Self(2);
    pub const UDP_WITH_ROUTER_ALERT: Self = Self(3);
}

/// NTP's seconds and fraction (RFC 5905 6).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// Converts a Unix time. The seconds wrap in 2036, as NTP's do.
    pub fn from_unix(time: Duration) -> Self {
        let fraction = (u64::from(time.subsec_nanos()) << 32) / 1_000_000_000;
        Self(time.as_secs().wrapping_add(NTP_TO_UNIX) << 32 | fraction)
    }
}

impl Header {
    pub fn request(handle: u32, sequence: u32, sent: Timestamp) -> Self {
        Self {
            version: VERSION,
            validate: true,
            only_if_expired: false,
            kind: Kind::Request,
            reply_mode: ReplyMode::UDP,
            code: ReturnCode::NONE,
            subcode: 0,
            handle,
            sequence,
            sent,
            received: Timestamp::default(),
        }
    }

    /// Returns the header of the reply to this request (RFC 8029 4.5).
    pub fn reply(self, code: ReturnCode, subcode: u8, received: Timestamp) -> Self {
        Self {
            version: VERSION,
            validate: false,
            only_if_expired: false,
            kind: Kind::Reply,
            code,
            subcode,
            received,
            ..self
        }
    }

    /// Splits a message into its header and the bytes of its TLVs.
    pub fn split(message: &[u8]) -> Option<(Self, &[u8])> {
        let (mut fixed, tlvs) = message.split_at_checked(LENGTH)?;
        let (version, flags) = (fixed.get_u16(), fixed.get_u16());
        let header = Self {
            version,
            validate: flags & VALIDATE != 0,
            only_if_expired: flags & ONLY_IF_EXPIRED != 0,
            kind: Kind::from_repr(fixed.get_u8().into())?,
            reply_mode: ReplyMode(fixed.get_u8()),
            code: ReturnCode(fixed.get_u8()),
            subcode: fixed.get_u8(),
            handle: fixed.get_u32(),
            sequence: fixed.get_u32(),
            sent: Timestamp(fixed.get_u64()),
            received: Timestamp(fixed.get_u64()),
        };
        Some((header, tlvs))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let flag = |is_set, bit| if is_set { bit } else { 0 };
        out.put_u16(self.version);
        out.put_u16(flag(self.validate, VALIDATE) | flag(self.only_if_expired, ONLY_IF_EXPIRED));
        out.extend([
            self.kind as u8,
            self.reply_mode.0,
            self.code.0,
            self.subcode,
        ]);
        out.put_u32(self.handle);
        out.put_u32(self.sequence);
        out.put_u64(self.sent.0);
        out.put_u64(self.received.0);
    }
}
