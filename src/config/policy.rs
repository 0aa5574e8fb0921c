//! `[policy]`: which FECs get labels, and whose labels are used.

use std::net::Ipv4Addr;

use serde_json::{Value, json};

use super::effective::Shown;
use super::{Config, Field, Filter, Result};
use crate::wire::Prefix;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// FECs that get a local label.
    pub allocate: Filter,
    /// FECs whose local label a peer is given.
    pub advertise: Filter,
    /// FECs for which a peer's label is used.
    pub accept: Filter,
    /// Routed FECs that this LSR asks on-demand peers for by itself.
    pub request: Filter,
    /// Routed FECs whose LSPs end here.
    pub proxy_egress: Filter,
}

impl Policy {
    pub(super) fn read(section: &Field) -> Result<Self> {
        let [allocate, advertise, accept, request, proxy_egress] =
            section.fields(["allocate", "advertise", "accept", "request", "proxy-egress"])?;
        Ok(Self {
            allocate: allocate.or(Filter::any_but_default_routes(), Filter::read)?,
            advertise: advertise.or(Filter::any(), Filter::read)?,
            accept: accept.or(Filter::any(), Filter::read)?,
            request: Filter::read(&request)?,
            proxy_egress: Filter::read(&proxy_egress)?,
        })
    }
}

/// The filters that a neighbor's entry may override.
impl Config {
    pub fn advertises(&self, lsr_id: Ipv4Addr, fec: Prefix) -> bool {
        let own = self
            .neighbor(lsr_id)
            .and_then(|neighbor| neighbor.advertise.as_ref());
        own.unwrap_or(&self.policy.advertise).permits(fec)
    }

    pub fn accepts(&self, lsr_id: Ipv4Addr, fec: Prefix) -> bool {
        let own = self
            .neighbor(lsr_id)
            .and_then(|neighbor| neighbor.accept.as_ref());
        own.unwrap_or(&self.policy.accept).permits(fec)
    }

    pub fn requests(&self, lsr_id: Ipv4Addr, fec: Prefix) -> bool {
        let own = self
            .neighbor(lsr_id)
            .and_then(|neighbor| neighbor.request.as_ref());
        own.unwrap_or(&self.policy.request).permits(fec)
    }
}

impl Shown for Policy {
    fn shown(&self) -> Value {
        let Self {
            allocate,
            advertise,
            accept,
            request,
            proxy_egress,
        } = self;
        json!({
            "allocate": allocate.shown(),
            "advertise": advertise.shown(),
            "accept": accept.shown(),
            "request": request.shown(),
            "proxy-egress": proxy_egress.shown(),
        })
    }
}
