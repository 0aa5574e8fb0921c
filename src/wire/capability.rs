//! Capability Parameters, and the Capability message that changes them (RFC 5561 3 and 4).

use std::fmt;

use bytes::BytesMut;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::VariantArray;

use super::error::Fault;
use super::tlv::{self, Tlv, take};

/// This bit is set to advertise a capability, and clear to withdraw it.
const S_BIT: u8 = 0x80;

/// An extension of RFC 5036 that an LSR is able to receive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[derive(strum::Display, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Capability {
    /// Capability messages (RFC 5561 9).
    DynamicAnnouncement,
    /// Typed Wildcard FEC elements (RFC 5918 5).
    TypedWildcard,
    /// Advisory statuses that the LSR may not know, such as End-of-LIB (RFC 5919 3).
    UnrecognizedNotification,
}

impl Capability {
    fn code(self) -> u16 {
        match self {
            Self::DynamicAnnouncement => tlv::DYNAMIC_CAPABILITY_ANNOUNCEMENT,
            Self::TypedWildcard => tlv::TYPED_WILDCARD_FEC_CAPABILITY,
            Self::UnrecognizedNotification => tlv::UNRECOGNIZED_NOTIFICATION_CAPABILITY,
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Capabilities(u8);

impl Capabilities {
    pub const ALL: Self = Self((1 << Capability::VARIANTS.len()) - 1);

    pub fn has(self, capability: Capability) -> bool {
        self.0 & 1 << capability as u8 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Capability> {
        (Capability::VARIANTS.iter().copied()).filter(move |&capability| self.has(capability))
    }

    /// Applies a Capability message. Only an Initialization can change dynamic announcement itself
    /// (RFC 5561 9).
    pub fn apply(&mut self, announcement: Announcement) {
        let fixed = Self::from_iter([Capability::DynamicAnnouncement]).0;
        self.0 |= announcement.advertised.0 & !fixed;
        self.0 &= !announcement.withdrawn.0 | fixed;
    }

    pub(super) fn encode(self, out: &mut BytesMut) {
        self.encode_as(S_BIT, out);
    }

    fn encode_as(self, state: u8, out: &mut BytesMut) {
        for capability in self.iter() {
            tlv::put(out, tlv::U_BIT | capability.code(), &[state]);
        }
    }
}

impl FromIterator<Capability> for Capabilities {
    fn from_iter<I: IntoIterator<Item = Capability>>(capabilities: I) -> Self {
        let add = |bits, capability| bits | 1 << capability as u8;
        Self(capabilities.into_iter().fold(0, add))
    }
}

impl fmt::Debug for Capabilities {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

/// A Capability message. No capability is in both sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Announcement {
    pub advertised: Capabilities,
    pub withdrawn: Capabilities,
}

impl Announcement {
    /// Returns every capability that the message names, whatever its S bit.
    pub(super) fn named(self) -> Capabilities {
        Capabilities(self.advertised.0 | self.withdrawn.0)
    }

    /// Adds a TLV to the announcement, if it is a known capability.
    pub(super) fn add(&mut self, tlv: Tlv) -> Result<(), Fault> {
        let known = Capabilities::ALL.iter().find(|c| c.code() == tlv.code);
        let Some(capability) = known else {
            return Ok(());
        };
        if self.named().has(capability) {
            return Err(Fault::RepeatedCapability(tlv.code));
        }
        let set = match tlv.read(take)? {
            [state] if state & S_BIT != 0 => &mut self.advertised,
            _ => &mut self.withdrawn,
        };
        *set = set.iter().chain([capability]).collect();
        Ok(())
    }

    pub(super) fn decode(mut parameters: &[u8]) -> Result<Self, Fault> {
        let unsupported = |fault| match fault {
            Fault::UnknownTlv(code) => Fault::UnsupportedCapability(code),
            other => other,
        };
        let mut announcement = Self::default();
        while let Some(tlv) = Tlv::next(&mut parameters).map_err(unsupported)? {
            announcement.add(tlv)?;
        }
        Ok(announcement)
    }

    pub(super) fn encode(self, out: &mut BytesMut) {
        self.advertised.encode(out);
        self.withdrawn.encode_as(0, out);
    }
}

/// Takes the next parameter of an Initialization. Only the S bit distinguishes an unknown
/// capability (RFC 5561 6) from any other unknown TLV (RFC 5036 3.3).
pub(super) fn next_in_initialization<'a>(
    parameters: &mut &'a [u8],
) -> Result<Option<Tlv<'a>>, Fault> {
    let is_capability = |tlv: Tlv| tlv.value.first().is_some_and(|state| state & S_BIT != 0);
    let mut ahead = *parameters;
    Tlv::next(parameters).map_err(|fault| match fault {
        Fault::UnknownTlv(code) if Tlv::take(&mut ahead).is_some_and(is_capability) => {
            Fault::UnsupportedCapability(code)
        }
        other => other,
    })
}
