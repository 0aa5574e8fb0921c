//! Why an LSP or a session is, or is not, up.
//!
//! This module gathers views from a running router. `fec` and `peer` reason about them, and never
//! query the router themselves.

mod chain;
mod exclusion;
mod fec;
mod igp_sync;
mod peer;
mod target;
mod zebra;

use std::net::{IpAddr, Ipv4Addr};

use futures_util::TryStreamExt;

pub use self::chain::{Explanation, Verdict};
pub use self::target::Target;
use crate::config::Config;
use crate::lsp::FecFacts;
use crate::peer::{AdjacencyView, InterfaceView, NeighborView};
use crate::router::{Error, Handle};
use crate::wire::Prefix;

/// The router's settings, and the state of its interfaces and peers.
struct RouterState<'a> {
    config: &'a Config,
    interfaces: Vec<InterfaceView>,
    adjacencies: Vec<AdjacencyView>,
    neighbors: Vec<NeighborView>,
}

impl RouterState<'_> {
    fn knows(&self, lsr: Ipv4Addr) -> bool {
        self.config.neighbor(lsr).is_some() || self.neighbors.iter().any(|n| n.peer.lsr == lsr)
    }
}

pub async fn explain(router: &Handle, target: Target) -> Result<Explanation, Error> {
    let mut explanation = explain_target(router, target).await?;
    igp_sync::add_steps(&mut explanation, &router.igp_sync().await?);
    Ok(explanation)
}

async fn explain_target(router: &Handle, target: Target) -> Result<Explanation, Error> {
    let config = router.config().clone();
    let state = RouterState {
        config: &config,
        interfaces: router.interfaces().await?,
        adjacencies: router.adjacencies().await?,
        neighbors: router.neighbors(),
    };
    let fec = match target {
        Target::Peer(id) => return Ok(peer::explain(id.lsr, Some(id.space), &state)),
        Target::Address(IpAddr::V4(lsr)) if state.knows(lsr) => {
            let mut explanation = peer::explain(lsr, None, &state);
            let host = Prefix::host(lsr.into());
            if router.inspect(host).await?.is_some() {
                explanation.see_also = Some(host);
            }
            return Ok(explanation);
        }
        Target::Address(address) => {
            let host = Prefix::host(address);
            let known = with_covering(router, host).await?;
            let routed = known.iter().find(|facts| facts.route.is_some());
            let routed = routed.map_or(host, |facts| facts.bindings.fec);
            let excluded = router.exclusion(host).await?;
            excluded.map_or(routed, |(prefix, _)| prefix)
        }
        Target::Fec(fec) => fec,
    };
    if let Some((route, reason)) = router.exclusion(fec).await? {
        return Ok(exclusion::explain(fec, route, &reason));
    }
    let known = with_covering(router, fec).await?;
    let entries = router.switch(Some(fec)).try_concat().await?;
    let mut explanation = fec::explain(fec, &known, &entries, &state);
    let is_imposed = (entries.iter()).any(|entry| entry.incoming.is_none() && entry.installed);
    let handover = router.zebra_handover(fec).await?.filter(|_| is_imposed);
    let status = router.zebra_status().await?;
    zebra::add_step(&mut explanation, status.state, handover);
    Ok(explanation)
}

/// What is known of `fec` and of the prefixes that cover it, longest first.
async fn with_covering(router: &Handle, fec: Prefix) -> Result<Vec<FecFacts>, Error> {
    let mut known = Vec::new();
    for prefix in fec.with_covering() {
        known.extend(router.inspect(prefix).await?);
    }
    Ok(known)
}
