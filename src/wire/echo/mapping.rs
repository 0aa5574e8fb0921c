//! How a packet should reach the next router (RFC 8029 3.4, A.2), and how it reached this one
//! (3.7).

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::tlvs::{Fault, OPTIONAL, counted, put, split, take_address};
use super::{ReturnCode, StackEntry};
use crate::wire::{Family, Label, put_address};

const MULTIPATH: u16 = 1;
const LABEL_STACK: u16 = 2;
const FEC_STACK_CHANGE: u16 = 3;
/// The I flag.
const WANTS_RECEIVED: u8 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mapping {
    pub form: Form,
    pub mtu: u16,
    pub downstream: Endpoint,
    /// Asks for the Interface and Label Stack TLV.
    pub wants_received: bool,
    /// The return code and its subcode. The old form has no room for them.
    pub code: (ReturnCode, u8),
    pub multipath: Option<Multipath>,
    /// The labels from the top of the stack, including any implicit null.
    pub labels: Vec<(Label, Protocol)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The deprecated Downstream Mapping, which is all that routers of RFC 4379 know.
    Old,
    Detailed,
}

/// A router, and one of its interfaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub address: IpAddr,
    pub interface: Attachment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attachment {
    /// The interface's address, in the same family as the router's address.
    Numbered(IpAddr),
    Unnumbered(u32),
}

/// The destinations or labels that take this path. The default value names none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Multipath {
    pub kind: u8,
    pub information: Vec<u8>,
}

impl Multipath {
    const MASKED_ADDRESSES: u8 = 8;
    const MASKED_LABELS: u8 = 9;

    /// Whether the information names no destination. A mask follows its base address or label
    /// (3.4.1.1.1).
    pub fn is_empty(&self, family: Family) -> bool {
        let base = match self.kind {
            Self::MASKED_ADDRESSES => family.address_size(),
            Self::MASKED_LABELS => 4,
            _ => 0,
        };
        self.information.iter().skip(base).all(|&octet| octet == 0)
    }
}

/// The protocol that distributed a label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protocol(pub u8);

impl Protocol {
    pub const UNKNOWN: Self = Self(0);
    pub const LDP: Self = Self(3);
}

/// The Interface and Label Stack TLV.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Received {
    pub at: Endpoint,
    pub stack: Vec<StackEntry>,
}

impl Mapping {
    pub fn new(form: Form, mtu: u16, downstream: Endpoint, labels: Vec<(Label, Protocol)>) -> Self {
        Self {
            form,
            mtu,
            downstream,
            wants_received: false,
            code: Default::default(),
            multipath: None,
            labels,
        }
    }

    pub(super) fn decode(form: Form, mut value: &[u8]) -> Result<Self, Fault> {
        let (mtu, kind) = (value.try_get_u16()?, value.try_get_u8()?);
        let flags = value.try_get_u8()?;
        let mut mapping = Self::new(form, mtu, Endpoint::take(&mut value, kind)?, Vec::new());
        mapping.wants_received = flags & WANTS_RECEIVED != 0;
        let (first, second) = (value.try_get_u8()?, value.try_get_u8()?);
        let length = value.try_get_u16()?.into();
        let (counted, rest) = value.split_at_checked(length).ok_or(Fault::Malformed)?;
        if form == Form::Old {
            let (kind, information) = (first, counted.to_vec());
            mapping.multipath = (kind != 0).then_some(Multipath { kind, information });
            mapping.labels = take_labels(rest)?;
            return Ok(mapping);
        }
        mapping.code = (ReturnCode(first), second);
        for (code, value) in split(counted)? {
            match code {
                MULTIPATH => mapping.multipath = Some(Multipath::decode(value)?),
                LABEL_STACK => mapping.labels = take_labels(value)?,
                FEC_STACK_CHANGE | OPTIONAL.. => {}
                _ => return Err(Fault::Unknown),
            }
        }
        Ok(mapping)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u16(self.mtu);
        out.push(self.downstream.kind());
        out.push(u8::from(self.wants_received) * WANTS_RECEIVED);
        self.downstream.encode(out);
        if self.form == Form::Old {
            let Multipath { kind, information } = self.multipath.clone().unwrap_or_default();
            out.extend([kind, 0]);
            counted(out, |out| out.extend(information));
            return self.put_labels(out);
        }
        out.extend([self.code.0.0, self.code.1]);
        counted(out, |out| {
            if !self.labels.is_empty() {
                put(out, LABEL_STACK, |out| self.put_labels(out));
            }
            if let Some(multipath) = &self.multipath {
                put(out, MULTIPATH, |out| multipath.encode(out));
            }
        });
    }

    fn put_labels(&self, out: &mut Vec<u8>) {
        for (index, &(label, protocol)) in self.labels.iter().enumerate() {
            out.put_u32(StackEntry::new(label, index + 1 == self.labels.len(), protocol.0).0);
        }
    }
}

impl Multipath {
    fn decode(mut value: &[u8]) -> Result<Self, Fault> {
        let (kind, length) = (value.try_get_u8()?, usize::from(value.try_get_u16()?));
        let information = value.get(1..=length).ok_or(Fault::Malformed)?.into();
        Ok(Self { kind, information })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.kind);
        out.put_u16(self.information.len() as u16);
        out.push(0);
        out.extend(&self.information);
    }
}

impl Endpoint {
    /// Returns the endpoint whose router and interface both have this address.
    pub fn numbered(address: IpAddr) -> Self {
        let interface = Attachment::Numbered(address);
        Self { address, interface }
    }

    /// Returns an endpoint for one of the special addresses that name no particular router.
    pub fn unnumbered(address: IpAddr) -> Self {
        let interface = Attachment::Unnumbered(0);
        Self { address, interface }
    }

    fn take(bytes: &mut &[u8], kind: u8) -> Result<Self, Fault> {
        let family = match kind {
            1 | 2 => Family::Ipv4,
            3 | 4 => Family::Ipv6,
            _ => return Err(Fault::Unknown),
        };
        let address = take_address(bytes, family)?;
        let interface = match kind {
            1 | 3 => Attachment::Numbered(take_address(bytes, family)?),
            _ => Attachment::Unnumbered(bytes.try_get_u32()?),
        };
        Ok(Self { address, interface })
    }

    /// The Address Type.
    fn kind(self) -> u8 {
        match (self.address, self.interface) {
            (IpAddr::V4(_), Attachment::Numbered(_)) => 1,
            (IpAddr::V4(_), Attachment::Unnumbered(_)) => 2,
            (IpAddr::V6(_), Attachment::Numbered(_)) => 3,
            (IpAddr::V6(_), Attachment::Unnumbered(_)) => 4,
        }
    }

    fn encode(self, out: &mut Vec<u8>) {
        put_address(out, self.address);
        match self.interface {
            Attachment::Numbered(address) => put_address(out, address),
            Attachment::Unnumbered(index) => out.put_u32(index),
        }
    }
}

impl Received {
    pub(super) fn decode(mut value: &[u8]) -> Result<Self, Fault> {
        let [kind, ..] = value.try_get_u32()?.to_be_bytes();
        let at = Endpoint::take(&mut value, kind)?;
        let stack = StackEntry::all(value).ok_or(Fault::Malformed)?;
        Ok(Self { at, stack })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend([self.at.kind(), 0, 0, 0]);
        self.at.encode(out);
        self.stack.iter().for_each(|entry| out.put_u32(entry.0));
    }
}

/// Reads a list of labels. Each has its protocol in the field where a packet has the TTL.
fn take_labels(bytes: &[u8]) -> Result<Vec<(Label, Protocol)>, Fault> {
    let entries = StackEntry::all(bytes).ok_or(Fault::Malformed)?.into_iter();
    Ok(entries.map(|e| (e.label(), Protocol(e.ttl()))).collect())
}
