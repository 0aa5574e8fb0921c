//! The filters that depend on the peer. A neighbor is looked up only if that can change the answer.

use std::net::Ipv4Addr;
use std::sync::Arc;

use super::peer::Peer;
use crate::config::{Config, Filter};
use crate::wire::Prefix;

#[derive(Clone)]
pub struct Filters {
    config: Arc<Config>,
    /// These two flags say nothing of a default route, which is always looked up.
    gives_all: bool,
    accepts_all: bool,
    requests_alike: bool,
}

impl Filters {
    pub fn new(config: Arc<Config>) -> Self {
        let (policy, neighbors) = (&config.policy, || config.neighbors.iter());
        let is_open = |filter: &Filter| config.families.iter().all(|each| filter.permits_all(each));
        Self {
            gives_all: is_open(&policy.allocate)
                && is_open(&policy.advertise)
                && neighbors().all(|each| each.advertise.iter().all(is_open)),
            accepts_all: is_open(&policy.accept)
                && neighbors().all(|each| each.accept.iter().all(is_open)),
            requests_alike: neighbors().all(|each| each.request.is_none()),
            config,
        }
    }

    /// Whether this peer may have a label of ours: its families (RFC 7552 7.2), `allocate` and
    /// `advertise` together.
    pub fn gives(&self, peer: &Peer, fec: Prefix) -> bool {
        let is_permitted =
            || self.config.policy.allocate.permits(fec) && self.config.advertises(peer.id.lsr, fec);
        // A reload that turns a family off gets here before it reaches the routes and the sessions.
        let is_carried = peer.families.has(fec.family()) && self.config.families.has(fec.family());
        is_carried && (self.gives_all && !fec.is_default() || is_permitted())
    }

    pub fn accepts(&self, lsr: Ipv4Addr, fec: Prefix) -> bool {
        self.accepts_all && !fec.is_default() || self.config.accepts(lsr, fec)
    }

    pub fn requests(&self, next_hop: Option<Ipv4Addr>, fec: Prefix) -> bool {
        match next_hop {
            Some(lsr) if !self.requests_alike => self.config.requests(lsr, fec),
            _ => self.config.policy.request.permits(fec),
        }
    }
}
