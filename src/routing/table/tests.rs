//! What the table reports when its routes, and the links that they depend on, change.

use std::net::{IpAddr, Ipv4Addr};

use netlink_packet_route::link::LinkFlags;

use super::*;
use crate::config::Config;
use crate::net::sysctl::{LOOSE_FILTER, STRICT_FILTER};
use crate::net::{HopOptions, Medium, RouteOptions};
use crate::routing::Exclusion;
use crate::routing::candidate::{Encapsulation, Target, UnresolvedHop};
use crate::routing::devices::{Address, Devices, Link};
use crate::routing::objects::Object;
use crate::routing::tests::describe;

mod held;
mod ignored;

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
        let (table, topology) = (RouteTable::new(true), Topology::new(&config));
        let mut fixture = Self { table, topology };
        (1..=3).for_each(|index| fixture.set_link(index, UP));
        fixture
    }

    fn set_link(&mut self, index: u32, flags: LinkFlags) {
        let link = Link::new(format!("eth{index}").into(), flags);
        self.change(Event::Link(index, Some(link)));
    }

    fn change(&mut self, event: Event) {
        if let Some(affected) = self.topology.apply(&event) {
            self.table.mark_dirty(affected);
        }
        self.table.apply(event);
    }

    fn edit(&mut self, prefix: &str, edit: Edit, metric: u32, target: Target) {
        self.edit_route(prefix, edit, Candidate::plain(metric, target));
    }

    fn edit_route(&mut self, prefix: &str, edit: Edit, route: Candidate) {
        self.change(Event::Route(prefix.parse().unwrap(), edit, route));
    }

    fn dump(&mut self, routes: &[(&str, u32, u8)]) {
        self.change(Event::DumpBegun);
        for &(prefix, metric, link) in routes {
            let route = Candidate::plain(metric, via(&[link]));
            self.change(Event::Listed(prefix.parse().unwrap(), Some(route)));
        }
    }

    fn end_dump(&mut self) {
        self.change(Event::DumpEnded(PrefixSet::all()));
        while self.table.is_sweeping() {
            self.table.sweep(1);
        }
    }

    fn changes(&mut self) -> Vec<RouteChange> {
        let mut changes = Vec::new();
        (self.table).resolve_dirty(usize::MAX, &self.topology, |change| changes.push(change));
        changes
    }

    /// The options of the one route that has changed.
    fn options(&mut self) -> Option<Arc<RouteOptions>> {
        match &self.changes()[..] {
            [(_, Some(route))] => match &**route {
                Route::Via(via) => via.options.clone(),
                other => panic!("{other:?} has no next hops"),
            },
            other => panic!("not one route: {other:?}"),
        }
    }

    #[track_caller]
    fn expect(&mut self, expected: &[(&str, &str)]) {
        let expected = expected.iter().map(|(p, route)| format!("{p} {route}"));
        assert_eq!(describe(&self.changes()), Vec::from_iter(expected));
    }
}

fn hop(link: u8) -> UnresolvedHop {
    UnresolvedHop {
        link: Some(link.into()),
        gateway: Some(IpAddr::from([192, 0, 2, link])),
        ..UnresolvedHop::default()
    }
}

fn via(links: &[u8]) -> Target {
    Target::Hops(links.iter().copied().map(hop).collect())
}

fn blackhole(metric: u32) -> Candidate {
    Candidate {
        discards: true,
        ..Candidate::plain(metric, via(&[]))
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
    f.edit_route(P, Edit::Create, blackhole(30));
    f.expect(&[(P, "eth1")]);
    f.edit_route(P, Edit::Create, blackhole(10));
    f.expect(&[(P, "discard")]);
}

#[test]
fn hops_that_are_dead_or_without_carrier_are_left_out() {
    let mut f = Fixture::new();
    let dead = UnresolvedHop {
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
    f.change(Event::Object(9, Some(Object::Group(vec![(1, 1), (2, 1)]))));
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
fn a_group_that_has_lost_one_of_zebras_next_hops_gets_it_back() {
    let (mut f, prefix) = (Fixture::new(), P.parse().unwrap());
    let in_zebra = |link: u8| ZebraHop {
        link: link.into(),
        gateway: IpAddr::from([192, 0, 2, link]),
    };
    for link in 1..=3 {
        f.change(Event::Object(link.into(), Some(Object::Hop(hop(link)))));
    }
    for members in [vec![(1, 1), (2, 1)], vec![(1, 1)]] {
        f.change(Event::Object(9, Some(Object::Group(members))));
    }
    f.edit(P, Edit::Create, 20, Target::Object(9));
    f.edit(Q, Edit::Create, 20, Target::Object(9));
    f.table.set_zebra_hops(prefix, &[1, 2].map(in_zebra));
    f.expect(&[(P, "eth1 eth2"), (Q, "eth1")]);
    f.table.set_zebra_hops(prefix, &[]);
    f.expect(&[(P, "eth1")]);
    f.table.set_zebra_hops(prefix, &[1, 2].map(in_zebra));
    f.expect(&[(P, "eth1 eth2")]);

    // The hop follows its link, although the kernel's route does not depend on that link.
    f.set_link(2, LinkFlags::empty());
    f.expect(&[(P, "eth1")]);
    f.set_link(2, UP);
    f.expect(&[(P, "eth1 eth2")]);

    // The kernel has these routes before zebra has reported them.
    f.edit(P, Edit::Replace, 20, Target::Object(1));
    f.expect(&[(P, "eth1")]);
    f.change(Event::Object(8, Some(Object::Group(vec![(1, 1), (3, 1)]))));
    f.edit(P, Edit::Replace, 20, Target::Object(8));
    f.expect(&[(P, "eth1 eth3")]);
    f.table.set_zebra_hops(prefix, &[1, 2, 3].map(in_zebra));
    f.expect(&[]);

    // After a dump, no group is known to be whole.
    let mut dumped = Devices::default();
    for index in 1..=3 {
        let link = Link::new(format!("eth{index}").into(), UP);
        dumped.apply(&Event::Link(index.into(), Some(link)));
        dumped.apply(&Event::Object(index.into(), Some(Object::Hop(hop(index)))));
    }
    dumped.apply(&Event::Object(9, Some(Object::Group(vec![(1, 1)]))));
    dumped.apply(&Event::Object(8, Some(Object::Group(vec![(1, 1), (3, 1)]))));
    f.change(Event::DevicesDumped(dumped.into()));
    f.expect(&[(P, "eth1 eth2 eth3")]);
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

#[test]
fn a_change_of_options_alone_is_reported() {
    let mut f = Fixture::new();
    f.edit(P, Edit::Create, 20, via(&[1]));
    assert_eq!(f.options(), None);
    let route = Candidate {
        source: Some([192, 0, 2, 100].into()),
        metrics: [8, 0, 2, 0, 0, 5, 0, 0].into(),
        ..Candidate::plain(20, via(&[1]))
    };
    f.edit_route(P, Edit::Replace, route.clone());
    let options = f.options().unwrap();
    assert_eq!(options.source, route.source);
    assert_eq!(options.metrics, route.metrics);
}

#[test]
fn the_weights_of_a_group_are_kept_in_the_range_of_a_multipath_route() {
    let mut f = Fixture::new();
    f.change(Event::Object(1, Some(Object::Hop(hop(1)))));
    f.change(Event::Object(2, Some(Object::Hop(hop(2)))));
    f.edit(P, Edit::Create, 20, Target::Object(9));
    for (configured_addresses, expected) in [
        ([3, 5], vec![3, 5]),
        ([7, 7], vec![]),
        ([1024, 512], vec![256, 128]),
        ([1, 65535], vec![256]),
    ] {
        let members = vec![(1, configured_addresses[0]), (2, configured_addresses[1])];
        f.change(Event::Object(9, Some(Object::Group(members))));
        let hops = f.options().unwrap_or_default().hops.clone();
        let weights = hops.iter().map(|&(_, HopOptions { weight, .. })| weight);
        assert_eq!(
            Vec::from_iter(weights),
            expected,
            "{configured_addresses:?}"
        );
    }
}

#[test]
fn a_change_of_a_link_or_an_object_reviews_only_the_routes_that_use_it() {
    let mut f = Fixture::new();
    f.change(Event::Object(2, Some(Object::Hop(hop(2)))));
    f.change(Event::Object(9, Some(Object::Group(vec![(2, 1)]))));
    for host in 0..1000 {
        let other = format!("10.9.{}.{}/32", host / 256, host % 256);
        f.edit(&other, Edit::Create, 20, via(&[1]));
    }
    f.edit(P, Edit::Create, 20, Target::Object(9));
    f.edit(Q, Edit::Create, 20, via(&[3]));
    let link = |name: &str| Some(Link::new(name.into(), UP));
    for (event, expected) in [
        (Event::Link(4, link("veth")), 0),
        (Event::Link(2, link("renamed")), 1),
        (Event::Object(2, Some(Object::Hop(hop(3)))), 1),
        (Event::Link(3, link("both")), 2),
        (Event::Silent(SilentChange::LinkSetDown(3)), 1),
        (Event::Silent(SilentChange::ObjectDeleted(9)), 1),
    ] {
        f.changes();
        f.change(event.clone());
        let marked = std::iter::from_fn(|| f.table.dirty.take()).count();
        assert_eq!(marked, expected, "{event:?}");
    }
}

#[test]
fn a_route_without_a_live_next_hop_still_hides_shorter_ones() {
    let mut f = Fixture::new();
    f.edit(P, Edit::Create, 20, via(&[1]));
    f.set_link(1, LinkFlags::Up);
    f.expect(&[(P, "NoLiveNextHop")]);
    f.change(Event::Silent(SilentChange::LinkSetDown(1)));
    f.expect(&[(P, "gone")]);
}

#[test]
fn a_dump_removes_only_prefixes_that_it_has_settled() {
    let mut f = Fixture::new();
    f.edit(P, Edit::Create, 10, via(&[1]));
    f.edit(Q, Edit::Create, 10, via(&[1]));
    f.changes();
    f.dump(&[]);
    f.change(Event::Listed(Q.parse().unwrap(), None));
    f.edit(Q, Edit::Create, 20, via(&[2]));
    f.change(Event::DumpEnded(PrefixSet::default()));
    f.table.sweep(100);
    f.expect(&[(Q, "eth2")]);
    f.end_dump();
    f.expect(&[(P, "gone")]);
}

#[test]
fn lsps_end_here_while_a_route_inside_the_prefix_leads_elsewhere() {
    let (mut f, wide, inner) = (Fixture::new(), "10.0.0.0/8", "10.1.1.0/24");
    for prefix in ["0.0.0.0/0", wide, P] {
        f.edit(prefix, Edit::Create, 20, via(&[1]));
    }
    f.expect(&[("0.0.0.0/0", "eth1"), (wide, "eth1"), (P, "eth1")]);
    f.edit(inner, Edit::Create, 20, via(&[2]));
    f.expect(&[(wide, "eth1 ends"), (P, "eth1 ends"), (inner, "eth2")]);
    f.edit(P, Edit::Replace, 20, via(&[2]));
    f.expect(&[(P, "eth2")]);
    f.edit(inner, Edit::Delete, 20, via(&[2]));
    f.expect(&[(inner, "gone")]);
    f.edit(P, Edit::Delete, 20, via(&[2]));
    f.expect(&[(wide, "eth1"), (P, "gone")]);
    f.table.set_own("10.0.0.1/32".parse().unwrap(), true);
    f.expect(&[(wide, "eth1 ends"), ("10.0.0.1/32", "local")]);
}

#[test]
fn a_route_names_its_hops_on_links_that_filter_strictly() {
    let mut fixture = Fixture::new();
    fixture.edit(P, Edit::Create, 0, via(&[1, 2]));
    assert_eq!(fixture.options(), None);
    let filter = |rp_filter| {
        let mut link = Link::new("eth2".into(), UP);
        link.rp_filter = rp_filter;
        Event::Link(2, Some(link))
    };
    let (local, subnet) = (
        "192.0.2.9/24".parse().unwrap(),
        "192.0.2.0/24".parse().unwrap(),
    );
    let address = |is_added| {
        Event::Address(
            Address {
                link: 2,
                local,
                subnet,
            },
            is_added,
        )
    };
    for (event, expected) in [
        (filter(LOOSE_FILTER), &[2][..]),
        (address(true), &[]),
        (filter(STRICT_FILTER), &[2]),
        (filter(LOOSE_FILTER), &[]),
        (address(false), &[2]),
        (filter(0), &[]),
    ] {
        fixture.change(event);
        let hops = fixture.options().unwrap_or_default().strict_hops.clone();
        assert_eq!(Vec::from_iter(hops.iter().map(|hop| hop.link)), expected);
    }
}

#[test]
fn only_a_label_that_we_gave_for_the_prefix_is_not_a_foreign_stack() {
    let label = |number| Label::generic(number).unwrap();
    let pushing = |number| {
        let encapsulation = Some(Encapsulation::Label(label(number)));
        Target::Hops(
            [
                UnresolvedHop {
                    encapsulation,
                    ..hop(1)
                },
                hop(2),
            ]
            .into_iter()
            .collect(),
        )
    };
    let excluded = Route::Excluded(crate::routing::Exclusion::Encapsulation);
    let is_excluded = |f: &mut Fixture, prefix: &str| {
        f.changes();
        f.table.sent(prefix.parse().unwrap()) == Some(&excluded)
    };
    let (mut f, prefix) = (Fixture::new(), P.parse().unwrap());
    f.table.set_own_labels(prefix, vec![label(100)]);
    f.edit(P, Edit::Create, 0, pushing(100));
    assert_eq!(f.options().unwrap().copied_hops.len(), 2);
    f.edit(Q, Edit::Create, 0, pushing(100));
    f.table.mark_all_dirty();
    assert!(is_excluded(&mut f, Q) && !is_excluded(&mut f, P));

    // The kernel lags behind a new label, and behind the taking back of all.
    for labels in [vec![label(101)], Vec::new()] {
        f.table.set_own_labels(prefix, labels);
        f.expect(&[]);
    }
    f.edit(P, Edit::Replace, 0, pushing(101));
    f.expect(&[]);
    f.edit(P, Edit::Replace, 0, via(&[1, 2]));
    assert_eq!(f.options(), None);
    f.edit(P, Edit::Replace, 0, pushing(101));
    assert!(is_excluded(&mut f, P));

    f.table.presume_own_labels(prefix, vec![label(101)]);
    f.table.mark_all_dirty();
    assert!(!is_excluded(&mut f, P));
    f.edit(P, Edit::Replace, 0, pushing(102));
    assert!(is_excluded(&mut f, P));
}

#[test]
fn a_route_that_names_only_a_device_has_a_next_hop_unless_it_is_on_a_lan_or_connected() {
    let mut fixture = Fixture::new();
    let mut tunnel = Link::new("tunnel".into(), UP);
    tunnel.medium = Medium::PointToPoint;
    fixture.change(Event::Link(4, Some(tunnel)));
    let by_device = |link| {
        let gateway = None;
        Target::Hops(
            [UnresolvedHop {
                gateway,
                ..hop(link)
            }]
            .into(),
        )
    };
    fixture.edit(P, Edit::Create, 20, by_device(4));
    fixture.edit(Q, Edit::Create, 20, by_device(1));
    fixture.expect(&[(P, "tunnel"), (Q, "local")]);

    let mut connected = Candidate::plain(0, by_device(4));
    connected.protocol = libc::RTPROT_KERNEL;
    fixture.edit_route(P, Edit::Create, connected.clone());
    fixture.expect(&[(P, "local")]);
    fixture.edit_route(P, Edit::Delete, connected);
    fixture.expect(&[(P, "tunnel")]);

    let address = Address {
        link: 4,
        local: "10.1.0.1/16".parse().unwrap(),
        subnet: P.parse().unwrap(),
    };
    for (is_there, route) in [(true, "local"), (false, "tunnel")] {
        fixture.change(Event::Address(address, is_there));
        fixture.expect(&[(P, route)]);
    }
}

#[test]
fn routes_with_an_ignored_metric_share_one_exclusion_and_yield_to_better_routes() {
    let mut fixture = Fixture::new();
    let text = "router-id = '192.0.2.100'\nrouting.ignore-metrics = [1000]";
    assert!((fixture.topology).reconfigure(&Config::parse(text, "test").unwrap()));
    fixture.edit("10.0.0.0/8", Edit::Create, 20, via(&[1]));
    fixture.changes();
    fixture.edit(P, Edit::Create, 1000, via(&[1]));
    fixture.edit(Q, Edit::Create, 1000, via(&[2]));
    let changes = fixture.changes();
    let [(_, Some(first)), (_, Some(second)), ..] = &changes[..] else {
        panic!("not two routes: {changes:?}");
    };
    assert_eq!(**first, Route::Excluded(Exclusion::Metric(1000)));
    assert!(Arc::ptr_eq(first, second));
    fixture.edit(P, Edit::Create, 32, via(&[3]));
    fixture.expect(&[(P, "eth3")]);
}
