//! The PWid FEC element (RFC 8077 6.1), and its two wildcards.

use std::fmt;
use std::net::Ipv4Addr;

use bytes::{BufMut, BytesMut};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::wire::error::Fault;
use crate::wire::fec::TYPED_WILDCARD;
use crate::wire::tlv::{self, take, take_u16, take_u32};

pub(in crate::wire) const PWID: u8 = 0x80;
const C_BIT: u16 = 0x8000;
/// In a typed wildcard, this PW type stands for every type (RFC 6667).
const ANY_TYPE: u16 = 0x7FFF;
/// The type and the length of the Interface MTU sub-TLV (RFC 8077 6.4).
const MTU_HEADER: [u8; 2] = [0x01, 4];

const MALFORMED: Fault = Fault::Malformed(tlv::FEC);

/// Names a pseudowire of this LSR: the LSR at its other end, and its PW ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PwKey {
    pub peer: Ipv4Addr,
    pub id: u32,
}

impl fmt::Display for PwKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "ID {} to {}", self.id, self.peer)
    }
}

/// The kinds of pseudowire that lsrd can carry (RFC 4448 4.1), with their numbers on the wire.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    JsonSchema,
    strum::Display,
    strum::FromRepr,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[repr(u16)]
pub enum PwType {
    EthernetTagged = 4,
    #[default]
    Ethernet = 5,
}

/// One pseudowire, as a message names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PwFec {
    /// The C bit.
    pub control_word: bool,
    /// The 15-bit PW type, which need not be a [`PwType`].
    pub pw_type: u16,
    /// The group in which the sender of the Mapping has put the pseudowire.
    pub group: u32,
    pub id: u32,
}

impl PwFec {
    /// No pseudowire has this ID (RFC 8077 6.1). It marks an answer to a Request that names none.
    pub const NO_ID: u32 = 0;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PwElement {
    One(PwFec),
    /// Every pseudowire of a group, whatever its type (RFC 8077 6.5). The type is kept so that a
    /// reply can name the group as the peer did.
    Group {
        pw_type: u16,
        group: u32,
    },
    /// Every pseudowire of one type, or of all types (RFC 6667).
    TypedWildcard(Option<u16>),
}

impl PwElement {
    pub fn is_wildcard(self) -> bool {
        !matches!(self, Self::One(_))
    }

    /// Whether this names the pseudowire, alone or among others. The C bit is not compared, since
    /// the two ends disagree on it until they have negotiated.
    pub fn covers(self, fec: PwFec) -> bool {
        match self {
            Self::One(one) => (one.pw_type, one.id) == (fec.pw_type, fec.id),
            Self::Group { group, .. } => group == fec.group,
            Self::TypedWildcard(pw_type) => pw_type.is_none_or(|it| it == fec.pw_type),
        }
    }

    /// Reads a FEC TLV's value, and returns its element with the Interface MTU. Such a TLV has only
    /// one element (RFC 8077 6).
    pub(super) fn decode(mut value: &[u8]) -> Result<(Self, Option<u16>), Fault> {
        match take(&mut value).ok_or(MALFORMED)? {
            [PWID] => Self::decode_pwid(value).ok_or(MALFORMED),
            [TYPED_WILDCARD] => match *value {
                [PWID, 0, ..] => Ok((Self::TypedWildcard(None), None)),
                [PWID, 2, high, low, ..] => {
                    let pw_type = Some(u16::from_be_bytes([high, low]) & !C_BIT);
                    let pw_type = pw_type.filter(|&it| it != ANY_TYPE);
                    Ok((Self::TypedWildcard(pw_type), None))
                }
                _ => Err(Fault::UnknownFec(TYPED_WILDCARD)),
            },
            [other] => Err(Fault::UnknownFec(other)),
        }
    }

    fn decode_pwid(mut value: &[u8]) -> Option<(Self, Option<u16>)> {
        let (head, [length]) = (take_u16(&mut value)?, take(&mut value)?);
        let (pw_type, group) = (head & !C_BIT, take_u32(&mut value)?);
        if value.len() != usize::from(length) {
            return None;
        }
        if length == 0 {
            return Some((Self::Group { pw_type, group }, None));
        }
        let fec = PwFec {
            control_word: head & C_BIT != 0,
            pw_type,
            group,
            id: take_u32(&mut value)?,
        };
        Some((Self::One(fec), find_mtu(value)))
    }

    /// Appends a FEC TLV. Only a Mapping may give an `mtu` (RFC 8077 6.5).
    pub(super) fn encode(self, mtu: Option<u16>, out: &mut BytesMut) {
        let put_head = |out: &mut BytesMut, head, length, group| {
            out.put_u8(PWID);
            out.put_u16(head);
            out.put_u8(length);
            out.put_u32(group);
        };
        tlv::put_with(out, tlv::FEC, |out| match self {
            Self::One(fec) => {
                let c_bit = if fec.control_word { C_BIT } else { 0 };
                put_head(out, c_bit | fec.pw_type, mtu.map_or(4, |_| 8), fec.group);
                out.put_u32(fec.id);
                if let Some(mtu) = mtu {
                    out.put_slice(&MTU_HEADER);
                    out.put_u16(mtu);
                }
            }
            Self::Group { pw_type, group } => put_head(out, pw_type, 0, group),
            Self::TypedWildcard(pw_type) => {
                out.put_slice(&[TYPED_WILDCARD, PWID, 2]);
                out.put_u16(pw_type.unwrap_or(ANY_TYPE));
            }
        });
    }
}

/// Skips unknown sub-TLVs (RFC 8077 6.4). A malformed sub-TLV ends the search and not the session,
/// so that the fault costs only its own pseudowire.
fn find_mtu(mut parameters: &[u8]) -> Option<u16> {
    loop {
        let header @ [_, length] = take(&mut parameters)?;
        let mut value = parameters.split_off(..usize::from(length.checked_sub(2)?))?;
        if header == MTU_HEADER {
            return take_u16(&mut value);
        }
    }
}
