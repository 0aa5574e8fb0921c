//! GTSM (RFC 6720).

use super::speaker::LINK_1;
use super::*;
use crate::peer::failure::GTSM_DROPS;
use crate::wire::Hello;

fn text(router: &Lsr, number: u8) -> Option<String> {
    Some(router.neighbor(number)?.last_error?.text)
}

#[test]
fn a_peer_that_offers_it_and_comes_from_afar_while_our_route_is_direct_gets_no_session_in_either_role()
 {
    for number in [LOWER, HIGHER] {
        simulate(async {
            let router = Lsr::start(ETH1);
            let mut peer = Speaker::new(&router, number);
            assert!(peer.receive_hello().await.1.gtsm);
            router
                .fabric
                .set_distance_one_way(&peer.host, &router.host, 1);
            peer.hello.gtsm = true;
            peer.keep_sending_hellos(LINK_1);
            if number == HIGHER {
                let mut connection = peer.connect(None).await;
                connection.propose(&peer.offer).await;
                connection.send([Body::KeepAlive]).await;
                assert_eq!(connection.next().await, None);
            }
            until(|| text(&router, number).is_some()).await;
            assert_eq!(text(&router, number).unwrap(), GTSM_DROPS);

            router.fabric.set_distance(&router.host, &peer.host, 0);
            let _connection = peer.establish().await;
            until(|| router.is_up(number)).await;
            assert!(router.neighbor(number).unwrap().gtsm);
        });
    }
}

#[test]
fn it_is_not_blamed_for_a_peer_that_has_stopped_while_its_adjacency_lasts() {
    simulate(async {
        let router = Lsr::start(&format!("timers.hello-hold = '120s'\n{ETH1}"));
        let mut peer = Speaker::new(&router, LOWER);
        (peer.hello.gtsm, peer.hello.hold_time) = (true, 120);
        let hellos = peer.keep_sending_hellos(LINK_1);
        let connection = peer.establish().await;
        until(|| router.is_up(LOWER)).await;
        assert!(router.neighbor(LOWER).unwrap().gtsm);

        hellos.abort();
        drop((connection, peer.listener));
        tokio::time::sleep(Duration::from_secs(100)).await;
        let error = router.neighbor(LOWER).unwrap().last_error.unwrap();
        assert_eq!(error.cause, Cause::ConnectionLost, "{}", error.text);
    });
}

#[test]
fn either_end_can_decline_it() {
    let exempt = "[[neighbor]]\nlsr-id = '192.0.2.1'\ngtsm = false\n";
    for (settings, theirs, ours) in [
        ("", false, true),
        (exempt, true, false),
        ("discovery.gtsm = false\n", true, false),
        ("discovery.session-protection = '9s'\n", true, false),
    ] {
        simulate(async {
            let router = Lsr::start(&format!("{settings}{ETH1}"));
            let mut peer = Speaker::new(&router, LOWER);
            peer.receive_hello().await;
            router
                .fabric
                .set_distance_one_way(&peer.host, &router.host, 3);
            peer.hello.gtsm = theirs;
            peer.keep_sending_hellos(LINK_1);
            assert_eq!(peer.receive_hello().await.1.gtsm, ours, "{settings}");
            let _connection = peer.establish().await;
            until(|| router.is_up(LOWER)).await;
            assert!(!router.neighbor(LOWER).unwrap().gtsm);
        });
    }
}

#[test]
fn a_session_outlasts_a_detour_in_either_direction_and_is_guarded_again_after_it() {
    for (out, back) in [(1, 1), (1, 0), (0, 1)] {
        simulate(async {
            let pair = Pair::start("", "").await;
            let [router, peer] = &pair.0;
            let guarded =
                || [router.neighbor(HIGHER), peer.neighbor(US)].map(|it| it.unwrap().gtsm);
            sleep(seconds(20)).await;
            assert_eq!(guarded(), [true, true]);
            router
                .fabric
                .set_distance_one_way(&router.host, &peer.host, out);
            router
                .fabric
                .set_distance_one_way(&peer.host, &router.host, back);

            let received = || peer.neighbor(US).unwrap().messages_received;
            let before = received();
            router.set_interfaces([ethernet(1, true), ethernet(3, true)]);
            sleep(seconds(7)).await;
            assert!(received() > before, "{out} and {back}");

            sleep(seconds(600)).await;
            pair.set_distance(0);
            until(|| guarded() == [true, true]).await;
            sleep(seconds(200)).await;
            assert_eq!(pair.session_status(), (None, true, 0));
        });
    }
}

#[test]
fn a_session_comes_up_over_a_link_that_is_costed_out() {
    for back in [0, 1] {
        simulate(async {
            let pair = Pair::new(ETH1, ETH1);
            let [router, peer] = &pair.0;
            router
                .fabric
                .set_distance_one_way(&router.host, &peer.host, 1);
            router
                .fabric
                .set_distance_one_way(&peer.host, &router.host, back);
            pair.set_link(true);
            sleep(seconds(10)).await;
            assert!(router.is_up(HIGHER));
            assert_eq!(pair.session_status(), (None, false, 0));
        });
    }
}

#[test]
fn a_peer_that_goes_on_enforcing_it_loses_the_session_at_once_and_is_made_to_forget_it() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.gtsm = true;
        peer.keep_sending_hellos(LINK_1);
        let connection = peer.establish().await;
        connection.stream.enforce_gtsm(true).unwrap();
        peer.count_hellos(seconds(20)).await;
        router.fabric.set_distance(&router.host, &peer.host, 1);
        let began = Instant::now();
        while peer.receive_hello().await.1.hold_time != 3 {}
        assert!(began.elapsed() < seconds(12));
        assert_eq!(router.cause(HIGHER), Some(Cause::RouteNotDirect));
        assert!(text(&router, HIGHER).unwrap().contains("GTSM"));

        let silent_since = Instant::now();
        let (_, hello) = peer.receive_hello().await;
        assert!(silent_since.elapsed() > seconds(3));
        assert_eq!((hello.gtsm, hello.hold_time), (false, 15));
        let _connection = peer.establish().await;
        until(|| router.is_up(HIGHER)).await;
    });
}

#[test]
fn a_cleared_flag_lifts_it_only_from_the_next_session() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.gtsm = true;
        peer.send_hello(LINK_1);
        sleep(seconds(1)).await;
        peer.send_hello(LINK_1);
        let connection = peer.establish().await;
        peer.hello.gtsm = false;
        peer.keep_sending_hellos(LINK_1);
        sleep(seconds(30)).await;
        assert!(router.is_up(HIGHER) && router.neighbor(HIGHER).unwrap().gtsm);

        drop(connection);
        until(|| !router.is_up(HIGHER)).await;
        let _connection = peer.establish().await;
        until(|| router.is_up(HIGHER)).await;
        assert!(!router.neighbor(HIGHER).unwrap().gtsm);
    });
}

#[test]
fn silence_without_drops_is_not_put_down_to_it() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.gtsm = true;
        peer.keep_sending_hellos(LINK_1);
        peer.establish().await.end().await;
        assert_eq!(router.cause(HIGHER), Some(Cause::KeepaliveExpired));
        assert_ne!(text(&router, HIGHER).unwrap(), GTSM_DROPS);
    });
}

#[test]
fn targeted_hellos_have_the_flag_only_for_a_peer_that_has_it_on_a_link() {
    simulate(async {
        let router = Lsr::start(&format!("target = [{{ address = '192.0.2.9' }}]\n{ETH1}"));
        let mut peer = Speaker::new(&router, HIGHER);
        let flag = async |peer: &Speaker| {
            peer.count_hellos(seconds(2)).await;
            loop {
                if let (
                    _,
                    Hello {
                        targeted: true,
                        gtsm,
                        ..
                    },
                ) = peer.receive_hello().await
                {
                    return gtsm;
                }
            }
        };
        (peer.hello.gtsm, peer.hello.targeted) = (true, true);
        peer.keep_sending_hellos(peer.unicast());
        assert!(!flag(&peer).await);
        peer.hello.targeted = false;
        peer.keep_sending_hellos(LINK_1);
        assert!(flag(&peer).await);
    });
}

#[test]
fn it_guards_the_initialization_of_a_connection_that_we_accept() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.gtsm = true;
        peer.keep_sending_hellos(LINK_1);
        sleep(seconds(1)).await;
        let mut connection = peer.connect(None).await;
        sleep(seconds(1)).await;
        router
            .fabric
            .set_distance_one_way(&peer.host, &router.host, 1);
        connection.propose(&peer.offer).await;
        sleep(seconds(5)).await;
        assert_eq!(router.neighbor(HIGHER).unwrap().state, State::NonExistent);
    });
}
