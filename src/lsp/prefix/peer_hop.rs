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
    /// The `mtu` that the route itself has. Plain IP would keep to it, and so the LSP does.
    pub route_mtu: u16,
    /// When the links of some upstream peer last changed. The hop then compares unequal, so that
    /// each on-demand LSP works out again which MTU its peer must be told.
    pub inbound_epoch: Epoch,
}

impl PeerHop {
    pub fn is_unsolicited(&self) -> bool {
        self.advertisement == Advertisement::Unsolicited
    }
}
