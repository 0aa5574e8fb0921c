//! The peers that name a FEC by the Host Address element of RFC 3036 3.4.1. Our replies to such a
//! peer use the same element.

use crate::lsp::services::{Peers, SessionId};
use crate::wire::{FecElement, Prefix};

/// The side of an LSP on which a peer is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Upstream,
    Downstream,
}

#[derive(Default, PartialEq)]
pub struct HostAddressPeers(Vec<(SessionId, Direction)>);

impl HostAddressPeers {
    pub fn contains(&self, peer: (SessionId, Direction)) -> bool {
        self.0.contains(&peer)
    }

    /// Returns the element by which this peer last named `fec`.
    #[inline]
    pub fn element(&self, fec: Prefix, peer: (SessionId, Direction)) -> FecElement {
        match self.contains(peer) {
            true => FecElement::HostAddress(fec.net().addr()),
            false => fec.into(),
        }
    }

    pub fn note(&mut self, peer: (SessionId, Direction), element: FecElement) {
        self.0.retain(|other| *other != peer);
        (self.0).extend(matches!(element, FecElement::HostAddress(_)).then_some(peer));
    }

    pub fn forget_lost(&mut self, peers: &Peers) {
        self.0.retain(|&(session, _)| !peers.is_lost(session));
    }
}
