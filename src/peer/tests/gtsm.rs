//! GTSM (RFC 6720).

use super::speaker::LINK_1;
use super::*;
use crate::peer::failure::GTSM_DROPS;
use crate::wire::Hello;

fn text(router: &Lsr, number: u8) -> Option<String> {
    Some(router.neighbor(number)?.last_error?.text)
}

#[test]
fn a_peer_that_offers_it_and_is_not_direct_gets_no_session_in_either_role() {
    for number in [LOWER, HIGHER] {
        simulate(async {
            let router = Lsr::start(ETH1);
            let mut peer = Speaker::new(&router, number);
            assert!(peer.hear().await.1.gtsm);
            router.fabric.set_distance(&router.host, &peer.host, 1);
            peer.hello.gtsm = true;
            peer.keep_saying_hello(LINK_1);
            if number == HIGHER {
                let mut line = peer.dial(None).await;
                line.propose(&peer.offer).await;
                line.send([Body::KeepAlive]).await;
                assert_eq!(line.next().await, None);
            }
            until(|| text(&router, number).is_some()).await;
            assert_eq!(text(&router, number).unwrap(), GTSM_DROPS);

            router.fabric.set_distance(&router.host, &peer.host, 0);
            let _line = peer.establish().await;
            until(|| router.is_up(number)).await;
            assert!(router.neighbor(number).unwrap().gtsm);
        });
    }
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
            peer.hear().await;
            router.fabric.set_distance(&router.host, &peer.host, 3);
            peer.hello.gtsm = theirs;
            peer.keep_saying_hello(LINK_1);
            assert_eq!(peer.hear().await.1.gtsm, ours, "{settings}");
            let _line = peer.establish().await;
            until(|| router.is_up(LOWER)).await;
            assert!(!router.neighbor(LOWER).unwrap().gtsm);
        });
    }
}

#[test]
fn a_session_whose_route_grows_expires_with_gtsm_as_the_reason() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.gtsm = true;
        peer.keep_saying_hello(LINK_1);
        let mut line = peer.establish().await;
        until(|| router.is_up(HIGHER)).await;
        router.fabric.set_distance(&router.host, &peer.host, 1);
        line.send([Body::KeepAlive]).await;
        assert_eq!(line.end().await, Some(StatusCode::KEEPALIVE_TIMER_EXPIRED));
        assert_eq!(text(&router, HIGHER).unwrap(), GTSM_DROPS);
    });
}

#[test]
fn silence_without_drops_is_not_put_down_to_it() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.gtsm = true;
        peer.keep_saying_hello(LINK_1);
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
                ) = peer.hear().await
                {
                    return gtsm;
                }
            }
        };
        (peer.hello.gtsm, peer.hello.targeted) = (true, true);
        peer.keep_saying_hello(peer.unicast());
        assert!(!flag(&peer).await);
        peer.hello.targeted = false;
        peer.keep_saying_hello(LINK_1);
        assert!(flag(&peer).await);
    });
}

#[test]
fn it_guards_the_initialization_of_a_connection_that_we_accept() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        peer.hello.gtsm = true;
        peer.keep_saying_hello(LINK_1);
        sleep(seconds(1)).await;
        let mut line = peer.dial(None).await;
        sleep(seconds(1)).await;
        router.fabric.set_distance(&router.host, &peer.host, 1);
        line.propose(&peer.offer).await;
        sleep(seconds(5)).await;
        assert_eq!(router.neighbor(HIGHER).unwrap().state, State::NonExistent);
    });
}
