//! When a link is in sync with the IGP (RFC 5443, RFC 6138), and what a drain changes.

mod fixture;

use self::fixture::{Fixture, MOMENT, Peer, fec, next_hop};
use super::speaker::{LINK_1, LINK_2};
use super::*;
use crate::peer::SyncState::*;
use crate::switch::{Forwarding, Out, Preserved};
use crate::wire::{Advertisement, Family, Label, Preference, RestartTimers};

const ETH2: &str = "[[interface]]\nname = 'eth2'\n";

fn drained(name: &str) -> Drains {
    Drains::Interfaces([name.into()].into())
}

/// The last run imposed a label toward eth1.
fn preserved() -> [Preserved; 1] {
    let out = Out {
        next_hop: &next_hop(1, HIGHER),
        label: Label::generic(30).unwrap(),
        hops: Default::default(),
        mtu: Default::default(),
    };
    [Preserved {
        fec: fec(),
        label: None,
        imposed: Forwarding::from_iter([out]),
    }]
}

/// A ready peer that asks to be waited for 40 s if it restarts.
async fn restartable(fixture: &Fixture) -> Peer {
    let mut peer = Peer::heard(fixture, HIGHER);
    peer.speaker.offer.restart = Some(RestartTimers {
        reconnect: seconds(40),
        recovery: seconds(30),
    });
    peer.advertise().await;
    peer.end_of_lib(Family::Ipv4).await;
    assert_eq!(fixture.state().await, Ready);
    peer
}

#[test]
fn a_link_is_in_sync_from_end_of_lib_until_its_session_ends() {
    simulate(async {
        let fixture = Fixture::start("");
        assert_eq!(fixture.state().await, NoNeighbor);
        let mut peer = Peer::heard(&fixture, HIGHER);
        assert_eq!(fixture.state().await, NoSession);
        peer.advertise().await;
        assert_eq!(fixture.state().await, AwaitingLabels);
        peer.end_of_lib(Family::Ipv4).await;
        assert_eq!(fixture.state().await, Ready);
        peer.crash();
        assert_eq!(fixture.state().await, NoSession);
        fixture.changes_after(15, [NoSession, NoNeighbor]).await;
        assert_eq!(fixture.history(1).await, [false, true, false]);
    });
}

#[test]
fn the_labels_must_be_confirmed_by_the_switch() {
    simulate(async {
        let fixture = Fixture::start("");
        fixture.driver.set_stalled(true);
        let _peer = Peer::ready(&fixture, HIGHER).await;
        sleep(seconds(100)).await;
        assert_eq!(fixture.state().await, AwaitingLabels);
        fixture.driver.set_stalled(false);
        assert_eq!(fixture.state().await, Ready);
    });
}

#[test]
fn without_end_of_lib_the_quiet_time_runs_from_the_last_mapping() {
    simulate(async {
        let fixture = Fixture::start("");
        let mut peer = Peer::heard(&fixture, HIGHER);
        peer.connect().await;
        // A peer that has not begun is not quiet.
        sleep(seconds(10)).await;
        peer.send_address().await;
        sleep(seconds(2)).await;
        peer.map(30).await;
        fixture.changes_after(3, [AwaitingLabels, Ready]).await;
        assert_eq!(fixture.history(1).await, [false, true]);
    });
}

#[test]
fn a_trickle_of_mappings_holds_a_link_only_until_the_limit() {
    simulate(async {
        let fixture = Fixture::start("timers.sync-limit = '20s'");
        let mut peer = Peer::heard(&fixture, HIGHER);
        peer.advertise().await;
        actix::spawn(async move {
            for label in 31..100 {
                peer.map(label).await;
                sleep(seconds(1)).await;
            }
        });
        fixture.changes_after(20, [AwaitingLabels, Ready]).await;
    });
}

#[test]
fn an_on_demand_session_waits_for_no_label() {
    simulate(async {
        let fixture = Fixture::start("labels.advertisement = 'on-demand'");
        let mut peer = Peer::heard(&fixture, HIGHER);
        peer.speaker.offer.advertisement = Advertisement::OnDemand;
        peer.connect().await;
        peer.send_address().await;
        fixture.changes_after(3, [AwaitingLabels, Ready]).await;
    });
}

#[test]
fn a_dual_stack_session_needs_end_of_lib_in_both_families() {
    simulate(async {
        let settings = format!(
            "transport-address-v6 = '{}'\ndiscovery.transport-preference = 'ipv4'",
            global(US)
        );
        let fixture = Fixture::start(&settings);
        let mut speaker = Speaker::new(&fixture.router, HIGHER);
        speaker.hello.dual_stack = Some(Preference::of(Family::Ipv4));
        let mut peer = Peer::of(speaker, LINK_1);
        peer.advertise().await;
        peer.end_of_lib(Family::Ipv4).await;
        assert_eq!(fixture.state().await, AwaitingLabels);
        peer.end_of_lib(Family::Ipv6).await;
        assert_eq!(fixture.state().await, Ready);
    });
}

#[test]
fn a_new_link_of_an_old_session_waits_for_the_peers_address() {
    simulate(async {
        let fixture = Fixture::start(ETH2);
        let peer = Peer::ready(&fixture, HIGHER).await;
        assert_eq!(fixture.state().await, Ready);
        let hellos = peer.speaker.keep_sending_hellos(LINK_2);
        sleep(seconds(3) - 2 * MOMENT).await;
        assert_eq!(fixture.history(2).await, [false]);
        sleep(MOMENT).await;
        assert_eq!(fixture.history(2).await, [false, true]);
        hellos.abort();
        sleep(seconds(15)).await;
        assert_eq!(fixture.history(2).await, [false, true, false]);
        assert_eq!(fixture.history(1).await, [false, true]);
    });
}

#[test]
fn a_lan_stays_in_sync_while_any_neighbor_is_ready() {
    simulate(async {
        let fixture = Fixture::start("");
        let mut first = Peer::ready(&fixture, HIGHER).await;
        assert_eq!(fixture.state().await, Ready);
        let mut newcomer = Peer::heard(&fixture, HIGHER + 1);
        let view = fixture.views(&[], true).await.remove(0);
        assert_eq!(
            [view.ready, view.awaited],
            [[ldp_id(HIGHER)], [ldp_id(HIGHER + 1)]]
        );
        sleep(seconds(100)).await;
        newcomer.advertise().await;
        sleep(seconds(4)).await;
        first.disconnect();
        assert_eq!(fixture.history(1).await, [false, true]);
        newcomer.disconnect();
        assert_eq!(fixture.state().await, NoSession);
    });
}

#[test]
fn a_router_that_joins_a_lan_waits_for_the_labels_of_all_its_neighbors() {
    simulate(async {
        let fixture = Fixture::start("timers.sync-quiet = '50s'");
        let mut slow = Peer::heard(&fixture, HIGHER + 1);
        slow.advertise().await;
        let _quick = Peer::ready(&fixture, HIGHER).await;
        sleep(seconds(30)).await;
        assert_eq!(fixture.state().await, AwaitingNeighbors);
        slow.end_of_lib(Family::Ipv4).await;
        assert_eq!(fixture.state().await, Ready);
    });
}

#[test]
fn a_neighbor_without_a_session_delays_a_new_lan_only_briefly() {
    simulate(async {
        let fixture = Fixture::start("");
        let _broken = Peer::heard(&fixture, HIGHER + 1);
        let _sound = Peer::ready(&fixture, HIGHER).await;
        fixture.changes_after(15, [AwaitingNeighbors, Ready]).await;
    });
}

#[test]
fn a_link_stays_in_sync_for_as_long_as_a_restarting_peers_labels_are_kept() {
    simulate(async {
        let fixture = Fixture::start("");
        let mut peer = restartable(&fixture).await;
        peer.crash();
        // The adjacency ends meanwhile.
        sleep(seconds(30)).await;
        assert_eq!(fixture.state().await, Preserved);
        peer.advertise().await;
        fixture.changes_after(3, [Preserved, Ready]).await;
        assert_eq!(fixture.history(1).await, [false, true]);
        sleep(seconds(30)).await;
        peer.crash();
        fixture.changes_after(40, [Preserved, NoNeighbor]).await;
    });
}

#[test]
fn a_peer_that_has_preserved_nothing_must_send_its_labels_again() {
    simulate(async {
        let fixture = Fixture::start("");
        let mut peer = restartable(&fixture).await;
        peer.crash();
        assert_eq!(fixture.state().await, Preserved);
        peer.speaker.offer.restart.as_mut().unwrap().recovery = Duration::ZERO;
        peer.advertise().await;
        fixture.changes_after(3, [AwaitingLabels, Ready]).await;
    });
}

#[test]
fn stale_labels_do_not_bring_a_failed_link_back_into_sync() {
    simulate(async {
        let fixture = Fixture::start("");
        let _peer = restartable(&fixture).await;
        fixture.router.set_interfaces([ethernet(1, false)]);
        assert_eq!(fixture.state().await, LinkDown);
        fixture.router.set_interfaces([ethernet(1, true)]);
        sleep(seconds(2)).await;
        assert!(fixture.router.neighbor(HIGHER).unwrap().restart.is_some());
        assert_eq!(fixture.state().await, NoSession);
    });
}

#[test]
fn after_our_restart_the_links_of_adopted_entries_are_in_sync_until_those_go() {
    simulate(async {
        let fixture = Fixture::restart(ETH2, Drains::default(), &preserved());
        assert_eq!(fixture.history(1).await, [true]);
        assert_eq!(fixture.history(2).await, [false]);
        fixture.changes_after(120, [Preserved, NoNeighbor]).await;
    });
    simulate(async {
        let fixture = Fixture::restart("", Drains::default(), &preserved());
        let mut peer = Peer::ready(&fixture, HIGHER).await;
        assert_eq!(fixture.state().await, Ready);
        assert_eq!(fixture.history(1).await, [true]);
        peer.disconnect();
        assert_eq!(fixture.state().await, NoSession);
    });
}

#[test]
fn a_stop_for_a_restart_reports_nothing() {
    simulate(async {
        let fixture = Fixture::start("");
        let _peer = restartable(&fixture).await;
        let stopped = fixture.router.discovery.send(Shutdown::ToRestart);
        fixture.router.set_interfaces([ethernet(1, true)]);
        stopped.await.unwrap();
        assert_eq!(fixture.history(1).await, [false, true]);
    });
}

#[test]
fn a_link_that_carries_only_ip_is_never_in_sync() {
    simulate(async {
        let fixture = Fixture::start("");
        fixture.router.set_interfaces([Interface {
            carries_mpls: false,
            ..ethernet(1, true)
        }]);
        let _peer = Peer::ready(&fixture, HIGHER).await;
        assert_eq!(fixture.state().await, CarriesNoLabels);
        assert_eq!(fixture.history(1).await, [false]);
    });
}

#[test]
fn a_reload_changes_only_the_links_that_it_adds_or_removes() {
    simulate(async {
        let fixture = Fixture::start("");
        let peer = Peer::ready(&fixture, HIGHER).await;
        peer.speaker.keep_sending_hellos(LINK_2);
        let views = async |asked, announced| {
            let views = fixture.views(asked, announced).await;
            Vec::from_iter(views.iter().map(|it| (it.state, it.igp)))
        };
        let without_ldp = (NoLdp, IgpState::Listening);
        assert_eq!(
            views(&[2], true).await,
            [(Ready, IgpState::NotListening), without_ldp]
        );
        assert_eq!(views(&[], false).await, [(Ready, IgpState::Unknown)]);

        fixture.router.reload(&format!("{ETH1}{ETH2}"));
        sleep(seconds(5)).await;
        assert_eq!(fixture.history(2).await, [false, true]);
        fixture.router.reload(ETH1);
        assert_eq!(fixture.history(2).await, [false, true, false]);
        assert_eq!(
            fixture.router.metric("lsrd_igp_sync{interface='eth2'}"),
            Some(0.)
        );
        assert_eq!(fixture.history(1).await, [false, true]);
    });
}

#[test]
fn a_drain_takes_a_link_out_of_sync_and_leaves_its_session() {
    simulate(async {
        let fixture = Fixture::start("");
        let _peer = Peer::ready(&fixture, HIGHER).await;
        for (drains, is_drained) in [
            (drained("eth2"), false),
            (drained("eth1"), true),
            (Drains::Router, true),
            (Drains::default(), false),
        ] {
            fixture.router.discovery.do_send(SetDrains(drains));
            assert_eq!(fixture.state().await, Ready);
            assert_eq!(fixture.history(1).await.pop(), Some(!is_drained));
            let metric = fixture.router.metric("lsrd_drained{interface='eth1'}");
            assert_eq!(metric, Some(u8::from(is_drained).into()));
        }
        assert_eq!(fixture.history(1).await, [false, true, false, true]);
        assert_eq!(fixture.router.neighbor(HIGHER).unwrap().flaps, 0);
    });
}

#[test]
fn a_link_that_was_drained_before_a_restart_is_not_in_sync_for_a_moment() {
    for drains in [drained("eth1"), Drains::Router] {
        simulate(async {
            let fixture = Fixture::restart("", drains, &preserved());
            let _peer = Peer::ready(&fixture, HIGHER).await;
            assert_eq!(fixture.state().await, Ready);
            assert_eq!(fixture.history(1).await, [false]);
        });
    }
}

#[test]
fn a_drained_router_is_undrained_whole_or_a_link_at_a_time() {
    let (config, mut drains) = (configuration(US, &format!("{ETH1}{ETH2}")), drained("eth1"));
    for (interface, is_drained, expected) in [
        (None, true, Drains::Router),
        (Some("eth1"), true, Drains::Router),
        (Some("eth1"), false, drained("eth2")),
        (Some("eth1"), false, drained("eth2")),
        (None, false, Drains::default()),
    ] {
        drains.set(interface, is_drained, &config);
        assert_eq!(drains, expected);
    }
}
