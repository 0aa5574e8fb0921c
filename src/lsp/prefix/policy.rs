//! What the configuration says about the labels of prefixes: modes, filters and loop detection.

use std::net::Ipv4Addr;
use std::sync::Arc;

use super::attributes::{Loop, LoopRules, Path};
use crate::config::{Config, Control, Egress, Filter, Merge, Retention};
use crate::lsp::services::{Peer, Peers};
use crate::wire::{Advertisement, Attributes, Label, Prefix};

#[derive(getset::CopyGetters, getset::Getters)]
pub struct Policy {
    #[getset(get = "pub")]
    config: Arc<Config>,
    pub loops: LoopRules,
    #[getset(get_copy = "pub")]
    proposes_unsolicited: bool,
    /// The next three flags save looking up the neighbor where that cannot change the answer. The
    /// first two do not cover a default route, for which the filters are always consulted.
    gives_all: bool,
    accepts_all: bool,
    has_one_request_filter: bool,
}

impl Policy {
    pub fn new(config: Arc<Config>) -> Self {
        let (policy, neighbors) = (&config.policy, || config.neighbors.iter());
        let is_open = |filter: &Filter| config.families.iter().all(|each| filter.permits_all(each));
        let modes = config.interfaces.iter().map(|each| each.advertisement);
        Self {
            loops: LoopRules::new(&config),
            proposes_unsolicited: (modes.chain([config.labels.advertisement]))
                .any(|mode| mode == Advertisement::Unsolicited),
            gives_all: is_open(&policy.allocate)
                && is_open(&policy.advertise)
                && neighbors().all(|each| each.advertise.iter().all(is_open)),
            accepts_all: is_open(&policy.accept)
                && neighbors().all(|each| each.accept.iter().all(is_open)),
            has_one_request_filter: neighbors().all(|each| each.request.is_none()),
            config,
        }
    }

    pub fn merges(&self) -> bool {
        self.config.labels.merge != Merge::No
    }

    pub fn is_conservative(&self) -> bool {
        self.config.labels.retention == Retention::Conservative
    }

    pub fn is_ordered(&self) -> bool {
        self.config.labels.control == Control::Ordered
    }

    /// Whether this peer may have our label for `fec`. Its session must carry the family
    /// (RFC 7552 7.2), its labelled packets must be able to reach us, and the filters must agree.
    #[inline]
    pub fn gives(&self, peer: &Peer, fec: Prefix, peers: &Peers) -> bool {
        let is_permitted =
            || self.config.policy.allocate.permits(fec) && self.config.advertises(peer.id.lsr, fec);
        // A reload that turns a family off gets here before it reaches the routes and the sessions.
        let is_carried = peer.families.has(fec.family()) && self.config.families.has(fec.family());
        is_carried
            && peers.devices().obstacle_from(peer, fec.family()).is_none()
            && (self.gives_all && !fec.is_default() || is_permitted())
    }

    pub fn accepts(&self, lsr: Ipv4Addr, fec: Prefix) -> bool {
        self.accepts_all && !fec.is_default() || self.config.accepts(lsr, fec)
    }

    pub fn requests(&self, next_hop: Option<Ipv4Addr>, fec: Prefix) -> bool {
        match next_hop {
            Some(lsr) if !self.has_one_request_filter => self.config.requests(lsr, fec),
            _ => self.config.policy.request.permits(fec),
        }
    }

    /// Returns the reserved label that an egress gives in this label space, if it gives one.
    pub fn null_label(&self, space: u16, fec: Prefix) -> Option<Label> {
        match self.config.labels.egress {
            _ if space != 0 => None,
            Egress::ImplicitNull => Some(Label::IMPLICIT_NULL),
            Egress::ExplicitNull if fec.is_ipv4() => Some(Label::IPV4_EXPLICIT_NULL),
            Egress::ExplicitNull => Some(Label::IPV6_EXPLICIT_NULL),
            Egress::Label => None,
        }
    }

    /// Returns the attributes of a Mapping to this peer, for an LSP that continues by `path`.
    #[inline]
    pub fn attributes(
        &self,
        path: &Path,
        to: Option<&Peer>,
        peers: &Peers,
    ) -> Result<Attributes, Loop> {
        let attributes = self.loops.for_mapping(path, to)?;
        let mtu = to.and_then(|peer| peers.devices().mtu_to_signal(&path.forwarding, peer));
        Ok(match mtu {
            Some(mtu) => attributes.with_mtu(mtu),
            None => attributes,
        })
    }
}
