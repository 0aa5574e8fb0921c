//! The FEC TLV and its elements (RFC 5036 3.4.1).

use std::net::IpAddr;
use std::{fmt, slice};

use bytes::{BufMut, BytesMut};

use super::Family;
use super::Prefix;
use super::error::Fault;
use super::tlv::{self, take, take_u16};

const WILDCARD: u8 = 1;
const PREFIX: u8 = 2;
const HOST_ADDRESS: u8 = 3;

const MALFORMED: Fault = Fault::Malformed(tlv::FEC);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FecElement {
    /// Decoded only in a Withdraw or a Release.
    Wildcard,
    Prefix(Prefix),
    /// From RFC 3036 3.4.1. It stays distinct so that a reply can name the FEC as its peer did.
    HostAddress(IpAddr),
}

impl FecElement {
    /// A host address counts as a full-length prefix.
    pub fn prefix(self) -> Option<Prefix> {
        match self {
            Self::Wildcard => None,
            Self::Prefix(prefix) => Some(prefix),
            Self::HostAddress(address) => Some(Prefix::host(address)),
        }
    }

    fn decode(input: &mut &[u8]) -> Result<Self, Fault> {
        let [kind] = take(input).ok_or(MALFORMED)?;
        match kind {
            WILDCARD => return Ok(Self::Wildcard),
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

    fn put(self, out: &mut BytesMut) {
        let mut put = |kind, (family, length, octets): (Family, u8, &[u8])| {
            out.put_slice(&[kind, 0, family as u8, length]);
            out.put_slice(octets);
        };
        match self {
            Self::Prefix(prefix) => put(PREFIX, prefix.parts()),
            Self::HostAddress(IpAddr::V4(host)) => {
                put(HOST_ADDRESS, (Family::Ipv4, 4, &host.octets()))
            }
            Self::HostAddress(IpAddr::V6(host)) => {
                put(HOST_ADDRESS, (Family::Ipv6, 16, &host.octets()))
            }
            Self::Wildcard => out.put_u8(WILDCARD),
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
            Self::Prefix(prefix) => prefix.fmt(f),
            Self::HostAddress(address) => address.fmt(f),
        }
    }
}

/// One or more elements. A lone one, which is the rule, needs no allocation.
#[derive(Clone, PartialEq, Eq)]
pub struct Fec(Elements);

#[derive(Clone, PartialEq, Eq)]
enum Elements {
    One(FecElement),
    Several(Box<[FecElement]>),
}

impl Fec {
    /// `None` if there is no element, or a wildcard has company.
    pub fn new(elements: Vec<FecElement>) -> Option<Self> {
        match elements[..] {
            [] => None,
            [element] => Some(element.into()),
            _ if elements.contains(&FecElement::Wildcard) => None,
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

    /// For every message but the Mapping, which alone may have several elements.
    pub(super) fn single(self) -> Result<FecElement, Fault> {
        match self.0 {
            Elements::One(element) => Ok(element),
            Elements::Several(_) => Err(MALFORMED),
        }
    }

    /// For messages in which a wildcard has no meaning. The session need not end over it.
    pub(super) fn specific(self) -> Result<Self, Fault> {
        match self.0 {
            Elements::One(FecElement::Wildcard) => Err(Fault::UnknownFec(WILDCARD)),
            _ => Ok(self),
        }
    }

    pub(super) fn decode(mut value: &[u8]) -> Result<Self, Fault> {
        let first = FecElement::decode(&mut value)?;
        if value.is_empty() {
            return Ok(first.into());
        }
        let mut elements = vec![first];
        while !value.is_empty() {
            elements.push(FecElement::decode(&mut value)?);
        }
        Self::new(elements).ok_or(MALFORMED)
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        tlv::put_with(out, tlv::FEC, |out| {
            self.iter().for_each(|element| element.put(out))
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
