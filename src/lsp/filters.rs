//! The filters that depend on the peer. A neighbor is looked up only if that can change the answer.

use std::net::Ipv4Addr;
use std::sync::Arc;

use crate::config::Config;
use crate::wire::Prefix;

#[derive(Clone)]
pub struct Filters {
    config: Arc<Config>,
    gives_all: bool,
    accepts_all: bool,
    requests_alike: bool,
}

impl Filters {
    pub fn new(config: Arc<Config>) -> Self {
        let (policy, neighbors) = (&config.policy, || config.neighbors.iter());
        Self {
            gives_all: policy.allocate.permits_all_ipv4()
                && policy.advertise.permits_all_ipv4()
                && neighbors().all(|each| each.advertise.permits_all_ipv4()),
            accepts_all: policy.accept.permits_all_ipv4()
                && neighbors().all(|each| each.accept.permits_all_ipv4()),
            requests_alike: neighbors().all(|each| each.request == policy.request),
            config,
        }
    }

    /// Whether this LSR may have a label of ours: `allocate` and `advertise` together.
    pub fn gives(&self, lsr: Ipv4Addr, fec: Prefix) -> bool {
        self.gives_all
            || self.config.policy.allocate.permits(fec) && self.config.advertises(lsr, fec)
    }

    pub fn accepts(&self, lsr: Ipv4Addr, fec: Prefix) -> bool {
        self.accepts_all || self.config.accepts(lsr, fec)
    }

    pub fn requests(&self, next_hop: Option<Ipv4Addr>, fec: Prefix) -> bool {
        match next_hop {
            Some(lsr) if !self.requests_alike => self.config.requests(lsr, fec),
            _ => self.config.policy.request.permits(fec),
        }
    }
}
