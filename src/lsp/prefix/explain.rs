//! What a shard knows of one FEC, for `explain` to reason about.

use std::sync::Arc;

use super::context::Context;
use super::registry::FecRegistry;
use super::route::{Match, ResolvedRoute};
use super::view::{self, BindingView};
use crate::lsp::actor::StateName;
use crate::lsp::services::{Obstacle, Refusal};
use crate::net::NextHop;
use crate::wire::{Advertisement, LdpId, Prefix};

#[derive(Clone, Debug)]
pub struct FecFacts {
    pub route: Option<RouteFacts>,
    pub bindings: BindingView,
    /// Peers that go without a label because none is free.
    pub without_label: Vec<LdpId>,
    /// Peers whose sessions do not carry the FEC's family.
    pub foreign: Vec<LdpId>,
    /// Peers that get no label because of an interface between us.
    pub obstructed: Vec<(LdpId, Arc<str>, Obstacle)>,
    /// The LSP MTU, if a link of this router is wider.
    pub mtu: Option<u16>,
    /// Whether this LSR, or a peer upstream, wants a label from an on-demand next hop.
    pub is_demanded: bool,
    /// Whether LSPs from upstream end here, because a longer route leads elsewhere.
    pub deaggregates: bool,
    /// Whether an advertised label leads nowhere, or a wanted LSP is not up.
    pub is_broken: bool,
}

#[derive(Clone, Debug)]
pub struct RouteFacts {
    pub matched: Match,
    pub egress: bool,
    /// A local or connected prefix has no next hops.
    pub hops: Vec<HopFacts>,
}

#[derive(Clone, Debug)]
pub struct HopFacts {
    pub next_hop: Arc<NextHop>,
    /// The operational session that owns it (RFC 5036 2.7).
    pub session: Option<(LdpId, Advertisement)>,
    /// Whether that session does not carry the FEC's family.
    pub lacks_family: bool,
    pub obstacle: Option<Obstacle>,
    /// Whether the link is a multipoint tunnel, whose peers are found by targeted Hellos.
    pub is_multipoint: bool,
    pub refusal: Option<Refusal>,
}

pub fn facts(fec: Prefix, registry: &FecRegistry, ctx: &Context) -> FecFacts {
    let blocks = || registry.blocks().map(|(_, block)| block);
    let bindings = view::bindings(fec, registry, ctx.peers());
    let waiting = blocks().filter(|block| block.state() == StateName::ResourceAwaited);
    let waiting = waiting.filter_map(|block| Some(block.upstream()?.session));
    let refused = ctx.services.last_refusals.without_label(fec.into());
    let waiting = waiting.chain(refused.filter(|&session| ctx.services.labels.is_refused(session)));
    let waiting = waiting.filter_map(|session| Some(ctx.peers().get(session)?.id));
    let has_none = |peer: &LdpId| bindings.local.iter().all(|local| local.peer != *peer);
    let devices = ctx.peers().devices();
    let obstructed = ctx.peers().all().filter_map(|peer| {
        let (interface, obstacle) = devices.obstacle_from(peer, fec.family())?;
        Some((peer.id, interface.clone(), *obstacle))
    });
    FecFacts {
        deaggregates: registry.fec.deaggregates(),
        is_broken: registry.fec.is_broken(),
        obstructed: obstructed.collect(),
        mtu: (registry.fec.imposition()).and_then(|to| devices.narrow_mtu(to)),
        route: (registry.fec.route()).map(|route| route_facts(fec, route, ctx)),
        without_label: view::distinct(waiting.filter(has_none)),
        foreign: ctx.peers().without(fec.family()).collect(),
        is_demanded: registry.fec.ingress().configured().is_some()
            || ctx.config().policy.request.permits(fec)
            || blocks().any(|block| block.upstream_side().is_some()),
        bindings,
    }
}

fn route_facts(fec: Prefix, route: &ResolvedRoute, ctx: &Context) -> RouteFacts {
    let hop = |next_hop: &Arc<NextHop>| {
        let owner = ctx.peers().owner(next_hop);
        HopFacts {
            next_hop: next_hop.clone(),
            session: owner.map(|(_, peer)| (peer.id, peer.advertisement)),
            lacks_family: owner.is_some_and(|(_, peer)| !peer.families.has(fec.family())),
            obstacle: ctx.peers().devices().obstacle_to(next_hop, fec.family()),
            is_multipoint: ctx.peers().devices().is_multipoint(&next_hop.interface),
            refusal: owner
                .and_then(|(session, _)| ctx.services.last_refusals.of(fec.into(), session)),
        }
    };
    RouteFacts {
        matched: route.matched,
        egress: route.egress,
        hops: route.source.next_hops().iter().map(hop).collect(),
    }
}
