//! The TLVs of a message, and the Target FEC Stack among them (RFC 8029 3.2 to 3.9).

use std::net::IpAddr;

use bytes::{Buf, BufMut, TryGetError};
use ipnet::IpNet;

use super::{Form, Mapping, Received, StackEntry};
use crate::wire::{Family, Label, Prefix, put_address};

const TARGET_FEC_STACK: u16 = 1;
const DOWNSTREAM_MAPPING: u16 = 2;
const PAD: u16 = 3;
const VENDOR: u16 = 5;
const INTERFACE_AND_LABEL_STACK: u16 = 7;
const ERRORED_TLVS: u16 = 9;
const REPLY_TOS: u16 = 10;
const DETAILED_MAPPING: u16 = 20;
/// A receiver may skip an unknown TLV whose type is this or higher.
pub(super) const OPTIONAL: u16 = 0x8000;

const LDP_IPV4: u16 = 1;
const LDP_IPV6: u16 = 2;
const GENERIC_IPV4: u16 = 14;
const GENERIC_IPV6: u16 = 15;
const NIL: u16 = 16;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tlvs {
    /// The Target FEC Stack, from the top.
    pub targets: Vec<Target>,
    pub mappings: Vec<Mapping>,
    pub received: Option<Received>,
    /// The value of the Pad TLV, which is never empty.
    pub pad: Option<Vec<u8>>,
    pub reply_tos: Option<u8>,
    /// The TLVs that the other router did not understand.
    pub errored: Vec<RawTlv>,
    /// The mandatory TLVs that this router does not understand, in whole or in part.
    pub unknown: Vec<RawTlv>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Ldp(Prefix),
    /// A prefix whose label may come from any protocol.
    Generic(Prefix),
    Nil(Label),
    /// An RSVP, BGP, VPN or pseudowire FEC, which may lie below an LDP FEC in the stack.
    Foreign(RawTlv),
}

/// A type and a value.
pub type RawTlv = (u16, Vec<u8>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed;

/// Why one TLV could not be read.
pub(super) enum Fault {
    Malformed,
    Unknown,
}

impl From<TryGetError> for Fault {
    fn from(_: TryGetError) -> Self {
        Self::Malformed
    }
}

impl Tlvs {
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut tlvs = Self::default();
        for (code, value) in split(bytes).or(Err(Malformed))? {
            match tlvs.read(code, value) {
                Ok(()) => {}
                Err(Fault::Unknown) => tlvs.unknown.push((code, value.into())),
                Err(Fault::Malformed) => return Err(Malformed),
            }
        }
        Ok(tlvs)
    }

    fn read(&mut self, code: u16, value: &[u8]) -> Result<(), Fault> {
        match (code, value) {
            (TARGET_FEC_STACK, _) => {
                let mandatory = split(value)?.into_iter().filter(|tlv| tlv.0 < OPTIONAL);
                self.targets = mandatory.map(Target::decode).collect::<Result<_, _>>()?;
            }
            (DOWNSTREAM_MAPPING, _) => self.mappings.push(Mapping::decode(Form::Old, value)?),
            (DETAILED_MAPPING, _) => self.mappings.push(Mapping::decode(Form::Detailed, value)?),
            (INTERFACE_AND_LABEL_STACK, _) => self.received = Some(Received::decode(value)?),
            (ERRORED_TLVS, _) => {
                let owned = |(code, value): (u16, &[u8])| (code, value.into());
                self.errored = split(value)?.into_iter().map(owned).collect();
            }
            (PAD, [_, ..]) => self.pad = Some(value.into()),
            (REPLY_TOS, &[tos, _, _, _]) => self.reply_tos = Some(tos),
            (VENDOR, [_, _, _, _]) | (OPTIONAL.., _) => {}
            (PAD | REPLY_TOS | VENDOR, _) => return Err(Fault::Malformed),
            _ => return Err(Fault::Unknown),
        }
        Ok(())
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        if !self.targets.is_empty() {
            put(out, TARGET_FEC_STACK, |out| {
                self.targets.iter().for_each(|target| target.encode(out));
            });
        }
        for mapping in &self.mappings {
            let code = match mapping.form {
                Form::Old => DOWNSTREAM_MAPPING,
                Form::Detailed => DETAILED_MAPPING,
            };
            put(out, code, |out| mapping.encode(out));
        }
        if let Some(received) = &self.received {
            put(out, INTERFACE_AND_LABEL_STACK, |out| received.encode(out));
        }
        if let Some(tos) = self.reply_tos {
            put(out, REPLY_TOS, |out| out.extend([tos, 0, 0, 0]));
        }
        if !self.errored.is_empty() {
            put(out, ERRORED_TLVS, |out| {
                self.errored.iter().for_each(|tlv| put_raw(out, tlv));
            });
        }
        self.unknown.iter().for_each(|tlv| put_raw(out, tlv));
        if let Some(pad) = &self.pad {
            put(out, PAD, |out| out.extend(pad));
        }
    }
}

impl Target {
    pub fn prefix(&self) -> Option<Prefix> {
        match *self {
            Self::Ldp(prefix) | Self::Generic(prefix) => Some(prefix),
            Self::Nil(_) | Self::Foreign(_) => None,
        }
    }

    fn decode((code, mut value): (u16, &[u8])) -> Result<Self, Fault> {
        let mut prefix = |family| {
            let net = IpNet::new(take_address(&mut value, family)?, value.try_get_u8()?);
            net.map(|net| net.trunc().into()).or(Err(Fault::Malformed))
        };
        Ok(match code {
            LDP_IPV4 => Self::Ldp(prefix(Family::Ipv4)?),
            LDP_IPV6 => Self::Ldp(prefix(Family::Ipv6)?),
            GENERIC_IPV4 => Self::Generic(prefix(Family::Ipv4)?),
            GENERIC_IPV6 => Self::Generic(prefix(Family::Ipv6)?),
            NIL => Self::Nil(StackEntry(value.try_get_u32()?).label()),
            3 | 4 | 6..=13 | 24 | 25 => Self::Foreign((code, value.into())),
            _ => return Err(Fault::Unknown),
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let mut put_prefix = |prefix: Prefix, ipv4, ipv6| {
            put(out, if prefix.is_ipv4() { ipv4 } else { ipv6 }, |out| {
                put_address(out, prefix.net().addr());
                out.push(prefix.net().prefix_len());
            });
        };
        match self {
            Self::Ldp(prefix) => put_prefix(*prefix, LDP_IPV4, LDP_IPV6),
            Self::Generic(prefix) => put_prefix(*prefix, GENERIC_IPV4, GENERIC_IPV6),
            Self::Nil(label) => put(out, NIL, |out| {
                out.put_u32(StackEntry::new(*label, false, 0).0);
            }),
            Self::Foreign(tlv) => put_raw(out, tlv),
        }
    }
}

/// Splits `bytes` into TLVs. The last TLV may lack its padding.
pub(super) fn split(mut bytes: &[u8]) -> Result<Vec<(u16, &[u8])>, Fault> {
    let mut tlvs = Vec::new();
    while !bytes.is_empty() {
        let (&[a, b, c, d], rest) = bytes.split_first_chunk().ok_or(Fault::Malformed)?;
        let length = usize::from(u16::from_be_bytes([c, d]));
        let value = rest.get(..length).ok_or(Fault::Malformed)?;
        tlvs.push((u16::from_be_bytes([a, b]), value));
        bytes = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    Ok(tlvs)
}

pub(super) fn put(out: &mut Vec<u8>, code: u16, value: impl FnOnce(&mut Vec<u8>)) {
    out.put_u16(code);
    let length = counted(out, value);
    out.put_bytes(0, length.next_multiple_of(4) - length);
}

/// Appends a 16-bit length and then what `value` writes. Returns that length.
pub(super) fn counted(out: &mut Vec<u8>, value: impl FnOnce(&mut Vec<u8>)) -> usize {
    out.put_u16(0);
    let start = out.len();
    value(out);
    let length = out.len() - start;
    out[start - 2..start].copy_from_slice(&(length as u16).to_be_bytes());
    length
}

fn put_raw(out: &mut Vec<u8>, (code, value): &RawTlv) {
    put(out, *code, |out| out.extend(value));
}

pub(super) fn take_address(bytes: &mut &[u8], family: Family) -> Result<IpAddr, Fault> {
    Ok(match family {
        Family::Ipv4 => bytes.try_get_u32()?.to_be_bytes().into(),
        Family::Ipv6 => bytes.try_get_u128()?.to_be_bytes().into(),
    })
}
