//! The Notification message (RFC 5036 3.5.1).

use bytes::{Bytes, BytesMut};

use super::error::Fault;
use super::tlv::{self, Tlv, take_u32};
use super::{Family, Fec, FecElement, Status, StatusCode};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    pub status: Status,
    /// The Label Request that a Label Request Aborted is about (RFC 5036 3.5.9.1).
    pub request_id: Option<u32>,
    /// The family that an End-of-LIB is about (RFC 5919 4). Any other FEC is ignored, so that a
    /// Notification is not answered with another Notification.
    pub wildcard: Option<Family>,
    pub details: Option<Box<Details>>,
}

/// The optional parameters that any Notification may have. They are rare.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Details {
    pub extended_status: Option<u32>,
    pub returned_pdu: Option<Bytes>,
    pub returned_message: Option<Bytes>,
    pub returned_tlvs: Option<Bytes>,
}

impl From<Status> for Notification {
    fn from(status: Status) -> Self {
        Self {
            status,
            request_id: None,
            wildcard: None,
            details: None,
        }
    }
}

impl Notification {
    pub fn end_of_lib(family: Family) -> Self {
        Self {
            wildcard: Some(family),
            ..Status::new(StatusCode::END_OF_LIB).into()
        }
    }

    /// The family whose advertisement has ended, if this is an End-of-LIB.
    pub fn ended_family(&self) -> Option<Family> {
        (self.wildcard).filter(|_| self.status.code == StatusCode::END_OF_LIB)
    }

    pub(super) fn decode(mut parameters: &[u8]) -> Result<Self, Fault> {
        let (mut status, mut request_id, mut details) = (None, None, Details::default());
        let mut wildcard = None;
        while let Some(tlv) = Tlv::next(&mut parameters)? {
            let copy = || Bytes::copy_from_slice(tlv.value);
            match tlv.code {
                tlv::STATUS => _ = status.get_or_insert(Status::decode(tlv)?),
                tlv::LABEL_REQUEST_MESSAGE_ID => _ = request_id.get_or_insert(tlv.read(take_u32)?),
                tlv::EXTENDED_STATUS => {
                    _ = details.extended_status.get_or_insert(tlv.read(take_u32)?)
                }
                tlv::RETURNED_PDU => _ = details.returned_pdu.get_or_insert_with(copy),
                tlv::RETURNED_MESSAGE => _ = details.returned_message.get_or_insert_with(copy),
                tlv::RETURNED_TLVS => _ = details.returned_tlvs.get_or_insert_with(copy),
                tlv::FEC => {
                    if let Ok(FecElement::TypedWildcard(family)) =
                        Fec::decode(tlv.value).and_then(Fec::single)
                    {
                        wildcard.get_or_insert(family);
                    }
                }
                _ => {}
            }
        }
        Ok(Self {
            status: status.ok_or(Fault::Missing(tlv::STATUS))?,
            request_id,
            wildcard,
            details: (details != Details::default()).then(|| Box::new(details)),
        })
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        self.status.encode(out, 0);
        if let Some(id) = self.request_id {
            tlv::put_u32(out, tlv::LABEL_REQUEST_MESSAGE_ID, id);
        }
        if let Some(family) = self.wildcard {
            FecElement::TypedWildcard(family).encode(out);
        }
        let Some(details) = &self.details else { return };
        if let Some(code) = details.extended_status {
            tlv::put_u32(out, tlv::EXTENDED_STATUS, code);
        }
        if let Some(pdu) = &details.returned_pdu {
            tlv::put(out, tlv::RETURNED_PDU, pdu);
        }
        if let Some(message) = &details.returned_message {
            tlv::put(out, tlv::RETURNED_MESSAGE, message);
        }
        if let Some(tlvs) = &details.returned_tlvs {
            tlv::put(out, tlv::U_BIT | tlv::RETURNED_TLVS, tlvs);
        }
    }
}
