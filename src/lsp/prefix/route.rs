//! Routes as label distribution sees them: this LSR is the egress, or these sessions are next.

use std::net::Ipv4Addr;
use std::rc::Rc;
use std::sync::Arc;

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;
use rustc_hash::FxHashMap;

use super::peer_hop::PeerHop;
use super::policy::Policy;
use crate::config::Source;
use crate::lsp::services::{Peers, SessionId};
use crate::net::NextHop;
use crate::routing;
use crate::wire::{Family, Prefix, UNLIMITED_MTU};

/// How a FEC's route matches the FEC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Match {
    Exact,
    /// The match is exact, and policy ends the LSP here.
    ProxyEgress,
    /// The route is that of a shorter prefix (RFC 5283).
    Longest,
}

/// All FECs that have the same next hops share one of these.
#[derive(Debug, PartialEq, Eq)]
pub struct ResolvedRoute {
    pub source: Arc<routing::Route>,
    pub matched: Match,
    pub egress: bool,
    /// The next hops that have a session, with the unsolicited ones first. The egress has none.
    pub hops: Vec<Rc<PeerHop>>,
    /// The route with all its next hops, if `accept` has taken some out of `hops`.
    unfiltered: Option<Rc<ResolvedRoute>>,
}

impl ResolvedRoute {
    /// Whether this LSR is a next hop, even if `accept` refuses its label.
    pub fn leads_to(&self, lsr: Ipv4Addr) -> bool {
        let all = &self.unfiltered.as_deref().unwrap_or(self).hops;
        all.iter().any(|hop| hop.lsr == lsr)
    }

    /// Returns the route that routing has for exactly this FEC, and not for a shorter prefix.
    pub fn exact_source(&self) -> Option<&Arc<routing::Route>> {
        (self.matched != Match::Longest).then_some(&self.source)
    }

    pub fn hop_of(&self, session: SessionId) -> Option<&Rc<PeerHop>> {
        self.hops.iter().find(|hop| hop.session == session)
    }
}

/// Turns routing's next hops into sessions, once for each distinct set of them.
#[derive(Default)]
pub struct Resolver {
    resolved: FxHashMap<(*const routing::Route, Match, Family), Rc<ResolvedRoute>>,
    /// For each resolved route, its last copy without the next hops that `accept` refuses. The next
    /// FEC can often share that copy.
    filtered: FxHashMap<*const ResolvedRoute, Rc<ResolvedRoute>>,
    /// The size at which routes that no FEC uses are next removed from `resolved`.
    prune_at: usize,
    /// With longest match, the routes of every shard that can cover a longer prefix.
    covering: JointPrefixMap<IpNet, Arc<routing::Route>>,
}

impl Resolver {
    /// Returns the route of `fec`, given routing's route for exactly that prefix.
    pub fn route(
        &mut self,
        fec: Prefix,
        exact: Option<&Arc<routing::Route>>,
        peers: &Peers,
        policy: &Policy,
    ) -> Option<Rc<ResolvedRoute>> {
        let config = policy.config();
        let (source, matched) = match exact {
            Some(source) if config.policy.proxy_egress.permits(fec) => (source, Match::ProxyEgress),
            Some(source) => (source, Match::Exact),
            None if !config.labels.longest_match || fec.is_barred() => return None,
            // The kernel's routes in the reserved ranges are not reported, so one may be longer.
            None if config.routing.source == Source::Kernel && !routing::is_fec(fec) => {
                return None;
            }
            None => (self.covering.get_lpm(&fec.net())?.1, Match::Longest),
        };
        if source.is_excluded() {
            return None;
        }
        let key = (Arc::as_ptr(source), matched, fec.family());
        if let Some(route) = self.resolved.get(&key) {
            return Some(self.filter(fec, route.clone(), policy));
        }
        let route = Rc::new(resolve(source, matched, fec.family(), peers));
        if self.resolved.len() >= self.prune_at {
            self.filtered.retain(|_, route| Rc::strong_count(route) > 1);
            self.resolved.retain(|_, route| Rc::strong_count(route) > 1);
            self.prune_at = 2 * self.resolved.len() + 16;
        }
        self.resolved.insert(key, route.clone());
        Some(self.filter(fec, route, policy))
    }

    /// A peer whose label is not accepted is no next hop to the blocks. So its label is kept or
    /// released, and asked for again, just as when the route leaves it and returns.
    fn filter(
        &mut self,
        fec: Prefix,
        route: Rc<ResolvedRoute>,
        policy: &Policy,
    ) -> Rc<ResolvedRoute> {
        let accepts = |hop: &&Rc<PeerHop>| policy.accepts(hop.lsr, fec);
        let hops = || route.hops.iter().filter(accepts);
        if hops().count() == route.hops.len() {
            return route;
        }
        let key = Rc::as_ptr(&route);
        if let Some(last) = self.filtered.get(&key)
            && last.hops.iter().eq(hops())
        {
            return last.clone();
        }
        let filtered = Rc::new(ResolvedRoute {
            source: route.source.clone(),
            hops: hops().cloned().collect(),
            unfiltered: Some(route.clone()),
            ..*route
        });
        self.filtered.insert(key, filtered.clone());
        filtered
    }

    /// Resolves every route again, and returns whether any came out differently.
    pub fn refresh(&mut self, peers: &Peers) -> bool {
        let mut changed = false;
        for (&(.., family), route) in &mut self.resolved {
            let fresh = resolve(&route.source, route.matched, family, peers);
            if fresh != **route {
                *route = Rc::new(fresh);
                changed = true;
            }
        }
        if changed {
            self.filtered.clear();
        }
        changed
    }

    /// Records a route for longest match, and returns whether it may cover other FECs.
    pub fn note_covering(&mut self, prefix: Prefix, route: Option<&Arc<routing::Route>>) -> bool {
        let net = prefix.net();
        let covers = net.prefix_len() < net.max_prefix_len();
        match route {
            Some(route) if covers || route.is_excluded() => {
                self.covering.insert(net, route.clone())
            }
            _ => self.covering.remove(&net),
        };
        covers
    }
}

/// Matches the next hops to sessions, and decides whether this LSR is the egress (RFC 5036
/// 2.6.1.2). A next hop on an LDP interface is inside the MPLS network even while it has no session
/// that carries the family, so it never makes this LSR the egress.
fn resolve(
    source: &Arc<routing::Route>,
    matched: Match,
    family: Family,
    peers: &Peers,
) -> ResolvedRoute {
    let next_hops = match &**source {
        routing::Route::Via(via) if matched != Match::ProxyEgress => &via.next_hops[..],
        _ => &[],
    };
    let route_mtu = source.options().and_then(|it| it.mtu()?.try_into().ok());
    let runs_ldp = |next_hop: &&Arc<NextHop>| peers.runs_ldp(next_hop, family);
    let hop = |next_hop: &Arc<NextHop>| {
        let (session, peer) = peers.carrier(next_hop, family)?;
        Some(Rc::new(PeerHop {
            session,
            lsr: peer.id.lsr,
            advertisement: peer.advertisement,
            // Each shard has its own copy, so that shards do not contend for one reference count.
            next_hop: Arc::new(NextHop::clone(next_hop)),
            link_mtu: peers.devices().link_mtu(next_hop),
            route_mtu: route_mtu.unwrap_or(UNLIMITED_MTU),
            inbound_epoch: peers.epochs.last_inbound_change(),
        }))
    };
    let inside = || next_hops.iter().filter(runs_ldp);
    let mut hops: Vec<Rc<PeerHop>> = inside().filter_map(hop).collect();
    hops.sort_by_key(|hop| !hop.is_unsolicited());
    ResolvedRoute {
        source: source.clone(),
        matched,
        egress: matched != Match::Longest && inside().next().is_none(),
        hops,
        unfiltered: None,
    }
}
