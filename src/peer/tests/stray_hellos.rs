//! Hellos are not signed, so what one of them can do to a session is limited (RFC 5036 5.1).

use super::speaker::{LINK_1, LINK_2};
use super::*;
use crate::wire::{Family, Hello, Preference};

const SIGNED: &str = "transport-address-v6 = '2001:db8::5'
discovery.transport-preference = 'ipv4'
neighbor = [{ lsr-id = '192.0.2.9', password = 'key' }]
interface = [{ name = 'eth2', advertisement = 'on-demand' }, { name = 'eth1' }]";

/// A signed dual-stack session, whose peer has just sent its last Hello.
async fn signed_session() -> (Lsr, Speaker, PeerConnection) {
    let router = Lsr::start(SIGNED);
    let mut peer = Speaker::new(&router, HIGHER);
    peer.hello.dual_stack = Some(Preference::of(Family::Ipv4));
    peer.receive_hello().await;
    peer.send_hello(LINK_1);
    let mut connection = peer.connect(Some(b"key")).await;
    connection.initialize(&peer.offer).await;
    until(|| router.is_up(HIGHER)).await;
    (router, peer, connection)
}

#[test]
fn a_short_hold_time_brings_no_deadline_forward_and_applies_once_that_has_passed() {
    simulate(async {
        let (router, mut peer, _connection) = signed_session().await;
        peer.hello.hold_time = 2;
        peer.send_hello(LINK_1);
        sleep(seconds(14)).await;
        assert!(router.is_up(HIGHER));
        let hellos = peer.keep_sending_hellos(LINK_1);
        sleep(seconds(10)).await;
        hellos.abort();
        sleep(seconds(3)).await;
        assert_eq!(router.cause(HIGHER), Some(Cause::HoldExpired));
    });
}

#[test]
fn one_hello_that_contradicts_a_signed_session_changes_nothing() {
    let [ours, other] = Family::ALL.map(|family| Some(Preference::of(family)));
    for (dual_stack, link) in [
        (other, LINK_1),
        (other, LINK_2),
        (None, LINK_1),
        (ours, LINK_2),
    ] {
        simulate(async {
            let (router, mut peer, _connection) = signed_session().await;
            peer.hello = Hello {
                dual_stack,
                ..peer.hello
            };
            peer.send_hello(link);
            sleep(seconds(5)).await;
            assert!(router.is_up(HIGHER));
            assert_eq!(
                router.neighbor(HIGHER).unwrap().address_families,
                Family::ALL
            );
        });
    }
}

#[test]
fn a_signed_peer_that_repeats_another_preference_is_told_of_the_mismatch() {
    simulate(async {
        let (_router, mut peer, connection) = signed_session().await;
        peer.hello.dual_stack = Some(Preference::of(Family::Ipv6));
        peer.keep_sending_hellos(LINK_1);
        assert_eq!(
            connection.end().await,
            Some(StatusCode::TRANSPORT_CONNECTION_MISMATCH)
        );
    });
}
