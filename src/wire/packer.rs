//! Sent PDUs: numbering messages, and packing them into as few PDUs as the length limit allows.

use bytes::{BufMut, BytesMut};

use super::{
    Body, DEFAULT_MAX_PDU_LENGTH, LdpId, Mapping, Message, MessageType, Notification, Request,
    VERSION, message, pdu, tlv,
};

/// The smallest Max PDU Length that a session can negotiate (RFC 5036 3.5.3).
const LEAST_MAX_PDU_LENGTH: u16 = 256;

/// The packer's Message IDs stay below this. Higher IDs are for callers that choose their own.
const ID_LIMIT: u32 = 1 << 31;

/// Writes the PDUs of one sender.
///
/// The limit is applied to the whole PDU. That is four octets stricter than RFC 5036 3.1, and so
/// also suits a peer that counts the version and the length.
#[derive(Clone, Debug)]
pub struct Packer {
    sender: LdpId,
    max_size: usize,
    last_id: u32,
}

/// A message that no PDU of this session can hold. Nothing of it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a {} message does not fit in a PDU of {max_size} octets", message_type.name())]
pub struct TooLong {
    message_type: MessageType,
    max_size: usize,
}

impl Packer {
    pub fn new(sender: LdpId) -> Self {
        Self {
            sender,
            max_size: DEFAULT_MAX_PDU_LENGTH.into(),
            last_id: 0,
        }
    }

    /// Applies the negotiated Max PDU Length.
    pub fn set_max_length(&mut self, length: u16) {
        self.max_size = length.max(LEAST_MAX_PDU_LENGTH).into();
    }

    /// Begins to append to `out`. The messages of one batch share PDUs.
    pub fn batch<'a>(&'a mut self, out: &'a mut BytesMut) -> Batch<'a> {
        Batch {
            packer: self,
            out,
            open: None,
        }
    }
}

/// Messages that share PDUs. After every push the buffer ends with a whole PDU, so a batch needs no
/// closing call.
pub struct Batch<'a> {
    packer: &'a mut Packer,
    out: &'a mut BytesMut,
    /// The offset of the PDU that may take more messages.
    open: Option<usize>,
}

impl Batch<'_> {
    /// Appends a message, and returns the number of messages that it was sent as.
    ///
    /// A message that is too long for a PDU of its own is shortened. An address list is spread over
    /// several messages, and a Mapping is sent once for each of its FEC elements. A Mapping or
    /// Request also loses the unknown TLVs that it forwards, and a Notification loses its details.
    /// A Path Vector is never cut, since that would hide loops. A message that still does not fit
    /// is refused.
    pub fn push(&mut self, message: &Message) -> Result<usize, TooLong> {
        if self.append(message.id, &message.body) {
            return Ok(1);
        }
        let max_size = self.packer.max_size;
        let room = max_size - pdu::HEADER_SIZE - message::HEADER_SIZE;
        let parts = shorten(&message.body, room);
        // The parts get PDUs of their own, so that all can be taken back if one fails.
        let (start, open) = (self.out.len(), self.open.take());
        let ids = std::iter::once(message.id).chain(std::iter::repeat(0));
        let mut numbered = ids.zip(&parts);
        if numbered.all(|(id, part)| self.append(id, part)) {
            return Ok(parts.len());
        }
        self.out.truncate(start);
        self.open = open;
        Err(TooLong {
            message_type: message.body.message_type(),
            max_size,
        })
    }

    /// Adds the message to the open PDU or else to a new one, if it fits in either.
    fn append(&mut self, id: u32, body: &Body) -> bool {
        let next_id = self.packer.last_id % (ID_LIMIT - 1) + 1;
        let numbered = if id == 0 { next_id } else { id };
        let fits = self
            .open
            .is_some_and(|pdu| self.append_to(pdu, numbered, body))
            || self.append_to_new(numbered, body);
        if fits && id == 0 {
            self.packer.last_id = next_id;
        }
        fits
    }

    /// Writes the message, and removes it again if the PDU has become too long. That wastes one
    /// encoding for each PDU, but needs no separate code to compute sizes.
    fn append_to(&mut self, pdu: usize, id: u32, body: &Body) -> bool {
        let start = self.out.len();
        body.encode(id, self.out);
        let fits = self.out.len() - pdu <= self.packer.max_size;
        if fits {
            tlv::set_length(self.out, pdu);
        } else {
            self.out.truncate(start);
        }
        fits
    }

    fn append_to_new(&mut self, id: u32, body: &Body) -> bool {
        let pdu = self.out.len();
        self.out.put_u16(VERSION);
        self.out.put_u16(0);
        self.out.put_slice(&self.packer.sender.octets());
        let fits = self.append_to(pdu, id, body);
        if fits {
            self.open = Some(pdu);
        } else {
            self.out.truncate(pdu);
        }
        fits
    }
}

/// Returns the shortest messages that carry the essential parts of `body`, each with at most `room`
/// octets of parameters if possible.
fn shorten(body: &Body, room: usize) -> Vec<Body> {
    match body {
        Body::Address(list) => list.split(room).into_iter().map(Body::Address).collect(),
        Body::AddressWithdraw(list) => list
            .split(room)
            .into_iter()
            .map(Body::AddressWithdraw)
            .collect(),
        Body::Mapping(mapping) => {
            let attributes = mapping.attributes.without_forwarded();
            let alone = |fec| {
                Body::Mapping(Mapping {
                    fec,
                    attributes: attributes.clone(),
                    ..*mapping
                })
            };
            mapping.fec.iter().map(Into::into).map(alone).collect()
        }
        Body::Request(request) => {
            let attributes = request.attributes.without_forwarded();
            vec![Body::Request(Request {
                attributes,
                ..*request
            })]
        }
        Body::Notification(notification) => vec![Body::Notification(Notification {
            details: None,
            ..*notification
        })],
        Body::Pseudowire(message) => message.split(room),
        other => vec![other.clone()],
    }
}
