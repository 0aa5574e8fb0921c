//! Following labels through the routers' VC tables, as a packet would, and judging where they lead.

use std::collections::{BTreeMap, BTreeSet};

use super::routes::RouteTable;
use super::topology::{RouterIndex, Topology};
use crate::switch::{EntryView, OutView};
use crate::wire::{Advertisement, Label, Prefix};

/// Where an LSP starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Start {
    pub fec: Prefix,
    pub router: RouterIndex,
    /// The incoming label of an LSP that no ingress leads to. An ingress has `None`.
    pub label: Option<Label>,
}

impl Start {
    /// Returns the routers on the way from here along `hops`, beginning with this one.
    pub fn routers(self, hops: &[LabelledHop]) -> impl Iterator<Item = RouterIndex> {
        std::iter::once(self.router).chain(hops.iter().map(|hop| hop.to))
    }
}

/// The branches of each LSP: more than one where next hops have equal costs.
pub type Lsps = BTreeMap<Start, Vec<Branch>>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Branch {
    pub hops: Vec<LabelledHop>,
    pub end: Result<End, Fault>,
}

/// One link crossed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LabelledHop {
    pub label: Label,
    pub to: RouterIndex,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Delivered,
    /// The branch goes on as an earlier branch does. Listing every branch in full would take
    /// exponential room.
    Rejoins,
    /// The branch rightly stops, because the routes from here form a loop.
    RoutesLoop,
    /// The branch rightly stops, because the routes from here lead to this router, which has none.
    NoRoute(RouterIndex),
}

/// What is wrong at a branch's last router, unless the fault names another router.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Routing has this next hop, but the entry lacks it, or there is no entry.
    Unlabelled(RouterIndex),
    /// No entry takes the label.
    Dangling,
    /// The entry is not in the forwarding plane.
    NotInstalled,
    /// The label belongs to this other FEC.
    OtherFec(Prefix),
    Loop,
    /// The label comes off, but the FEC does not end here.
    WrongEgress,
    /// The first router sent to the second, which is not one of its next hops.
    OffRoute(RouterIndex, RouterIndex),
    /// The entry sends to an interface that does not exist or is down.
    DeadInterface(String),
}

/// Follows the LSP from every router to every FEC, and then each label that none of them used. Such
/// an unused label is returned only if its LSP is faulty.
pub fn follow(topology: &Topology, routes: &[RouteTable], tables: &[Vec<EntryView>]) -> Lsps {
    let switches = tables.iter().enumerate();
    let switches = switches.map(|(router, table)| Switch::new(topology, router, table));
    let network = Network {
        topology,
        routes,
        switches: switches.collect(),
    };
    let mut lsps = Lsps::new();
    let mut used = BTreeSet::new();
    for (router, switch) in network.switches.iter().enumerate() {
        let fecs = routes[router].keys().chain(switch.ingress.keys());
        for &fec in fecs.collect::<BTreeSet<_>>() {
            let mut seen = BTreeSet::new();
            let entry = switch.ingress.get(&fec).copied();
            lsps.extend(network.walk(fec, router, entry, &mut seen));
            used.extend(seen);
        }
    }
    for (router, switch) in network.switches.iter().enumerate() {
        for (&key, &entry) in &switch.labelled {
            if used.insert((router, key)) {
                let lsp = network.walk(entry.fec, router, Some(entry), &mut used);
                lsps.extend(lsp.filter(|(_, branches)| !is_sound(branches)));
            }
        }
    }
    lsps
}

pub fn is_sound(branches: &[Branch]) -> bool {
    branches.iter().all(|branch| branch.end.is_ok())
}

/// An incoming label, with the link's neighbor if the label is from a per-interface label space.
type Incoming = (Option<RouterIndex>, Label);

/// One router's VC table, indexed.
struct Switch<'a> {
    ingress: BTreeMap<Prefix, &'a EntryView>,
    labelled: BTreeMap<Incoming, &'a EntryView>,
    /// The neighbor on each interface that is up.
    neighbors: BTreeMap<String, RouterIndex>,
    /// The neighbors that give labels without being asked.
    unsolicited: BTreeSet<RouterIndex>,
}

impl<'a> Switch<'a> {
    fn new(topology: &Topology, router: RouterIndex, table: &'a [EntryView]) -> Self {
        let links: Vec<_> = topology.links_of(router).collect();
        let named = |&(_, neighbor): &_| (topology.interface_to(neighbor), neighbor);
        let interfaces: BTreeMap<_, _> = links.iter().map(named).collect();
        let up = || links.iter().filter(|(link, _)| topology.is_up(*link));
        let unsolicited = up()
            .filter(|(link, _)| topology.links[*link].advertisement == Advertisement::Unsolicited);
        let mut switch = Self {
            ingress: BTreeMap::new(),
            labelled: BTreeMap::new(),
            neighbors: up().map(named).collect(),
            unsolicited: unsolicited.map(|&(_, neighbor)| neighbor).collect(),
        };
        for entry in table {
            match &entry.incoming {
                None => switch.ingress.insert(entry.fec, entry),
                Some(incoming) => {
                    let interface = incoming.interface.as_deref();
                    let neighbor = interface.and_then(|name| interfaces.get(name).copied());
                    switch.labelled.insert((neighbor, incoming.label), entry)
                }
            };
        }
        switch
    }

    fn look_up(&self, from: RouterIndex, label: Label) -> Option<(Incoming, &'a EntryView)> {
        let mut keys = [(Some(from), label), (None, label)].into_iter();
        keys.find_map(|key| Some((key, *self.labelled.get(&key)?)))
    }
}

struct Network<'a> {
    topology: &'a Topology,
    routes: &'a [RouteTable],
    switches: Vec<Switch<'a>>,
}

impl Network<'_> {
    /// Follows the LSP that starts with `entry`, or reports that an entry is missing. Entries in
    /// `seen` are not followed again.
    fn walk(
        &self,
        fec: Prefix,
        router: RouterIndex,
        entry: Option<&EntryView>,
        seen: &mut BTreeSet<(RouterIndex, Incoming)>,
    ) -> Option<(Start, Vec<Branch>)> {
        let label = entry.and_then(|entry| Some(entry.incoming.as_ref()?.label));
        let start = Start { fec, router, label };
        let mut walk = Walk {
            network: self,
            start,
            seen,
            hops: Vec::new(),
            branches: Vec::new(),
        };
        match entry {
            Some(entry) => walk.switch(router, entry),
            None if self.is_egress(router, fec) => {}
            None => walk.require_next_hops(router, &[]),
        }
        (!walk.branches.is_empty()).then_some((start, walk.branches))
    }

    fn next_hops(&self, router: RouterIndex, fec: Prefix) -> &[RouterIndex] {
        self.routes[router].get(&fec).map_or(&[], Vec::as_slice)
    }

    /// Whether some routed path from `router` comes back to a router that it has passed.
    fn routes_loop(&self, router: RouterIndex, fec: Prefix) -> bool {
        let mut reached = BTreeSet::from([router]);
        // A path without a loop has fewer hops than there are routers.
        for _ in self.routes {
            let onward = reached.into_iter().filter(|&at| !self.is_egress(at, fec));
            reached = onward
                .flat_map(|at| self.next_hops(at, fec))
                .copied()
                .collect();
        }
        !reached.is_empty()
    }

    /// Returns a router without a route to which some routed path from `router` leads. Only a
    /// command leaves such routes. If a step does, its FEC is likely to be mistyped.
    fn dead_end(&self, router: RouterIndex, fec: Prefix) -> Option<RouterIndex> {
        let (mut reached, mut pending) = (BTreeSet::new(), vec![router]);
        while let Some(at) = pending.pop() {
            if !self.routes[at].contains_key(&fec) {
                return Some(at);
            }
            let is_detour = self.topology.routers[at].detours.contains_key(&fec);
            if reached.insert(at) && !is_detour && !self.is_egress(at, fec) {
                pending.extend(self.next_hops(at, fec));
            }
        }
        None
    }

    fn is_egress(&self, router: RouterIndex, fec: Prefix) -> bool {
        let is_proxy = || self.topology.routers[router].proxy_egress.permits(fec);
        let route = self.routes[router].get(&fec);
        route.is_some_and(|next_hops| next_hops.is_empty() || is_proxy())
    }
}

/// A depth-first search along one LSP.
struct Walk<'a> {
    network: &'a Network<'a>,
    start: Start,
    seen: &'a mut BTreeSet<(RouterIndex, Incoming)>,
    /// The way from the start to here.
    hops: Vec<LabelledHop>,
    branches: Vec<Branch>,
}

impl Walk<'_> {
    fn switch(&mut self, router: RouterIndex, entry: &EntryView) {
        if entry.fec != self.start.fec {
            return self.finish(Err(Fault::OtherFec(entry.fec)));
        }
        if !entry.installed {
            return self.finish(Err(Fault::NotInstalled));
        }
        if entry.out.is_empty() {
            return self.deliver(router);
        }
        let neighbors = &self.network.switches[router].neighbors;
        for out in &entry.out {
            match neighbors.get(&*out.interface) {
                Some(&neighbor) => self.cross(router, out.label, neighbor),
                None => self.finish(Err(Fault::DeadInterface(out.interface.to_string()))),
            }
        }
        if self.pinned_links() <= self.hops.len() {
            self.require_next_hops(router, &entry.out);
        }
    }

    /// Returns how many links, from the start, need not follow the routes. A pinned LSP keeps its
    /// path up to and including its first unsolicited link.
    fn pinned_links(&self) -> usize {
        let Start { fec, router, label } = self.start;
        if label.is_some() || !self.network.topology.routers[router].pinned.contains(&fec) {
            return 0;
        }
        let mut links = self.start.routers(&self.hops).zip(&self.hops);
        let first_unsolicited =
            links.position(|(from, hop)| self.network.switches[from].unsolicited.contains(&hop.to));
        first_unsolicited.map_or(usize::MAX, |index| index + 1)
    }

    fn cross(&mut self, from: RouterIndex, label: Label, to: RouterIndex) {
        let been_here = self.start.routers(&self.hops).any(|router| router == to);
        self.hops.push(LabelledHop { label, to });
        match self.network.switches[to].look_up(from, label) {
            _ if been_here => self.finish(Err(Fault::Loop)),
            // Either null label ends the LSP without an entry (RFC 3032 2.1).
            _ if label.is_reserved() => self.deliver(to),
            None => self.finish(Err(Fault::Dangling)),
            Some((key, entry)) => {
                let is_new = self.seen.insert((to, key));
                if is_new || entry.out.is_empty() || entry.fec != self.start.fec {
                    self.switch(to, entry);
                } else {
                    self.finish(Ok(End::Rejoins));
                }
            }
        }
        self.hops.pop();
    }

    fn deliver(&mut self, router: RouterIndex) {
        match self.network.is_egress(router, self.start.fec) {
            true => self.finish(Ok(End::Delivered)),
            false => self.finish(Err(Fault::WrongEgress)),
        }
    }

    /// Every unsolicited next hop must have given a label. If the router wants an on-demand LSP, a
    /// label from any one next hop is enough.
    fn require_next_hops(&mut self, router: RouterIndex, outs: &[OutView]) {
        let switch = &self.network.switches[router];
        let wanted = &self.network.topology.routers[router].wanted;
        let is_unmet = outs.is_empty() && wanted.contains(&self.start.fec);
        for next_hop in self.network.next_hops(router, self.start.fec) {
            let reaches = |out: &OutView| switch.neighbors.get(&*out.interface) == Some(next_hop);
            if is_unmet || (switch.unsolicited.contains(next_hop) && !outs.iter().any(reaches)) {
                self.finish(Err(Fault::Unlabelled(*next_hop)));
            }
        }
    }

    /// Routing is consulted last, since every loop also leaves the routed path.
    fn finish(&mut self, end: Result<End, Fault>) {
        let is_routed = |from, to| self.network.next_hops(from, self.start.fec).contains(&to);
        let routers = Vec::from_iter(self.start.routers(&self.hops));
        let crossings = routers.windows(2).map(|ends| (ends[0], ends[1]));
        let stray = (crossings.skip(self.pinned_links())).find(|&(a, b)| !is_routed(a, b));
        let last = routers[self.hops.len()];
        let end = match (end, stray) {
            (Err(Fault::Unlabelled(_) | Fault::Dangling), None)
                if self.network.routes_loop(last, self.start.fec) =>
            {
                Ok(End::RoutesLoop)
            }
            (Err(Fault::Unlabelled(_) | Fault::Dangling), None)
                if self.network.routes[last].contains_key(&self.start.fec)
                    && let Some(at) = self.network.dead_end(last, self.start.fec) =>
            {
                Ok(End::NoRoute(at))
            }
            (Ok(_), Some((from, to))) => Err(Fault::OffRoute(from, to)),
            (end, _) => end,
        };
        let hops = self.hops.clone();
        self.branches.push(Branch { hops, end });
    }
}
