//! LDP's wire format (RFC 5036 3): typed values, and their bytes in both directions. No I/O.
//!
//! [`PduDecoder`] cuts a stream into [`Pdu`]s, each of which yields its [`Message`]s; a [`Packer`]
//! does the reverse. No input makes either panic. Any fault in the input becomes a [`DecodeError`],
//! which has the Notification to send in reply.
//!
//! Decoding is lenient where the meaning is plain. Parameters may come in any order, the first of
//! two TLVs of one type counts, and a known TLV in a message that has no use for it is skipped.

mod address;
mod attributes;
mod capability;
mod distribution;
pub mod echo;
mod error;
mod family;
mod fec;
mod hello;
mod id;
mod initialization;
mod label;
mod label_set;
mod message;
mod notification;
mod packer;
mod pdu;
mod prefix;
mod pseudowire;
mod restart;
mod status;
#[cfg(test)]
mod tests;
mod tlv;

pub use address::{AddressList, put_address};
pub use attributes::{Attributes, UNLIMITED_MTU};
pub use capability::{Announcement, Capabilities, Capability};
pub use distribution::{Abort, Mapping, Release, Request, Withdraw};
pub use error::{DecodeError, ParseError};
pub use family::{Families, Family};
pub use fec::{Fec, FecElement};
pub use hello::{Hello, Preference, PreferenceForm};
pub use id::{LdpId, Lsr};
pub use initialization::{Advertisement, CircuitParameters, Initialization};
pub use label::{DlciLength, LABEL_SIZE, Label, LabelKind, LabelValue};
pub use label_set::{LabelSet, Parity};
#[cfg(test)]
pub use message::UnknownMessage;
pub use message::{Body, Message, MessageType};
pub use notification::Notification;
pub use packer::{Packer, TooLong};
pub use pdu::{DEFAULT_MAX_PDU_LENGTH, Pdu, PduDecoder, VERSION};
pub use prefix::{Ipv4Prefix, Prefix};
pub use pseudowire::{
    MacAddress, PwElement, PwFec, PwKey, PwMapping, PwMessage, PwStatus, PwType, PwUnbinding,
};
pub use restart::RestartTimers;
pub use status::{Status, StatusCode};
pub use tlv::UnknownTlv;
