//! The LDP Identifier: an LSR and one of its label spaces (RFC 5036 2.2.2).

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ParseError;

/// Identifiers are ordered as the six-octet unsigned integers that RFC 5036 3.5.3 compares.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(into = "String", try_from = "String")]
#[schemars(description = "An LDP identifier, such as 192.0.2.1:0.")]
pub struct LdpId {
    pub lsr: Ipv4Addr,
    /// 0 is the platform-wide label space.
    pub space: u16,
}

impl LdpId {
    pub(super) fn from_octets([lsr @ .., high, low]: [u8; 6]) -> Self {
        Self {
            lsr: lsr.into(),
            space: u16::from_be_bytes([high, low]),
        }
    }

    pub(super) fn octets(self) -> [u8; 6] {
        let ([a, b, c, d], [high, low]) = (self.lsr.octets(), self.space.to_be_bytes());
        [a, b, c, d, high, low]
    }
}

impl fmt::Display for LdpId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.lsr, self.space)
    }
}

impl fmt::Debug for LdpId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for LdpId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = |(lsr, space): (&str, &str)| {
            Some(Self {
                lsr: lsr.parse().ok()?,
                space: space.parse().ok()?,
            })
        };
        let id = text.split_once(':').and_then(parse);
        id.ok_or_else(|| ParseError::LdpId(text.into()))
    }
}

impl TryFrom<String> for LdpId {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

impl From<LdpId> for String {
    fn from(id: LdpId) -> Self {
        id.to_string()
    }
}

/// An LSR as a user names it: by its LSR Id, or by any of its LDP identifiers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct Lsr(pub Ipv4Addr);

impl FromStr for Lsr {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let lsr = text
            .parse()
            .or_else(|_| text.parse().map(|id: LdpId| id.lsr));
        lsr.map(Self).map_err(|_| ParseError::Lsr(text.into()))
    }
}

impl TryFrom<String> for Lsr {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}
