//! Which labels zebra has, as entries, routes and daemons come and go.

use super::scripted::{LDP_TAG, SEGMENT_ROUTING_TAG, SHARP_TAG};
use super::*;

const fn ldp(label: u32) -> Option<scripted::Tagged> {
    Some((LDP_TAG, label))
}

const fn lasting(label: u32) -> Option<scripted::Tagged> {
    Some((SHARP_TAG, label))
}

#[test]
fn labels_follow_the_entry_and_return_after_the_igp_has_wiped_them() {
    run(async {
        let frr = Frr::running(with_routes((8, 4), 1));
        let lsrd = Lsrd::start(&frr, "");
        for (to, expected) in [
            (via(&[(1, 100)]), ldp(100)),
            (via(&[(1, 3)]), ldp(3)),
            (via(&[(1, REFUSED_LABEL)]), None),
            (via(&[(1, 101)]), ldp(101)),
            (Forwarding::Nowhere, None),
            (via(&[(1, 102)]), ldp(102)),
            (via(&[(2, 200)]), None),
        ] {
            lsrd.impose(fec(1), to);
            frr.await_labels(fec(1), &[expected]).await;
        }
        for _ in 0..2 {
            frr.model().set_route(fec(1), &[hop(1), hop(2)]);
            frr.await_labels(fec(1), &[None, ldp(200)]).await;
        }
        let (labelled, hops) = (1, 2);
        (lsrd.await_handover(fec(1), Handover::Given { labelled, hops })).await;
        let own = lsrd.observer.own_labels.borrow()[&fec(1)].labels.clone();
        assert_eq!(own, [Label::generic(200).unwrap()]);
        // Five labels were added and four deleted, and one of them was added again.
        assert_eq!(frr.model().label_changes, 10);
    });
}

#[test]
fn another_programs_label_is_neither_replaced_nor_deleted() {
    run(async {
        let frr = Frr::running(with_routes((10, 3), 2));
        let foreign = Some((SEGMENT_ROUTING_TAG, 3));
        frr.model().routes.insert(fec(1), vec![(hop(1), foreign)]);
        let lsrd = Lsrd::start(&frr, GRACEFUL);
        for (to, expected) in [
            (via(&[(1, 100)]), lasting(100)),
            (Forwarding::Nowhere, None),
        ] {
            lsrd.impose(fec(1), to.clone());
            lsrd.impose(fec(2), to);
            frr.await_labels(fec(2), &[expected]).await;
        }
        lsrd.leave().await;
        assert_eq!(frr.model().labels(fec(1)), [foreign]);
    });
}

#[test]
fn a_default_route_is_withheld_and_routing_hears_of_a_narrow_lsp() {
    run(async {
        let (frr, default) = (
            Frr::running(with_routes((8, 4), 2)),
            "0.0.0.0/0".parse().unwrap(),
        );
        frr.model().set_route(default, &[hop(1)]);
        let lsrd = Lsrd::start(&frr, "");
        lsrd.impose(default, via(&[(1, 99)]));
        lsrd.impose(fec(1), via_with_mtu(&[(1, 100)], 1400));
        lsrd.impose(fec(2), via_with_mtu(&[(1, 3)], 1400));
        frr.await_labels(fec(2), &[ldp(3)]).await;
        frr.await_labels(fec(1), &[ldp(100)]).await;
        lsrd.await_handover(default, Handover::DefaultRoute).await;
        lsrd.await_handover(fec(3), Handover::NoRoute).await;
        let mtus = |fec| {
            let given = &lsrd.observer.own_labels.borrow()[&fec];
            Vec::from_iter(given.narrow_hops.iter().map(|hop| hop.mtu))
        };
        // A packet without a label gets ICMP from the router whose link is too narrow.
        assert_eq!((mtus(fec(1)), mtus(fec(2))), (vec![1400], vec![]));

        lsrd.impose(fec(1), via(&[(1, 100)]));
        until(async || mtus(fec(1)), vec![]).await;
        assert_eq!(frr.model().label_changes, 2);
        assert_eq!(frr.model().labels(default), [None]);
    });
}

#[test]
fn a_hung_zebra_delays_no_commit_and_is_later_told_only_the_outcome() {
    const FECS: u32 = 500;
    const VERSIONS: u32 = 40;
    run(async {
        let frr = Frr::running(with_routes((8, 4), FECS));
        let lsrd = Lsrd::start(&frr, "");
        lsrd.await_handover(fec(FECS), Handover::NoLabel).await;
        frr.model().is_hung = true;
        for version in 1..=VERSIONS {
            (1..=FECS).for_each(|number| lsrd.impose(fec(number), via(&[(1, 100 + version)])));
            let confirmed = async || *lsrd.observer.confirmed.borrow();
            until(confirmed, (version * FECS) as usize).await;
        }
        lsrd.await_state(State::Faulty(Fault::NoAnswer)).await;
        frr.model().is_hung = false;
        for number in 1..=FECS {
            frr.await_labels(fec(number), &[ldp(100 + VERSIONS)]).await;
        }
        // At most one earlier version of a label was added and deleted.
        assert!(frr.model().label_changes <= 3 * FECS as usize);
        assert_eq!(frr.model().connections, 1);
    });
}

#[test]
fn a_stop_does_not_wait_long_for_a_hung_zebra() {
    run(async {
        let frr = Frr::running(with_routes((8, 4), 1));
        let lsrd = Lsrd::start(&frr, GRACEFUL);
        lsrd.await_handover(fec(1), Handover::NoLabel).await;
        frr.model().is_hung = true;
        lsrd.leave().await;
        assert_eq!(lsrd.status().await.state, State::Off);
    });
}

#[test]
fn leaving_or_turning_zebra_off_takes_the_labels_back() {
    for (settings, given) in [("", ldp(100)), (GRACEFUL, lasting(100))] {
        run(async {
            let frr = Frr::running(with_routes((10, 3), 1));
            let lsrd = Lsrd::start(&frr, settings);
            lsrd.impose(fec(1), via(&[(1, 100)]));
            frr.await_labels(fec(1), &[given]).await;
            lsrd.reload(&frr, &format!("{settings}\nzebra.mode = 'off'"));
            frr.await_labels(fec(1), &[None]).await;
            lsrd.reload(&frr, settings);
            frr.await_labels(fec(1), &[given]).await;
            lsrd.leave().await;
            assert_eq!(frr.model().labels(fec(1)), [None]);
        });
    }
}

/// Returns a zebra that has been sent label 100, and hangs before it has added the label.
async fn with_an_unhandled_label() -> (Frr, Lsrd) {
    const ADD_LABELS: u16 = 43;
    let frr = Frr::running(with_routes((8, 4), 1));
    frr.model().hangs_at = Some(ADD_LABELS);
    let lsrd = Lsrd::start(&frr, "");
    lsrd.impose(fec(1), via(&[(1, 100)]));
    until(async || frr.model().is_hung, true).await;
    (frr, lsrd)
}

#[test]
fn a_label_that_is_sent_just_before_a_stop_is_taken_back_too() {
    run(async {
        let (frr, lsrd) = with_an_unhandled_label().await;
        let resume = async {
            // The client answers this after it has begun to leave.
            lsrd.status().await;
            frr.model().is_hung = false;
        };
        tokio::join!(lsrd.leave(), resume);
        assert_eq!(frr.model().labels(fec(1)), [None]);
    });
}

#[test]
fn a_label_that_is_sent_just_before_a_crash_is_removed_by_the_next_run() {
    run(async {
        let (frr, lsrd) = with_an_unhandled_label().await;
        let client = lsrd.client.clone();
        drop(lsrd);
        until(async || client.connected(), false).await;
        frr.model().is_hung = false;
        until(async || frr.model().client, None).await;
        assert_eq!(frr.model().labels(fec(1)), [ldp(100)]);
        let _next = Lsrd::start(&frr, "");
        frr.await_labels(fec(1), &[None]).await;
    });
}

/// Returns a zebra that has kept label 100 for each of three FECs of a daemon that has crashed.
async fn after_a_crash() -> Frr {
    let frr = Frr::running(with_routes((8, 4), 3));
    let lsrd = Lsrd::start(&frr, GRACEFUL);
    for number in 1..=3 {
        lsrd.impose(fec(number), via(&[(1, 100)]));
        frr.await_labels(fec(number), &[lasting(100)]).await;
    }
    assert_eq!(frr.model().client, Some((16, 0)));
    drop(lsrd);
    until(async || frr.model().client, None).await;
    assert_eq!(frr.model().labels(fec(3)), [lasting(100)]);
    frr.model().label_changes = 0;
    frr
}

#[test]
fn a_warm_start_touches_only_the_labels_that_differ_and_announces_nothing() {
    run(async {
        let frr = after_a_crash().await;
        let preserved = [1, 2].map(|number| Preserved {
            fec: fec(number),
            label: None,
            imposed: via(&[(1, 100)]),
        });
        let lsrd = Lsrd::start_warm(&frr, GRACEFUL, &preserved);
        lsrd.impose(fec(2), via(&[(1, 102)]));
        lsrd.client.do_send(SetSync([(2, true)].into()));
        frr.await_labels(fec(2), &[lasting(102)]).await;
        frr.await_labels(fec(3), &[None]).await;
        assert_eq!(frr.model().labels(fec(1)), [lasting(100)]);
        assert_eq!(frr.model().label_changes, 3);
        assert_eq!(frr.model().sync, [Some((2, true))]);
    });
}

#[test]
fn a_cold_start_or_a_flush_removes_what_a_crash_has_left() {
    run(async {
        let frr = after_a_crash().await;
        let lsrd = Lsrd::start(&frr, "");
        lsrd.impose(fec(1), via(&[(1, 101)]));
        frr.await_labels(fec(1), &[ldp(101)]).await;
        frr.await_labels(fec(2), &[None]).await;

        let frr = after_a_crash().await;
        assert_eq!(remove_lasting_labels(&frr.socket()).await, Ok(()));
        assert_eq!(frr.model().labels(fec(1)), [None]);
        assert_eq!(
            remove_lasting_labels(&Frr::stopped().socket()).await,
            Ok(())
        );
    });
}
