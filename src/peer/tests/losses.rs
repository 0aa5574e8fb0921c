//! What is shown of a session that was lost, or that has stalled.

use super::speaker::LINK_1;
use super::*;
use crate::wire::Status;

#[test]
fn a_stop_a_crash_and_a_freeze_still_read_apart_when_the_hellos_have_ceased() {
    for number in [LOWER, HIGHER] {
        for cause in [
            Cause::ClosedByPeer,
            Cause::ConnectionLost,
            Cause::HoldExpired,
        ] {
            simulate(async {
                let router = Lsr::start(ETH1);
                let mut peer = Speaker::new(&router, number);
                let hellos = peer.keep_sending_hellos(LINK_1);
                let mut connection = peer.establish().await;
                sleep(seconds(5)).await;
                hellos.abort();
                drop(peer);
                if cause == Cause::ClosedByPeer {
                    let shutdown = Status::new(StatusCode::SHUTDOWN);
                    connection.send([Body::Notification(shutdown.into())]).await;
                }
                let _frozen = (cause == Cause::HoldExpired).then_some(connection);
                for _ in 0..2 {
                    sleep(seconds(20)).await;
                    let view = router.neighbor(number).unwrap();
                    assert_eq!(view.why_down().map(|it| it.cause), Some(cause));
                    assert_eq!(router.cause(number), Some(cause));
                }
            });
        }
    }
}

#[test]
fn what_keeps_the_next_session_down_is_shown_beside_the_loss_until_one_is_up() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let mut peer = Speaker::new(&router, HIGHER);
        let causes = || {
            let view = router.neighbor(HIGHER).unwrap();
            let [loss, obstacle] =
                [view.last_loss, view.obstacle].map(|it| Some(it?.failure.cause));
            [loss, obstacle, router.cause(HIGHER)]
        };
        let (lost, absent) = (Some(Cause::ConnectionLost), Some(Cause::NoConnection));
        peer.keep_sending_hellos(LINK_1);
        sleep(seconds(20)).await;
        assert_eq!(causes(), [None, absent, absent]);
        let connection = peer.establish().await;
        until(|| router.is_up(HIGHER)).await;
        assert_eq!(causes(), [None; 3]);

        drop(connection);
        sleep(seconds(20)).await;
        assert_eq!(causes(), [lost, absent, lost]);
        let connection = peer.establish().await;
        until(|| router.is_up(HIGHER)).await;
        assert_eq!(causes(), [lost, None, lost]);

        drop(connection);
        until(|| !router.is_up(HIGHER)).await;
        let mut connection = peer.connect(None).await;
        peer.offer.keepalive_time = 0;
        connection.propose(&peer.offer).await;
        connection.end().await;
        let refused = Some(Cause::RejectedByUs);
        assert_eq!(causes(), [lost, refused, refused]);
    });
}

#[test]
fn a_stall_is_shown_with_its_age_while_it_lasts_and_in_the_loss_that_it_leads_to() {
    simulate(async {
        let pair = Pair::start("", "").await;
        let [router, peer] = &pair.0;
        let stall = || router.neighbor(HIGHER).unwrap().stall;
        for is_for_good in [false, true] {
            sleep(seconds(10)).await;
            assert_eq!(stall(), None);
            router.fabric.stall(&router.host, &peer.host);
            let link = 3 + u32::from(is_for_good);
            let addresses = (0..200)
                .map(|number| link_address(link, number).into())
                .collect();
            router.set_interfaces([
                ethernet(1, true),
                Interface {
                    addresses,
                    ..ethernet(link, true)
                },
            ]);
            sleep(seconds(31)).await;
            assert!(
                stall().is_some_and(|it| it.seconds == 30 && it.suggests_mtu()),
                "{:?}",
                stall()
            );
            if !is_for_good {
                router.fabric.resume(&router.host, &peer.host);
            }
        }
        until(|| !router.is_up(HIGHER)).await;
        let loss = router.neighbor(HIGHER).unwrap().last_loss.unwrap();
        assert!(
            loss.failure.text.contains("path MTU is the likely cause"),
            "{loss}"
        );
    });
}
