//! Status codes (RFC 5036 3.9) and the Status TLV (3.4.6).

use std::fmt;

use bytes::{BufMut, BytesMut};

use super::error::Fault;
use super::tlv::{self, Tlv, take_u16, take_u32};

/// The 30 bits of Status Data. A code that we do not know is kept as it came.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StatusCode(u32);

macro_rules! status_codes {
    ($($constant:ident = $data:literal, $fatal:expr, $name:literal;)*) => {
        impl StatusCode {
            $(pub const $constant: Self = Self($data);)*

            /// Whether the RFC sends this code with the E bit. For a received Notification,
            /// [`Status::fatal`] decides.
            pub fn is_fatal(self) -> bool {
                match self {
                    $(Self::$constant => $fatal,)*
                    _ => false,
                }
            }

            /// Returns a name from a small fixed set, which is safe to use as a metric's label.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$constant => $name,)*
                    _ => UNKNOWN,
                }
            }
        }
    };
}

impl StatusCode {
    pub fn is_known(self) -> bool {
        self.name() != UNKNOWN
    }
}

const FATAL: bool = true;
const ADVISORY: bool = false;
const UNKNOWN: &str = "unknown";

status_codes! {
    SUCCESS = 0x00, ADVISORY, "success";
    BAD_LDP_IDENTIFIER = 0x01, FATAL, "bad-ldp-identifier";
    BAD_PROTOCOL_VERSION = 0x02, FATAL, "bad-protocol-version";
    BAD_PDU_LENGTH = 0x03, FATAL, "bad-pdu-length";
    UNKNOWN_MESSAGE_TYPE = 0x04, ADVISORY, "unknown-message-type";
    BAD_MESSAGE_LENGTH = 0x05, FATAL, "bad-message-length";
    UNKNOWN_TLV = 0x06, ADVISORY, "unknown-tlv";
    BAD_TLV_LENGTH = 0x07, FATAL, "bad-tlv-length";
    MALFORMED_TLV_VALUE = 0x08, FATAL, "malformed-tlv-value";
    HOLD_TIMER_EXPIRED = 0x09, FATAL, "hold-timer-expired";
    SHUTDOWN = 0x0A, FATAL, "shutdown";
    LOOP_DETECTED = 0x0B, ADVISORY, "loop-detected";
    UNKNOWN_FEC = 0x0C, ADVISORY, "unknown-fec";
    NO_ROUTE = 0x0D, ADVISORY, "no-route";
    NO_LABEL_RESOURCES = 0x0E, ADVISORY, "no-label-resources";
    LABEL_RESOURCES_AVAILABLE = 0x0F, ADVISORY, "label-resources-available";
    REJECTED_NO_HELLO = 0x10, FATAL, "rejected-no-hello";
    REJECTED_ADVERTISEMENT_MODE = 0x11, FATAL, "rejected-advertisement-mode";
    REJECTED_MAX_PDU_LENGTH = 0x12, FATAL, "rejected-max-pdu-length";
    REJECTED_LABEL_RANGE = 0x13, FATAL, "rejected-label-range";
    KEEPALIVE_TIMER_EXPIRED = 0x14, FATAL, "keepalive-timer-expired";
    LABEL_REQUEST_ABORTED = 0x15, ADVISORY, "label-request-aborted";
    MISSING_MESSAGE_PARAMETERS = 0x16, ADVISORY, "missing-message-parameters";
    UNSUPPORTED_ADDRESS_FAMILY = 0x17, ADVISORY, "unsupported-address-family";
    REJECTED_BAD_KEEPALIVE_TIME = 0x18, FATAL, "rejected-bad-keepalive-time";
    INTERNAL_ERROR = 0x19, FATAL, "internal-error";
    // RFC 8077 8.2.
    ILLEGAL_C_BIT = 0x24, ADVISORY, "illegal-c-bit";
    WRONG_C_BIT = 0x25, ADVISORY, "wrong-c-bit";
    PW_STATUS = 0x28, ADVISORY, "pw-status";
    GENERIC_MISCONFIGURATION = 0x2A, ADVISORY, "generic-misconfiguration";
    WITHDRAW_METHOD_UNSUPPORTED = 0x2B, ADVISORY, "withdraw-method-unsupported";
    // RFC 7552 10.
    TRANSPORT_CONNECTION_MISMATCH = 0x32, FATAL, "transport-connection-mismatch";
    DUAL_STACK_NONCOMPLIANCE = 0x33, FATAL, "dual-stack-noncompliance";
    // RFC 5561 8 and RFC 5919 4.
    UNSUPPORTED_CAPABILITY = 0x2E, ADVISORY, "unsupported-capability";
    END_OF_LIB = 0x2F, ADVISORY, "end-of-lib";
}

impl fmt::Display for StatusCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.name() {
            UNKNOWN => write!(f, "status {:#010x}", self.0),
            name => f.write_str(name),
        }
    }
}

impl fmt::Debug for StatusCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

const E_BIT: u32 = 1 << 31;
const F_BIT: u32 = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    pub code: StatusCode,
    /// The E bit.
    pub fatal: bool,
    /// The F bit.
    pub forward: bool,
    /// The ID of the peer's message that this status is about, or 0.
    pub message_id: u32,
    /// The type of that message, or 0.
    pub message_type: u16,
}

impl Status {
    pub fn new(code: StatusCode) -> Self {
        Self::about(code, 0, 0)
    }

    pub fn about(code: StatusCode, message_id: u32, message_type: u16) -> Self {
        Self {
            code,
            fatal: code.is_fatal(),
            forward: false,
            message_id,
            message_type,
        }
    }

    pub(super) fn decode(tlv: Tlv) -> Result<Self, Fault> {
        tlv.read(|value| {
            let word = take_u32(value)?;
            Some(Self {
                code: StatusCode(word & !(E_BIT | F_BIT)),
                fatal: word & E_BIT != 0,
                forward: word & F_BIT != 0,
                message_id: take_u32(value)?,
                message_type: take_u16(value)?,
            })
        })
    }

    /// `u_bit` is clear in a Notification, and set in any other message.
    pub(super) fn encode(self, out: &mut BytesMut, u_bit: u16) {
        let e_bit = if self.fatal { E_BIT } else { 0 };
        let f_bit = if self.forward { F_BIT } else { 0 };
        let tlv_f_bit = if self.forward { tlv::F_BIT } else { 0 };
        tlv::put_with(out, u_bit | tlv_f_bit | tlv::STATUS, |out| {
            out.put_u32(e_bit | f_bit | self.code.0);
            out.put_u32(self.message_id);
            out.put_u16(self.message_type);
        });
    }
}
