//! IPv6 FECs, and peers and links that lack the family (RFC 7552 7 and 8).

use std::net::IpAddr;

use crate::lsp::Link;
use crate::lsp::tests::bench::link;
use crate::lsp::tests::scenes::*;
use crate::lsp::tests::script::{Play, Scene};
use crate::net::NextHop;
use crate::wire::{AddressList, Body};

const DUAL: Scene = Scene::new("transport-address-v6 = '2001:db8::1'");

conversations! {
    a_peer_hears_of_a_family_only_while_its_session_carries_it: DUAL,
        "join up; families up ipv4
        route local => up: mapping null
        route local for six
        families up ipv4 ipv6 => up: mapping null for six
        families up ipv6 => up: withdraw null
        up: release null";

    a_request_in_another_family_is_refused: DUAL, LIBERAL | MERGE | NON_MERGE,
        "join up; families up ipv4; route local for six
        up: request #7 queue for six => up: unsupported-address-family #7";

    a_next_hop_without_the_family_does_not_make_this_the_egress: DUAL, ORDERED,
        "join up down; families down ipv4; route down for six
        down: mapping 30 for six
        families down ipv4 ipv6
        => ip -> down 30 for six, 16 -> down 30 for six, up: mapping 16 for six
        families down ipv4 => ip cut for six, 16 cut for six, up: withdraw 16 for six";

    a_next_hop_without_the_family_is_not_asked: DUAL, MERGE | NON_MERGE,
        "join down; families down ipv4; route down for six; want pinned for six
        families down ipv4 ipv6 => down: request #1 pinned for six
        down: mapping 30 #1 for six => ip -> down 30 for six
        families down ipv4 => ip cut for six, down: release 30 for six";

    a_link_without_the_family_makes_this_the_egress_for_it_alone: DUAL, INDEPENDENT,
        "ipv4-only = down
        join up; route down => up: mapping 16
        route down for six => up: mapping null for six";

    a_family_that_is_turned_off_is_withdrawn_though_its_routes_linger: DUAL, INDEPENDENT,
        "join up; route down for six => up: mapping 16 for six
        reload address-families = ['ipv4'] => up: withdraw 16 for six
        up: release 16 for six => 16 freed";

    a_filter_that_permits_all_of_ipv4_permits_no_ipv6: DUAL,
        "policy.advertise = ['0.0.0.0/0 le 32']
        join up; route local for six
        route local => up: mapping null";

    link_local_and_mapped_prefixes_are_never_bound: DUAL,
        "labels.longest-match = true
        policy.allocate = ['::/0 ge 1']
        join up down; route down for ::/0
        down: mapping 30 for fe80::/64
        down: mapping 31 for ::ffff:10.0.0.1/128
        up: request #7 queue for fe80::/64 => up: no-route #7
        fecs => ::/0";
}

#[test]
fn the_link_tells_whose_a_link_local_address_is_and_a_mapped_one_is_nobodys() {
    let script = "transport-address-v6 = '2001:db8::1'\njoin down down2";
    let mut bench = Play::new(script).into_bench();
    let addresses = ["fe80::1", "::ffff:10.0.0.1"].map(|text| text.parse().unwrap());
    for name in ["down", "down2"] {
        let body = Body::Address(AddressList::V6(addresses.into()));
        let session = bench.session(name).unwrap();
        bench.fecs.receive(session, body.into());
    }
    // On the link `up`, both are heard, and the elder is the one with this address.
    let config = bench.fecs.ctx.config();
    let shared = [("down", "fe80::1"), ("down2", "fe80::2")].map(|(name, source)| Link {
        interface: Some("up".into()),
        source: source.parse().unwrap(),
        ..link(name, config)
    });
    let links = [[link("down", config), link("down2", config)], shared].concat();
    bench.fecs.peers_mut().set_links(links);
    let owner = |interface: &str, address| {
        let next_hop = NextHop {
            interface: interface.into(),
            index: None,
            gateway: Some(IpAddr::V6(address)),
        };
        Some(bench.name_of(bench.fecs.ctx.services.peers.owner(&next_hop)?.0))
    };
    let [link_local, mapped] = addresses;
    assert_eq!(owner("down", link_local), Some("down"));
    assert_eq!(owner("down2", link_local), Some("down2"));
    assert_eq!(owner("up", link_local), Some("down"));
    assert_eq!(owner("down3", link_local), None);
    assert_eq!(owner("down", mapped), None);

    let elder = bench.session("down").unwrap();
    bench.fecs.change_peers().detach(elder);
    let next_hop = NextHop {
        interface: "up".into(),
        index: None,
        gateway: Some(link_local.into()),
    };
    assert!(bench.fecs.ctx.services.peers.owner(&next_hop).is_none());
}
