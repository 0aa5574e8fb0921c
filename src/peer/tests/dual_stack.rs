//! IPv6 and dual stack (RFC 7552).

use std::future::poll_fn;

use tokio::task::JoinHandle;

use super::speaker::{LINK_1, PORT, pack};
use super::*;
use crate::net::{Network, Path};
use crate::wire::Family::{self, Ipv4, Ipv6};
use crate::wire::{Capabilities, FecElement, Hello, Preference, Request};

const DUAL: &str = "transport-address-v6 = '2001:db8::5'\n";

fn start(settings: &str) -> (Lsr, Speaker) {
    let router = Lsr::start(&format!("{DUAL}{settings}\n{ETH1}"));
    let peer = Speaker::new(&router, LOWER);
    (router, peer)
}

impl Speaker {
    fn keep_sending(&mut self, family: Family, preferred: Option<Family>) -> JoinHandle<()> {
        self.hello.dual_stack = preferred.map(Preference::of);
        match family {
            Ipv4 => self.keep_sending_hellos(LINK_1),
            Ipv6 => self.keep_sending_v6(link_local(LOWER), global(LOWER)),
        }
    }

    fn keep_sending_v6(&self, source: IpAddr, transport_address: IpAddr) -> JoinHandle<()> {
        let mut hello = self.hello.clone();
        hello.set_transport_address(transport_address);
        let datagram = pack(self.id, [Body::Hello(hello)]);
        let mut socket = self.host.bind((source, PORT).into()).unwrap();
        actix::spawn(async move {
            loop {
                socket
                    .send(
                        &datagram,
                        Path::Multicast {
                            interface: 1,
                            source,
                        },
                    )
                    .unwrap();
                sleep(seconds(1)).await;
            }
        })
    }

    async fn establish_over(&mut self, family: Family) -> PeerConnection {
        if family == Ipv4 {
            return self.establish().await;
        }
        let mut listener = self.host.listen((global(LOWER), PORT).into()).unwrap();
        let (stream, source) = poll_fn(|task| listener.poll_accept(task)).await.unwrap();
        assert_eq!(source, global(US));
        let mut connection = PeerConnection::new(self.id, stream);
        connection.initialize(&self.offer).await;
        connection
    }
}

impl PeerConnection {
    /// The families of the addresses that are advertised within a second, and of those withdrawn.
    async fn address_families(&mut self) -> [Vec<Family>; 2] {
        let mut families = [vec![], vec![]];
        while let Ok(body) = tokio::time::timeout(seconds(1), self.next()).await {
            let (place, list) = match body.unwrap() {
                Body::Address(list) => (0, list),
                Body::AddressWithdraw(list) => (1, list),
                _ => continue,
            };
            families[place].extend(list.iter().next().map(Family::of));
        }
        families
    }

    /// The families that are asked for within a second, and those that get an End-of-LIB.
    async fn wildcards(&mut self) -> [Vec<Family>; 2] {
        let [mut asked, mut ended] = [vec![], vec![]];
        while let Ok(body) = tokio::time::timeout(seconds(1), self.next()).await {
            match body.unwrap() {
                Body::Request(Request {
                    fec: FecElement::TypedWildcard(family),
                    ..
                }) => asked.push(family),
                Body::Notification(notification) => ended.extend(notification.wildcard),
                _ => {}
            }
        }
        [asked, ended]
    }
}

#[test]
fn each_family_has_its_own_hello_with_the_same_preference() {
    simulate(async {
        let (_router, peer) = start("");
        let mut socket = peer.host.bind((Ipv6.unspecified(), PORT).into()).unwrap();
        socket.join(1).unwrap();
        let mut buffer = [0; 128];
        let arrival = poll_fn(|task| socket.poll_receive(task, &mut buffer))
            .await
            .unwrap();
        assert_eq!(arrival.source, link_local(US));
        let mut pdu = crate::wire::Pdu::from_datagram(&buffer[..arrival.length]).unwrap();
        let Body::Hello(v6) = pdu.next().unwrap().unwrap().body else {
            panic!("no Hello")
        };
        let named = |hello: &Hello| {
            (
                Family::ALL.map(|family| hello.transport_address_in(family)),
                hello.dual_stack,
            )
        };
        let preference = Some(Preference::of(Ipv6));
        assert_eq!(named(&v6), ([None, Some(global(US))], preference));
        assert_eq!(
            named(&peer.receive_hello().await.1),
            ([Some(lsr(US).into()), None], preference)
        );
    });
}

#[test]
fn the_preferred_family_carries_the_session_whichever_comes_first() {
    for (preferred, other, name) in [(Ipv4, Ipv6, "ipv4"), (Ipv6, Ipv4, "ipv6")] {
        for order in [[preferred, other], [other, preferred]] {
            simulate(async {
                let (router, mut peer) =
                    start(&format!("discovery.transport-preference = '{name}'"));
                let first = peer.keep_sending(order[0], Some(preferred));
                sleep(seconds(2)).await;
                let second = peer.keep_sending(order[1], Some(preferred));
                let mut connection = peer.establish_over(preferred).await;
                assert_eq!(
                    connection.address_families().await,
                    [vec![Ipv4, Ipv6], vec![]]
                );

                let (of_transport, of_other) = if order[0] == preferred {
                    (first, second)
                } else {
                    (second, first)
                };
                of_other.abort();
                sleep(seconds(30)).await;
                assert!(router.is_up(LOWER));
                peer.keep_sending(other, Some(preferred));
                of_transport.abort();
                assert_eq!(connection.end().await, Some(StatusCode::HOLD_TIMER_EXPIRED));
                sleep(seconds(30)).await;
                let view = router.neighbor(LOWER).unwrap();
                assert_eq!(view.why_down().unwrap().cause, Cause::NoHello);
                assert_eq!(view.flaps, 1);
            });
        }
    }
}

#[test]
fn a_single_stack_peer_hears_only_of_its_family_until_it_shows_the_other() {
    for (family, other) in [(Ipv4, Ipv6), (Ipv6, Ipv4)] {
        simulate(async {
            let (router, mut peer) = start("");
            peer.keep_sending(family, None);
            let mut connection = peer.establish_over(family).await;
            assert_eq!(connection.address_families().await, [vec![family], vec![]]);
            peer.keep_sending(other, None);
            assert_eq!(
                connection.end().await,
                Some(StatusCode::DUAL_STACK_NONCOMPLIANCE)
            );
            sleep(seconds(60)).await;
            assert_eq!(router.cause(LOWER), Some(Cause::RejectedByUs));
            assert_eq!(router.neighbor(LOWER).unwrap().transport_address, None);
        });
    }
}

#[test]
fn a_peer_that_changes_its_stack_keeps_its_session_though_it_prefers_another() {
    simulate(async {
        let (router, mut peer) = start("");
        let single = peer.keep_sending(Ipv4, None);
        let mut connection = peer.establish().await;
        connection.address_families().await;
        single.abort();
        let dual = [Ipv6, Ipv4].map(|family| peer.keep_sending(family, Some(Ipv6)));
        assert_eq!(connection.address_families().await, [vec![Ipv6], vec![]]);
        dual.iter().for_each(JoinHandle::abort);
        peer.keep_sending(Ipv4, None);
        assert_eq!(connection.address_families().await, [vec![], vec![Ipv6]]);
        sleep(seconds(30)).await;
        assert!(router.is_up(LOWER));
    });
}

#[test]
fn a_family_that_is_added_is_asked_for_and_gets_its_own_end_of_lib() {
    simulate(async {
        let (_router, mut peer) = start("discovery.transport-preference = 'ipv4'");
        peer.offer.capabilities = Capabilities::ALL;
        let single = peer.keep_sending(Ipv4, None);
        let mut connection = peer.establish().await;
        assert_eq!(connection.wildcards().await, [vec![], vec![Ipv4]]);
        single.abort();
        let _dual = [Ipv6, Ipv4].map(|family| peer.keep_sending(family, Some(Ipv4)));
        assert_eq!(connection.wildcards().await, [[Ipv6], [Ipv6]]);
    });
}

#[test]
fn another_preference_ends_the_session_and_allows_no_other() {
    simulate(async {
        let (router, mut peer) = start("");
        let agreeing = peer.keep_sending(Ipv6, Some(Ipv6));
        let connection = peer.establish_over(Ipv6).await;
        until(|| router.is_up(LOWER)).await;
        agreeing.abort();
        peer.keep_sending(Ipv4, Some(Ipv4));
        assert_eq!(
            connection.end().await,
            Some(StatusCode::TRANSPORT_CONNECTION_MISMATCH)
        );
        sleep(seconds(20)).await;
        assert_eq!(router.adjacencies().await, []);
        assert_eq!(router.cause(LOWER), Some(Cause::HelloRejected));
    });
}

#[test]
fn a_single_stack_router_takes_no_notice_of_a_preference() {
    for (settings, family, preferred) in [
        ("address-families = ['ipv4']", Ipv4, Ipv6),
        ("address-families = ['ipv6']", Ipv6, Ipv4),
    ] {
        simulate(async {
            let (router, mut peer) = start(settings);
            for family in Family::ALL {
                peer.keep_sending(family, Some(preferred));
            }
            let mut connection = peer.establish_over(family).await;
            assert_eq!(connection.address_families().await, [vec![family], vec![]]);
            assert_eq!(router.adjacencies().await.len(), 1);
        });
    }
}

#[test]
fn a_link_hello_out_of_scope_is_dropped_and_shows() {
    for (source, transport_address, routers, reason) in [
        (global(LOWER), global(LOWER), 0, "bad-source-address"),
        (link_local(LOWER), global(LOWER), 1, "bad-hop-limit"),
        (
            link_local(LOWER),
            link_local(LOWER),
            0,
            "bad-transport-address",
        ),
        (
            link_local(LOWER),
            lsr(LOWER).to_ipv6_mapped().into(),
            0,
            "bad-transport-address",
        ),
    ] {
        simulate(async {
            let (router, peer) = start("");
            router
                .fabric
                .set_distance(&router.host, &peer.host, routers);
            peer.keep_sending_v6(source, transport_address);
            until(|| router.cause(LOWER) == Some(Cause::HelloRejected)).await;
            assert_eq!(router.adjacencies().await, []);
            let interfaces = router.discovery.send(ListInterfaces).await.unwrap();
            assert_eq!(
                Vec::from_iter(interfaces[0].hellos_rejected.keys()),
                [reason]
            );
        });
    }
}

#[test]
fn a_peer_that_has_the_capability_in_one_family_only_has_no_session_in_either_order() {
    for (first, second) in [(Ipv4, Ipv6), (Ipv6, Ipv4)] {
        for (early, late) in [(None, Some(Ipv6)), (Some(Ipv6), None)] {
            simulate(async {
                let (router, mut peer) = start("");
                peer.keep_sending(first, early);
                // With the capability, IPv4 alone allows no session.
                let connection = match (first, early) {
                    (Ipv4, Some(_)) => None,
                    _ => Some(peer.establish_over(first).await),
                };
                sleep(seconds(5)).await;
                peer.keep_sending(second, late);
                if let Some(connection) = connection {
                    assert_eq!(
                        connection.end().await,
                        Some(StatusCode::DUAL_STACK_NONCOMPLIANCE)
                    );
                }
                sleep(seconds(60)).await;
                assert_eq!(router.cause(LOWER), Some(Cause::RejectedByUs));
                assert_eq!(router.neighbor(LOWER).unwrap().transport_address, None);
            });
        }
    }
}

#[test]
fn a_peer_may_take_a_hello_interval_to_show_the_capability_in_both_families() {
    simulate(async {
        let (router, mut peer) = start("");
        let single = peer.keep_sending(Ipv4, None);
        let _connection = peer.establish().await;
        single.abort();
        peer.keep_sending(Ipv6, Some(Ipv6));
        sleep(seconds(10)).await;
        peer.keep_sending(Ipv4, Some(Ipv6));
        sleep(seconds(30)).await;
        assert!(router.is_up(LOWER));
    });
}

#[test]
fn a_session_outlasts_the_link_local_address_that_our_hellos_had() {
    simulate(async {
        let (router, mut peer) = start("");
        peer.keep_sending(Ipv6, None);
        let _connection = peer.establish_over(Ipv6).await;
        let mut socket = peer.host.bind((Ipv6.unspecified(), PORT).into()).unwrap();
        socket.join(1).unwrap();
        router.set_interfaces([Interface {
            addresses: vec![link_local(77).into()],
            ..ethernet(1, true)
        }]);
        sleep(seconds(30)).await;
        assert!(router.is_up(LOWER));
        let mut buffer = [0; 128];
        let arrival = poll_fn(|task| socket.poll_receive(task, &mut buffer)).await;
        assert_eq!(arrival.unwrap().source, link_local(77));
    });
}
