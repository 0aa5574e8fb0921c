//! A next hop of a route, together with the LDP peer that owns it.

use std::net::Ipv4Addr;
use std::sync::Arc;

use crate::lsp::services::{Epoch, SessionId};
use crate::net::NextHop;
use crate::wire::Advertisement;

#[derive(Debug, PartialEq, Eq)]
pub struct PeerHop {
    pub session: SessionId,
    pub lsr: Ipv4Addr,
    pub advertisement: Advertisement,
    pub next_hop: Arc<NextHop>,
    pub link_mtu: u16,
    /// The route's own `mtu`. Plain IP would obey it, so the LSP does too.
    pub route_mtu: u16,
    /// The epoch in which the links of any upstream peer last changed. A new value makes the hop
    /// compare unequal, so each on-demand LSP works out again which MTU its peer must be told.
    pub inbound_epoch: Epoch,
}

impl PeerHop {
    pub fn is_unsolicited(&self) -> bool {
        self.advertisement == Advertisement::Unsolicited
    }
}
