//! The chain of a route that is no FEC. BGP's routes and a VPN's are followed to the LSP that
//! carries them.

use std::net::IpAddr;

use super::carrier::Carrier;
use super::chain::{Cause, Chain, Explanation, Fault, Verdict};
use super::{RouterState, exclusion, lsp, zebra};
use crate::router::{Error, Handle};
use crate::routing::{self, Exclusion, KernelRoute};
use crate::wire::Prefix;

/// The protocol number with which BIRD writes all its routes.
const BIRD: u8 = 12;

const FIND_NEXT_HOP: &str = "ask BGP for the route's next hop, and explain that address. If its \
    LSP is up, FRR must have lsrd's labels in zebra, and BIRD must have them in its `igp table`";

/// Explains `subject`, whose longest match `route` is no FEC.
pub async fn explain_excluded(
    subject: Prefix,
    (route, reason): (Prefix, Exclusion),
    router: &Handle,
    state: &RouterState<'_>,
) -> Result<Explanation, Error> {
    let (subject, mut fault) = (subject.to_string(), exclusion::fault(route, &reason));
    match (reason, router.kernel_route(route).await?) {
        (Exclusion::Protocol(_) | Exclusion::Metric(_), Some(route)) => {
            return follow(subject, &route, true, fault, router, state).await;
        }
        (Exclusion::Encapsulation, Some(route)) => {
            return follow(subject, &route, false, fault, router, state).await;
        }
        (Exclusion::Discard, Some(route)) if route.protocol == BIRD => {
            fault.advice = "BIRD makes a BGP route unreachable while its next hop has no LSP: \
                            find the next hop with `birdc show route all`, and explain that address"
                .into();
        }
        _ => {}
    }
    Ok(Chain::default().conclude(subject, Err(fault)))
}

/// Explains the route that a VRF has for `address`.
pub async fn explain_in_vrf(
    address: IpAddr,
    vrf: &str,
    router: &Handle,
    state: &RouterState<'_>,
) -> Result<Explanation, Error> {
    let no_route = |text, advice| {
        let fault = Cause::NoRoute.at("route", text, advice);
        Chain::default().conclude(format!("{address}%{vrf}"), Err(fault))
    };
    let route = match router.vrf_route(address, vrf).await {
        Ok(Some(route)) => route,
        Ok(None) => {
            let text = format!("VRF {vrf} has no route to {address}, or an unreachable one");
            let mut explanation = no_route(text, FIND_NEXT_HOP);
            zebra::add_step(&mut explanation, router.zebra_status().await?.state, None);
            return Ok(explanation);
        }
        Err(Error::Routing(unknown @ routing::Error::UnknownVrf(_))) => {
            return Ok(no_route(unknown.to_string(), "`ip vrf` lists the VRFs"));
        }
        Err(error) => return Err(error),
    };
    let subject = format!("{}%{vrf}", route.prefix);
    let text = format!("the route to {} is in VRF {vrf}", route.prefix);
    let advice = "only a route that leaves the VRF for another edge router needs an LSP";
    let fault = Cause::Excluded.at("route", text, advice);
    follow(subject, &route, true, fault, router, state).await
}

/// `fault` says why the route is no FEC. It is the conclusion if no LSP carries the route.
async fn follow(
    subject: String,
    route: &KernelRoute,
    may_be_bgp: bool,
    mut fault: Fault,
    router: &Handle,
    state: &RouterState<'_>,
) -> Result<Explanation, Error> {
    let (mut carriers, mut steps) = (Vec::new(), Chain::default());
    for hop in &route.hops {
        let carrier = Carrier::find(router, hop, may_be_bgp).await?;
        carrier.add_step(&hop.next_hop, &mut steps);
        carriers.push(carrier);
    }
    if let Some(fec) = carriers.iter().find_map(Carrier::fec) {
        let mut chain = Chain::default();
        chain.note("no FEC", fault.text);
        chain.append(steps);
        // The LSP's entry is installed, so whatever else is wrong with it concerns routers upstream.
        chain.quote(lsp(fec, router, state).await?);
        let mut explanation = chain.conclude(subject, Ok(format!("carried by the LSP to {fec}")));
        explanation.see_also = Some(fec);
        return Ok(explanation);
    }
    let missing = carriers.iter().find_map(|carrier| match carrier {
        Carrier::Unknown(missing) => Some(missing),
        _ => None,
    });
    if missing.is_some() {
        fault.advice = FIND_NEXT_HOP.into();
    }
    let mut explanation = steps.conclude(subject, Err(fault));
    if let Some(missing) = missing {
        explanation.see_also = missing.first().copied();
        zebra::add_step(&mut explanation, router.zebra_status().await?.state, None);
    }
    Ok(explanation)
}

/// Adds a step if BIRD wrote the route of a FEC whose label is imposed in `table`.
pub fn add_bird_step(explanation: &mut Explanation, route: &KernelRoute, table: u32) {
    if route.protocol == BIRD && route.prefix.is_host() {
        let text = format!("BGP can use the LSP if its `igp table` learns kernel table {table}");
        explanation.add_step("BIRD", Verdict::Ok, text);
    }
}

/// Warns that `fec`, which is an address's longest match, is a poor LSP for a BGP next hop.
pub fn note_shorter_prefix(explanation: &mut Explanation, fec: Prefix) {
    if !fec.is_host() && explanation.ok {
        let text = "the LSP may end before this address, so a VPN's next hop needs a host route";
        explanation.add_step("shorter prefix", Verdict::Note, text.into());
    }
}
