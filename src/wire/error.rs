//! What can be wrong with a peer's bytes, or with a user's text.

use bytes::Bytes;

use super::{Notification, Status, StatusCode, tlv};

/// A fault in received bytes. If the fault is advisory, only its message is lost.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{fault}")]
pub struct DecodeError {
    fault: Fault,
    message_id: u32,
    message_type: u16,
    /// The TLV at fault, if the Notification must return it to the peer.
    offender: Option<Bytes>,
}

impl DecodeError {
    /// Returns the status to send to the peer. It names the offending message, if that is known.
    pub fn status(&self) -> Status {
        Status::about(self.fault.code(), self.message_id, self.message_type)
    }

    /// Returns a Notification with the status and the offending TLV (RFC 5561 3 and 8).
    pub fn notification(&self) -> Notification {
        let mut notification = Notification::from(self.status());
        if let Some(offender) = &self.offender {
            notification.details.get_or_insert_default().returned_tlvs = Some(offender.clone());
        }
        notification
    }

    pub fn is_fatal(&self) -> bool {
        self.fault.code().is_fatal()
    }
}

impl From<Fault> for DecodeError {
    fn from(fault: Fault) -> Self {
        fault.in_message(0, 0, &[])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Fault {
    #[error("protocol version {0} is not supported")]
    Version(u16),
    #[error("a PDU length of {0} is out of bounds")]
    PduLength(u16),
    #[error("the datagram ends before its PDU does")]
    Truncated,
    #[error("a message is too short, or overruns its PDU")]
    MessageLength,
    #[error("message type {0:#06x} is unknown")]
    UnknownMessage(u16),
    #[error("a TLV overruns its message")]
    TlvLength,
    #[error("TLV type {0:#06x} is unknown")]
    UnknownTlv(u16),
    #[error("capability {0:#06x} is required, and not supported")]
    UnsupportedCapability(u16),
    #[error("capability {0:#06x} comes twice")]
    RepeatedCapability(u16),
    #[error("the value of TLV {0:#06x} is malformed")]
    Malformed(u16),
    #[error("mandatory TLV {0:#06x} is missing")]
    Missing(u16),
    #[error("FEC element type {0:#04x} is not supported in this message")]
    UnknownFec(u8),
    #[error("address family {0} is not supported")]
    AddressFamily(u16),
}

impl Fault {
    pub fn in_message(self, message_id: u32, message_type: u16, parameters: &[u8]) -> DecodeError {
        let offender = match self {
            Self::UnknownTlv(code) | Self::UnsupportedCapability(code) => {
                tlv::copy_of(parameters, code, 0)
            }
            Self::RepeatedCapability(code) => tlv::copy_of(parameters, code, 1),
            _ => None,
        };
        DecodeError {
            fault: self,
            message_id,
            message_type,
            offender,
        }
    }

    /// Returns the status code (RFC 5036 3.5.1.2.1, 3.5.1.2.2 and 3.4.1.1; RFC 5561 3 and 6).
    fn code(self) -> StatusCode {
        match self {
            Self::Version(_) => StatusCode::BAD_PROTOCOL_VERSION,
            Self::PduLength(_) | Self::Truncated => StatusCode::BAD_PDU_LENGTH,
            Self::MessageLength => StatusCode::BAD_MESSAGE_LENGTH,
            Self::UnknownMessage(_) => StatusCode::UNKNOWN_MESSAGE_TYPE,
            Self::TlvLength => StatusCode::BAD_TLV_LENGTH,
            Self::UnknownTlv(_) => StatusCode::UNKNOWN_TLV,
            Self::UnsupportedCapability(_) => StatusCode::UNSUPPORTED_CAPABILITY,
            Self::Malformed(_) | Self::RepeatedCapability(_) => StatusCode::MALFORMED_TLV_VALUE,
            Self::Missing(_) => StatusCode::MISSING_MESSAGE_PARAMETERS,
            Self::UnknownFec(_) => StatusCode::UNKNOWN_FEC,
            Self::AddressFamily(_) => StatusCode::UNSUPPORTED_ADDRESS_FAMILY,
        }
    }
}

/// Text that cannot be parsed as the wanted value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("{0:?} is not an LDP identifier, such as 192.0.2.1:0")]
    LdpId(String),
    #[error("{0:?} is not an LSR Id, such as 192.0.2.1")]
    Lsr(String),
    #[error("{0:?} is not a prefix, such as 192.0.2.0/24")]
    Prefix(String),
    #[error("{0} has bits set beyond its length; write {network}", network = .0.trunc())]
    HostBits(ipnet::IpNet),
}
