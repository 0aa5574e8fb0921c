//! The five messages that distribute labels (RFC 5036 3.5.7 to 3.5.11).

use std::net::Ipv4Addr;

use bytes::BytesMut;

use super::error::Fault;
use super::tlv::{self, Tlv, take, take_u16, take_u32};
use super::{Attributes, Fec, FecElement, Label, Status, StatusCode, UNLIMITED_MTU, UnknownTlv};

/// The P bit of the Route Pinning TLV (RFC 3212 4.9).
const PINNED: u32 = 1 << 31;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mapping {
    pub fec: Fec,
    pub label: Label,
    /// The Message ID of the Label Request that this Mapping answers.
    pub request_id: Option<u32>,
    pub attributes: Attributes,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub fec: FecElement,
    pub attributes: Attributes,
    /// Asks a peer without a route to wait for one, and not to refuse (RFC 7032 5).
    pub queue: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Withdraw {
    pub fec: FecElement,
    /// `None` stands for every label of the FEC.
    pub label: Option<Label>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Release {
    pub fec: FecElement,
    /// `None` stands for every label of the FEC.
    pub label: Option<Label>,
    /// The reason for the Release, such as a loop that a Mapping showed (RFC 5036 3.4.5.1.2).
    pub status: Option<StatusCode>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abort {
    pub fec: FecElement,
    pub request_id: u32,
}

/// Every parameter that one of these messages can have.
#[derive(Default)]
struct Parameters {
    fec: Option<Fec>,
    label: Option<Label>,
    request_id: Option<u32>,
    status: Option<Status>,
    queue: bool,
    pinning: Option<u32>,
    hop_count: Option<u8>,
    mtu: Option<u16>,
    path_vector: Vec<Ipv4Addr>,
    forwarded: Vec<UnknownTlv>,
}

impl Parameters {
    #[inline(always)]
    fn decode(mut parameters: &[u8]) -> Result<Self, Fault> {
        let mut found = Self::default();
        while let Some(tlv) = Tlv::next(&mut parameters)? {
            found.add(tlv)?;
        }
        Ok(found)
    }

    #[inline]
    fn add(&mut self, tlv: Tlv) -> Result<(), Fault> {
        match tlv.code {
            tlv::FEC if self.fec.is_none() => self.fec = Some(Fec::decode(tlv.value)?),
            tlv::GENERIC_LABEL..=tlv::FRAME_RELAY_LABEL if self.label.is_none() => {
                self.label = Some(Label::decode(tlv)?);
            }
            tlv::LABEL_REQUEST_MESSAGE_ID if self.request_id.is_none() => {
                self.request_id = Some(tlv.read(take_u32)?);
            }
            tlv::STATUS if self.status.is_none() => self.status = Some(Status::decode(tlv)?),
            tlv::QUEUE_REQUEST => self.queue = true,
            // A malformed TLV pins nothing, and costs no session.
            tlv::ROUTE_PINNING if self.pinning.is_none() => self.pinning = tlv.read(take_u32).ok(),
            tlv::HOP_COUNT if self.hop_count.is_none() => {
                self.hop_count = Some(u8::from_be_bytes(tlv.read(take)?));
            }
            // The MTU TLV has the U bit, so a malformed one is ignored and the label is kept.
            tlv::MTU if self.mtu.is_none() => self.mtu = tlv.read(take_u16).ok(),
            tlv::PATH_VECTOR if self.path_vector.is_empty() => {
                self.path_vector = tlv.list::<4, _>()?
            }
            _ => self
                .forwarded
                .extend(tlv.unknown().filter(|tlv| tlv.forward)),
        }
        Ok(())
    }

    fn take_fec(&mut self) -> Result<Fec, Fault> {
        self.fec.take().ok_or(Fault::Missing(tlv::FEC))
    }

    fn into_attributes(self) -> Attributes {
        Attributes::new(self.hop_count, self.path_vector, self.forwarded)
            .with_mtu(self.mtu.unwrap_or(UNLIMITED_MTU))
    }
}

impl Mapping {
    pub(super) fn decode(parameters: &[u8]) -> Result<Self, Fault> {
        let mut found = Parameters::decode(parameters)?;
        Ok(Self {
            fec: found.take_fec()?.specific()?,
            label: found.label.ok_or(Fault::Missing(tlv::GENERIC_LABEL))?,
            request_id: found.request_id,
            attributes: found.into_attributes(),
        })
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        self.fec.encode(out);
        self.label.encode(out);
        if let Some(id) = self.request_id {
            tlv::put_u32(out, tlv::LABEL_REQUEST_MESSAGE_ID, id);
        }
        self.attributes.encode(out);
    }
}

impl Request {
    pub(super) fn decode(parameters: &[u8]) -> Result<Self, Fault> {
        let mut found = Parameters::decode(parameters)?;
        let pinned = found.pinning.is_some_and(|word| word & PINNED != 0);
        Ok(Self {
            fec: found.take_fec()?.requestable()?,
            queue: found.queue,
            attributes: found.into_attributes().with_pinned(pinned),
        })
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        self.fec.encode(out);
        let end_of_fec = out.len();
        self.attributes.encode(out);
        if self.queue {
            tlv::put(out, tlv::U_BIT | tlv::QUEUE_REQUEST, &[]);
        }
        // Wireshark 4.0 reads past a FEC TLV, and so calls a PDU malformed that ends in one. A
        // Request for a prefix therefore never ends there, but says that it is not pinned.
        let ends_in_prefix = out.len() == end_of_fec && self.fec.prefix().is_some();
        if self.attributes.is_pinned() || ends_in_prefix {
            // RFC 3212 leaves the U bit clear, but then a peer without CR-LDP would give no label.
            // The F bit is clear, since such a peer may merge the Request with unpinned ones.
            let word = if self.attributes.is_pinned() {
                PINNED
            } else {
                0
            };
            tlv::put_u32(out, tlv::U_BIT | tlv::ROUTE_PINNING, word);
        }
    }
}

impl Withdraw {
    pub(super) fn decode(parameters: &[u8]) -> Result<Self, Fault> {
        let mut found = Parameters::decode(parameters)?;
        Ok(Self {
            fec: found.take_fec()?.single()?,
            label: found.label,
        })
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        self.fec.encode(out);
        if let Some(label) = self.label {
            label.encode(out);
        }
    }
}

impl Release {
    pub(super) fn decode(parameters: &[u8]) -> Result<Self, Fault> {
        let mut found = Parameters::decode(parameters)?;
        Ok(Self {
            fec: found.take_fec()?.single()?,
            label: found.label,
            status: found.status.map(|status| status.code),
        })
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        self.fec.encode(out);
        if let Some(label) = self.label {
            label.encode(out);
        }
        if let Some(code) = self.status {
            Status::new(code).encode(out, tlv::U_BIT);
        }
    }
}

impl Abort {
    pub(super) fn decode(parameters: &[u8]) -> Result<Self, Fault> {
        let mut found = Parameters::decode(parameters)?;
        let missing = Fault::Missing(tlv::LABEL_REQUEST_MESSAGE_ID);
        Ok(Self {
            fec: found.take_fec()?.specific()?.single()?,
            request_id: found.request_id.ok_or(missing)?,
        })
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        self.fec.encode(out);
        tlv::put_u32(out, tlv::LABEL_REQUEST_MESSAGE_ID, self.request_id);
    }
}
