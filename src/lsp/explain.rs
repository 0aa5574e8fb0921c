//! What a shard knows of one FEC or one peer, for `explain` to reason about.

use std::net::IpAddr;
use std::sync::Arc;

use actix::{Handler, Message};
use rustc_hash::FxHashMap;

use super::Shard;
use super::census::StateName;
use super::context::Context;
use super::peers::SessionId;
use super::registry::FecRegistry;
use super::route::{Match, Route};
use super::view::{self, BindingView};
use crate::net::NextHop;
use crate::routing;
use crate::wire::{Advertisement, LdpId, Prefix, StatusCode};

/// When there are this many, all are forgotten. One that still matters recurs at the next retry.
const MAX_SETBACKS: usize = 4096;

/// Why a peer's label is missing, or ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setback {
    /// It answered our request with this Notification.
    Refused(StatusCode),
    /// Its Mapping had been here before, or had come too far.
    Looped,
    /// We had no label for its request.
    Starved,
}

/// The last setback of each FEC and session. It is kept here since it ends the block that met it.
#[derive(Default)]
pub struct Setbacks(FxHashMap<(Prefix, SessionId), Setback>);

impl Setbacks {
    pub fn note(&mut self, fec: Prefix, session: SessionId, setback: Setback) {
        if self.0.len() == MAX_SETBACKS {
            self.0.clear();
        }
        self.0.insert((fec, session), setback);
    }

    pub fn note_mapping(&mut self, fec: Prefix, session: SessionId, loops: bool) {
        if loops {
            self.note(fec, session, Setback::Looped);
        } else if !self.0.is_empty() {
            self.0.remove(&(fec, session));
        }
    }

    fn starved(&self, fec: Prefix) -> impl Iterator<Item = SessionId> {
        let all = self.0.iter();
        all.filter(move |&(key, &setback)| key.0 == fec && setback == Setback::Starved)
            .map(|(key, _)| key.1)
    }
}

#[derive(Clone, Debug)]
pub struct FecFacts {
    pub route: Option<RouteFacts>,
    pub bindings: BindingView,
    /// Peers that go without a label because none is free.
    pub starved: Vec<LdpId>,
    /// Peers whose sessions do not carry the FEC's family.
    pub foreign: Vec<LdpId>,
    /// Whether this LSR, or a peer upstream, wants a label from an on-demand next hop.
    pub is_demanded: bool,
}

#[derive(Clone, Debug)]
pub struct RouteFacts {
    pub matched: Match,
    pub egress: bool,
    /// None for a local or connected prefix.
    pub hops: Vec<HopFacts>,
}

#[derive(Clone, Debug)]
pub struct HopFacts {
    pub next_hop: Arc<NextHop>,
    /// The operational session that owns it (RFC 5036 2.7).
    pub session: Option<(LdpId, Advertisement)>,
    /// That session does not carry the FEC's family.
    pub lacks_family: bool,
    pub setback: Option<Setback>,
}

#[derive(Message)]
#[rtype(result = "Option<FecFacts>")]
pub struct Inspect(pub Prefix);

/// The addresses that a peer has advertised to this label space of ours, in order.
#[derive(Message)]
#[rtype(result = "Vec<IpAddr>")]
pub struct ListAddresses(pub LdpId, pub u16);

impl Handler<Inspect> for Shard {
    type Result = Option<FecFacts>;

    fn handle(&mut self, Inspect(fec): Inspect, _: &mut Self::Context) -> Self::Result {
        let registry = self.fecs.registries().get(&fec)?;
        Some(facts(fec, registry, &self.fecs.ctx))
    }
}

impl Handler<ListAddresses> for Shard {
    type Result = Vec<IpAddr>;

    fn handle(&mut self, list: ListAddresses, _: &mut Self::Context) -> Self::Result {
        let mut addresses = Vec::from_iter(self.fecs.ctx.peers.addresses_of(list.0, list.1));
        addresses.sort_unstable();
        addresses.dedup();
        addresses
    }
}

fn facts(fec: Prefix, registry: &FecRegistry, ctx: &Context) -> FecFacts {
    let blocks = || registry.blocks().map(|(_, block)| block);
    let bindings = view::bindings(fec, registry, &ctx.peers);
    let waiting = blocks().filter(|block| block.state() == StateName::ResourceAwaited);
    let waiting = waiting.filter_map(|block| Some(block.upstream()?.session));
    let refused = ctx.setbacks.starved(fec);
    let starved = waiting.chain(refused.filter(|&session| ctx.labels.is_owed(session)));
    let starved = starved.filter_map(|session| Some(ctx.peers.get(session)?.id));
    let has_none = |peer: &LdpId| bindings.local.iter().all(|local| local.peer != *peer);
    let rare = registry.fec.rare.as_ref();
    FecFacts {
        route: (registry.fec.route.as_ref()).map(|route| route_facts(fec, route, ctx)),
        starved: view::distinct(starved.filter(has_none)),
        foreign: ctx.peers.without(fec.family()).collect(),
        is_demanded: rare.is_some_and(|rare| rare.ingress.pinned.is_some())
            || ctx.config.policy.request.permits(fec)
            || blocks().any(|block| block.incoming().is_some()),
        bindings,
    }
}

fn route_facts(fec: Prefix, route: &Route, ctx: &Context) -> RouteFacts {
    let hop = |next_hop: &Arc<NextHop>| {
        let owner = ctx.peers.owner(next_hop);
        HopFacts {
            next_hop: next_hop.clone(),
            session: owner.map(|(_, peer)| (peer.id, peer.advertisement)),
            lacks_family: owner.is_some_and(|(_, peer)| !peer.families.has(fec.family())),
            setback: owner.and_then(|(session, _)| ctx.setbacks.0.get(&(fec, session)).copied()),
        }
    };
    RouteFacts {
        matched: route.matched,
        egress: route.egress,
        hops: match &*route.source {
            routing::Route::Via(next_hops) => next_hops.iter().map(hop).collect(),
            routing::Route::Local | routing::Route::Discard => Vec::new(),
        },
    }
}
