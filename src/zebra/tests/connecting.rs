//! Finding zebra, telling its release, and what else a session does besides labels.

use super::scripted::LDP_TAG;
use super::*;
use crate::zebra::codec::Dialect;

const CONNECTED: State = State::Connected(Dialect::Frr8);

#[test]
fn each_known_release_is_told_apart_and_takes_labels() {
    for (release, dialect) in [
        ((8, 4), Dialect::Frr8),
        ((8, 5), Dialect::Frr8),
        ((9, 0), Dialect::Frr9),
        ((10, 3), Dialect::Frr10),
    ] {
        run(async {
            let frr = Frr::running(with_routes(release, 1));
            let lsrd = Lsrd::start(&frr, "");
            lsrd.impose(fec(1), via(&[(1, 100)]));
            frr.await_labels(fec(1), &[Some((LDP_TAG, 100))]).await;
            lsrd.await_state(State::Connected(dialect)).await;
            lsrd.assert_metric("lsrd_zebra_connected 1");
            assert_eq!(frr.model().chunks, [24_000..=1_048_575]);
        });
    }
}

#[test]
fn an_unknown_release_hears_only_probes_until_it_is_replaced() {
    for (release, probes) in [
        ((8, 1), &[999][..]),
        ((9, 1), &[999]),
        ((10, 1), &[999, 18]),
    ] {
        run(async {
            let mut frr = Frr::running(with_routes(release, 1));
            let lsrd = Lsrd::start(&frr, "");
            lsrd.impose(fec(1), via(&[(1, 100)]));
            lsrd.await_state(State::Faulty(Fault::UnknownVersion)).await;
            lsrd.assert_metric("lsrd_zebra_connected 0");
            lsrd.assert_metric("lsrd_zebra_fault{cause=\"unknown-version\"} 1");
            assert_eq!(frr.model().commands, probes);

            frr.start(with_routes((10, 2), 1));
            frr.await_labels(fec(1), &[Some((LDP_TAG, 100))]).await;
            lsrd.assert_metric("lsrd_zebra_fault{cause=\"unknown-version\"} 0");
        });
    }
}

#[test]
fn a_zebra_with_other_interfaces_is_never_greeted() {
    run(async {
        let frr = Frr::running(with_routes((8, 4), 1));
        frr.model().is_in_other_namespace = true;
        let lsrd = Lsrd::start(&frr, "");
        lsrd.await_state(State::Faulty(Fault::OtherNamespace)).await;
        assert_eq!(frr.model().client, None);
    });
}

#[test]
fn a_zebra_without_mpls_is_reported() {
    run(async {
        let frr = Frr::running(Model::new((8, 4)));
        frr.model().lacks_mpls = true;
        let lsrd = Lsrd::start(&frr, "");
        lsrd.await_state(State::Faulty(Fault::NoMpls)).await;
    });
}

#[test]
fn zebra_may_start_late_and_restart() {
    run(async {
        let mut frr = Frr::stopped();
        let lsrd = Lsrd::start(&frr, "");
        lsrd.impose(fec(1), via(&[(1, 100)]));
        for _ in 0..2 {
            lsrd.await_state(State::Absent).await;
            frr.start(with_routes((8, 4), 1));
            frr.await_labels(fec(1), &[Some((LDP_TAG, 100))]).await;
            frr.zebra = None;
        }
        lsrd.reload(&frr, "zebra.mode = 'required'");
        lsrd.await_state(State::Faulty(Fault::Missing)).await;
        assert_eq!(lsrd.observer.own_labels.borrow()[&fec(1)].labels, []);
    });
}

#[test]
fn settings_that_rule_zebra_out_make_no_connection() {
    run(async {
        let frr = Frr::running(Model::new((8, 4)));
        let others = [
            "zebra.mode = 'off'",
            "switch.driver = 'software'",
            "routing.table = 10",
        ]
        .map(|settings| Lsrd::start(&frr, settings));
        let lsrd = Lsrd::start(&frr, "");
        lsrd.await_state(CONNECTED).await;
        for other in others {
            assert_eq!(other.status().await.state, State::Off);
        }
        assert_eq!(frr.model().connections, 1);
    });
}

#[test]
fn the_range_is_reserved_around_another_clients_chunk() {
    run(async {
        let frr = Frr::running(Model::new((10, 3)));
        frr.model().others_chunk = Some(1105..=1112);
        let _lsrd = Lsrd::start(&frr, "labels.range = [1000, 1639]");
        let reserved = async || {
            let labels = frr.model().chunks.clone().into_iter().flatten();
            std::collections::BTreeSet::from_iter(labels)
        };
        until(reserved, (1000..1100).chain(1120..1640).collect()).await;
    });
}

#[test]
fn the_igps_hear_of_sync_only_once_it_is_known_and_then_of_each_change() {
    for release in [(8, 4), (10, 3)] {
        run(async {
            let mut frr = Frr::running(Model::new(release));
            let lsrd = Lsrd::start(&frr, "");
            until(async || frr.model().chunks.len(), 1).await;
            assert_eq!(frr.model().client.unwrap().1, 1);
            frr.model().ask_about_sync(9);
            until(async || lsrd.status().await.sync_asked, [9].into()).await;
            assert_eq!(frr.model().sync, []);

            let hears = async |frr: &Frr, expected: &[_]| {
                until(async || frr.model().sync.clone(), expected.to_vec()).await;
                frr.model().sync.clear();
            };
            lsrd.client.do_send(SetSync([(2, true), (3, true)].into()));
            let states = [None, Some((2, true)), Some((3, true)), Some((9, false))];
            hears(&frr, &states).await;
            lsrd.client.do_send(SetSync([(2, true)].into()));
            hears(&frr, &[Some((3, false))]).await;
            frr.model().ask_about_sync(2);
            hears(&frr, &[Some((2, true))]).await;

            frr.start(Model::new(release));
            hears(&frr, &[None, Some((2, true))]).await;
            assert!(lsrd.status().await.sync_asked.is_empty());
        });
    }
}
