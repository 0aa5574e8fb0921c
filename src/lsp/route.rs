//! Routes as label distribution sees them: this LSR is the egress, or these sessions are next.

use std::net::Ipv4Addr;
use std::rc::Rc;
use std::sync::Arc;

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;
use rustc_hash::FxHashMap;

use super::context::Fec;
use super::filters::Filters;
use super::peers::{Epoch, Peers, SessionId};
use crate::config::{Config, Source};
use crate::net::NextHop;
use crate::routing;
use crate::wire::{Advertisement, Family, Prefix, UNLIMITED_MTU};

/// A next hop that is an LDP peer.
pub type Hop = Rc<PeerHop>;

#[derive(Debug, PartialEq, Eq)]
pub struct PeerHop {
    pub session: SessionId,
    pub lsr: Ipv4Addr,
    pub advertisement: Advertisement,
    pub next_hop: Arc<NextHop>,
    pub link_mtu: u16,
    /// The `mtu` that the route itself has. Plain IP would keep to it, and so the LSP does.
    pub route_mtu: u16,
    /// When the links of some upstream peer last changed. The hop then compares unequal, so that
    /// each on-demand LSP works out again which MTU its peer must be told.
    pub inbound_epoch: Epoch,
}

impl PeerHop {
    pub fn is_unsolicited(&self) -> bool {
        self.advertisement == Advertisement::Unsolicited
    }
}

/// How a FEC came by its route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Match {
    Exact,
    /// Exact, and policy ends the LSP here.
    ProxyEgress,
    /// Through a shorter prefix (RFC 5283).
    Longest,
}

/// Shared by all the FECs that have the same next hops.
#[derive(Debug, PartialEq, Eq)]
pub struct Route {
    pub source: Arc<routing::Route>,
    pub matched: Match,
    pub egress: bool,
    /// Unsolicited ones first. Empty at the egress, and where no next hop has a session.
    pub hops: Vec<Hop>,
    /// If `accept` has taken next hops out of `hops`, the route that has them all.
    unfiltered: Option<Rc<Route>>,
}

impl Route {
    /// Also those whose labels are not accepted.
    fn all_hops(&self) -> &[Hop] {
        &self.unfiltered.as_deref().unwrap_or(self).hops
    }

    pub fn leads_to(&self, lsr: Ipv4Addr) -> bool {
        self.all_hops().iter().any(|hop| hop.lsr == lsr)
    }

    pub fn hop_of(&self, session: SessionId) -> Option<&Hop> {
        self.hops.iter().find(|hop| hop.session == session)
    }
}

/// Turns routing's next hops into sessions, once for each distinct set of them.
pub struct Resolver {
    config: Arc<Config>,
    filters: Filters,
    resolved: FxHashMap<(*const routing::Route, Match, Family), Rc<Route>>,
    /// What `accept` last left of each of those, for the next FEC to share.
    filtered: FxHashMap<*const Route, Rc<Route>>,
    /// When `resolved` is next rid of routes that no FEC uses.
    prune_at: usize,
    /// With longest match, the routes of every shard that can cover a longer prefix.
    covering: JointPrefixMap<IpNet, Arc<routing::Route>>,
}

impl Resolver {
    pub fn new(config: Arc<Config>) -> Self {
        Self {
            filters: Filters::new(config.clone()),
            config,
            resolved: FxHashMap::default(),
            filtered: FxHashMap::default(),
            prune_at: 0,
            covering: JointPrefixMap::new(),
        }
    }

    /// A `refresh` must follow.
    pub fn reconfigure(&mut self, config: Arc<Config>) {
        self.filters = Filters::new(config.clone());
        self.config = config;
    }

    /// The route of `fec`, given the entry that matches it exactly.
    pub fn route(
        &mut self,
        fec: Prefix,
        exact: Option<&Arc<routing::Route>>,
        peers: &Peers,
    ) -> Option<Rc<Route>> {
        let (source, matched) = match exact {
            Some(source) if self.config.policy.proxy_egress.permits(fec) => {
                (source, Match::ProxyEgress)
            }
            Some(source) => (source, Match::Exact),
            None if !self.config.labels.longest_match || fec.is_barred() => return None,
            // The kernel's routes in the reserved ranges are not reported, so one may be longer.
            None if self.config.routing.source == Source::Kernel && !routing::is_fec(fec) => {
                return None;
            }
            None => (self.covering.get_lpm(&fec.net())?.1, Match::Longest),
        };
        if source.is_excluded() {
            return None;
        }
        let key = (Arc::as_ptr(source), matched, fec.family());
        if let Some(route) = self.resolved.get(&key) {
            return Some(self.filter(fec, route.clone()));
        }
        let route = Rc::new(resolve(source, matched, fec.family(), peers));
        if self.resolved.len() >= self.prune_at {
            self.filtered.retain(|_, route| Rc::strong_count(route) > 1);
            self.resolved.retain(|_, route| Rc::strong_count(route) > 1);
            self.prune_at = 2 * self.resolved.len() + 16;
        }
        self.resolved.insert(key, route.clone());
        Some(self.filter(fec, route))
    }

    /// A peer whose label is not accepted is no next hop to the blocks. So its label is kept or
    /// released, and asked for again, just as when the route leaves it and returns.
    fn filter(&mut self, fec: Prefix, route: Rc<Route>) -> Rc<Route> {
        let accepts = |hop: &&Hop| self.filters.accepts(hop.lsr, fec);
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
        let filtered = Rc::new(Route {
            source: route.source.clone(),
            hops: hops().cloned().collect(),
            unfiltered: Some(route.clone()),
            ..*route
        });
        self.filtered.insert(key, filtered.clone());
        filtered
    }

    /// The route that a FEC has, as it resolves now.
    pub fn refreshed(&mut self, prefix: Prefix, fec: &Fec, peers: &Peers) -> Option<Rc<Route>> {
        let exact = fec.route.as_ref().filter(|_| fec.has_exact_route());
        self.route(prefix, exact.map(|route| &route.source), peers)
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

    /// Returns whether FECs other than `prefix` may be affected.
    pub fn note(&mut self, prefix: Prefix, route: Option<&Arc<routing::Route>>) -> bool {
        let net = prefix.net();
        if !self.config.labels.longest_match {
            return false;
        }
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

/// RFC 5036 2.6.1.2. A next hop on an LDP interface is inside the network even while it has no
/// session that carries the family, so it never makes this LSR the egress.
fn resolve(source: &Arc<routing::Route>, matched: Match, family: Family, peers: &Peers) -> Route {
    let next_hops = match &**source {
        routing::Route::Via(next_hops, ..) if matched != Match::ProxyEgress => &next_hops[..],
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
            next_hop: next_hop.clone(),
            link_mtu: peers.devices().link_mtu(next_hop),
            route_mtu: route_mtu.unwrap_or(UNLIMITED_MTU),
            inbound_epoch: peers.last_inbound_change(),
        }))
    };
    let inside = || next_hops.iter().filter(runs_ldp);
    let mut hops: Vec<Hop> = inside().filter_map(hop).collect();
    hops.sort_by_key(|hop| !hop.is_unsolicited());
    Route {
        source: source.clone(),
        matched,
        egress: matched != Match::Longest && inside().next().is_none(),
        hops,
        unfiltered: None,
    }
}
