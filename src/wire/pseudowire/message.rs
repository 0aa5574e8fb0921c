//! The messages that signal a pseudowire (RFC 8077 6), and MAC withdrawal (RFC 4762 6.2).

use std::fmt;

use bytes::BytesMut;

use super::{PWID, PwElement, PwFec, PwStatus};
use crate::wire::error::Fault;
use crate::wire::tlv::{self, Tlv, U_BIT, take_u32};
use crate::wire::{AddressList, Body, Label, MessageType, Status, StatusCode};

/// The octets of a MAC withdrawal's parameters that are not MAC addresses: an empty Address List, a
/// FEC TLV, and the head of the MAC List.
const MAC_WITHDRAW_OVERHEAD: usize = 6 + 16 + 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PwMessage {
    Mapping(PwMapping),
    Request(PwElement),
    Withdraw(PwUnbinding),
    Release(PwUnbinding),
    /// A Notification of the sender's faults (RFC 8077 6.3.2).
    Status(PwElement, PwStatus),
    /// An Address Withdraw for a VPLS. An empty list withdraws every address that was not learned
    /// from the sender (RFC 4762 6.2.2).
    MacWithdraw(PwFec, Vec<MacAddress>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PwMapping {
    pub fec: PwFec,
    pub mtu: Option<u16>,
    pub label: Label,
    /// None if the sender signals its faults by withdrawing the label (RFC 8077 6.3.3).
    pub status: Option<PwStatus>,
    /// The Message ID of the Label Request that this Mapping answers.
    pub request_id: Option<u32>,
}

/// The parameters of a Withdraw or a Release.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PwUnbinding {
    pub fec: PwElement,
    /// None stands for every label of the FEC.
    pub label: Option<Label>,
    pub reason: Option<StatusCode>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacAddress(pub [u8; 6]);

impl From<[u8; 6]> for MacAddress {
    fn from(octets: [u8; 6]) -> Self {
        Self(octets)
    }
}

impl fmt::Debug for MacAddress {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

/// Every parameter that one of these messages can have.
#[derive(Default)]
struct Parameters {
    fec: Option<(PwElement, Option<u16>)>,
    label: Option<Label>,
    request_id: Option<u32>,
    reason: Option<StatusCode>,
    status: Option<PwStatus>,
    addresses: Option<Vec<MacAddress>>,
}

impl Parameters {
    fn decode(mut parameters: &[u8]) -> Result<Self, Fault> {
        let mut found = Self::default();
        while let Some(tlv) = Tlv::next(&mut parameters)? {
            match tlv.code {
                tlv::FEC => _ = found.fec.get_or_insert(PwElement::decode(tlv.value)?),
                // A pseudowire takes no other kind of label (RFC 8077 6).
                tlv::GENERIC_LABEL => _ = found.label.get_or_insert(Label::decode(tlv)?),
                tlv::LABEL_REQUEST_MESSAGE_ID => {
                    found.request_id.get_or_insert(tlv.read(take_u32)?);
                }
                tlv::STATUS => _ = found.reason.get_or_insert(Status::decode(tlv)?.code),
                tlv::PW_STATUS => _ = found.status.get_or_insert(PwStatus(tlv.read(take_u32)?)),
                tlv::MAC_LIST => _ = found.addresses.get_or_insert(tlv.list::<6, _>()?),
                _ => {}
            }
        }
        Ok(found)
    }
}

impl PwMessage {
    pub fn message_type(&self) -> MessageType {
        match self {
            Self::Mapping(_) => MessageType::Mapping,
            Self::Request(_) => MessageType::Request,
            Self::Withdraw(_) => MessageType::Withdraw,
            Self::Release(_) => MessageType::Release,
            Self::Status(..) => MessageType::Notification,
            Self::MacWithdraw(..) => MessageType::AddressWithdraw,
        }
    }

    /// Returns the pseudowires that the message is about.
    pub fn element(&self) -> PwElement {
        match *self {
            Self::Mapping(PwMapping { fec, .. }) | Self::MacWithdraw(fec, _) => PwElement::One(fec),
            Self::Withdraw(PwUnbinding { fec, .. }) | Self::Release(PwUnbinding { fec, .. }) => fec,
            Self::Request(fec) | Self::Status(fec, _) => fec,
        }
    }

    pub(in crate::wire) fn decode(kind: MessageType, parameters: &[u8]) -> Result<Self, Fault> {
        let found = Parameters::decode(parameters)?;
        let (fec, mtu) = found.fec.ok_or(Fault::Missing(tlv::FEC))?;
        let Parameters { label, reason, .. } = found;
        let fec = match (kind, fec, found.request_id) {
            // FRR 8.4 leaves the PW ID out of the Mapping with which it answers a Request.
            (MessageType::Mapping, PwElement::Group { pw_type, group }, Some(_)) => {
                let (control_word, id) = (false, PwFec::NO_ID);
                PwElement::One(PwFec {
                    control_word,
                    pw_type,
                    group,
                    id,
                })
            }
            _ => fec,
        };
        Ok(match (kind, fec) {
            (MessageType::Mapping, PwElement::One(fec)) => Self::Mapping(PwMapping {
                fec,
                mtu,
                label: label.ok_or(Fault::Missing(tlv::GENERIC_LABEL))?,
                status: found.status,
                request_id: found.request_id,
            }),
            (MessageType::Request, PwElement::One(_) | PwElement::TypedWildcard(_)) => {
                Self::Request(fec)
            }
            (MessageType::Withdraw, _) => Self::Withdraw(PwUnbinding { fec, label, reason }),
            (MessageType::Release, _) => Self::Release(PwUnbinding { fec, label, reason }),
            (MessageType::Notification, _) => {
                Self::Status(fec, found.status.ok_or(Fault::Missing(tlv::PW_STATUS))?)
            }
            (MessageType::AddressWithdraw, PwElement::One(fec)) => {
                Self::MacWithdraw(fec, found.addresses.ok_or(Fault::Missing(tlv::MAC_LIST))?)
            }
            _ => return Err(Fault::UnknownFec(PWID)),
        })
    }

    pub(in crate::wire) fn encode(&self, out: &mut BytesMut) {
        let put_status = |out: &mut BytesMut, status: PwStatus| {
            tlv::put_u32(out, U_BIT | tlv::PW_STATUS, status.0);
        };
        match *self {
            Self::Mapping(mapping) => {
                self.element().encode(mapping.mtu, out);
                mapping.label.encode(out);
                if let Some(id) = mapping.request_id {
                    tlv::put_u32(out, tlv::LABEL_REQUEST_MESSAGE_ID, id);
                }
                if let Some(status) = mapping.status {
                    put_status(out, status);
                }
            }
            Self::Request(fec) => fec.encode(None, out),
            Self::Withdraw(unbinding) | Self::Release(unbinding) => {
                unbinding.fec.encode(None, out);
                if let Some(label) = unbinding.label {
                    label.encode(out);
                }
                if let Some(code) = unbinding.reason {
                    Status::new(code).encode(out, U_BIT);
                }
            }
            Self::Status(fec, status) => {
                Status::new(StatusCode::PW_STATUS).encode(out, 0);
                put_status(out, status);
                fec.encode(None, out);
            }
            Self::MacWithdraw(_, ref addresses) => {
                // Every Address Withdraw must have an Address List (RFC 5036 3.5.6).
                AddressList::V4(Vec::new()).encode(out);
                self.element().encode(None, out);
                tlv::put_with(out, U_BIT | tlv::MAC_LIST, |out| {
                    out.extend(addresses.iter().flat_map(|address| address.0));
                });
            }
        }
    }

    /// Spreads a list of MAC addresses over messages of at most `room` octets of parameters each.
    pub(in crate::wire) fn split(&self, room: usize) -> Vec<Body> {
        match self {
            Self::MacWithdraw(fec, addresses) => addresses
                .chunks((room - MAC_WITHDRAW_OVERHEAD) / size_of::<MacAddress>())
                .map(|part| Self::MacWithdraw(*fec, part.into()).into())
                .collect(),
            other => vec![other.clone().into()],
        }
    }
}

impl From<PwMessage> for Body {
    fn from(message: PwMessage) -> Self {
        Self::Pseudowire(Box::new(message))
    }
}
