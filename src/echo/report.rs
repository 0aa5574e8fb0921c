//! The results that a ping or traceroute streams to its reader.

use std::net::IpAddr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::verdict::is_unknown;
use crate::switch::Out;
use crate::wire::echo::{Header, MAX_DEPTH, Mapping, ReturnCode};
use crate::wire::{Family, Label, Prefix};

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Report {
    Start(Start),
    Probe(Probe),
    End,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Start {
    pub fec: Prefix,
    /// Where replies are sent.
    pub source: IpAddr,
    /// The next hops of the LSP at this router.
    pub downstream: Vec<Downstream>,
}

/// One request of a ping, or one hop of a traceroute.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Probe {
    pub sequence: u32,
    pub ttl: u8,
    /// How the request left this router. In a traceroute, how it should have reached its hop, if
    /// known.
    pub via: Option<Downstream>,
    /// The reply, which is absent if it did not come in time.
    pub reply: Option<Reply>,
    /// Why the request was not sent.
    pub error: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Reply {
    pub from: IpAddr,
    pub rtt_seconds: f64,
    /// The return code (RFC 8029 3.1). 3 is the egress, and 8 a router in transit.
    pub code: u8,
    pub subcode: u8,
    /// The code in words.
    pub text: String,
    /// The next hops of the LSP at the replying router.
    pub downstream: Vec<Downstream>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Downstream {
    pub address: IpAddr,
    /// The labels, from the top of the stack.
    pub labels: Vec<Label>,
}

/// The largest number of branches that are kept of one reply, which may name thousands.
const MAX_BRANCHES: usize = 64;

impl Reply {
    pub(super) fn new(from: IpAddr, rtt: Duration, header: &Header, mappings: &[Mapping]) -> Self {
        // If each branch has its own code, a branch on which the LSP continues is preferred (RFC
        // 8029 4.6).
        let own = mappings.iter().map(|mapping| mapping.code);
        let own = own.min_by_key(|(code, _)| !code.is_transit());
        let own = own.filter(|_| header.code == ReturnCode::SEE_MAPPINGS);
        let (code, subcode) = own.unwrap_or((header.code, header.subcode));
        let downstream = mappings.iter().filter_map(Downstream::of);
        Self {
            from,
            rtt_seconds: rtt.as_secs_f64(),
            code: code.0,
            subcode,
            text: code.to_string(),
            downstream: downstream.take(MAX_BRANCHES).collect(),
        }
    }

    pub fn is_egress(&self) -> bool {
        ReturnCode(self.code) == ReturnCode::EGRESS
    }

    pub fn is_transit(&self) -> bool {
        ReturnCode(self.code).is_transit()
    }
}

impl Downstream {
    pub(super) fn of(mapping: &Mapping) -> Option<Self> {
        let labels = mapping.labels.iter().map(|&(label, _)| label);
        (!is_unknown(mapping)).then(|| Self {
            address: mapping.downstream.address,
            labels: labels.take(MAX_DEPTH).collect(),
        })
    }

    pub(super) fn by(out: Out, family: Family) -> Self {
        Self {
            address: out.next_hop.shown_address(family),
            labels: vec![out.label],
        }
    }
}
