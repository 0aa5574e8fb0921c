//! Why an LSP, a session or a pseudowire is, or is not, up.
//!
//! This module gathers views from a running router. `fec` and `peer` reason about them, and never
//! query the router themselves. `bgp` follows a route that is no FEC to the LSP that carries it.

mod bgp;
mod carrier;
mod chain;
mod diagnosis;
mod exclusion;
mod fec;
mod igp_sync;
mod peer;
mod pseudowire;
mod target;
mod zebra;

use std::net::{IpAddr, Ipv4Addr};

use futures_util::TryStreamExt;

pub use self::chain::{Cause, Explanation, Verdict};
pub use self::diagnosis::{Diagnosis, diagnose};
pub use self::peer::interface_problem;
pub use self::pseudowire::pseudowire_advice;
pub use self::target::Target;
use crate::config::Config;
use crate::lsp::FecFacts;
use crate::peer::{AdjacencyView, InterfaceState, InterfaceView, NeighborView};
use crate::router::{Error, Handle};
use crate::wire::{LdpId, Prefix};

/// The router's settings, and the state of its interfaces and peers.
pub struct RouterState<'a> {
    pub config: &'a Config,
    pub interfaces: Vec<InterfaceView>,
    pub adjacencies: Vec<AdjacencyView>,
    pub neighbors: Vec<NeighborView>,
}

impl<'a> RouterState<'a> {
    pub async fn of(router: &Handle, config: &'a Config) -> Result<Self, Error> {
        Ok(Self {
            config,
            interfaces: router.interfaces().await?,
            adjacencies: router.adjacencies().await?,
            neighbors: router.neighbors(),
        })
    }

    pub fn explain_session(&self, peer: LdpId) -> Explanation {
        peer::explain(peer.lsr, Some(peer.space), self)
    }

    /// The interfaces that should run LDP. A pattern that matches no device is not among them, since
    /// a file for many routers may well have one.
    pub fn devices(&self) -> impl Iterator<Item = &InterfaceView> {
        let is_pattern = |name| {
            self.config
                .interface(name)
                .is_some_and(|it| it.is_pattern())
        };
        let interfaces = self.interfaces.iter();
        interfaces.filter(move |it| it.state != InterfaceState::Absent || !is_pattern(&it.name))
    }

    /// The names of the `[[interface]]` entries that match no device.
    fn absent_interfaces(&self) -> impl Iterator<Item = &str> {
        let absent = self
            .devices()
            .filter(|it| it.state == InterfaceState::Absent);
        absent.map(|it| &*it.name)
    }

    /// Returns the name of an `[[interface]]` that matches no device, and is nearly `device`.
    pub fn misspelling_of(&self, device: &str) -> Option<&str> {
        let is_near = |name: &&str| strsim::damerau_levenshtein(name, device) <= 2;
        self.absent_interfaces().find(is_near)
    }

    fn hears(&self, lsr: Ipv4Addr) -> bool {
        self.adjacencies.iter().any(|it| it.peer.lsr == lsr)
    }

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
    let state = RouterState::of(router, &config).await?;
    match target {
        Target::Peer(id) => Ok(peer::explain(id.lsr, Some(id.space), &state)),
        Target::Address(IpAddr::V4(lsr)) if state.knows(lsr) => lsr_id(lsr, router, &state).await,
        Target::Address(address) => longest_match(address, router, &state).await,
        Target::InVrf(address, vrf) => bgp::explain_in_vrf(address, &vrf, router, &state).await,
        Target::Pseudowire(name) => pseudowire::explain(name, router, &state).await,
        Target::Fec(fec) => match router.exclusion(fec).await? {
            Some(excluded) => bgp::explain_excluded(fec, excluded, router, &state).await,
            None => lsp(fec, router, &state).await,
        },
    }
}

/// Explains the session with a peer. The peer's LSR Id may be a VPN's next hop too, so a step sums
/// up the LSP to that address.
async fn lsr_id(
    lsr: Ipv4Addr,
    router: &Handle,
    state: &RouterState<'_>,
) -> Result<Explanation, Error> {
    let mut explanation = peer::explain(lsr, None, state);
    let host = Prefix::host(lsr.into());
    if router.inspect(host).await?.is_some() {
        let Explanation { ok, text, .. } = longest_match(lsr.into(), router, state).await?;
        let verdict = if ok { Verdict::Ok } else { Verdict::Note };
        explanation.add_step("LSP", verdict, format!("to {host}: {text}"));
        explanation.see_also = Some(host);
    }
    Ok(explanation)
}

async fn longest_match(
    address: IpAddr,
    router: &Handle,
    state: &RouterState<'_>,
) -> Result<Explanation, Error> {
    let host = Prefix::host(address);
    if let Some(excluded) = router.exclusion(host).await? {
        return bgp::explain_excluded(excluded.0, excluded, router, state).await;
    }
    let known = with_covering(router, host).await?;
    let routed = known.iter().find(|facts| facts.route.is_some());
    let fec = routed.map_or(host, |facts| facts.bindings.fec);
    let mut explanation = lsp(fec, router, state).await?;
    if routed.is_some_and(|facts| facts.route.as_ref().is_some_and(|route| !route.egress)) {
        bgp::note_shorter_prefix(&mut explanation, fec);
    }
    Ok(explanation)
}

/// Explains the LSP of a prefix that is not excluded, and whether BGP can use that LSP.
async fn lsp(fec: Prefix, router: &Handle, state: &RouterState<'_>) -> Result<Explanation, Error> {
    let known = with_covering(router, fec).await?;
    let entries = router.switch(Some(fec)).try_concat().await?;
    let mut explanation = fec::explain(fec, &known, &entries, state);
    diagnosis::add_pings(&mut explanation, fec, &router.board().latest().watched);
    let is_imposed = (entries.iter()).any(|entry| entry.incoming.is_none() && entry.installed);
    let handover = router.zebra_handover(fec).await?.filter(|_| is_imposed);
    let status = router.zebra_status().await?;
    zebra::add_step(&mut explanation, status.state, handover);
    if let Some(route) = router.kernel_route(fec).await?.filter(|_| is_imposed) {
        bgp::add_bird_step(&mut explanation, &route, state.config.switch.table);
    }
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
