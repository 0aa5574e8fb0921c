//! The FEC TLV and its elements (RFC 5036 3.4.1, RFC 5918 3).

use std::net::IpAddr;
use std::{fmt, slice};

use bytes::{BufMut, BytesMut};

use super::error::Fault;
use super::pseudowire::PWID;
use super::tlv::{self, take, take_u16};
use super::{Family, Prefix};

const WILDCARD: u8 = 1;
const PREFIX: u8 = 2;
const HOST_ADDRESS: u8 = 3;
pub(super) const TYPED_WILDCARD: u8 = 5;

const MALFORMED: Fault = Fault::Malformed(tlv::FEC);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FecElement {
    /// Every FEC. It is valid only in a Withdraw or a Release.
    Wildcard,
    /// Every prefix of a family (RFC 5918 6). It is valid in a Request too.
    TypedWildcard(Family),
    Prefix(Prefix),
    /// A host address (RFC 3036 3.4.1). It stays distinct from a prefix, so that a reply can name
    /// the FEC as the peer did.
    HostAddress(IpAddr),
}

impl FecElement {
    /// Returns the prefix, or None for a wildcard. A host address counts as a full-length prefix.
    pub fn prefix(self) -> Option<Prefix> {
        match self {
            Self::Wildcard | Self::TypedWildcard(_) => None,
            Self::Prefix(prefix) => Some(prefix),
            Self::HostAddress(address) => Some(Prefix::host(address)),
        }
    }

    /// Whether this names the prefix, alone or among others.
    pub fn covers(self, prefix: Prefix) -> bool {
        match self {
            Self::Wildcard => true,
            Self::TypedWildcard(family) => prefix.family() == family,
            Self::Prefix(_) | Self::HostAddress(_) => self.prefix() == Some(prefix),
        }
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Result<Self, Fault> {
        let [kind] = take(input).ok_or(MALFORMED)?;
        match kind {
            WILDCARD => return Ok(Self::Wildcard),
            TYPED_WILDCARD => return Self::decode_typed_wildcard(input),
            PREFIX | HOST_ADDRESS => {}
            _ => return Err(Fault::UnknownFec(kind)),
        }
        let family = Family::from_number(take_u16(input).ok_or(MALFORMED)?)?;
        let [length] = take(input).ok_or(MALFORMED)?;
        let element = match (kind, family, length) {
            (PREFIX, ..) => Prefix::decode(family, length, input).map(Self::Prefix),
            (_, Family::Ipv4, 4) => take::<4>(input).map(IpAddr::from).map(Self::HostAddress),
            (_, Family::Ipv6, 16) => take::<16>(input).map(IpAddr::from).map(Self::HostAddress),
            _ => None,
        };
        element.ok_or(MALFORMED)
    }

    /// Reads the typed wildcard of prefixes (RFC 5918 4 and 7).
    fn decode_typed_wildcard(input: &mut &[u8]) -> Result<Self, Fault> {
        let [kind, length] = take(input).ok_or(MALFORMED)?;
        let information = input.split_off(..usize::from(length)).ok_or(MALFORMED)?;
        match (kind, information) {
            (PREFIX, &[high, low]) => {
                Family::from_number(u16::from_be_bytes([high, low])).map(Self::TypedWildcard)
            }
            (PWID, _) => Err(Fault::UnknownFec(PWID)),
            _ => Err(Fault::UnknownFec(TYPED_WILDCARD)),
        }
    }

    #[inline]
    fn put(self, out: &mut BytesMut) {
        let mut put = |kind, length, prefix: Prefix| {
            out.put_slice(&[kind, 0, prefix.family() as u8, length]);
            // Writing all octets and taking some back is quicker than a copy of variable size.
            let (octets, size) = prefix.octets();
            out.put_slice(&octets);
            out.truncate(out.len() - octets.len() + size);
        };
        match self {
            Self::Prefix(prefix) => put(PREFIX, prefix.length(), prefix),
            Self::HostAddress(address) => {
                let host = Prefix::host(address);
                put(HOST_ADDRESS, host.length() / 8, host)
            }
            Self::Wildcard => out.put_u8(WILDCARD),
            Self::TypedWildcard(family) => {
                out.put_slice(&[TYPED_WILDCARD, PREFIX, 2, 0, family as u8])
            }
        }
    }

    /// Appends a FEC TLV that holds this element alone.
    pub(super) fn encode(self, out: &mut BytesMut) {
        tlv::put_with(out, tlv::FEC, |out| self.put(out));
    }
}

impl From<Prefix> for FecElement {
    fn from(prefix: Prefix) -> Self {
        Self::Prefix(prefix)
    }
}

impl fmt::Display for FecElement {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Wildcard => f.write_str("*"),
            Self::TypedWildcard(family) => write!(f, "*{family}"),
            Self::Prefix(prefix) => prefix.fmt(f),
            Self::HostAddress(address) => address.fmt(f),
        }
    }
}

/// One or more elements. The usual case of one element needs no allocation.
#[derive(Clone, PartialEq, Eq)]
pub struct Fec(Elements);

#[derive(Clone, PartialEq, Eq)]
enum Elements {
    One(FecElement),
    Several(Box<[FecElement]>),
}

impl Fec {
    /// Returns `None` if there is no element, or if a wildcard is not the only element.
    pub fn new(elements: Vec<FecElement>) -> Option<Self> {
        match elements[..] {
            [] => None,
            [element] => Some(element.into()),
            _ if elements.iter().any(|element| element.prefix().is_none()) => None,
            _ => Some(Self(Elements::Several(elements.into()))),
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = FecElement> + '_ {
        let elements = match &self.0 {
            Elements::One(element) => slice::from_ref(element),
            Elements::Several(elements) => elements,
        };
        elements.iter().copied()
    }

    /// Returns the only element. Only a Mapping may have several.
    pub(super) fn single(self) -> Result<FecElement, Fault> {
        match self.0 {
            Elements::One(element) => Ok(element),
            Elements::Several(_) => Err(MALFORMED),
        }
    }

    /// Rejects a wildcard, for messages in which it has no meaning. The fault is advisory.
    pub(super) fn specific(self) -> Result<Self, Fault> {
        match self.0 {
            Elements::One(FecElement::Wildcard) => Err(Fault::UnknownFec(WILDCARD)),
            Elements::One(FecElement::TypedWildcard(_)) => Err(Fault::UnknownFec(TYPED_WILDCARD)),
            _ => Ok(self),
        }
    }

    /// Returns the element of a Request, which may be a wildcard only if it is typed (RFC 5918 4).
    pub(super) fn requestable(self) -> Result<FecElement, Fault> {
        match self.single()? {
            FecElement::Wildcard => Err(Fault::UnknownFec(WILDCARD)),
            element => Ok(element),
        }
    }

    #[inline]
    pub(super) fn decode(mut value: &[u8]) -> Result<Self, Fault> {
        let first = FecElement::decode(&mut value)?;
        if value.is_empty() {
            return Ok(first.into());
        }
        Self::decode_several(first, value)
    }

    fn decode_several(first: FecElement, mut value: &[u8]) -> Result<Self, Fault> {
        let mut elements = vec![first];
        loop {
            match elements.last() {
                // A typed wildcard overrides all other elements of the TLV (RFC 5918 4).
                Some(&typed @ FecElement::TypedWildcard(_)) => return Ok(typed.into()),
                _ if value.is_empty() => return Self::new(elements).ok_or(MALFORMED),
                _ => elements.push(FecElement::decode(&mut value)?),
            }
        }
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        tlv::put_with(out, tlv::FEC, |out| {
            for element in self.iter() {
                element.put(out);
            }
        });
    }
}

impl From<FecElement> for Fec {
    fn from(element: FecElement) -> Self {
        Self(Elements::One(element))
    }
}

impl From<Prefix> for Fec {
    fn from(prefix: Prefix) -> Self {
        FecElement::from(prefix).into()
    }
}

impl fmt::Debug for Fec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
