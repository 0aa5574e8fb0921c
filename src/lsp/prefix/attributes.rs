//! Hop counts and path vectors: checking those that arrive and preparing those that leave
//! (RFC 5036 2.8, A.2.6 to A.2.8; RFC 3035 8 and 11).

use std::net::Ipv4Addr;

use super::peer_hop::PeerHop;
use crate::config::{Config, Merge};
use crate::lsp::services::Peer;
use crate::switch::{Forwarding, Out, hop_mtu};
use crate::wire::{Attributes, Label, LabelKind, UNLIMITED_MTU, UnknownTlv};

/// The hop count that stands for "unknown" (RFC 5036 3.4.4).
const UNKNOWN: u8 = 0;

/// The most octets of a PDU with one Mapping or Request, besides the LSR Ids of its path vector.
const PDU_WITHOUT_PATH: usize = 67;
/// The most octets of unknown TLVs that are passed on. Each peer gets a copy for each FEC.
const MOST_FORWARDED: usize = 256;
const TLV_HEADER: usize = 4;

/// The downstream part of an LSP: where packets go, and what the next hop said of the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Path {
    pub forwarding: Forwarding,
    pub attributes: Attributes,
}

impl Path {
    pub fn local() -> Self {
        Self {
            forwarding: Forwarding::Local,
            attributes: Attributes::default(),
        }
    }

    pub fn via(hop: &PeerHop, label: Label, attributes: &Attributes) -> Self {
        Self {
            forwarding: Forwarding::from_iter([out(hop, label, attributes)]),
            attributes: attributes.clone(),
        }
    }

    pub fn is_local(&self) -> bool {
        matches!(self.forwarding, Forwarding::Local)
    }

    pub fn leads_nowhere(&self) -> bool {
        matches!(self.forwarding, Forwarding::Nowhere)
    }

    fn is_on_circuits(&self) -> bool {
        let mut outs = self.forwarding.outs();
        outs.any(|out| out.label.kind() != LabelKind::Generic)
    }
}

/// Returns the part of an entry that sends to `hop` with `label`.
#[inline(always)]
pub fn out<'a>(hop: &'a PeerHop, label: Label, attributes: &Attributes) -> Out<'a> {
    let hops = attributes
        .hop_count()
        .filter(|_| label.kind() != LabelKind::Generic);
    let mtu = Some(attributes.mtu().min(hop.route_mtu));
    let mtu = mtu.filter(|&mtu| mtu < hop_mtu(hop.link_mtu, label));
    Out {
        next_hop: &hop.next_hop,
        label,
        hops: hops.unwrap_or(UNKNOWN),
        mtu: mtu.unwrap_or(UNLIMITED_MTU),
    }
}

/// Joins equal-cost next hops into one entry. A route has one MTU for all its next hops. So if any
/// LSP is narrower than its first link, all get the smallest MTU (RFC 3988 2.3).
#[inline(always)]
pub fn equal_cost<'a>(ways: impl Iterator<Item = (&'a PeerHop, Out<'a>)> + Clone) -> Forwarding {
    let mut mtu = UNLIMITED_MTU;
    if ways.clone().any(|(_, out)| out.mtu != UNLIMITED_MTU) {
        for (hop, out) in ways.clone() {
            mtu = mtu.min(out.mtu).min(hop_mtu(hop.link_mtu, out.label));
        }
    }
    ways.map(|(_, out)| Out { mtu, ..out }).collect()
}

/// Returns a path's length by its hop count. Of equal-cost paths, the longest is advertised.
pub fn length(attributes: &Attributes) -> u16 {
    match attributes.hop_count() {
        None => 0,
        Some(UNKNOWN) => u16::MAX,
        Some(count) => count.into(),
    }
}

/// Returns as many of the unknown TLVs to forward as there is room for.
fn forwarded(received: &Attributes) -> Vec<UnknownTlv> {
    let mut room = MOST_FORWARDED;
    let fits = |tlv: &&UnknownTlv| {
        let left = room.checked_sub(TLV_HEADER + tlv.value.len());
        left.inspect(|&left| room = left).is_some()
    };
    received.forwarded().iter().filter(fits).cloned().collect()
}

fn is_on_circuit(peer: Option<&Peer>) -> bool {
    peer.is_some_and(|peer| peer.space != 0)
}

/// The error for a message that has passed this LSR before, or has exceeded `max-hops`.
#[derive(Debug, PartialEq, Eq)]
pub struct Loop;

pub struct LoopRules {
    lsr: Ipv4Addr,
    detect: bool,
    merges: bool,
    max_hops: u8,
}

impl LoopRules {
    pub fn new(config: &Config) -> Self {
        Self {
            lsr: config.router_id,
            detect: config.labels.loop_detection,
            merges: config.labels.merge != Merge::No,
            max_hops: config.labels.max_hops,
        }
    }

    /// Follows RFC 5036 steps CRa.1 to CRa.4, except that a path vector counts even without a hop count (2.8.1).
    pub fn check(&self, received: &Attributes) -> Result<(), Loop> {
        let path = received.path_vector();
        let looped = received.hop_count() > Some(self.max_hops)
            || path.len() > self.max_hops.into()
            || path.contains(&self.lsr);
        if looped { Err(Loop) } else { Ok(()) }
    }

    /// Prepares the attributes of a Request (RFC 5036 A.2.7). `received` is None at the ingress.
    /// A `pinned` LSP is never merged, so its Request starts a path vector at any LSR.
    pub fn for_request(
        &self,
        received: Option<&Attributes>,
        pinned: bool,
        to: Option<&Peer>,
    ) -> Result<Attributes, Loop> {
        let onto_circuit = is_on_circuit(to);
        let forwarded = received.map_or(Vec::new(), forwarded);
        let hop_count = match received.map(Attributes::hop_count) {
            Some(Some(count)) => self.one_more(count)?,
            // The edge of an ATM or Frame Relay domain starts the count (RFC 3035 8.1).
            _ if onto_circuit => 1,
            None if self.detect => 1,
            Some(None) if self.detect => UNKNOWN,
            _ => return Ok(Attributes::new(None, Vec::new(), forwarded).with_pinned(pinned)),
        };
        let path = received.map_or(&[][..], Attributes::path_vector);
        let path = match self.detect && (!path.is_empty() || !self.merges || pinned) {
            true => self.extended(path, to)?,
            false => Vec::new(),
        };
        Ok(Attributes::new(Some(hop_count), path, forwarded).with_pinned(pinned))
    }

    /// Prepares the attributes of a Mapping (RFC 5036 A.2.8). With loop detection a transit LSR
    /// always sends a path vector, as 2.8.2 allows. So the result depends on `path` alone, and
    /// upstream needs a new Mapping exactly when the result changes.
    #[inline]
    pub fn for_mapping(&self, path: &Path, to: Option<&Peer>) -> Result<Attributes, Loop> {
        match self.detect || is_on_circuit(to) || !path.attributes.is_empty() {
            true => self.with_one_more_hop(path, to),
            false => Ok(Attributes::default()), // PMpA.4
        }
    }

    fn with_one_more_hop(&self, path: &Path, to: Option<&Peer>) -> Result<Attributes, Loop> {
        let onto_circuit = is_on_circuit(to);
        let received = &path.attributes;
        let from_frames = path.forwarding.is_labelled() && !path.is_on_circuits();
        let hop_count = match received.hop_count() {
            None if !self.detect && !onto_circuit => None, // PMpA.4
            _ if path.is_local() => Some(1),               // PMpA.6
            _ if onto_circuit && from_frames => Some(1),   // PMpA.9
            count => Some(self.one_more(count.unwrap_or(UNKNOWN))?),
        };
        if hop_count.is_none() && received.forwarded().is_empty() {
            return Ok(Attributes::default());
        }
        let vector = match self.detect && !path.is_local() {
            true => self.extended(received.path_vector(), to)?,
            false => Vec::new(),
        };
        Ok(Attributes::new(hop_count, vector, forwarded(received))) // PMpA.3
    }

    fn one_more(&self, count: u8) -> Result<u8, Loop> {
        match count {
            UNKNOWN => Ok(UNKNOWN),
            count if count < self.max_hops => Ok(count + 1),
            _ => Err(Loop),
        }
    }

    /// A path vector may not be shortened, so a vector that does not fit the peer's PDUs counts as
    /// a loop.
    fn extended(&self, path: &[Ipv4Addr], to: Option<&Peer>) -> Result<Vec<Ipv4Addr>, Loop> {
        let size = PDU_WITHOUT_PATH + size_of_val(path) + size_of::<Ipv4Addr>();
        let fits = to.is_none_or(|peer| size <= peer.max_pdu_length.into());
        match fits && path.len() < self.max_hops.into() {
            true => Ok([&[self.lsr], path].concat()),
            false => Err(Loop),
        }
    }
}
