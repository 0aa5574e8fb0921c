//! Session protection, between two routers.

use super::*;

const PROTECTED: &str =
    "discovery = { session-protection = '60s', gtsm = true }\ntimers.keepalive = '9s'\n";

#[test]
fn a_flap_costs_no_session_and_gtsm_waits_for_the_direct_route() {
    for theirs in [PROTECTED, "discovery.accept-targeted = ['any']\n"] {
        simulate(async {
            let pair = Pair::start(PROTECTED, theirs).await;
            until(|| pair.session_status() == (Some(Protection::Ready), true, 0)).await;
            for _ in 0..3 {
                pair.set_link(false);
                pair.set_distance(1);
                sleep(seconds(59)).await;
                assert_eq!(pair.session_status(), (Some(Protection::Holding), false, 0));
                pair.set_link(true);
                sleep(seconds(120)).await;
                assert_eq!(pair.session_status(), (Some(Protection::Ready), false, 0));
                pair.set_distance(0);
                until(|| pair.session_status() == (Some(Protection::Ready), true, 0)).await;
            }
            for router in &pair.0 {
                let rejected =
                    "lsrd_hellos_rejected_total{interface='targeted',reason='not-a-target'}";
                assert_eq!(router.metric(rejected), Some(0.));
            }
        });
    }
}

#[test]
fn gtsm_waits_for_the_direct_route_although_another_link_is_left() {
    for routers in [0, 1] {
        simulate(async {
            let settings = format!("{PROTECTED}[[interface]]\nname = 'eth2'\n");
            let pair = Pair::start(&settings, &settings).await;
            sleep(seconds(20)).await;
            assert_eq!(pair.0[0].adjacencies().await.len(), 3);
            pair.set_link(false);
            pair.set_distance(routers);
            sleep(seconds(120)).await;
            assert_eq!(
                pair.session_status(),
                (Some(Protection::Ready), routers == 0, 0)
            );
        });
    }
}

#[test]
fn a_session_that_is_held_keeps_the_mode_of_its_link_through_a_reload() {
    simulate(async {
        let settings = format!("{PROTECTED}{ETH1}advertisement = 'on-demand'\n");
        let pair = Pair::start(PROTECTED, PROTECTED).await;
        pair.0[0].reload(&settings);
        sleep(seconds(60)).await;
        pair.set_link(false);
        until(|| pair.session_status() == (Some(Protection::Holding), false, 1)).await;
        pair.0[0].reload(&format!("ping.rate = 7\n{settings}"));
        sleep(seconds(30)).await;
        assert_eq!(pair.session_status(), (Some(Protection::Holding), false, 1));
    });
}

#[test]
fn the_link_stays_the_cause_while_the_peer_goes_on_protecting() {
    simulate(async {
        let pair = Pair::start(PROTECTED, &PROTECTED.replace("60s", "600s")).await;
        until(|| pair.session_status().0 == Some(Protection::Ready)).await;
        pair.set_link(false);
        sleep(seconds(100)).await;
        assert_eq!(pair.0[0].cause(HIGHER), Some(Cause::LinkDown));
    });
}

#[test]
fn the_session_and_the_hellos_end_when_the_time_is_up() {
    let willing = "discovery = { session-protection = '60s', accept-targeted = ['any'] }\n";
    for (settings, longest) in [(PROTECTED, 61), (willing, 60 + 61)] {
        simulate(async {
            let pair = Pair::start(settings, settings).await;
            until(|| pair.session_status().0 == Some(Protection::Ready)).await;
            pair.set_link(false);
            let began = Instant::now();
            until(|| !pair.0[0].is_up(HIGHER)).await;
            assert!((60..longest).contains(&began.elapsed().as_secs()));
            sleep(seconds(60)).await;
            for router in &pair.0 {
                assert_eq!(router.adjacencies().await, []);
            }
            pair.set_link(true);
            until(|| pair.session_status().0 == Some(Protection::Ready)).await;
        });
    }
}

#[test]
fn a_peer_that_does_not_answer_is_shown_and_not_kept() {
    simulate(async {
        let pair = Pair::start(PROTECTED, "").await;
        sleep(seconds(60)).await;
        assert_eq!(
            pair.session_status(),
            (Some(Protection::Unanswered), true, 0)
        );
        pair.set_link(false);
        sleep(seconds(1)).await;
        assert_eq!(pair.session_status(), (None, false, 1));
    });
}

#[test]
fn a_reload_starts_and_ends_it_without_a_reset() {
    simulate(async {
        let pair = Pair::start("timers.keepalive = '9s'\n", PROTECTED).await;
        pair.0[0].reload(&format!("{PROTECTED}{ETH1}"));
        until(|| pair.session_status() == (Some(Protection::Ready), true, 0)).await;
        pair.0[0].reload(&format!("timers.keepalive = '9s'\n{ETH1}"));
        sleep(seconds(100)).await;
        assert_eq!(pair.session_status(), (None, true, 0));
        assert_eq!(pair.0[0].adjacencies().await.len(), 1);
    });
}

#[test]
fn a_target_that_ends_leaves_a_virtual_link_between_the_same_addresses_hearing() {
    simulate(async {
        let link =
            "interface = [{ name = 'v', udp = { local = '192.0.2.5:1', remote = '192.0.2.9:1' } }]";
        let router = Lsr::start(&format!("{link}\ntarget = [{{ address = '192.0.2.9' }}]"));
        router.set_interfaces([Interface {
            name: "v".into(),
            index: None,
            ..ethernet(1, true)
        }]);
        router.reload(link);
        let peer = Speaker::new(&router, HIGHER);
        peer.keep_sending_hellos(peer.unicast());
        sleep(seconds(30)).await;
        assert_eq!(router.adjacencies().await.len(), 1);
    });
}
