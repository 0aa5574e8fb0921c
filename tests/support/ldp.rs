//! LDP written and read by hand, so that tests share no code with what they test.

pub const HELLO: u16 = 0x0100;
pub const INITIALIZATION: u16 = 0x0200;
pub const KEEPALIVE: u16 = 0x0201;
pub const ADDRESS: u16 = 0x0300;
pub const MAPPING: u16 = 0x0400;
pub const REQUEST: u16 = 0x0401;
pub const WITHDRAW: u16 = 0x0402;
pub const RELEASE: u16 = 0x0403;

pub const FEC: u16 = 0x0100;
pub const ADDRESS_LIST: u16 = 0x0101;
pub const HOP_COUNT: u16 = 0x0103;
pub const GENERIC_LABEL: u16 = 0x0200;
pub const HELLO_PARAMETERS: u16 = 0x0400;
pub const IPV4_TRANSPORT_ADDRESS: u16 = 0x0401;
pub const SESSION_PARAMETERS: u16 = 0x0500;
pub const FT_SESSION: u16 = 0x8503;

pub fn tlv(code: u16, value: &[u8]) -> Vec<u8> {
    let length = u16::try_from(value.len()).unwrap();
    [&code.to_be_bytes()[..], &length.to_be_bytes(), value].concat()
}

/// Messages and PDUs are framed as TLVs are.
pub fn message(kind: u16, id: u32, parameters: &[u8]) -> Vec<u8> {
    tlv(kind, &[&id.to_be_bytes()[..], parameters].concat())
}

/// From the platform-wide label space of `lsr`.
pub fn pdu(lsr: [u8; 4], messages: &[u8]) -> Vec<u8> {
    tlv(1, &[&lsr[..], &[0, 0], messages].concat())
}

/// Messages or TLVs, each as its type and what follows its length.
pub fn split(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (&[a, b, c, d], rest) = bytes.split_first_chunk()?;
        let (value, rest) = rest.split_at(u16::from_be_bytes([c, d]).into());
        bytes = rest;
        Some((u16::from_be_bytes([a, b]), value))
    })
}
