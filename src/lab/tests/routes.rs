//! The routes that a topology gives.

use super::*;
use crate::lab::routes::{loops, shortest_paths};
use crate::lab::topology::Step;

/// Each router's next hops toward d, once `steps` are taken.
fn toward_d(steps: &[Step]) -> Vec<Option<Vec<usize>>> {
    let mut topology = square();
    assert!(steps.iter().all(|&step| topology.apply(step)));
    let tables = shortest_paths(&topology).into_iter();
    tables.map(|mut t| t.remove(&fec("192.0.2.4/32"))).collect()
}

#[test]
fn equal_costs_give_several_next_hops() {
    let expected = [vec![B, C], vec![D], vec![D], vec![]];
    assert_eq!(toward_d(&[]), expected.map(Some));
}

#[test]
fn a_dear_or_cut_link_is_avoided() {
    let expected = [vec![C], vec![A], vec![D], vec![]].map(Some);
    assert_eq!(toward_d(&[Step::Cost(2, u32::MAX)]), expected);
    assert_eq!(toward_d(&[Step::Cut(2)]), expected);
}

#[test]
fn a_stopped_router_neither_owns_nor_carries() {
    assert_eq!(toward_d(&[Step::Stop(D)]), [None, None, None, None]);
    let apart = toward_d(&[Step::Stop(B), Step::Stop(C)]);
    assert_eq!(apart, [None, None, None, Some(vec![])]);
}

#[test]
fn a_prefix_with_two_owners_is_routed_to_the_nearer() {
    let (mut topology, shared) = (square(), fec("10.0.0.0/8"));
    topology.routers[A].prefixes.insert(shared);
    topology.routers[D].prefixes.insert(shared);
    topology.apply(Step::Cost(0, 11));
    let tables = shortest_paths(&topology);
    let next_hops: Vec<_> = tables.iter().map(|table| &table[&shared][..]).collect();
    assert_eq!(next_hops, [&[][..], &[D], &[A, D], &[]]);
}

#[test]
fn a_loop_is_listed_once_without_the_routers_that_only_lead_to_it() {
    let (mut topology, fec) = (square(), fec("192.0.2.4/32"));
    assert!(loops(&shortest_paths(&topology), fec).is_empty());
    let (at, via) = (B, Some(A));
    topology.apply(Step::Route { fec, at, via });
    assert_eq!(loops(&shortest_paths(&topology), fec), [[A, B]]);
}
