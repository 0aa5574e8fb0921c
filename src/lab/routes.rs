//! What a link-state protocol would settle on: shortest paths, with every equal-cost next hop.

use std::collections::BTreeMap;

use petgraph::algo::{astar, dijkstra};
use petgraph::graphmap::{DiGraphMap, UnGraphMap};

use super::topology::{RouterIndex, Topology};
use crate::wire::Prefix;

/// One router's next hops, sorted, for each FEC that it can reach. The router owns the FECs that
/// have no next hop.
pub type RouteTable = BTreeMap<Prefix, Vec<RouterIndex>>;

/// Each router's table. A FEC with several owners is routed to the nearest.
pub fn shortest_paths(topology: &Topology) -> Vec<RouteTable> {
    let edges = topology.links_up();
    let edges = edges.map(|link| (link.ends[0], link.ends[1], u64::from(link.cost)));
    let graph = UnGraphMap::<RouterIndex, u64>::from_edges(edges);

    let mut distances = vec![BTreeMap::<Prefix, u64>::new(); topology.routers.len()];
    let routers = topology.routers.iter().enumerate();
    for (index, owner) in routers.filter(|(_, router)| router.running) {
        for (router, distance) in dijkstra(&graph, index, None, |(_, _, &cost)| cost) {
            for fec in owner.fecs() {
                let nearest = distances[router].entry(fec).or_insert(distance);
                *nearest = distance.min(*nearest);
            }
        }
    }

    let next_hops = |router, fec: &Prefix, distance| {
        let mut next_hops: Vec<_> = (graph.edges(router))
            .filter(|&(_, neighbor, cost)| distances[neighbor][fec] + cost == distance)
            .map(|(_, neighbor, _)| neighbor)
            .collect();
        next_hops.sort_unstable();
        next_hops
    };
    let table = |router: RouterIndex| {
        let reachable = distances[router].iter();
        let shortest = reachable.map(|(fec, &distance)| (*fec, next_hops(router, fec, distance)));
        let detours = topology.routers[router].detours.iter();
        let detours = detours.filter(|&(_, &via)| graph.contains_edge(router, via));
        let mut table: RouteTable = shortest.collect();
        table.extend(detours.map(|(&fec, &via)| (fec, vec![via])));
        let unrouted = topology.routers[router].unrouted;
        table.extend(unrouted.map(|fec| (fec, Vec::new())));
        table
    };
    (0..distances.len()).map(table).collect()
}

/// The loops in the routes to `fec`, each as its routers in order. Every router that is on some loop
/// is on at least one of these.
pub fn loops(routes: &[RouteTable], fec: Prefix) -> Vec<Vec<RouterIndex>> {
    let next_hops = |router: RouterIndex| routes[router].get(&fec).into_iter().flatten();
    let edges = (0..routes.len()).flat_map(|from| next_hops(from).map(move |&to| (from, to)));
    let graph = DiGraphMap::<RouterIndex, ()>::from_edges(edges);
    let mut loops = Vec::<Vec<RouterIndex>>::new();
    for (from, to, ()) in graph.all_edges() {
        if !loops.iter().flatten().any(|&router| router == from) {
            let way_back = astar(&graph, to, |router| router == from, |_| 1, |_| 0);
            loops.extend(way_back.map(|(_, mut routers)| {
                routers.rotate_right(1);
                routers
            }));
        }
    }
    loops
}
