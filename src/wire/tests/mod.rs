//! Helpers that the wire format's tests share.

mod capabilities;
mod errors;
mod packing;
mod properties;
mod pseudowires;
mod values;
mod vectors;

use std::net::Ipv4Addr;

use bytes::BytesMut;

use super::notification::Details;
use super::*;

const SENDER: LdpId = LdpId {
    lsr: Ipv4Addr::new(192, 0, 2, 1),
    space: 0,
};

/// Spaces are for the reader.
fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text
        .chars()
        .filter(|c| !c.is_whitespace())
        .map(|c| c.to_digit(16).unwrap() as u8)
        .collect();
    digits
        .chunks(2)
        .map(|pair| pair[0] << 4 | pair[1])
        .collect()
}

fn framed(head: u16, parts: &[&[u8]]) -> Vec<u8> {
    let value = parts.concat();
    [
        &head.to_be_bytes(),
        &(value.len() as u16).to_be_bytes(),
        &value[..],
    ]
    .concat()
}

/// A PDU from `SENDER`.
fn pdu(messages: &[u8]) -> Vec<u8> {
    framed(1, &[&hex("c0000201 0000"), messages])
}

/// A message with ID 7.
fn message(head: u16, parameters: &str) -> Vec<u8> {
    framed(head, &[&hex("00000007"), &hex(parameters)])
}

fn decode(messages: &[u8]) -> Vec<Result<Message, DecodeError>> {
    Pdu::from_datagram(&pdu(messages)).unwrap().collect()
}

fn pack(max_length: u16, messages: &[Message]) -> BytesMut {
    let (mut packer, mut out) = (Packer::new(SENDER), BytesMut::new());
    packer.set_max_length(max_length);
    let mut batch = packer.batch(&mut out);
    for message in messages {
        batch.push(message).unwrap();
    }
    out
}

/// The messages of each PDU of a stream, no PDU of which may be larger than `max_size`.
fn unpack(max_size: u16, mut stream: BytesMut) -> Vec<Vec<Message>> {
    let mut decoder = PduDecoder::default();
    decoder.set_max_length(max_size - 4);
    let pdus = std::iter::from_fn(|| decoder.next_pdu(&mut stream).unwrap());
    let pdus = pdus.map(|pdu| pdu.map(Result::unwrap).collect()).collect();
    assert!(stream.is_empty(), "the stream ends within a PDU");
    pdus
}

fn prefix(text: &str) -> Prefix {
    text.parse().unwrap()
}

fn fec(text: &str) -> FecElement {
    prefix(text).into()
}

fn generic(value: u32) -> Label {
    Label::generic(value).unwrap()
}

fn mapping(fec: impl Into<Fec>, label: Label) -> Mapping {
    Mapping {
        fec: fec.into(),
        label,
        request_id: None,
        attributes: Attributes::default(),
    }
}

fn unknown_tlv(code: u16, forward: bool, value: &str) -> UnknownTlv {
    UnknownTlv {
        code,
        forward,
        value: hex(value).into(),
    }
}
