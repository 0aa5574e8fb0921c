//! Capabilities, typed wildcard Requests and End-of-LIB on a session.

use tokio::io::AsyncWriteExt;
use tokio::sync::Semaphore;

use super::speaker::{LINK_1, pack};
use super::*;
use crate::net::NextHop;
use crate::peer::view::Receipt;
use crate::routing::{Route, RouteBatch, Via};
use crate::wire::{
    AddressList, Advertisement, Announcement, Attributes, Capabilities, Capability, Family,
    FecElement, Label, Mapping, Message, Notification, Prefix, Request, Status, Withdraw,
};

const NONE: [Capability; 0] = [];

fn host(number: u32) -> Prefix {
    Prefix::host(Ipv4Addr::from_bits(0x0a80_0000 + number).into())
}

/// A router that is the egress of this many FECs.
fn egress(fecs: u32, settings: &str) -> Lsr {
    routing(fecs, Route::Local, settings)
}

fn routing(fecs: u32, route: Route, settings: &str) -> Lsr {
    let mut router = Lsr::without_shard(&format!("{settings}\n{ETH1}"));
    let (context, _) = router.shard.as_ref().unwrap();
    let route = Some(Arc::new(route));
    actix::AsyncContext::address(context).do_send(RouteBatch {
        changes: (0..fecs).map(|n| (host(n), route.clone())).collect(),
        permit: Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap(),
    });
    router.start_shard();
    router
}

/// Establishes a session, and reads as far as the router's addresses.
async fn session(
    router: &Lsr,
    capabilities: impl IntoIterator<Item = Capability>,
) -> (Speaker, PeerConnection) {
    let mut peer = Speaker::new(router, HIGHER);
    peer.offer.capabilities = capabilities.into_iter().collect();
    peer.offer.advertisement = Advertisement::OnDemand;
    peer.keep_sending_hellos(LINK_1);
    let mut connection = peer.establish().await;
    assert!(matches!(connection.next().await, Some(Body::Address(_))));
    (peer, connection)
}

/// The messages that arrive until the router has nothing to send but a KeepAlive.
async fn read_until_idle(connection: &mut PeerConnection) -> Vec<Body> {
    let mut bodies = Vec::new();
    loop {
        match connection.next().await.unwrap() {
            Body::KeepAlive => break connection.send([Body::KeepAlive]).await,
            body => bodies.push(body),
        }
    }
    bodies
}

fn mapping(number: u32, request_id: Option<u32>) -> Body {
    Body::Mapping(Mapping {
        fec: host(number).into(),
        label: Label::IMPLICIT_NULL,
        request_id,
        attributes: Attributes::default(),
    })
}

fn wildcard(id: u32, family: Family) -> Message {
    let body = Body::Request(Request {
        fec: FecElement::TypedWildcard(family),
        attributes: Attributes::default(),
        queue: false,
    });
    Message { id, body }
}

fn end_of_lib() -> Body {
    Body::Notification(Notification::end_of_lib(Family::Ipv4))
}

fn shown(router: &Lsr) -> (bool, Receipt) {
    let view = router.neighbor(HIGHER).unwrap().end_of_lib[0];
    (view.sent, view.received)
}

#[test]
fn end_of_lib_follows_the_last_mapping_and_comes_even_with_none() {
    for fecs in [0, 10_000] {
        simulate(async {
            let router = egress(fecs, "");
            let (_peer, mut connection) = session(&router, Capabilities::ALL.iter()).await;
            let mut heard = read_until_idle(&mut connection).await;
            assert_eq!(heard.pop(), Some(end_of_lib()));
            assert_eq!(heard.len(), fecs as usize);
            assert!(shown(&router).0);
        });
    }
}

#[test]
fn end_of_lib_needs_the_capability_in_the_initialization() {
    simulate(async {
        let router = egress(1, "");
        let (_peer, mut connection) = session(&router, NONE).await;
        assert_eq!(read_until_idle(&mut connection).await, [mapping(0, None)]);
        let (advertised, withdrawn) = (Capabilities::ALL, Capabilities::default());
        connection
            .send([Body::Capability(Announcement {
                advertised,
                withdrawn,
            })])
            .await;
        connection.send_numbered([wildcard(7, Family::Ipv4)]).await;
        assert_eq!(
            read_until_idle(&mut connection).await,
            [mapping(0, Some(7))]
        );
        assert_eq!(shown(&router), (false, Receipt::TimedOut));
        assert_eq!(
            router.neighbor(HIGHER).unwrap().capabilities,
            [
                Capability::TypedWildcard,
                Capability::UnrecognizedNotification
            ]
        );
    });
}

#[test]
fn an_answer_ends_with_end_of_lib_until_the_capability_is_withdrawn() {
    simulate(async {
        let router = egress(1, "");
        let (_peer, mut connection) = session(&router, Capabilities::ALL.iter()).await;
        read_until_idle(&mut connection).await;
        connection.send_numbered([wildcard(7, Family::Ipv4)]).await;
        assert_eq!(
            read_until_idle(&mut connection).await,
            [mapping(0, Some(7)), end_of_lib()]
        );

        let (advertised, withdrawn) = (Capabilities::default(), Capabilities::ALL);
        connection
            .send([Body::Capability(Announcement {
                advertised,
                withdrawn,
            })])
            .await;
        connection.send_numbered([wildcard(8, Family::Ipv4)]).await;
        assert_eq!(
            read_until_idle(&mut connection).await,
            [mapping(0, Some(8))]
        );
        let left = router.neighbor(HIGHER).unwrap().capabilities;
        assert_eq!(left, [Capability::DynamicAnnouncement]);
    });
}

#[test]
fn a_flood_of_wildcard_requests_is_answered_a_few_times_and_the_last_in_full() {
    simulate(async {
        let router = egress(5000, "");
        let (_peer, mut connection) = session(&router, Capabilities::ALL.iter()).await;
        read_until_idle(&mut connection).await;
        connection
            .send_numbered((1..=1000).map(|id| wildcard(id, Family::Ipv4)))
            .await;
        let heard = read_until_idle(&mut connection).await;
        assert!(heard.len() <= 3 * 5001, "{}", heard.len());
        let last = (0..5000).map(|number| mapping(number, Some(1000)));
        assert!(heard.ends_with(&Vec::from_iter(last.chain([end_of_lib()]))));
    });
}

#[test]
fn a_request_for_another_family_is_refused_and_a_withdraw_is_echoed() {
    simulate(async {
        let router = egress(0, "");
        let (_peer, mut connection) = session(&router, NONE).await;
        let (fec, label) = (FecElement::TypedWildcard(Family::Ipv4), Label::generic(16));
        connection.send_numbered([wildcard(7, Family::Ipv6)]).await;
        connection
            .send([Body::Withdraw(Withdraw { fec, label })])
            .await;
        let [Body::Notification(refusal), Body::Release(release)] =
            &read_until_idle(&mut connection).await[..]
        else {
            panic!("not a refusal and a Release");
        };
        assert_eq!(refusal.status.code, StatusCode::UNSUPPORTED_ADDRESS_FAMILY);
        assert_eq!(refusal.status.message_id, 7);
        assert_eq!((release.fec, release.label), (fec, label));
    });
}

#[test]
fn the_peers_end_of_lib_is_awaited_from_its_last_mapping_and_ignored_when_late() {
    for (silence, receipt) in [(9, Receipt::Received), (11, Receipt::TimedOut)] {
        simulate(async {
            let router = egress(0, "timers.end-of-lib = '10s'");
            let (_peer, mut connection) = session(&router, NONE).await;
            connection
                .send([Body::Notification(Notification::end_of_lib(Family::Ipv6))])
                .await;
            for number in 0..3 {
                sleep(seconds(9)).await;
                assert_eq!(shown(&router).1, Receipt::Awaited);
                connection.send([mapping(number, None)]).await;
            }
            sleep(seconds(silence)).await;
            connection.send([end_of_lib()]).await;
            sleep(seconds(20)).await;
            assert_eq!(shown(&router).1, receipt);
        });
    }
}

#[test]
fn an_on_demand_session_has_no_end_of_lib() {
    simulate(async {
        let router = egress(1, "labels.advertisement = 'on-demand'");
        let (_peer, mut connection) = session(&router, Capabilities::ALL.iter()).await;
        for (id, answer) in [(7, vec![mapping(0, Some(7))]), (8, vec![])] {
            connection.send_numbered([wildcard(id, Family::Ipv4)]).await;
            assert_eq!(read_until_idle(&mut connection).await, answer);
        }
        assert_eq!(router.neighbor(HIGHER).unwrap().end_of_lib, []);
    });
}

/// A PDU of the peer's with one message.
fn pdu(kind: [u8; 2], parameters: &[u8]) -> Vec<u8> {
    let length = parameters.len() as u8 + 4;
    let header = [0, 1, 0, length + 10, 192, 0, 2, HIGHER, 0, 0];
    [&header[..], &kind, &[0, length, 0, 0, 0, 7], parameters].concat()
}

#[test]
fn a_required_capability_that_we_lack_is_returned_and_ends_only_an_initialization() {
    simulate(async {
        let (router, required) = (egress(0, ""), [5, 8, 0, 1, 0x80]);
        let is_returned = |body: Option<Body>| {
            let Some(Body::Notification(Notification {
                status, details, ..
            })) = body
            else {
                panic!("{body:?} is no Notification");
            };
            assert_eq!(
                (status.code, status.fatal),
                (StatusCode::UNSUPPORTED_CAPABILITY, false)
            );
            assert_eq!(details.unwrap().returned_tlvs.unwrap()[..], required);
        };
        let (peer, mut connection) = session(&router, NONE).await;
        connection
            .stream
            .write_all(&pdu([2, 2], &required))
            .await
            .unwrap();
        is_returned(connection.next().await);
        let unknown_status = [3, 0, 0, 10, 0, 0, 0x12, 0x34, 0, 0, 0, 0, 0, 0];
        connection
            .stream
            .write_all(&pdu([0, 1], &unknown_status))
            .await
            .unwrap();
        assert_eq!(read_until_idle(&mut connection).await, []);
        drop(connection);
        until(|| !router.is_up(HIGHER)).await;

        let mut connection = peer.connect(None).await;
        let common = [5, 0, 0, 14, 0, 1, 0, 180, 0, 0, 16, 0, 192, 0, 2, US, 0, 0];
        let initialization = pdu([2, 0], &[&common[..], &required].concat());
        connection.stream.write_all(&initialization).await.unwrap();
        is_returned(connection.next().await);
        assert_eq!(connection.end().await, Some(StatusCode::SHUTDOWN));
    });
}

#[test]
fn an_unknown_status_refuses_no_request_although_it_names_one() {
    /// Where the status code ends, in a PDU that has only a Notification.
    const STATUS_END: usize = 25;
    for (code, asks_again) in [(0x77, false), (0x0d, true)] {
        simulate(async {
            let next_hop = Arc::new(NextHop {
                interface: "eth1".into(),
                index: Some(1),
                gateway: Some(link_address(1, HIGHER)),
            });
            let settings = "labels.advertisement = 'on-demand'\npolicy.request = ['any']";
            let router = routing(
                1,
                Route::Via(Via {
                    next_hops: [next_hop].into(),
                    ..Via::default()
                }),
                settings,
            );
            let (peer, mut connection) = session(&router, NONE).await;
            let addresses = AddressList::by_family([link_address(1, HIGHER)]);
            connection.send(addresses.map(Body::Address)).await;
            let Message { id, body } = connection.next_numbered().await.unwrap();
            assert!(matches!(body, Body::Request(_)), "{body:?}");

            let refusal = Status::about(StatusCode::NO_ROUTE, id, 0x0401);
            let mut pdu = pack(peer.id, [Body::Notification(refusal.into())]);
            pdu[STATUS_END] = code;
            connection.stream.write_all(&pdu).await.unwrap();
            connection.send([mapping(0, Some(id))]).await;
            let answers = read_until_idle(&mut connection).await;
            let is_request = |body: &Body| matches!(body, Body::Request(_));
            assert_eq!(answers.iter().any(is_request), asks_again, "{answers:?}");
        });
    }
}
