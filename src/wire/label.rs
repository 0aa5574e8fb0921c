//! Generic, ATM and Frame Relay labels, and their TLVs (RFC 5036 3.4.2).

use std::fmt;
use std::num::NonZeroU32;

use bytes::BytesMut;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::Fault;
use super::tlv::{self, Tlv, take_u32};

/// The octets that one label adds to a packet (RFC 3032 2.1).
pub const LABEL_SIZE: u16 = 4;

/// A label of any kind, in four octets even as an `Option`.
///
/// The word holds the value of the label's TLV. The top two bits, which no TLV uses, hold the kind.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(into = "Json", try_from = "Json")]
#[schemars(description = "A generic label, an ATM circuit or a DLCI.")]
pub struct Label(NonZeroU32);

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum LabelKind {
    Generic = 1,
    Atm = 2,
    FrameRelay = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LabelValue {
    Generic(u32),
    Atm { vpi: u16, vci: u16 },
    FrameRelay { dlci: u32, length: DlciLength },
}

/// How many bits a DLCI has, with the values of the Len field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DlciLength {
    Ten = 0,
    TwentyThree = 2,
}

impl DlciLength {
    /// Returns the shorter length if `dlci` fits in it, and otherwise the longer.
    pub fn fitting(dlci: u32) -> Self {
        if dlci < 1 << 10 {
            Self::Ten
        } else {
            Self::TwentyThree
        }
    }
}

const KIND_SHIFT: u32 = 30;
const V_BITS_SHIFT: u32 = 28;
pub(super) const VPI_MASK: u32 = 0x0FFF_0000;
pub(super) const VCI_MASK: u32 = 0x0000_FFFF;
const LEN_SHIFT: u32 = 23;
pub(super) const DLCI_MASK: u32 = (1 << LEN_SHIFT) - 1;

impl Label {
    // RFC 3032 2.1.
    pub const IPV4_EXPLICIT_NULL: Self = Self::new(LabelKind::Generic, 0);
    pub const ROUTER_ALERT: Self = Self::new(LabelKind::Generic, 1);
    pub const IPV6_EXPLICIT_NULL: Self = Self::new(LabelKind::Generic, 2);
    pub const IMPLICIT_NULL: Self = Self::new(LabelKind::Generic, 3);

    /// The greatest generic label.
    pub const MAX_GENERIC: u32 = (1 << 20) - 1;

    pub fn generic(value: u32) -> Option<Self> {
        (value <= Self::MAX_GENERIC).then(|| Self::new(LabelKind::Generic, value))
    }

    pub fn atm(vpi: u16, vci: u16) -> Option<Self> {
        (vpi < 1 << 12).then(|| Self::new(LabelKind::Atm, u32::from(vpi) << 16 | u32::from(vci)))
    }

    pub fn frame_relay(dlci: u32, length: DlciLength) -> Option<Self> {
        let fits = match length {
            DlciLength::Ten => dlci < 1 << 10,
            DlciLength::TwentyThree => dlci <= DLCI_MASK,
        };
        fits.then(|| Self::new(LabelKind::FrameRelay, (length as u32) << LEN_SHIFT | dlci))
    }

    pub fn kind(self) -> LabelKind {
        match self.0.get() >> KIND_SHIFT {
            1 => LabelKind::Generic,
            2 => LabelKind::Atm,
            _ => LabelKind::FrameRelay,
        }
    }

    pub fn value(self) -> LabelValue {
        let word = self.word();
        match self.kind() {
            LabelKind::Generic => LabelValue::Generic(word),
            LabelKind::Atm => LabelValue::Atm {
                vpi: ((word & VPI_MASK) >> 16) as u16,
                vci: word as u16,
            },
            LabelKind::FrameRelay => LabelValue::FrameRelay {
                dlci: word & DLCI_MASK,
                length: match word >> LEN_SHIFT {
                    0 => DlciLength::Ten,
                    _ => DlciLength::TwentyThree,
                },
            },
        }
    }

    /// Whether this is a generic label with a reserved meaning (RFC 3032 2.1).
    pub fn is_reserved(self) -> bool {
        matches!(self.value(), LabelValue::Generic(..16))
    }

    /// `word` must be valid for `kind`.
    pub(super) const fn new(kind: LabelKind, word: u32) -> Self {
        Self(NonZeroU32::new((kind as u32) << KIND_SHIFT | word).expect("no kind is zero"))
    }

    /// Returns the value of the label's TLV.
    pub(super) fn word(self) -> u32 {
        self.0.get() & ((1 << KIND_SHIFT) - 1)
    }

    /// Reads the Len and DLCI fields, which a label and a label range lay out alike.
    pub(super) fn from_frame_relay_word(word: u32) -> Option<Self> {
        match word >> LEN_SHIFT & 0b11 {
            0 => Self::frame_relay(word & DLCI_MASK, DlciLength::Ten),
            2 => Self::frame_relay(word & DLCI_MASK, DlciLength::TwentyThree),
            _ => None,
        }
    }

    /// Reads an ATM label. The V-bits are kept, so that a Release names the label as its Mapping
    /// did.
    fn from_atm_word(word: u32) -> Option<Self> {
        let significant = match word >> V_BITS_SHIFT & 0b11 {
            0b00 => VPI_MASK | VCI_MASK,
            0b01 => VPI_MASK,
            0b10 => VCI_MASK,
            _ => return None,
        };
        let word = word & (0b11 << V_BITS_SHIFT | significant);
        Some(Self::new(LabelKind::Atm, word))
    }

    #[inline]
    pub(super) fn decode(tlv: Tlv) -> Result<Self, Fault> {
        let word = tlv.read(take_u32)?;
        let label = match tlv.code {
            tlv::ATM_LABEL => Self::from_atm_word(word),
            tlv::FRAME_RELAY_LABEL => Self::from_frame_relay_word(word),
            _ => Self::generic(word),
        };
        label.ok_or(tlv.malformed())
    }

    pub(super) fn encode(self, out: &mut BytesMut) {
        let code = match self.kind() {
            LabelKind::Generic => tlv::GENERIC_LABEL,
            LabelKind::Atm => tlv::ATM_LABEL,
            LabelKind::FrameRelay => tlv::FRAME_RELAY_LABEL,
        };
        tlv::put_u32(out, code, self.word());
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.value() {
            _ if *self == Self::IMPLICIT_NULL => f.write_str("implicit-null"),
            LabelValue::Generic(0 | 2) => f.write_str("explicit-null"),
            LabelValue::Generic(value) => write!(f, "{value}"),
            LabelValue::Atm { vpi, vci } => write!(f, "{vpi}/{vci}"),
            LabelValue::FrameRelay { dlci, .. } => write!(f, "dlci {dlci}"),
        }
    }
}

impl fmt::Debug for Label {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.value().fmt(f)
    }
}

/// A label as the API shows it.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
enum Json {
    Generic(u32),
    Atm { vpi: u16, vci: u16 },
    FrameRelay { dlci: u32 },
}

impl From<Label> for Json {
    fn from(label: Label) -> Self {
        match label.value() {
            LabelValue::Generic(value) => Self::Generic(value),
            LabelValue::Atm { vpi, vci } => Self::Atm { vpi, vci },
            LabelValue::FrameRelay { dlci, .. } => Self::FrameRelay { dlci },
        }
    }
}

impl TryFrom<Json> for Label {
    type Error = &'static str;

    fn try_from(json: Json) -> Result<Self, Self::Error> {
        match json {
            Json::Generic(value) => Self::generic(value).ok_or("a label has at most 20 bits"),
            Json::Atm { vpi, vci } => Self::atm(vpi, vci).ok_or("a VPI has at most 12 bits"),
            Json::FrameRelay { dlci } => Self::frame_relay(dlci, DlciLength::fitting(dlci))
                .ok_or("a DLCI has at most 23 bits"),
        }
    }
}
