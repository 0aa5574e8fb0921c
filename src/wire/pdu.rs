//! Received PDUs (RFC 5036 3.1): finding them in a stream or a datagram, and their messages in
//! them.

use bytes::{Buf, Bytes, BytesMut};

use super::error::Fault;
use super::tlv::{take, take_u16};
use super::{DecodeError, LdpId, Message};

pub const VERSION: u16 = 1;

/// The longest PDU for Hellos, and for a session until it has negotiated its own limit.
pub const DEFAULT_MAX_PDU_LENGTH: u16 = 4096;

/// The length of an LDP Identifier and the shortest message (RFC 5036 3.5.1.2.1).
const MIN_PDU_LENGTH: u16 = 14;

/// The size of a PDU's version, length and LDP Identifier.
pub(super) const HEADER_SIZE: usize = 10;

/// A PDU, and an iterator that decodes its messages one by one.
///
/// An advisory error stands for one message that is to be ignored. A fatal error ends the
/// iteration.
#[derive(Clone, Debug)]
pub struct Pdu {
    pub sender: LdpId,
    messages: Bytes,
}

impl Pdu {
    /// Reads the PDU at the start of a datagram. Whatever follows it is taken for padding.
    pub fn from_datagram(datagram: &[u8]) -> Result<Self, DecodeError> {
        let (sender, size) = frame(datagram, DEFAULT_MAX_PDU_LENGTH)?.ok_or(Fault::Truncated)?;
        let messages = Bytes::copy_from_slice(&datagram[HEADER_SIZE..size]);
        Ok(Self { sender, messages })
    }
}

impl Iterator for Pdu {
    type Item = Result<Message, DecodeError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.messages.is_empty() {
            return None;
        }
        let mut rest = &self.messages[..];
        let message = Message::decode(&mut rest);
        if message.as_ref().is_err_and(DecodeError::is_fatal) {
            rest = &[];
        }
        self.messages.advance(self.messages.len() - rest.len());
        Some(message)
    }
}

/// Returns the sender and size of the first PDU in `input`, once all of it has arrived. A bad
/// header is refused at once, without waiting for the rest of the PDU.
fn frame(input: &[u8], max_length: u16) -> Result<Option<(LdpId, usize)>, Fault> {
    let mut header = input;
    let Some((version, length)) = take_u16(&mut header).zip(take_u16(&mut header)) else {
        return Ok(None);
    };
    if version != VERSION {
        return Err(Fault::Version(version));
    }
    if !(MIN_PDU_LENGTH..=max_length).contains(&length) {
        return Err(Fault::PduLength(length));
    }
    let size = 4 + usize::from(length);
    let sender = take(&mut header).filter(|_| input.len() >= size);
    Ok(sender.map(|sender| (LdpId::from_octets(sender), size)))
}

/// Cuts a session's stream into PDUs. Its errors are all fatal.
#[derive(Clone, Debug, smart_default::SmartDefault)]
pub struct PduDecoder {
    #[default(DEFAULT_MAX_PDU_LENGTH)]
    max_length: u16,
}

impl PduDecoder {
    /// Applies the negotiated Max PDU Length.
    pub fn set_max_length(&mut self, length: u16) {
        self.max_length = length;
    }

    /// Takes the first PDU from `input`, if all of it has arrived.
    pub fn next_pdu(&self, input: &mut BytesMut) -> Result<Option<Pdu>, DecodeError> {
        Ok(frame(input, self.max_length)?.map(|(sender, size)| {
            input.advance(HEADER_SIZE);
            let messages = input.split_to(size - HEADER_SIZE).freeze();
            Pdu { sender, messages }
        }))
    }
}
