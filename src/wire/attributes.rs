//! What travels along an LSP with its Requests and Mappings: the Hop Count (RFC 5036 3.4.4), the
//! Path Vector (3.4.5), unknown TLVs that ask to be forwarded (3.3), the MTU (RFC 3988 2.4), and
//! Route Pinning (RFC 3212 4.9).

use std::net::Ipv4Addr;
use std::sync::Arc;

use bytes::BytesMut;

use super::tlv::{self, UnknownTlv};

/// The LSP MTU of an egress, and of a peer that signals none (RFC 3988 2.3).
pub const UNLIMITED_MTU: u16 = u16::MAX;

/// The attributes of one message, in one word that is cheap to clone. Most messages have no
/// attributes, and then nothing is allocated.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Attributes(Option<Arc<Present>>);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Present {
    hop_count: Option<u8>,
    mtu: Option<u16>,
    pinned: bool,
    path_vector: Vec<Ipv4Addr>,
    forwarded: Vec<UnknownTlv>,
}

impl Attributes {
    pub fn new(
        hop_count: Option<u8>,
        path_vector: Vec<Ipv4Addr>,
        forwarded: Vec<UnknownTlv>,
    ) -> Self {
        let any = hop_count.is_some() || !path_vector.is_empty() || !forwarded.is_empty();
        Self(any.then(|| {
            Arc::new(Present {
                hop_count,
                mtu: None,
                pinned: false,
                path_vector,
                forwarded,
            })
        }))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn with_mtu(mut self, mtu: u16) -> Self {
        if mtu != UNLIMITED_MTU {
            Arc::make_mut(self.0.get_or_insert_default()).mtu = Some(mtu);
        }
        self
    }

    /// Only a Request carries this attribute.
    pub fn with_pinned(mut self, pinned: bool) -> Self {
        if pinned {
            Arc::make_mut(self.0.get_or_insert_default()).pinned = true;
        }
        self
    }

    pub fn is_pinned(&self) -> bool {
        self.0.as_ref().is_some_and(|present| present.pinned)
    }

    pub fn mtu(&self) -> u16 {
        let mtu = self.0.as_ref().and_then(|present| present.mtu);
        mtu.unwrap_or(UNLIMITED_MTU)
    }

    /// `Some(0)` says that the count is unknown.
    pub fn hop_count(&self) -> Option<u8> {
        self.0.as_ref()?.hop_count
    }

    pub fn path_vector(&self) -> &[Ipv4Addr] {
        self.0.as_ref().map_or(&[], |present| &present.path_vector)
    }

    /// The unknown TLVs that came with the U and F bits set.
    pub fn forwarded(&self) -> &[UnknownTlv] {
        self.0.as_ref().map_or(&[], |present| &present.forwarded)
    }

    /// Returns a copy without the TLVs that have the F bit. The MTU TLV is one of them.
    pub(super) fn without_forwarded(&self) -> Self {
        Self::new(self.hop_count(), self.path_vector().to_vec(), Vec::new())
            .with_pinned(self.is_pinned())
    }

    #[inline]
    pub(super) fn encode(&self, out: &mut BytesMut) {
        if !self.is_empty() {
            self.encode_present(out);
        }
    }

    fn encode_present(&self, out: &mut BytesMut) {
        if let Some(count) = self.hop_count() {
            tlv::put(out, tlv::HOP_COUNT, &[count]);
        }
        if !self.path_vector().is_empty() {
            let octets = self.path_vector().iter().flat_map(Ipv4Addr::octets);
            tlv::put_with(out, tlv::PATH_VECTOR, |out| out.extend(octets));
        }
        if self.mtu() != UNLIMITED_MTU {
            let head = tlv::U_BIT | tlv::F_BIT | tlv::MTU;
            tlv::put(out, head, &self.mtu().to_be_bytes());
        }
        self.forwarded().iter().for_each(|tlv| tlv.encode(out));
    }
}
