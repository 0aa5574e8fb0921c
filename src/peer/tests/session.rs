//! Operational sessions: timers, addresses, flow and shutdown.

use tokio::io::AsyncWriteExt;

use super::speaker::LINK_1;
use super::*;
use crate::wire::{AddressList, Advertisement, FecElement, Prefix, Withdraw};

/// A session with a peer that proposes this KeepAlive Time and Max PDU Length.
async fn session(
    router: &Lsr,
    keepalive_time: u16,
    max_pdu_length: u16,
) -> (Speaker, PeerConnection) {
    let mut peer = Speaker::new(router, HIGHER);
    (peer.offer.keepalive_time, peer.offer.max_pdu_length) = (keepalive_time, max_pdu_length);
    peer.keep_sending_hellos(LINK_1);
    let connection = peer.establish().await;
    (peer, connection)
}

/// Withdraws, each of which the router must answer with a Release.
fn withdraws(count: u32) -> impl Iterator<Item = Body> {
    (0..count).map(|number| {
        let host = Ipv4Addr::from_bits(0x0a00_0000 + number);
        let fec = FecElement::Prefix(Prefix::host(host.into()));
        Body::Withdraw(Withdraw { fec, label: None })
    })
}

fn addresses(list: &[&str]) -> AddressList {
    AddressList::V4(list.iter().map(|text| text.parse().unwrap()).collect())
}

#[test]
fn keepalives_go_three_to_a_period_and_any_pdu_restarts_the_peers() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let (_peer, mut connection) = session(&router, 9, 4096).await;
        assert!(matches!(connection.next().await, Some(Body::Address(_))));
        let began = Instant::now();
        for count in 1..=10 {
            assert_eq!(connection.next().await, Some(Body::KeepAlive));
            assert_eq!(began.elapsed(), seconds(3 * count));
            connection
                .send([Body::Address(addresses(&["10.9.9.9"]))])
                .await;
        }
        let view = router.neighbor(HIGHER).unwrap();
        assert_eq!(view.keepalive_seconds, Some(9));
        assert_eq!(view.advertisement, Some(Advertisement::Unsolicited));
        assert_eq!(
            router.metric("lsrd_session_up{peer='192.0.2.9:0'}"),
            Some(1.)
        );

        // Part of a PDU is no sign of life.
        sleep(seconds(5)).await;
        connection.stream.write_all(&[0, 1]).await.unwrap();
        assert_eq!(
            connection.end().await,
            Some(StatusCode::KEEPALIVE_TIMER_EXPIRED)
        );
        assert_eq!(began.elapsed(), seconds(39));
        until(|| router.cause(HIGHER) == Some(Cause::KeepaliveExpired)).await;
        assert_eq!(
            router.metric("lsrd_session_up{peer='192.0.2.9:0'}"),
            Some(0.)
        );
        let labels = "peer='192.0.2.9:0',direction='sent',status='keepalive-timer-expired'";
        let sent = router.metric(&format!("lsrd_notifications_total{{{labels}}}"));
        assert_eq!(sent, Some(1.));
    });
}

#[test]
fn addresses_are_advertised_and_then_only_their_changes() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let (_peer, mut connection) = session(&router, 180, 4096).await;
        let all = addresses(&["10.0.1.5", "10.0.2.5", "192.0.2.5"]);
        assert_eq!(connection.next().await, Some(Body::Address(all)));

        let interface = |name: &str, index, nets: &[&str]| Interface {
            name: name.into(),
            index,
            up: true,
            addresses: nets.iter().map(|net| net.parse().unwrap()).collect(),
            mtu: None,
            altnames: Vec::new(),
            carries_mpls: true,
            medium: Default::default(),
        };
        router.set_interfaces([
            ethernet(1, true),
            ethernet(2, false),
            interface("lo", Some(9), &["127.0.0.1/8", "::1/128", "10.7.7.7/32"]),
            interface("virtual", None, &["127.1.0.1/32"]),
        ]);
        let added = addresses(&["10.7.7.7", "127.1.0.1"]);
        assert_eq!(connection.next().await, Some(Body::Address(added)));
        let removed = addresses(&["10.0.2.5"]);
        assert_eq!(
            connection.next().await,
            Some(Body::AddressWithdraw(removed))
        );
    });
}

#[test]
fn reading_goes_on_while_writing_waits_and_pdus_are_full() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let (_peer, mut connection) = session(&router, 180, 4000).await;
        // The Releases are many times what the connection holds, and none is read yet.
        for burst in Vec::from_iter(withdraws(20_000)).chunks(100) {
            connection.send(burst.to_vec()).await;
        }
        until(|| router.neighbor(HIGHER).unwrap().messages_sent == 20_002).await;
        assert_eq!(router.neighbor(HIGHER).unwrap().messages_received, 20_001);
        let labels = "peer='192.0.2.9:0',direction='received',type='label-withdraw'";
        let received = router.metric(&format!("lsrd_messages_total{{{labels}}}"));
        assert_eq!(received, Some(20_000.));

        assert!(matches!(connection.next().await, Some(Body::Address(_))));
        for _ in 0..20_000 {
            assert!(matches!(connection.next().await, Some(Body::Release(_))));
        }
        assert!(connection.sizes.iter().all(|&size| size <= 4000));
        let mean = connection.sizes.iter().sum::<usize>() / connection.sizes.len();
        assert!(mean > 3000, "PDUs hold {mean} bytes on average");
    });
}

#[test]
fn time_spent_throttled_does_not_count_against_the_peer() {
    simulate(async {
        let mut router = Lsr::without_shard(ETH1);
        router.fabric.set_buffer(1 << 20);
        let (_peer, mut connection) = session(&router, 3, 4096).await;
        connection.send(withdraws(20_000)).await;
        sleep(seconds(100)).await;
        let view = router.neighbor(HIGHER).unwrap();
        assert_eq!(view.state, State::Operational);
        assert!(view.messages_received < 10_000, "the rest is left to TCP");

        router.start_shard();
        let began = Instant::now();
        assert_eq!(
            connection.end().await,
            Some(StatusCode::KEEPALIVE_TIMER_EXPIRED)
        );
        assert_eq!(began.elapsed(), seconds(3));
        let labels = "peer='192.0.2.9:0',direction='sent',type='label-release'";
        let sent = router.metric(&format!("lsrd_messages_total{{{labels}}}"));
        assert_eq!(sent, Some(20_000.));
    });
}

#[test]
fn a_peer_that_earns_replies_and_never_reads_them_is_closed() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let (_peer, mut connection) = session(&router, 180, 4096).await;
        // Each of these unknown messages earns a Notification of 22 bytes.
        let unknown = [0x0f, 0x0f, 0, 4, 0, 0, 0, 1].repeat(500);
        let pdu = [&[0, 1, 0x0f, 0xa6, 192, 0, 2, HIGHER, 0, 0], &unknown[..]].concat();
        let mut replies = 0;
        while router.cause(HIGHER).is_none() {
            connection.stream.write_all(&pdu).await.unwrap();
            replies += 500 * 22;
            assert!(replies < 6 << 20, "the output is not capped");
        }
        assert!(replies > 4 << 20);
        assert_eq!(router.cause(HIGHER), Some(Cause::PeerNotReading));
        assert_eq!(connection.end().await, Some(StatusCode::SHUTDOWN));
    });
}

#[test]
fn a_reset_with_output_pending_leaves_nothing_running() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let (peer, mut connection) = session(&router, 180, 4096).await;
        connection.send(withdraws(10_000)).await;
        until(|| router.neighbor(HIGHER).unwrap().messages_sent == 10_002).await;
        router.fabric.reset(&router.host, &peer.host);
        // Paused time moves only while every task is idle.
        sleep(seconds(1)).await;
        assert_eq!(router.cause(HIGHER), Some(Cause::ConnectionLost));
    });
}

#[test]
fn shutdown_tells_every_peer_and_waits_a_second_at_most() {
    simulate(async {
        let router = Lsr::start(ETH1);
        let (_peer, connection) = session(&router, 180, 4096).await;
        let mut unresponsive = Speaker::new(&router, LOWER);
        unresponsive.keep_sending_hellos(LINK_1);
        let mut unread = unresponsive.establish().await;
        unread.send(withdraws(10_000)).await;
        until(|| router.neighbor(LOWER).unwrap().messages_sent == 10_002).await;

        let began = Instant::now();
        let stopped = router.discovery.send(Shutdown::ForGood);
        assert_eq!(connection.end().await, Some(StatusCode::SHUTDOWN));
        assert_eq!(began.elapsed(), Duration::ZERO);
        stopped.await.unwrap();
        assert_eq!(began.elapsed(), seconds(1));
        assert_eq!(router.cause(LOWER), Some(Cause::Shutdown));

        until(|| !router.discovery.connected()).await;
        Lsr::on(&router.fabric, router.host.clone(), US, ETH1);
    });
}
