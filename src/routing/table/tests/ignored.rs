//! Ignored routes, of which the shards hear only when they must.

use proptest::prelude::*;

use super::*;
use crate::routing::NarrowHop;

const AROUND: &str = "10.0.0.0/15";
const BGP: &str = "Protocol(186)";

pub fn bgp(target: Target) -> Candidate {
    Candidate {
        protocol: 186,
        ..Candidate::plain(20, target)
    }
}

/// Returns a table with BGP's routes to `P` over link 1, and to `Q` over link 2.
fn with_bgp_routes() -> Fixture {
    let mut f = Fixture::new();
    f.edit_route(P, Edit::Create, bgp(via(&[1])));
    f.edit_route(Q, Edit::Create, bgp(via(&[2])));
    f.expect(&[]);
    assert_eq!((f.table.entries.len(), f.table.ignored.len()), (0, 2));
    f
}

fn has_route(f: &Fixture, prefix: &str) -> bool {
    let route = f.table.route(prefix.parse().unwrap(), &f.topology);
    route == Some(Route::Excluded(Exclusion::Protocol(186)))
}

#[test]
fn the_shards_hear_of_an_ignored_route_before_the_fec_that_covers_it() {
    let mut f = with_bgp_routes();
    f.edit(AROUND, Edit::Create, 20, via(&[3]));
    let changes = f.changes();
    assert_eq!(describe(&changes[..1]), [format!("{P} {BGP}")]);
    assert_eq!(describe(&changes[1..]), [format!("{AROUND} eth3 ends")]);
    f.edit_route("10.0.7.0/24", Edit::Create, bgp(via(&[1])));
    f.expect(&[("10.0.7.0/24", BGP)]);
    assert!(has_route(&f, P) && has_route(&f, Q));
}

#[test]
fn an_ignored_route_competes_with_the_other_routes_of_its_prefix() {
    let mut f = with_bgp_routes();
    f.edit(P, Edit::Create, 10, via(&[3]));
    f.expect(&[(P, "eth3")]);
    f.edit(P, Edit::Delete, 10, via(&[3]));
    f.expect(&[(P, BGP)]);
}

#[test]
fn ignored_routes_go_without_a_notice_and_when_a_dump_lacks_them() {
    let mut f = with_bgp_routes();
    f.change(Event::Silent(SilentChange::LinkSetDown(1)));
    assert!(!has_route(&f, P) && has_route(&f, Q));
    f.change(Event::DumpBegun);
    f.change(Event::Listed(P.parse().unwrap(), Some(bgp(via(&[3])))));
    f.expect(&[]);
    f.end_dump();
    f.expect(&[]);
    assert!(has_route(&f, P) && !has_route(&f, Q));
    assert_eq!(f.table.ignored.len(), 1);
}

#[test]
fn the_shards_hear_of_an_adopted_fecs_ignored_route_and_of_nothing_before_it() {
    let mut f = Fixture::new();
    f.table.always_send(vec![P.parse().unwrap()]);
    f.table.mark_all_dirty();
    f.expect(&[]);
    f.edit_route(P, Edit::Create, bgp(via(&[1])));
    f.expect(&[(P, BGP)]);
}

#[test]
fn a_reload_makes_fecs_of_ignored_routes() {
    let mut f = with_bgp_routes();
    let text = "router-id = '192.0.2.100'\nrouting.ignore-protocols = []";
    assert!((f.topology).reconfigure(&Config::parse(text, "test").unwrap()));
    f.table.review_ignored(&f.topology);
    f.expect(&[(P, "eth1"), (Q, "eth2")]);
}

#[test]
fn a_route_over_a_narrow_lsp_gets_a_copy_that_hides_no_longer_route() {
    let mut f = with_bgp_routes();
    let (fec, label) = (
        "192.0.2.9/32".parse().unwrap(),
        Label::generic(100).unwrap(),
    );
    let pushing = |link| UnresolvedHop {
        encapsulation: Some(Encapsulation::Label(label)),
        ..hop(link)
    };
    f.edit_route(AROUND, Edit::Create, bgp(Target::Hops([pushing(1)].into())));
    // Another next hop's label may have the same number.
    f.edit_route(Q, Edit::Replace, bgp(Target::Hops([pushing(2)].into())));
    f.expect(&[]);

    let (link, gateway, mtu) = (1, hop(1).gateway.unwrap(), 1400);
    let narrow = vec![NarrowHop {
        link,
        gateway,
        label,
        mtu,
    }];
    assert_eq!(f.topology.narrow_lsps.set(fec, narrow), [label]);
    f.table.review_ignored(&f.topology);
    f.expect(&[(AROUND, "copy [1400]"), (P, BGP)]);
    assert_eq!(f.topology.narrow_lsps.set(fec, Vec::new()), [label]);
    f.table.mark_all_dirty();
    f.expect(&[(AROUND, BGP)]);
}

/// The addresses have few bits set, so that the prefixes often lie inside each other.
fn any_prefix() -> impl Strategy<Value = Prefix> {
    (any::<bool>(), any::<u128>(), 0..=128_u8).prop_map(|(is_ipv4, bits, length)| {
        let bits = bits & 0x8001_0801_0000_0000_8000_0000_0000_1001;
        let (address, length) = match is_ipv4 {
            true => (IpAddr::V4(((bits >> 96) as u32).into()), length / 4),
            false => (IpAddr::V6(bits.into()), length),
        };
        ipnet::IpNet::new_assert(address, length).into()
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(32))]
    #[test]
    fn the_store_finds_exactly_the_prefixes_inside_a_prefix(
        prefixes in prop::collection::btree_set(any_prefix(), 0..60),
        around in any_prefix(),
    ) {
        let mut store = IgnoredRoutes::default();
        prefixes.iter().for_each(|&it| store.insert(it, Candidates::default(), 0));
        let mut found = store.within(around);
        found.sort();
        let is_inside = |it: &Prefix| *it != around && around.net().contains(&it.net());
        prop_assert_eq!(found, Vec::from_iter(prefixes.iter().copied().filter(is_inside)));
        prop_assert!(prefixes.iter().all(|&it| store.remove(it).is_some()));
        prop_assert_eq!(store.matching(|_| true), []);
    }
}
