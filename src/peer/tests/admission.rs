//! Who gets a session, and when another is tried.

use futures_util::FutureExt;

use super::speaker::LINK_1;
use super::*;
use crate::wire::Status;

const SECRET: &str = "[[neighbor]]\nlsr-id = '192.0.2.9'\npassword = 'secret'";

#[test]
fn a_connection_waits_a_few_seconds_for_its_hello() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let peer = Speaker::new(&router, HIGHER);
        let mut connection = peer.connect(None).await;
        connection.propose(&peer.offer).await;
        let began = Instant::now();
        assert_eq!(connection.end().await, Some(StatusCode::REJECTED_NO_HELLO));
        assert_eq!(began.elapsed(), seconds(6));
        assert_eq!(router.cause(HIGHER), Some(Cause::NoHello));

        let mut connection = peer.connect(None).await;
        connection.propose(&peer.offer).await;
        sleep(seconds(5)).await;
        peer.send_hello(LINK_1);
        assert!(matches!(
            connection.next().await,
            Some(Body::Initialization(_))
        ));
    });
}

#[test]
fn only_the_transport_address_of_the_higher_peer_may_connect() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let [mut elsewhere, lower] = [HIGHER, LOWER].map(|n| Speaker::new(&router, n));
        elsewhere.keep_sending_hellos(LINK_1);
        lower.keep_sending_hellos(LINK_1);
        elsewhere.host.add_address(lsr(99).into());
        elsewhere.hello.transport_address = Some(lsr(99));
        for peer in [elsewhere, lower] {
            let mut connection = peer.connect(None).await;
            connection.propose(&peer.offer).await;
            assert_eq!(connection.end().await, Some(StatusCode::REJECTED_NO_HELLO));
        }
    });
}

#[test]
fn silent_connections_are_bounded_in_number_and_time() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let (mut stranger, mut connections) = (Speaker::new(&router, 20), Vec::new());
        for number in (100..140).flat_map(|number| [number; 10]) {
            stranger.host.add_address(lsr(number).into());
            stranger.hello.transport_address = Some(lsr(number));
            connections.push(stranger.connect(None).await);
        }
        until(|| connections[399].next().now_or_never().is_some()).await;
        let open = connections
            .iter_mut()
            .map(|connection| connection.next().now_or_never());
        let open: Vec<_> = open.map(|read| read.is_none()).collect();
        let count = |open: &[bool]| open.iter().filter(|&&open| open).count();
        assert_eq!((count(&open[..10]), count(&open)), (8, 256));

        let mut peer = Speaker::new(&router, HIGHER);
        peer.keep_sending_hellos(LINK_1);
        until(|| router.neighbor(HIGHER).is_some()).await;
        peer.establish().await;
        let status = connections.swap_remove(0).end().await;
        assert_eq!(status, Some(StatusCode::KEEPALIVE_TIMER_EXPIRED));
    });
}

#[test]
fn a_connection_from_before_the_key_is_not_trusted_after_it() {
    simulate(async {
        let router = Lsr::start(&format!("{ETH1}{SECRET}"));
        let mut peer = Speaker::new(&router, HIGHER);
        peer.host.add_address(lsr(99).into());
        peer.hello.transport_address = Some(lsr(99));
        let mut unsigned = peer.connect(None).await;
        sleep(seconds(1)).await;
        peer.keep_sending_hellos(LINK_1);
        until(|| router.neighbor(HIGHER).is_some()).await;
        unsigned.propose(&peer.offer).await;
        assert_eq!(unsigned.next().await, None);

        let unanswered = tokio::time::timeout(seconds(30), peer.connect(None));
        assert!(unanswered.await.is_err());
        let mut signed = peer.connect(Some(b"secret")).await;
        signed.initialize(&peer.offer).await;
        until(|| router.is_up(HIGHER)).await;
    });
}

#[test]
fn a_second_connection_takes_over_only_if_the_first_proves_dead() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.keep_sending_hellos(LINK_1);
        let mut first = peer.establish().await;
        assert!(matches!(first.next().await, Some(Body::Address(_))));

        let mut second = peer.connect(None).await;
        second.propose(&peer.offer).await;
        assert_eq!(second.end().await, Some(StatusCode::SHUTDOWN));
        assert_eq!(first.next().now_or_never(), Some(Some(Body::KeepAlive)));
        assert!(router.is_up(HIGHER) && router.cause(HIGHER).is_none());

        let mut third = peer.connect(None).await;
        third.propose(&peer.offer).await;
        assert_eq!(first.next().await, Some(Body::KeepAlive));
        drop(first);
        assert!(matches!(third.next().await, Some(Body::Initialization(_))));
    });
}

/// Rejects the router's next connection, and returns how long that connection took to come.
async fn reject(peer: &mut Speaker) -> Duration {
    let began = Instant::now();
    let mut connection = peer.accept().await;
    let status = Status::new(StatusCode::REJECTED_ADVERTISEMENT_MODE);
    connection.send([Body::Notification(status.into())]).await;
    connection.end().await;
    began.elapsed()
}

#[test]
fn rejections_back_off_until_the_peer_is_reconfigured() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, LOWER);
        peer.hello.sequence_number = Some(1);
        let hellos = peer.keep_sending_hellos(LINK_1);
        reject(&mut peer).await;
        for wait in [15, 30, 60, 120, 120] {
            assert_eq!(reject(&mut peer).await, seconds(wait));
        }
        assert_eq!(router.cause(LOWER), Some(Cause::RejectedByPeer));

        hellos.abort();
        peer.hello.sequence_number = Some(2);
        peer.keep_sending_hellos(LINK_1);
        assert!(reject(&mut peer).await < seconds(1));
        assert_eq!(reject(&mut peer).await, seconds(15));
    });
}

#[test]
fn a_lost_session_is_sought_again_soon_each_time_after_a_hello() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, LOWER);
        peer.keep_sending_hellos(LINK_1);
        let mut connection = peer.establish().await;
        // The last session is stable, which resets the back-off.
        for (lasts, wait) in [(1, 250), (1, 500), (1, 1000), (1, 2000), (60, 250)] {
            peer.count_hellos(Duration::from_millis(lasts * 1000 + 100))
                .await;
            drop(connection);
            let began = Instant::now();
            connection = peer.establish().await;
            assert_eq!(began.elapsed(), Duration::from_millis(wait));
            assert!(peer.receive_hello().now_or_never().is_some());
        }
        assert_eq!(router.cause(LOWER), Some(Cause::ConnectionLost));
        let flaps = router.metric("lsrd_session_flaps_total{peer='192.0.2.1:0'}");
        assert_eq!(flaps, Some(5.));
    });
}

#[test]
fn a_peer_that_never_gets_a_connection_shows_why() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let [mut lower, higher] = [LOWER, HIGHER].map(|n| Speaker::new(&router, n));
        (lower.listener.set_key(lsr(US).into(), Some(b"unshared"))).unwrap();
        lower.keep_sending_hellos(LINK_1);
        higher.keep_sending_hellos(LINK_1);
        until(|| router.cause(LOWER) == Some(Cause::TransportUnreachable)).await;
        until(|| router.cause(HIGHER) == Some(Cause::NoConnection)).await;
    });
}

#[test]
fn a_transport_address_that_comes_late_is_waited_for() {
    simulate(async {
        let fabric = Fabric::default();
        let router = Lsr::on(&fabric, fabric.host([]), US, ETH1);
        router.set_interfaces([ethernet(1, true)]);
        let mut peer = Speaker::new(&router, LOWER);
        peer.keep_sending_hellos(LINK_1);
        sleep(seconds(600)).await;
        assert_eq!(router.cause(LOWER), Some(Cause::TransportAddressNotLocal));

        router.host.add_address(lsr(US).into());
        let began = Instant::now();
        peer.establish().await;
        assert!(began.elapsed() <= seconds(5));
    });
}

#[test]
fn a_non_merge_router_says_why_it_rejects_an_unsolicited_peer() {
    simulate(async {
        let router = Lsr::start(&format!("labels.merge = false\n{ETH1}"));
        let peer = Speaker::new(&router, HIGHER);
        peer.keep_sending_hellos(LINK_1);
        let mut connection = peer.connect(None).await;
        connection.propose(&peer.offer).await;
        let status = connection.end().await;
        assert_eq!(status, Some(StatusCode::REJECTED_ADVERTISEMENT_MODE));
        sleep(seconds(60)).await;
        let failure = router.neighbor(HIGHER).unwrap().last_error.unwrap();
        assert_eq!(failure.cause, Cause::RejectedByUs);
        assert!(failure.text.contains("merge = false"), "{failure}");
    });
}

#[test]
fn the_back_off_outlasts_an_adjacency_unless_the_peer_is_reconfigured() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, LOWER);
        peer.receive_hello().await;
        peer.hello.hold_time = 1;
        let mut attempts = Vec::new();
        for second in (0..60).step_by(2) {
            peer.hello.sequence_number = Some(if second < 56 { 1 } else { 2 });
            peer.send_hello(LINK_1);
            let next = Instant::now() + seconds(2);
            let attempt = tokio::time::timeout_at(next, reject(&mut peer)).await;
            attempts.extend(attempt.ok().map(|_| second));
            tokio::time::sleep_until(next).await;
        }
        // The first wait may end as the adjacency of second 14 does.
        assert!(
            matches!(attempts[..], [0, 14 | 16, 44 | 46, 56]),
            "{attempts:?}"
        );
    });
}

#[test]
fn a_stranger_cannot_keep_a_keyed_peer_from_its_transport_address() {
    simulate(async {
        let router = Lsr::start(&format!("{ETH1}{SECRET}"));
        let [mut unkeyed, mut peer] = [20, HIGHER].map(|n| Speaker::new(&router, n));
        peer.host.add_address(lsr(99).into());
        unkeyed.hello.transport_address = Some(lsr(99));
        peer.hello.transport_address = Some(lsr(99));
        unkeyed.keep_sending_hellos(LINK_1);
        until(|| router.neighbor(20).is_some()).await;

        peer.keep_sending_hellos(LINK_1);
        let mut connection = peer.connect(Some(b"secret")).await;
        connection.initialize(&peer.offer).await;
        until(|| router.is_up(HIGHER)).await;
        assert_eq!(router.cause(20), Some(Cause::TransportAddressClash));
    });
}

#[test]
fn a_hello_in_a_keyed_peers_name_cannot_end_anothers_session() {
    simulate(async {
        let router = Lsr::start(&format!("{ETH1}{SECRET}"));
        let [mut owner, mut claimant] = [20, HIGHER].map(|n| Speaker::new(&router, n));
        owner.keep_sending_hellos(LINK_1);
        let _connection = owner.establish().await;
        until(|| router.is_up(20)).await;
        claimant.hello.transport_address = Some(lsr(20));
        claimant.send_hello(LINK_1);
        until(|| router.cause(HIGHER) == Some(Cause::TransportAddressClash)).await;
        assert!(router.is_up(20));
    });
}
