//! What travels along an LSP with its Requests and Mappings: the Hop Count (RFC 5036 3.4.4), the
//! Path Vector (3.4.5), and unknown TLVs that ask to be forwarded (3.3).

use std::net::Ipv4Addr;
use std::sync::Arc;

use bytes::BytesMut;

use super::tlv::{self, UnknownTlv};

/// One word, cheap to clone. Most messages have no attributes, and then nothing is allocated.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Attributes(Option<Arc<Present>>);

#[derive(Debug, PartialEq, Eq, Hash)]
struct Present {
    hop_count: Option<u8>,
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
                path_vector,
                forwarded,
            })
        }))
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

    pub(super) fn without_forwarded(&self) -> Self {
        Self::new(self.hop_count(), self.path_vector().to_vec(), Vec::new())
    }

    pub(super) fn encode(&self, out: &mut BytesMut) {
        if let Some(count) = self.hop_count() {
            tlv::put(out, tlv::HOP_COUNT, &[count]);
        }
        if !self.path_vector().is_empty() {
            let octets = self.path_vector().iter().flat_map(Ipv4Addr::octets);
            tlv::put_with(out, tlv::PATH_VECTOR, |out| out.extend(octets));
        }
        self.forwarded().iter().for_each(|tlv| tlv.encode(out));
    }
}
