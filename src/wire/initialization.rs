//! The Initialization message and its session parameters (RFC 5036 3.5.3).

use bytes::{BufMut, BytesMut};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::capability::next_in_initialization;
use super::error::Fault;
use super::label::DLCI_MASK;
use super::label_set::Component;
use super::tlv::{self, take, take_u16, take_u32};
use super::{
    Announcement, Capabilities, DEFAULT_MAX_PDU_LENGTH, Label, LabelKind, LabelSet, LdpId,
    RestartTimers, UnknownTlv, VERSION,
};

/// The label advertisement discipline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[derive(strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub enum Advertisement {
    Unsolicited,
    OnDemand,
}

/// The parameters that the sender proposes. The session decides whether they are acceptable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Initialization {
    pub version: u16,
    /// The KeepAlive Time in seconds.
    pub keepalive_time: u16,
    pub advertisement: Advertisement,
    pub loop_detection: bool,
    pub path_vector_limit: u8,
    /// The longest PDU. A proposal below 256 asks for the default, and is decoded as the default.
    pub max_pdu_length: u16,
    pub receiver: LdpId,
    pub circuits: Option<CircuitParameters>,
    pub capabilities: Capabilities,
    pub restart: Option<RestartTimers>,
    pub unknown: Vec<UnknownTlv>,
}

const A_BIT: u8 = 0x80;
const D_BIT: u8 = 0x40;

impl Initialization {
    /// An unsolicited session with generic labels, default PDUs, no loop detection and no
    /// capabilities.
    pub fn new(receiver: LdpId, keepalive_time: u16) -> Self {
        Self {
            version: VERSION,
            keepalive_time,
            advertisement: Advertisement::Unsolicited,
            loop_detection: false,
            path_vector_limit: 0,
            max_pdu_length: DEFAULT_MAX_PDU_LENGTH,
            receiver,
            circuits: None,
            capabilities: Capabilities::default(),
            restart: None,
            unknown: Vec::new(),
        }
    }

    pub(super) fn decode(mut parameters: &[u8]) -> Result<Self, Fault> {
        let (mut common, mut circuits, mut unknown) = (None, None, Vec::new());
        let mut restart = None;
        let mut announcement = Announcement::default();
        while let Some(tlv) = next_in_initialization(&mut parameters)? {
            announcement.add(tlv)?;
            let read_circuits = |kind| tlv.read(|value| CircuitParameters::take(kind, value));
            match tlv.code {
                tlv::COMMON_SESSION_PARAMETERS => {
                    _ = common.get_or_insert(tlv.read(Self::take_common)?)
                }
                tlv::ATM_SESSION_PARAMETERS if circuits.is_none() => {
                    circuits = Some(read_circuits(LabelKind::Atm)?);
                }
                tlv::FRAME_RELAY_SESSION_PARAMETERS if circuits.is_none() => {
                    circuits = Some(read_circuits(LabelKind::FrameRelay)?);
                }
                tlv::FT_SESSION => _ = restart.get_or_insert(tlv.read(RestartTimers::take)?),
                _ => unknown.extend(tlv.unknown()),
            }
        }
        let common = common.ok_or(Fault::Missing(tlv::COMMON_SESSION_PARAMETERS))?;
        Ok(Self {
            circuits,
            // An Initialization's S bits are ignored (RFC 5561 6).
            capabilities: announcement.named(),
            restart: restart.flatten(),
            unknown,
            ..common
        })
    }

    fn take_common(value: &mut &[u8]) -> Option<Self> {
        let (version, keepalive_time) = (take_u16(value)?, take_u16(value)?);
        let [flags, path_vector_limit] = take(value)?;
        let max_pdu_length = match take_u16(value)? {
            ..=255 => DEFAULT_MAX_PDU_LENGTH,
            length => length,
        };
        let receiver = LdpId::from_octets(take(value)?);
        Some(Self {
            version,
            advertisement: match flags & A_BIT {
                0 => Advertisement::Unsolicited,
                _ => Advertisement::OnDemand,
            },
            loop_detection: flags & D_BIT != 0,
            path_vector_limit,
            max_pdu_length,
            ..Self::new(receiver, keepalive_time)
        })
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        let a_bit = match self.advertisement {
            Advertisement::Unsolicited => 0,
            Advertisement::OnDemand => A_BIT,
        };
        let d_bit = if self.loop_detection { D_BIT } else { 0 };
        tlv::put_with(out, tlv::COMMON_SESSION_PARAMETERS, |out| {
            out.put_u16(self.version);
            out.put_u16(self.keepalive_time);
            out.put_slice(&[a_bit | d_bit, self.path_vector_limit]);
            out.put_u16(self.max_pdu_length);
            out.put_slice(&self.receiver.octets());
        });
        if let Some(circuits) = &self.circuits {
            circuits.encode(out);
        }
        self.capabilities.encode(out);
        self.restart.iter().for_each(|timers| timers.encode(out));
        self.unknown.iter().for_each(|tlv| tlv.encode(out));
    }
}

/// The ATM or the Frame Relay Session Parameters, according to the kind of `labels`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CircuitParameters {
    /// Whether the sender supports VC merge, or Frame Relay's merge.
    pub merge: bool,
    /// Whether the sender supports VP merge, which only ATM has.
    pub vp_merge: bool,
    pub unidirectional: bool,
    /// The labels on offer. The TLV has room for 15 ranges, so only the lowest 15 are sent.
    pub labels: LabelSet,
}

const M_SHIFT: u32 = 30;
const N_SHIFT: u32 = 26;
const MAX_COMPONENTS: u32 = 0b1111;
const UNIDIRECTIONAL: u32 = 1 << 25;

impl CircuitParameters {
    fn take(kind: LabelKind, value: &mut &[u8]) -> Option<Self> {
        let head = take_u32(value)?;
        let components = (0..head >> N_SHIFT & MAX_COMPONENTS)
            .map(|_| Self::take_component(kind, value))
            .collect::<Option<Vec<_>>>()?;
        let (merge, vp_merge) = match (kind, head >> M_SHIFT) {
            (LabelKind::Atm, m) => (m & 0b10 != 0, m & 0b01 != 0),
            (_, m) => (m == 1, false),
        };
        Some(Self {
            merge,
            vp_merge,
            unidirectional: head & UNIDIRECTIONAL != 0,
            labels: LabelSet::from_components(kind, components),
        })
    }

    fn take_component(kind: LabelKind, value: &mut &[u8]) -> Option<Component> {
        let (least, greatest) = (take_u32(value)?, take_u32(value)?);
        if kind == LabelKind::Atm {
            return Some((least, greatest));
        }
        // Only the first word has a Len field.
        let greatest = least & !DLCI_MASK | greatest & DLCI_MASK;
        let checked = |word| Label::from_frame_relay_word(word).map(Label::word);
        checked(least).zip(checked(greatest))
    }

    fn encode(&self, out: &mut BytesMut) {
        let (merge, vp_merge) = (u32::from(self.merge), u32::from(self.vp_merge));
        let (code, m, greatest_mask) = match self.labels.kind() {
            LabelKind::Atm => (tlv::ATM_SESSION_PARAMETERS, merge << 1 | vp_merge, u32::MAX),
            LabelKind::FrameRelay => (tlv::FRAME_RELAY_SESSION_PARAMETERS, merge, DLCI_MASK),
            // Generic labels have no session parameters.
            LabelKind::Generic => return,
        };
        let mut components = self.labels.components();
        components.truncate(MAX_COMPONENTS as usize);
        let d = u32::from(self.unidirectional) * UNIDIRECTIONAL;
        tlv::put_with(out, code, |out| {
            out.put_u32(m << M_SHIFT | (components.len() as u32) << N_SHIFT | d);
            for (least, greatest) in components {
                out.put_u32(least);
                out.put_u32(greatest & greatest_mask);
            }
        });
    }
}
