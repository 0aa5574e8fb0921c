//! Interfaces and targets with one family, and preferences that are not the router's (RFC 7552).

use super::speaker::{LINK_1, LINK_2};
use super::*;
use crate::wire::Family::{self, Ipv4, Ipv6};
use crate::wire::{Preference, PreferenceForm};

const IPV4_ONLY: &str = "address-families = ['ipv4']\n";
const ETH2: &str = "[[interface]]\nname = 'eth2'\n";
const PREFER_IPV4: &str = "transport-preference = 'ipv4'\n";

fn dual(number: u8, rest: &str) -> String {
    format!("transport-address-v6 = '{}'\n{rest}", global(number))
}

/// Two dual-stack routers. `settings` is given the number of the other one.
fn dual_pair(settings: impl Fn(u8) -> String) -> Pair {
    let pair = Pair::new(&dual(US, &settings(HIGHER)), &dual(HIGHER, &settings(US)));
    pair.set_link(true);
    pair
}

/// The family of an operational session's transport, the families that it carries, and its flaps.
fn session(pair: &Pair) -> Option<(Family, Vec<Family>, u64)> {
    let view = pair.0[0]
        .neighbor(HIGHER)
        .filter(|_| pair.0[0].is_up(HIGHER))?;
    Some((
        Family::of(view.transport_address?),
        view.address_families,
        view.flaps,
    ))
}

/// The capability of the router's next IPv4 Hello, once all has settled.
async fn capability(peer: &Speaker) -> Option<Preference> {
    peer.count_hellos(seconds(20)).await;
    peer.receive_hello().await.1.dual_stack
}

#[test]
fn an_interface_or_target_with_one_family_neither_sends_nor_checks_the_preference() {
    for settings in [
        format!("{ETH1}{IPV4_ONLY}"),
        "target = [{ address = '192.0.2.9' }]".into(),
    ] {
        simulate(async {
            let router = Lsr::start(&settings);
            let mut peer = Speaker::new(&router, HIGHER);
            peer.hello.targeted = settings.starts_with("target");
            peer.hello.dual_stack = Some(Preference::of(Ipv4));
            peer.keep_sending_hellos(if peer.hello.targeted {
                peer.unicast()
            } else {
                LINK_1
            });
            let _connection = peer.establish().await;
            until(|| router.is_up(HIGHER)).await;

            router.reload(&dual(US, &settings));
            assert_eq!(capability(&peer).await, None);
            assert!(router.is_up(HIGHER));
            assert_eq!(router.neighbor(HIGHER).unwrap().address_families, [Ipv4]);
        });
    }
}

#[test]
fn a_session_over_an_ipv4_link_returns_after_a_flap() {
    simulate(async {
        let pair = dual_pair(|_| format!("{ETH1}{IPV4_ONLY}"));
        for flaps in 0..2 {
            sleep(seconds(2)).await;
            assert_eq!(session(&pair), Some((Ipv4, vec![Ipv4], flaps)));
            pair.set_link(false);
            pair.set_link(true);
        }
    });
}

#[test]
fn a_link_without_link_local_addresses_runs_ipv4_until_it_has_them() {
    simulate(async {
        let pair = dual_pair(|_| ETH1.into());
        for (router, number) in pair.0.iter().zip([US, HIGHER]) {
            let addresses = vec![link_address(1, number).into()];
            router.set_interfaces([Interface {
                addresses,
                ..ethernet(1, true)
            }]);
        }
        sleep(seconds(20)).await;
        assert_eq!(session(&pair), Some((Ipv4, vec![Ipv4], 0)));
        pair.set_link(true);
        sleep(seconds(20)).await;
        assert_eq!(session(&pair), Some((Ipv4, vec![Ipv4, Ipv6], 0)));
    });
}

#[test]
fn a_peer_that_is_also_reached_in_the_other_family_has_one_session_with_both() {
    for first in ["", "address-families = ['ipv6']\n"] {
        simulate(async {
            let pair = dual_pair(|_| format!("{ETH1}{first}{ETH2}{IPV4_ONLY}"));
            sleep(seconds(60)).await;
            let (_, families, flaps) = session(&pair).unwrap();
            assert_eq!((families, flaps), (vec![Ipv4, Ipv6], 0));
            pair.set_link(false);
            sleep(seconds(5)).await;
            assert_eq!(session(&pair).unwrap().0, Ipv4);
        });
    }
}

#[test]
fn all_hellos_to_a_dual_stack_peer_keep_the_capability_while_its_session_lasts() {
    simulate(async {
        let router = Lsr::start(&dual(US, &format!("{ETH1}{PREFER_IPV4}{ETH2}{IPV4_ONLY}")));
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.dual_stack = Some(Preference::of(Ipv4));
        let _hellos = [LINK_1, LINK_2].map(|link| peer.keep_sending_hellos(link));
        let connection = peer.establish().await;
        until(|| router.is_up(HIGHER)).await;
        router.set_interfaces([ethernet(1, false), ethernet(2, true)]);
        assert_eq!(capability(&peer).await, Some(Preference::of(Ipv4)));
        drop(connection);
        assert_eq!(capability(&peer).await, None);
    });
}

#[test]
fn a_neighbor_s_preference_wins_over_an_interface_s_and_that_over_the_router_s() {
    for (interface, neighbor, transport) in [
        ("", "", Ipv6),
        (PREFER_IPV4, "", Ipv4),
        ("", PREFER_IPV4, Ipv4),
        (PREFER_IPV4, "transport-preference = 'ipv6'", Ipv6),
    ] {
        simulate(async {
            let pair = dual_pair(|other| {
                format!(
                    "{ETH1}{interface}[[neighbor]]\nlsr-id = '{}'\n{neighbor}",
                    lsr(other)
                )
            });
            sleep(seconds(3)).await;
            assert_eq!(session(&pair), Some((transport, vec![Ipv4, Ipv6], 0)));
        });
    }
}

#[test]
fn a_newcomer_with_a_preference_of_its_own_does_not_change_that_of_a_shared_link() {
    simulate(async {
        let exception = format!("[[neighbor]]\nlsr-id = '192.0.2.1'\n{PREFER_IPV4}");
        let router = Lsr::start(&dual(US, &format!("{ETH1}{exception}")));
        let [mut first, mut second] = [HIGHER, LOWER].map(|number| Speaker::new(&router, number));
        for (peer, family) in [(&mut first, Ipv6), (&mut second, Ipv4)] {
            peer.hello.dual_stack = Some(Preference::of(family));
            peer.keep_sending_hellos(LINK_1);
            sleep(seconds(2)).await;
        }
        assert_eq!(capability(&first).await, Some(Preference::of(Ipv6)));
        let failure = router.neighbor(LOWER).unwrap().last_error.unwrap();
        assert!(
            failure.text.contains("192.0.2.9:0 on the same link"),
            "{failure}"
        );
    });
}

#[test]
fn a_peer_that_uses_cisco_s_form_is_answered_in_it_and_a_mixed_link_in_both() {
    simulate(async {
        let router = Lsr::start(&dual(US, &format!("{ETH1}{PREFER_IPV4}")));
        let in_form = |form| Some(Preference::of(Ipv4).in_form(form));
        let [mut cisco, mut other] = [HIGHER, 20].map(|number| Speaker::new(&router, number));
        assert_eq!(capability(&cisco).await, in_form(PreferenceForm::Standard));
        cisco.hello.dual_stack = in_form(PreferenceForm::Cisco);
        cisco.keep_sending_hellos(LINK_1);
        let _connection = cisco.establish().await;
        assert_eq!(capability(&cisco).await, in_form(PreferenceForm::Cisco));
        assert!(router.is_up(HIGHER));

        other.hello.dual_stack = in_form(PreferenceForm::Standard);
        other.keep_sending_hellos(LINK_1);
        sleep(seconds(1)).await;
        assert_eq!(capability(&other).await, in_form(PreferenceForm::Both));
    });
}

#[test]
fn a_second_link_to_such_a_peer_never_carries_the_standard_form() {
    simulate(async {
        let router = Lsr::start(&dual(US, &format!("discovery.{PREFER_IPV4}{ETH1}{ETH2}")));
        router.set_interfaces([ethernet(1, true), ethernet(2, false)]);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.dual_stack = Some(Preference::of(Ipv4).in_form(PreferenceForm::Cisco));
        peer.keep_sending_hellos(LINK_1);
        peer.count_hellos(seconds(20)).await;
        router.set_interfaces([ethernet(1, true), ethernet(2, true)]);
        sleep(seconds(3)).await;
        peer.send_hello(LINK_2);
        // The adjacency on link 2 lapses during these Hellos.
        for _ in 0..20 {
            assert_eq!(
                peer.receive_hello().await.1.dual_stack,
                peer.hello.dual_stack
            );
        }
    });
}
