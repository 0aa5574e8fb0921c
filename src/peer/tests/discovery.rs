//! Hellos and adjacencies.

use super::speaker::{LINK_1, LINK_2};
use super::*;

#[test]
fn hellos_follow_the_interval_until_a_neighbor_needs_them_sooner() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        let (sender, hello) = peer.receive_hello().await;
        assert_eq!(
            (sender, hello.transport_address),
            (ldp_id(US), Some(lsr(US)))
        );
        assert_eq!((hello.hold_time, hello.targeted), (15, false));
        assert!(hello.sequence_number.is_some());
        assert_eq!(peer.count_hellos(seconds(31)).await, 6);

        peer.hello.hold_time = 3;
        peer.keep_sending_hellos(LINK_1);
        let began = Instant::now();
        peer.receive_hello().await;
        assert_eq!(began.elapsed(), Duration::ZERO, "a newcomer is answered");
        assert_eq!(peer.count_hellos(Duration::from_millis(9500)).await, 9);
    });
}

#[test]
fn a_crowd_of_newcomers_is_answered_at_a_bounded_rate() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.receive_hello().await;
        let mut hellos = 0;
        for number in 100..200 {
            (peer.id, peer.hello.transport_address) = (ldp_id(number), Some(lsr(number)));
            peer.send_hello(LINK_1);
            hellos += peer.count_hellos(Duration::from_millis(20)).await;
        }
        assert_eq!(router.adjacencies().await.len(), 100);
        assert!((8..=12).contains(&hellos), "{hellos} Hellos in two seconds");
    });
}

#[test]
fn a_session_lasts_until_the_last_of_parallel_adjacencies_expires() {
    simulate(async {
        let router = Lsr::start(&format!("{ETH1}[[interface]]\nname = 'eth2'"));
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.hold_time = 4;
        let [first, second] = [LINK_1, LINK_2].map(|link| peer.keep_sending_hellos(link));
        let connection = peer.establish().await;
        assert_eq!(router.adjacencies().await.len(), 2);

        first.abort();
        sleep(seconds(60)).await;
        assert!(router.is_up(HIGHER));
        assert_eq!(
            router.metric("lsrd_adjacencies{interface='eth1'}"),
            Some(0.)
        );
        assert_eq!(
            router.metric("lsrd_adjacencies{interface='eth2'}"),
            Some(1.)
        );

        second.abort();
        peer.send_hello(LINK_2);
        let began = Instant::now();
        assert_eq!(connection.end().await, Some(StatusCode::HOLD_TIMER_EXPIRED));
        assert_eq!(began.elapsed(), seconds(4));
        assert_eq!(router.cause(HIGHER), Some(Cause::HoldExpired));
    });
}

#[test]
fn an_interface_that_goes_takes_its_adjacency_at_once_and_may_return() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, LOWER);
        peer.keep_sending_hellos(LINK_1);
        let cases = [
            (ethernet(1, false), InterfaceState::Down),
            (ethernet(2, true), InterfaceState::Absent),
        ];
        for (remaining, state) in cases {
            let connection = peer.establish().await;
            until(|| router.is_up(LOWER)).await;
            let began = Instant::now();
            router.set_interfaces([remaining]);
            assert_eq!(connection.end().await, Some(StatusCode::SHUTDOWN));
            assert_eq!(began.elapsed(), Duration::ZERO);
            assert_eq!(router.cause(LOWER), Some(Cause::LinkDown));
            let interfaces = router.discovery.send(ListInterfaces).await.unwrap();
            assert_eq!((interfaces[0].state, interfaces[0].adjacencies), (state, 0));
            router.set_interfaces([ethernet(1, true)]);
        }
        assert_eq!(router.neighbor(LOWER).unwrap().flaps, 2);
    });
}

#[test]
fn targeted_hellos_are_sent_to_targets_and_answered_only_where_permitted() {
    simulate(async {
        let router = Lsr::start(
            "discovery.accept-targeted = ['192.0.2.9/32']\n[[target]]\naddress = '192.0.2.1'",
        );
        let mut peers = [LOWER, HIGHER, 20].map(|number| Speaker::new(&router, number));
        let (_, hello) = peers[0].receive_hello().await;
        assert!(hello.targeted && hello.request_targeted && hello.hold_time == 45);

        for (peer, asks) in peers.iter_mut().zip([false, true, true]) {
            (peer.hello.targeted, peer.hello.request_targeted) = (true, asks);
            peer.send_hello(peer.unicast());
        }
        let [mut target, mut permitted, stranger] = peers;
        let (_, hello) = permitted.receive_hello().await;
        assert!(hello.targeted && !hello.request_targeted);
        let _connections = (target.establish().await, permitted.establish().await);
        assert_eq!(stranger.count_hellos(seconds(60)).await, 0);
        assert_eq!(router.cause(20), Some(Cause::HelloRejected));

        permitted.count_hellos(seconds(1)).await;
        let later = permitted.count_hellos(seconds(60)).await;
        assert_eq!(later, 0, "the answers end with the adjacency");
    });
}

#[test]
fn unacceptable_hellos_make_no_adjacency_and_are_counted_by_reason() {
    simulate(async {
        let known = "[[neighbor]]\nlsr-id = '192.0.2.9'\npassword = 'secret'";
        let router = Lsr::start(&format!("discovery.require-password = true\n{ETH1}{known}"));
        let mut peer = Speaker::new(&router, HIGHER);
        peer.receive_hello().await;
        peer.send_datagram(b"\0\x01\0", LINK_1);
        peer.send_hello(peer.unicast());
        for (number, transport) in [
            (US, lsr(HIGHER)),
            (LOWER, lsr(LOWER)),
            (HIGHER, Ipv4Addr::LOCALHOST),
            (HIGHER, lsr(US)),
        ] {
            (peer.id, peer.hello.transport_address) = (ldp_id(number), Some(transport));
            peer.send_hello(LINK_1);
        }
        until(|| router.fabric.is_quiet()).await;

        assert_eq!(router.adjacencies().await, []);
        for (interface, reason) in [
            ("eth1", "malformed"),
            ("other", "no-interface"),
            ("eth1", "own-lsr-id"),
            ("eth1", "no-password"),
            ("eth1", "bad-transport-address"),
            ("eth1", "transport-address-clash"),
        ] {
            let labels = format!("{{interface='{interface}',reason='{reason}'}}");
            let count = router.metric(&format!("lsrd_hellos_rejected_total{labels}"));
            assert_eq!(count, Some(1.), "{reason}");
        }
        assert_eq!(router.cause(LOWER), Some(Cause::HelloRejected));
        assert_eq!(router.cause(HIGHER), Some(Cause::TransportAddressClash));
        assert_eq!(
            router.metric("lsrd_session_up{peer='192.0.2.9:0'}"),
            Some(0.)
        );
    });
}

#[test]
fn a_hello_cannot_move_the_transport_address_of_a_session() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.receive_hello().await;
        peer.send_hello(LINK_1);
        let connection = peer.establish().await;
        until(|| router.is_up(HIGHER)).await;
        let address = async || router.adjacencies().await[0].transport_address;

        peer.hello.transport_address = Some(lsr(99));
        peer.keep_sending_hellos(LINK_1);
        sleep(seconds(5)).await;
        assert!(router.is_up(HIGHER) && address().await == lsr(HIGHER));
        drop(connection);
        sleep(seconds(2)).await;
        assert_eq!(address().await, lsr(99));
    });
}

#[test]
fn a_flood_of_strangers_does_not_push_a_lost_peer_out_of_view() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, LOWER);
        peer.receive_hello().await;
        peer.send_hello(LINK_1);
        peer.establish().await.end().await;

        peer.hello.transport_address = Some(lsr(US));
        for number in 0..1000 {
            peer.id.lsr = Ipv4Addr::from_bits(number);
            peer.send_hello(LINK_1);
        }
        let rejected =
            "lsrd_hellos_rejected_total{interface='eth1',reason='transport-address-clash'}";
        until(|| router.metric(rejected) == Some(1000.)).await;
        assert_eq!(router.directory.neighbors().len(), 1 + 256);
        assert_eq!(router.cause(LOWER), Some(Cause::HoldExpired));
    });
}

#[test]
fn an_atm_interface_has_its_own_label_space_and_one_neighbor() {
    simulate(async {
        let router = Lsr::start(&format!("{ETH1}atm = {{ vpi = [0, 0], vci = [33, 99] }}"));
        let [first, second] = [HIGHER, 20].map(|number| Speaker::new(&router, number));
        assert_ne!(first.receive_hello().await.0.space, 0);
        first.send_hello(LINK_1);
        second.send_hello(LINK_1);
        until(|| router.cause(20).is_some()).await;
        assert_eq!(router.adjacencies().await.len(), 1);
        assert_eq!(router.cause(20), Some(Cause::HelloRejected));
    });
}

#[test]
fn two_routers_have_a_session_for_each_label_space_of_their_virtual_links() {
    simulate(async {
        let fabric = Fabric::default();
        let [a, b] = [(LOWER, US), (US, LOWER)].map(|(own, other)| {
            let mut settings = String::new();
            let atm = format!("atm = {{ vpi = [0, 0], vci = [{}, 50] }}", 40 + own);
            for (link, labels) in [(1, ""), (2, ""), (3, &atm)] {
                let (local, remote) = (link_address(link, own), link_address(link, other));
                settings += &format!("[[interface]]\nname = 'v{link}'\n{labels}\n");
                settings +=
                    &format!("udp = {{ local = '{local}:6635', remote = '{remote}:6635' }}\n");
            }
            let addresses = [1, 2, 3].map(|link| link_address(link, own));
            let host = fabric.host(addresses.into_iter().chain([lsr(own).into()]));
            let mut router = Lsr::on(&fabric, host, own, &settings);
            router.start_shard();
            router.set_interfaces([1, 2, 3].map(|link| Interface {
                name: format!("v{link}").into(),
                index: None,
                up: true,
                addresses: vec![link_address(link, own).into()],
                mtu: None,
                altnames: Vec::new(),
                carries_mpls: true,
                medium: Default::default(),
            }));
            router
        });
        sleep(seconds(1000)).await;
        assert_eq!(a.adjacencies().await.len(), 3);
        let [ours, theirs] = [a, b].map(|router| router.directory.neighbors());
        let labels: Vec<_> = ours.iter().map(|view| view.circuit_labels).collect();
        assert_eq!(labels, [None, Some(6)]);
        // An Initialization and an Address each, and End-of-LIB where the session is unsolicited.
        for ((ours, theirs), count) in ours.iter().zip(&theirs).zip([3, 2]) {
            assert_eq!((ours.uptime_seconds, ours.flaps), (1000, 0));
            assert_eq!(
                (ours.messages_sent, theirs.messages_received),
                (count, count)
            );
        }
    });
}
