//! What `show pseudowires`, `explain` and the metrics say of a pseudowire.

use std::fmt::Display;
use std::net::Ipv4Addr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::Pseudowire;
use crate::switch::{PseudowireFaults, PseudowireTraffic};
use crate::wire::{Label, PwKey, PwMapping, PwStatus, PwType};

/// A `[[pseudowire]]`, or the pseudowire from a `[[vpls]]` to one of its peers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PseudowireView {
    pub name: String,
    pub peer: Ipv4Addr,
    pub id: u32,
    pub vpls: bool,
    #[serde(rename = "type")]
    pub kind: PwType,
    pub mtu: u16,
    pub state: PseudowireState,
    /// How long the pseudowire has been up, or down.
    pub state_seconds: u64,
    /// Why the pseudowire is down.
    pub cause: Option<PseudowireCause>,
    /// The cause as a sentence, with its particulars.
    pub text: Option<String>,
    /// A fault that costs only the largest frames.
    pub warning: Option<String>,
    pub local_label: Option<Label>,
    pub remote_label: Option<Label>,
    pub control_word: bool,
    /// Whether faults are signalled with the PW Status TLV, and not by withdrawing the label.
    pub pw_status: bool,
    /// Whether the peer's label is only being kept through a graceful restart.
    pub stale: bool,
    pub traffic: TrafficView,
}

impl PseudowireView {
    pub fn key(&self) -> PwKey {
        let Self { peer, id, .. } = *self;
        PwKey { peer, id }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum PseudowireState {
    Up,
    Down,
}

/// The frames that were sent to the peer and received from it. Bytes are counted without labels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TrafficView {
    pub sent_packets: u64,
    pub sent_bytes: u64,
    pub received_packets: u64,
    pub received_bytes: u64,
}

impl From<PseudowireTraffic> for TrafficView {
    fn from(traffic: PseudowireTraffic) -> Self {
        Self {
            sent_packets: traffic.sent_packets,
            sent_bytes: traffic.sent_bytes,
            received_packets: traffic.received_packets,
            received_bytes: traffic.received_bytes,
        }
    }
}

/// Why a pseudowire is down. Of several causes, the first in this list is given.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    JsonSchema,
    strum::Display,
    strum::IntoStaticStr,
    strum::EnumIter,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum PseudowireCause {
    BlockFailed,
    DriverRefused,
    AttachmentFault,
    NoSession,
    NoLsp,
    NoLocalLabel,
    Renegotiating,
    TypeMismatch,
    IdMismatch,
    NotMapped,
    Withdrawn,
    ReservedLabel,
    MtuMismatch,
    ControlWordMismatch,
    Released,
    RemoteAttachmentFault,
    RemoteCoreFault,
    RemoteNotForwarding,
}

/// A cause, and its sentence.
pub struct Down(pub PseudowireCause, pub String);

impl PseudowireCause {
    pub fn because(self, text: impl Display) -> Down {
        Down(self, text.to_string())
    }
}

/// Returns the first fault of this end that stops all frames.
pub fn local_fault(faults: &PseudowireFaults) -> Option<Down> {
    use PseudowireCause::*;
    let transport = faults.transport.as_ref().filter(|it| it.stops_frames());
    (faults.driver.as_ref().map(|it| DriverRefused.because(it)))
        .or_else(|| {
            faults
                .attachment
                .as_ref()
                .map(|it| AttachmentFault.because(it))
        })
        .or_else(|| transport.map(|it| NoLsp.because(it)))
}

/// Returns why the peer's Mapping cannot be used with our settings (RFC 8077 6.4 and 7.2).
pub fn mismatch(theirs: &PwMapping, ours: &Pseudowire, control_word: bool) -> Option<Down> {
    use PseudowireCause::*;
    let (label, mtu) = (theirs.label, ours.mtu);
    Some(match theirs.mtu {
        _ if label.is_reserved() => ReservedLabel.because(format_args!(
            "the peer has given the reserved label {label}"
        )),
        None => MtuMismatch.because(format_args!(
            "our MTU is {mtu}, and the peer has given none"
        )),
        Some(other) if other != mtu => {
            MtuMismatch.because(format_args!("our MTU is {mtu}, and the peer's is {other}"))
        }
        _ if theirs.fec.control_word != control_word => ControlWordMismatch
            .because("we do not use the control word, and the peer has not given it up"),
        _ => return None,
    })
}

/// Returns what the peer's status says is wrong at its end (RFC 4446 3.5).
pub fn remote_fault(status: PwStatus) -> Option<Down> {
    use PseudowireCause::*;
    let (cause, text) = match status {
        PwStatus::FORWARDING => return None,
        _ if status.has_any(PwStatus::AC_RECEIVE_FAULT | PwStatus::AC_TRANSMIT_FAULT) => {
            (RemoteAttachmentFault, "the far port is down")
        }
        _ if status.has_any(PwStatus::PSN_RECEIVE_FAULT | PwStatus::PSN_TRANSMIT_FAULT) => {
            (RemoteCoreFault, "the peer has no working LSP to us")
        }
        _ => (RemoteNotForwarding, "the peer does not forward"),
    };
    Some(cause.because(format_args!("{text} (its status is {status})")))
}

/// Returns what to say of a peer's Mapping that has the right ID and another type.
pub fn type_mismatch(ours: PwType, theirs: u16) -> Down {
    let theirs = PwType::from_repr(theirs).map_or(format!("{theirs:#06x}"), |it| it.to_string());
    PseudowireCause::TypeMismatch.because(format_args!(
        "our type is {ours}, and the peer's is {theirs}"
    ))
}
