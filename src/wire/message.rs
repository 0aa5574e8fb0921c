//! Messages: their types, and the header that all share (RFC 5036 3.5).

use std::fmt;

use bytes::{BufMut, Bytes, BytesMut};

use super::error::Fault;
use super::pseudowire::PWID;
use super::tlv::{self, U_BIT, take_u16, take_u32};
use super::{
    Abort, AddressList, Announcement, DecodeError, FecElement, Hello, Initialization, Mapping,
    Notification, PwMessage, Release, Request, Status, StatusCode, Withdraw,
};

/// The size of a message's type, length and Message ID.
pub(super) const HEADER_SIZE: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The Message ID. If it is 0, the packer assigns one.
    pub id: u32,
    pub body: Body,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    Notification(Notification),
    Hello(Hello),
    Initialization(Box<Initialization>),
    KeepAlive,
    Capability(Announcement),
    Address(AddressList),
    AddressWithdraw(AddressList),
    Mapping(Mapping),
    Request(Request),
    Withdraw(Withdraw),
    Release(Release),
    Abort(Abort),
    /// A message of one of the types above whose FEC is a pseudowire.
    Pseudowire(Box<PwMessage>),
    Unknown(UnknownMessage),
}

/// A message that we do not interpret, be it unassigned, vendor-private or experimental.
///
/// Its U bit is always set. An unknown message without the U bit is an error, and lsrd sends none
/// (RFC 5036 3.6.1.2).
#[derive(Clone, PartialEq, Eq)]
pub struct UnknownMessage {
    /// The 15-bit type.
    pub code: u16,
    /// The parameters, which start with the Vendor ID or Experiment ID if the type has one.
    pub parameters: Bytes,
}

impl fmt::Debug for UnknownMessage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        tlv::describe_unknown(f, self.code, &self.parameters)
    }
}

macro_rules! message_types {
    ($($variant:ident = $code:literal, $name:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum MessageType {
            $($variant,)*
            Unknown(u16),
        }

        impl MessageType {
            pub fn from_code(code: u16) -> Self {
                match code {
                    $($code => Self::$variant,)*
                    _ => Self::Unknown(code),
                }
            }

            pub fn code(self) -> u16 {
                match self {
                    $(Self::$variant => $code,)*
                    Self::Unknown(code) => code,
                }
            }

            /// Returns a name from a small fixed set, which is safe to use as a metric's label.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Unknown(_) => "unknown",
                }
            }
        }

        impl Body {
            pub fn message_type(&self) -> MessageType {
                match self {
                    $(Self::$variant { .. } => MessageType::$variant,)*
                    Self::Pseudowire(message) => message.message_type(),
                    Self::Unknown(message) => MessageType::Unknown(message.code),
                }
            }
        }
    };
}

// RFC 5036 3.7 and RFC 5561 4.
message_types! {
    Notification = 0x0001, "notification";
    Hello = 0x0100, "hello";
    Initialization = 0x0200, "initialization";
    KeepAlive = 0x0201, "keepalive";
    Capability = 0x0202, "capability";
    Address = 0x0300, "address";
    AddressWithdraw = 0x0301, "address-withdraw";
    Mapping = 0x0400, "label-mapping";
    Request = 0x0401, "label-request";
    Withdraw = 0x0402, "label-withdraw";
    Release = 0x0403, "label-release";
    Abort = 0x0404, "label-abort-request";
}

/// Makes a message whose ID the packer assigns.
impl From<Body> for Message {
    fn from(body: Body) -> Self {
        Self { id: 0, body }
    }
}

impl Message {
    /// Takes a message from the front of `input`. The message is consumed even after an advisory
    /// error.
    pub(super) fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let (head, length) = take_u16(input)
            .zip(take_u16(input))
            .ok_or(Fault::MessageLength)?;
        let id = take_u32(&mut { *input })
            .filter(|_| length >= 4)
            .unwrap_or(0);
        let parameters = input
            .split_off(..usize::from(length))
            .and_then(|value| value.get(4..));
        parameters
            .ok_or(Fault::MessageLength)
            .and_then(|parameters| Body::decode(head, parameters))
            .map(|body| Self { id, body })
            .map_err(|fault| fault.in_message(id, head & !U_BIT, parameters.unwrap_or_default()))
    }
}

impl Body {
    /// Returns the IP FEC that a label message names. Of a Mapping's elements it returns the first.
    pub fn fec(&self) -> Option<FecElement> {
        match self {
            Self::Mapping(mapping) => mapping.fec.iter().next(),
            Self::Request(Request { fec, .. })
            | Self::Withdraw(Withdraw { fec, .. })
            | Self::Release(Release { fec, .. })
            | Self::Abort(Abort { fec, .. }) => Some(*fec),
            _ => None,
        }
    }

    /// Returns the status code, if this is a Notification.
    pub fn notified_code(&self) -> Option<StatusCode> {
        match self {
            Self::Notification(notification) => Some(notification.status.code),
            Self::Pseudowire(message) if let PwMessage::Status(..) = **message => {
                Some(StatusCode::PW_STATUS)
            }
            _ => None,
        }
    }

    fn decode(head: u16, parameters: &[u8]) -> Result<Self, Fault> {
        use MessageType as Type;
        let kind = Type::from_code(head & !U_BIT);
        let pseudowire = || PwMessage::decode(kind, parameters).map(Self::from);
        let body = match kind {
            Type::Notification => Notification::decode(parameters).map(|notification| {
                let Status { code, fatal, .. } = notification.status;
                let is_pw_status = code == StatusCode::PW_STATUS && !fatal;
                // A PW Status that cannot be read is not answered with another Notification.
                let status = is_pw_status.then(pseudowire).and_then(Result::ok);
                status.unwrap_or(Self::Notification(notification))
            }),
            Type::Hello => Hello::decode(parameters).map(Self::Hello),
            Type::Initialization => Initialization::decode(parameters)
                .map(Box::new)
                .map(Self::Initialization),
            Type::KeepAlive => tlv::skip_all(parameters).map(|()| Self::KeepAlive),
            Type::Capability => Announcement::decode(parameters).map(Self::Capability),
            Type::Address => AddressList::decode(parameters).map(Self::Address),
            Type::AddressWithdraw if tlv::copy_of(parameters, tlv::MAC_LIST, 0).is_some() => {
                pseudowire()
            }
            Type::AddressWithdraw => AddressList::decode(parameters).map(Self::AddressWithdraw),
            Type::Mapping => Mapping::decode(parameters).map(Self::Mapping),
            Type::Request => Request::decode(parameters).map(Self::Request),
            Type::Withdraw => Withdraw::decode(parameters).map(Self::Withdraw),
            Type::Release => Release::decode(parameters).map(Self::Release),
            Type::Abort => Abort::decode(parameters).map(Self::Abort),
            Type::Unknown(code) if head & U_BIT == 0 => Err(Fault::UnknownMessage(code)),
            Type::Unknown(code) => Ok(Self::Unknown(UnknownMessage {
                code,
                parameters: Bytes::copy_from_slice(parameters),
            })),
        };
        // A label message is read as a prefix's first, so that prefixes pay nothing for the choice.
        body.or_else(|fault| match fault {
            Fault::UnknownFec(PWID) => pseudowire(),
            other => Err(other),
        })
    }

    /// Appends a whole message.
    pub(super) fn encode(&self, id: u32, out: &mut BytesMut) {
        let head = match self.message_type() {
            MessageType::Unknown(code) => U_BIT | code,
            known => known.code(),
        };
        tlv::put_with(out, head, |out| {
            out.put_u32(id);
            match self {
                Self::Notification(notification) => notification.encode(out),
                Self::Hello(hello) => hello.encode(out),
                Self::Initialization(initialization) => initialization.encode(out),
                Self::KeepAlive => {}
                Self::Capability(announcement) => announcement.encode(out),
                Self::Address(list) | Self::AddressWithdraw(list) => list.encode(out),
                Self::Mapping(mapping) => mapping.encode(out),
                Self::Request(request) => request.encode(out),
                Self::Withdraw(withdraw) => withdraw.encode(out),
                Self::Release(release) => release.encode(out),
                Self::Abort(abort) => abort.encode(out),
                Self::Pseudowire(message) => message.encode(out),
                Self::Unknown(message) => out.put_slice(&message.parameters),
            }
        });
    }
}
