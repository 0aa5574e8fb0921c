//! What the table reports as its routes, and the links that they lean on, change.

use std::net::{IpAddr, Ipv4Addr};

use netlink_packet_route::link::LinkFlags;

use super::*;
use crate::config::Config;
use crate::routing::candidate::{Hop, Target};
use crate::routing::kernel::{Event, Link, Object};
use crate::routing::tests::describe;

const P: &str = "10.1.0.0/16";
const Q: &str = "10.2.0.0/16";
const UP: LinkFlags = LinkFlags::Up.union(LinkFlags::LowerUp);

/// A table on a router whose link `ethN` leads to the gateway 192.0.2.N.
struct Fixture {
    table: RouteTable,
    topology: Topology,
}

impl Fixture {
    fn new() -> Self {
        let config = Config::parse("router-id = '192.0.2.100'", "test").unwrap();
        let (table, topology) = (RouteTable::default(), Topology::new(&config));
        let mut fixture = Self { table, topology };
        (1..=3).for_each(|index| fixture.set_link(index, UP));
        fixture
    }

    fn set_link(&mut self, index: u32, flags: LinkFlags) {
        let link = Link::new(format!("eth{index}").into(), flags);
        self.change(Event::Link(index, Some(link)));
    }

    fn change(&mut self, event: Event) {
        if self.topology.devices.apply(&event) {
            self.table.reconsider_all();
        }
    }

    fn edit(&mut self, prefix: &str, edit: Edit, metric: u32, target: Target) {
        (self.table).edit(prefix.parse().unwrap(), edit, candidate(metric, target));
    }

    fn dump(&mut self, routes: &[(&str, u32, u8)]) {
        self.table.begin_dump();
        for &(prefix, metric, link) in routes {
            (self.table).list(prefix.parse().unwrap(), candidate(metric, via(&[link])));
        }
    }

    fn end_dump(&mut self) {
        self.table.end_dump();
        while self.table.is_sweeping() {
            self.table.sweep(1);
        }
    }

    fn changes(&mut self) -> Vec<RouteChange> {
        let mut changes = Vec::new();
        (self.table).review(usize::MAX, &self.topology, |change| changes.push(change));
        changes
    }

    #[track_caller]
    fn expect(&mut self, expected: &[(&str, &str)]) {
        let expected = expected.iter().map(|(p, route)| format!("{p} {route}"));
        assert_eq!(describe(&self.changes()), Vec::from_iter(expected));
    }
}

fn hop(link: u8) -> Hop {
    Hop {
        link: Some(link.into()),
        gateway: Some(IpAddr::from([192, 0, 2, link])),
        dead: false,
    }
}

fn via(links: &[u8]) -> Target {
    Target::Hops(links.iter().copied().map(hop).collect())
}

fn candidate(metric: u32, target: Target) -> Candidate {
    Candidate {
        metric,
        variant: 0,
        target,
    }
}

#[test]
fn the_best_metric_wins_and_the_next_takes_over() {
    let mut f = Fixture::new();
    f.edit(P, Edit::Create, 20, via(&[1]));
    f.expect(&[(P, "eth1")]);
    f.edit(P, Edit::Create, 30, via(&[2]));
    f.expect(&[]);
    f.edit(P, Edit::Delete, 20, via(&[1]));
    f.expect(&[(P, "eth2")]);
    f.edit(P, Edit::Delete, 30, via(&[2]));
    f.expect(&[(P, "gone")]);
    assert_eq!(f.table.entries.len(), 0);
}

#[test]
fn a_better_blackhole_hides_the_prefix() {
    let mut f = Fixture::new();
    f.edit(P, Edit::Create, 20, via(&[1]));
    f.edit(P, Edit::Create, 30, Target::Nowhere);
    f.expect(&[(P, "eth1")]);
    f.edit(P, Edit::Create, 10, Target::Nowhere);
    f.expect(&[(P, "discard")]);
}

#[test]
fn hops_that_are_dead_or_without_carrier_are_left_out() {
    let mut f = Fixture::new();
    let dead = Hop {
        dead: true,
        ..hop(3)
    };
    let hops = Target::Hops([hop(2), dead, hop(1)].into_iter().collect());
    f.edit(P, Edit::Create, 20, hops);
    f.edit(P, Edit::Create, 30, via(&[3]));
    f.expect(&[(P, "eth1 eth2")]);
    f.set_link(1, LinkFlags::Up);
    f.expect(&[(P, "eth2")]);
    f.set_link(2, LinkFlags::Up);
    f.expect(&[(P, "eth3")]);
    f.set_link(1, UP);
    f.expect(&[(P, "eth1")]);
}

#[test]
fn a_route_follows_its_nexthop_object() {
    let mut f = Fixture::new();
    f.change(Event::Object(1, Some(Object::Hop(hop(1)))));
    f.change(Event::Object(2, Some(Object::Hop(hop(2)))));
    f.change(Event::Object(9, Some(Object::Group(vec![1, 2]))));
    f.edit(P, Edit::Create, 20, Target::Object(9));
    f.edit(P, Edit::Create, 30, via(&[1]));
    f.expect(&[(P, "eth1 eth2")]);
    f.change(Event::Object(2, Some(Object::Hop(hop(3)))));
    f.expect(&[(P, "eth1 eth3")]);
    f.change(Event::Object(1, None));
    f.expect(&[(P, "eth3")]);
    f.change(Event::Object(2, Some(Object::Blackhole)));
    f.expect(&[(P, "discard")]);
    f.change(Event::Object(9, None));
    f.expect(&[(P, "eth1")]);
}

#[test]
fn an_own_address_is_local_whatever_the_routes_say() {
    let (mut f, host) = (Fixture::new(), "10.0.0.1/32");
    f.edit(host, Edit::Create, 0, via(&[1]));
    f.table.set_own(host.parse().unwrap(), true);
    f.expect(&[(host, "local")]);
    f.dump(&[]);
    f.end_dump();
    f.expect(&[]);
    f.table.set_own(host.parse().unwrap(), false);
    f.expect(&[(host, "gone")]);
}

#[test]
fn a_dump_yields_only_the_difference() {
    let (mut f, r) = (Fixture::new(), "10.3.0.0/16");
    f.dump(&[(P, 10, 1), (P, 20, 2), (Q, 10, 1), (Q, 20, 2), (r, 10, 1)]);
    f.end_dump();
    f.expect(&[(P, "eth1"), (Q, "eth1"), (r, "eth1")]);
    f.dump(&[(P, 10, 1), (Q, 20, 2)]);
    f.end_dump();
    f.expect(&[(Q, "eth2"), (r, "gone")]);
}

#[test]
fn a_dump_that_was_cut_short_neither_removes_nor_preserves_a_route() {
    let mut f = Fixture::new();
    f.edit(P, Edit::Create, 10, via(&[1]));
    f.dump(&[(Q, 10, 1)]);
    f.expect(&[(P, "eth1"), (Q, "eth1")]);
    f.dump(&[(P, 10, 1)]);
    f.end_dump();
    f.expect(&[(Q, "gone")]);
}

#[test]
fn changes_that_cancel_before_a_review_cost_nothing() {
    let mut f = Fixture::new();
    f.edit(P, Edit::Create, 20, via(&[1]));
    f.expect(&[(P, "eth1")]);
    for host in 0..1000 {
        let passing = format!("{}/32", Ipv4Addr::from_bits(host));
        f.edit(&passing, Edit::Create, host, via(&[2]));
        f.edit(&passing, Edit::Delete, host, via(&[2]));
    }
    f.edit(P, Edit::Replace, 20, via(&[2]));
    f.edit(P, Edit::Replace, 20, via(&[1]));
    assert_eq!(f.table.entries.end(), 1);
    f.expect(&[]);
}

#[test]
fn equal_routes_share_one_allocation_until_the_last_is_gone() {
    let mut f = Fixture::new();
    f.edit(P, Edit::Create, 20, via(&[1, 2]));
    let first = f.changes().remove(0).1.unwrap();
    f.edit(Q, Edit::Create, 30, via(&[2, 1]));
    assert!(Arc::ptr_eq(&first, &f.changes().remove(0).1.unwrap()));
    f.edit(P, Edit::Delete, 20, via(&[1, 2]));
    f.edit(Q, Edit::Delete, 30, via(&[2, 1]));
    f.changes();
    assert_eq!(Arc::strong_count(&first), 1);
}
